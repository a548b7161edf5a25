"""Which of a config's receivers is meant."""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from triblue.config.settings import ReceiverSettings, Settings
from triblue.payloads.topics import check_receiver_name
from triblue_drivers.errors import InputError


def chosen_receiver(settings: Settings, name: str | None, recording: Path | None = None) -> ReceiverSettings:
    """The one named, else the one that made the recording, else the only one, else a new one."""
    if name is not None:
        check_receiver_name(name, "--name")
    elif recording and (owner := receiver_of(settings, recording)):
        return owner
    for receiver in settings.receivers:
        if receiver.name == name:
            return receiver
    if len(settings.receivers) > 1:
        names = ", ".join(receiver.name for receiver in settings.receivers)
        raise InputError(f"the config has the receivers {names}: choose one of them with --name")
    receiver = settings.receivers[0] if settings.receivers else ReceiverSettings()
    return replace(receiver, name=name or receiver.name)


def receiver_of(settings: Settings, recording: Path) -> ReceiverSettings | None:
    """The only one whose source or folders hold the recording, if there is such a one."""
    places = recording.resolve(), *recording.resolve().parents

    def holds(receiver: ReceiverSettings) -> bool:
        folders = filter(None, (receiver.source, receiver.rinex.folder, receiver.cggtts.folder))
        in_state = any(place.parts[-2:] == ("receivers", receiver.name) for place in places)
        return in_state or any(Path(folder).resolve() in places for folder in folders)

    owners = list(filter(holds, settings.receivers))
    return owners[0] if len(owners) == 1 else None


def pair_receivers(
    settings: Settings, names: Sequence[str | None], recordings: Sequence[Path]
) -> list[ReceiverSettings]:
    """A's and B's, from one config. A side that is neither named nor found in it gets nothing from it.

    Raises InputError if that leaves the config unused.
    """
    for name in filter(None, names):
        if all(receiver.name != name for receiver in settings.receivers):
            raise InputError(f"the config has no receiver {name!r}")
    found = [
        chosen_receiver(settings, name) if name else receiver_of(settings, recording)
        for name, recording in zip(names, recordings, strict=True)
    ]
    if not any(found):
        raise InputError(
            "the config does not tell which side is which of its receivers: "
            "write --config A:FILE or B:FILE, or add --name A:NAME or B:NAME"
        )
    return [receiver or ReceiverSettings() for receiver in found]
