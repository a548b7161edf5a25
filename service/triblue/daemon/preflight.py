"""The checks that `run` makes before it starts anything, and that `check-config` makes too."""

from triblue.config.checks import dashboard_off
from triblue.mqtt.endpoint import endpoint
from triblue.settings import Settings
from triblue_drivers.errors import InputError
from triblue_drivers.files.recording import read_navigation


def preflight(settings: Settings) -> None:
    """Raises InputError for a file or secret that cannot be used. A source may come later, so it passes."""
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
    for nav, day in {(receiver.nav, receiver.day) for receiver in settings.receivers}:
        read_navigation(nav, day)
