"""The satellite index, which says whose value stands at each place of a GREIS measurement message."""

from functools import cache

import numpy as np

from triblue_drivers.arrays import Bools
from triblue_drivers.epoch import unique_order
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    L1_HZ,
    SYSTEMS,
    carrier_frequency_hz,
    make_key,
    signal_id,
)

# A system letter and a RINEX number; for GLONASS the frequency channel. None keeps an unknown one's place.
Entry = tuple[str, int] | None

SLOTS = "C1235l"
_SIGNALS_BY_SLOT = {
    "G": ("1C", "1W", "2W", "2X", "5X", "1X"),
    "R": ("1C", "1P", "2P", "2C", "3X", None),
    "E": ("1X", "8X", "7X", "6X", "5X", None),
    "C": ("2I", None, "7I", "6I", "5X", "1X"),
    "J": ("1C", "1Z", "6X", "2X", "5X", "1X"),
    "S": ("1C", None, None, None, "5X", None),
    "I": (None, None, None, None, "5A", None),
}
# By whether the firmware is 3.7.0 or later, which moved B2 out of the L5 slot.
_BEIDOU_SIGNALS = {
    True: _SIGNALS_BY_SLOT["C"],
    False: ("2I", None, None, "6I", "7I", None),
    None: ("2I", None, "7I", "6I", None, "1X"),
}
# The third generation has B2b where the second had B2I. It has the higher numbers, and takes over the lower.
_BEIDOU_3_SIGNALS = {"7I": "7Z"}
_FIRST_BEIDOU_3 = 19
_BEIDOU_3_SLOTS = [SLOTS.index("5"), SLOTS.index("l")]  # B2a and B1C
# First and last [SI] value, the system, and what to subtract.
_UNIVERSAL = (
    (1, 37, "G", 0), (38, 70, "R", 45), (71, 119, "E", 70), (120, 158, "S", 100), (193, 202, "J", 192),
    (211, 240, "C", 210),
)  # fmt: skip
_EXTENDED = {1: ("G", 0), 3: ("S", 100), 4: ("E", 0), 5: ("J", 192), 6: ("C", 0), 7: ("I", 0)}
_EXTENDED_GLONASS = 2
_GLONASS_CHANNELS = range(-7, 14)


def universal_entries(body: bytes, since_3_7: bool | None) -> list[Entry]:
    """From [SI]. Its last values passed from NavIC to BeiDou with firmware 3.7.0."""
    ranges = (*_UNIVERSAL, (241, 247, "C", 210)) if since_3_7 else _UNIVERSAL
    return [
        next(((system, value - base) for first, last, system, base in ranges if first <= value <= last), None)
        for value in body
    ]


def extended_entries(body: bytes) -> list[Entry]:
    """From [SX]."""
    entries: list[Entry] = []
    for code, number in zip(body[::2], body[1::2], strict=True):
        if code == _EXTENDED_GLONASS:
            entries.append(("R", (number ^ 0x80) - 0x80))
        else:
            system, base = _EXTENDED.get(code, ("", number))
            entries.append((system, number - base) if 0 < number - base < IDS_PER_SYSTEM else None)
    return entries


@cache
def _signal_ids(system: str, since_3_7: bool | None, is_beidou_3: bool) -> list[int]:
    """By slot; 0 where there is none."""
    names: tuple[str | None, ...] = _BEIDOU_SIGNALS[since_3_7] if system == "C" else _SIGNALS_BY_SLOT[system]
    renamed = _BEIDOU_3_SIGNALS if is_beidou_3 else {}
    return [signal_id(renamed.get(name, name)) if name else 0 for name in names]


