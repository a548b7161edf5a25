"""The checks that `run` makes before it starts anything, and that `check-config` makes too."""

from pathlib import Path

from triblue.config.checks import dashboard_off
from triblue.config.settings import Settings
from triblue.mqtt.endpoint import endpoint
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.files.recording import read_navigation


def preflight(settings: Settings) -> None:
    """Raises InputError for a file or secret that cannot be used. A source may come later, so it passes."""
    check_station(settings)
    for nav, day in {(receiver.nav, receiver.day) for receiver in settings.receivers}:
        read_navigation(nav, day)


def check_station(settings: Settings) -> None:
    """All but the navigation files."""
    if not settings.receivers and not settings.links:
        raise InputError(
            "there is nothing to run: give a SOURCE (`triblue probe` lists the ports), "
            "or a config with a [[receiver]] or [[link]]"
        )
    endpoint(settings.mqtt)
    if not dashboard_off(settings):
        from triblue.dashboard.access import Access

        Access(settings.http)
    if settings.notify.urls or settings.notify.urls_file:
        from triblue.alarms.notification import checked_addresses

        checked_addresses(settings.notify)
    for receiver in settings.receivers:
        if not receiver.source:
            raise InputError(
                f"receiver {receiver.name} has no source: give a device, address, file or folder"
            )


def check_navigation_for_mistakes(settings: Settings) -> None:
    """Raises InputError, but not for what may lie on a share that is away: the daemon tries that again."""
    named = {(Path(path), receiver.day) for receiver in settings.receivers for path in receiver.nav}
    for path, day in named:
        try:
            read_navigation([path], day)
        except ReadFailed:
            if len(settings.receivers) == 1 and _is_mistyped(path):
                raise
        except InputError:
            if not path.is_dir():  # an empty one may be a mount point
                raise


def _is_mistyped(path: Path) -> bool:
    """It is not there, and other files are."""
    try:
        return not path.exists() and any(path.parent.iterdir())
    except OSError:
        return False
