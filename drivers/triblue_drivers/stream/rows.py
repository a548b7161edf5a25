"""Names and sorts a receiver's list of tracked signals, whatever their order and whatever they hold."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import unique_order
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    SYSTEM_NAMES,
    SYSTEMS,
    carrier_frequency_hz,
    make_key,
    satellite_of,
    signal_id,
    system_of,
)
from triblue_drivers.stream.protocol import FOR_SOME_HOURS_S, WHILE_IT_RECURS_S, StreamContext

NO_SATELLITES = "the receiver tracks no satellites: check the antenna and its cable"
OUTPUT_OVERRUN = (
    "the receiver reports that it had more to send than one of its ports could carry: "
    "if epochs are missing, raise the baud rate or switch off messages"
)

_NO_CHANNEL = "GLONASS satellites are left out until the receiver tells their frequency channel"
_NO_SLOT = "GLONASS satellites are left out until the receiver knows their slot"
_GLONASS = SYSTEMS.index("R")


class System(NamedTuple):
    """How a receiver numbers one system's satellites and signals."""

    letter: str
    number_offset: int  # the receiver's satellite number minus RINEX's
    signals: Mapping[int, str]

    def sat(self, number: int) -> str:
        """The RINEX name. Raises ValueError if there can be no such satellite."""
        if not 0 < number - self.number_offset < IDS_PER_SYSTEM:
            raise ValueError(f"no satellite has the number {number}")
        return f"{self.letter}{number - self.number_offset:02d}"


class RowSelection(NamedTuple):
    """Which of the receiver's rows make the epoch, in which order. It holds while their identities do."""

    rows: Ints
    key: Ints
    frequency_hz: Floats


class Numbering:
    """A receiver's numbers for systems, satellites and signals."""

    def __init__(self, vendor: str, systems: Mapping[int, System]) -> None:
        self._vendor, self._systems = vendor, systems
        self._signal = np.full((256, 256), -1, np.int16)
        self._first_satellite = np.zeros(256, np.int64)
        self._number_offset = np.zeros(256, np.int64)
        for code, system in systems.items():
            self._first_satellite[code] = SYSTEMS.index(system.letter) * IDS_PER_SYSTEM
            self._number_offset[code] = system.number_offset
            self._signal[code, list(system.signals)] = [signal_id(name) for name in system.signals.values()]

    def order(
        self,
        context: StreamContext,
        system: Ints,
        number: Ints,
        signal: Ints,
        channel: Floats,
        *,
        keep_untuned: bool = False,
    ) -> RowSelection:
        """Leaves out, with a notice, each row whose satellite, signal or frequency is unknown.

        `channel` is the GLONASS channel, NaN where the row does not tell it. With `keep_untuned`, a row
        whose channel is unknown stays, with NaN for its frequency.
        """
        rinex_number, rinex_signal = number - self._number_offset[system], self._signal[system, signal]
        known = (rinex_signal >= 0) & (rinex_number > 0) & (rinex_number < IDS_PER_SYSTEM)
        for row in (~known).nonzero()[0]:
            self._tell_unknown(context, int(system[row]), int(number[row]), int(signal[row]))
        key = make_key(self._first_satellite[system] + rinex_number, rinex_signal)
        rows = known.nonzero()[0]
        rows = rows[unique_order(key[rows])]
        key = key[rows]
        frequency_hz = carrier_frequency_hz(key, _glonass_channels(context, key, channel[rows]))
        tuned = ~np.isnan(frequency_hz)
        leave_out = not (keep_untuned or tuned.all())
        context.notice_while(leave_out, _NO_CHANNEL)
        if leave_out:
            return RowSelection(rows[tuned], key[tuned], frequency_hz[tuned])
        return RowSelection(rows, key, frequency_hz)

    def _tell_unknown(self, context: StreamContext, code: int, number: int, signal: int) -> None:
        system = self._systems.get(code)
        name = SYSTEM_NAMES[system.letter] if system else f"system {code}"
        if system is None or signal not in system.signals:
            unknown = f"{self._vendor} signal {signal} of {name} is unknown to triblue and is left out"
            context.notice(unknown, FOR_SOME_HOURS_S)
        elif system.letter == "R":
            context.notice(_NO_SLOT, WHILE_IT_RECURS_S)
        else:
            unnamed = f"{self._vendor} satellite {number} of {name} has no RINEX name and is left out"
            context.notice(unnamed, FOR_SOME_HOURS_S)


def _glonass_channels(context: StreamContext, key: Ints, channel: Floats) -> Floats:
    """Shares the channels that the rows tell with the stream, and fills in the others from it."""
    slot = satellite_of(key) % IDS_PER_SYSTEM
    told = (system_of(key) == _GLONASS) & (channel >= -7) & (channel <= 6)
    context.glonass_channel_by_slot[slot[told]] = channel[told]
    channels: Floats = context.glonass_channel_by_slot[slot]
    return channels