class SignalGrid:
    """Tables of shape (slots, places) for one index. `order` picks their known cells in the order of keys."""

    def __init__(
        self,
        entries: list[Entry],
        slot_by_channel: dict[int, int],
        since_3_7: bool | None,
        beidou_3: set[int],
    ) -> None:
        self.places = len(entries)
        self.system = np.zeros(self.places, np.intp)
        self.number = np.zeros(self.places, np.intp)
        channel = np.full(self.places, np.nan)
        signal = np.zeros((len(SLOTS), self.places), np.int32)
        for place, entry in enumerate(entries):
            if entry is None:
                continue
            system, number = entry
            if system == "R":
                if number not in _GLONASS_CHANNELS or number not in slot_by_channel:
                    continue
                channel[place], number = number, slot_by_channel[number]
            self.system[place], self.number[place] = SYSTEMS.index(system), number
            signal[:, place] = _signal_ids(system, since_3_7, system == "C" and number in beidou_3)
        key = make_key((self.system * IDS_PER_SYSTEM + self.number).astype(np.int32), signal)
        self.frequency_hz = carrier_frequency_hz(key, channel)
        self.to_first_ratio = self.frequency_hz / np.where(signal[0] > 0, self.frequency_hz[0], L1_HZ)
        # The cells in which a value would show that a BeiDou satellite is not of the second generation.
        self.shows_beidou_3 = np.zeros(signal.shape, bool)
        in_doubt = (self.system == SYSTEMS.index("C")) & (signal[SLOTS.index("2")] == signal_id("7I"))
        self.shows_beidou_3[_BEIDOU_3_SLOTS] = in_doubt & (signal[_BEIDOU_3_SLOTS] > 0)
        self.unknown_cells = np.flatnonzero((signal == 0) & (self.number > 0))
        # A multi-antenna receiver lists a satellite once per antenna; the first is kept.
        known = np.flatnonzero(signal)
        self.order = known[unique_order(key.ravel()[known])]
        self.key = key.ravel()[self.order]


class SatelliteIndex:
    """The latest [SX] or [SI], with the GLONASS orbit slots of [NN]."""

    def __init__(self) -> None:
        self._entries: list[Entry] = []
        self._slot_by_channel: dict[int, int] = {}
        self._source: tuple[object, ...] = ()
        self._since_3_7: bool | None = None
        self._layout: SignalGrid | None = None
        self._beidou_3 = set(range(_FIRST_BEIDOU_3, IDS_PER_SYSTEM))

    @property
    def lacks_glonass_slots(self) -> bool:
        return not self._slot_by_channel and bool(self._glonass_channels())

    def update(self, bodies: dict[bytes, bytes], since_3_7: bool | None) -> None:
        """Takes the index messages of one epoch, any of which may be absent."""
        extended, universal, slots = bodies.get(b"SX"), bodies.get(b"SI"), bodies.get(b"NN")
        if (source := (extended, universal, slots, since_3_7)) == self._source:
            return
        self._source, before = source, (self._entries, self._slot_by_channel, self._since_3_7)
        if extended is not None:
            self._entries = extended_entries(extended)
        elif universal is not None:
            entries = universal_entries(universal, since_3_7)
            # [SI] cannot name every satellite, so one that agrees with the last [SX] does not replace it.
            if len(entries) != len(self._entries) or any(
                new and new != old for new, old in zip(entries, self._entries, strict=True)
            ):
                self._entries = entries
        channels = self._glonass_channels()
        if slots is not None and len(slots) == len(channels):
            pairs = zip(channels, slots, strict=True)
            self._slot_by_channel = {
                channel: slot for channel, slot in pairs if 0 < slot <= 32 and channels.count(channel) == 1
            }
        else:
            # A channel that left the index may come back with the opposite satellite of its orbit.
            self._slot_by_channel = {c: slot for c, slot in self._slot_by_channel.items() if c in channels}
        self._since_3_7 = since_3_7
        if (self._entries, self._slot_by_channel, since_3_7) != before:
            self._layout = None

    def forget(self, places: list[int] | None = None) -> None:
        """Marks places, or all of them, as unknown until the next index."""
        self._entries = (
            [] if places is None else [None if i in places else e for i, e in enumerate(self._entries)]
        )
        self._source, self._layout = (), None

    def learn_generations(self, has_code: Bools) -> bool:
        """From the cells in which an epoch has a code. True if that changes the layout."""
        layout = self.layout()
        if not np.count_nonzero(layout.shows_beidou_3):
            return False
        shown = layout.number[(layout.shows_beidou_3 & has_code).any(axis=0)].tolist()
        if shown:
            self._beidou_3.update(shown)
            self._layout = None
        return bool(shown)

    def layout(self) -> SignalGrid:
        if self._layout is None:
            self._layout = SignalGrid(self._entries, self._slot_by_channel, self._since_3_7, self._beidou_3)
        return self._layout

    def _glonass_channels(self) -> list[int]:
        return [entry[1] for entry in self._entries if entry and entry[0] == "R"]
