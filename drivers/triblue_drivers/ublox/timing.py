"""What a u-blox receiver says of its time pulse and its clock: TIM-TP, NAV-CLOCK and the pulse's delays."""

import struct

from triblue_drivers.events import ClockSolution, PulseDelays, TimePulse
from triblue_drivers.gnsstime import (
    BEIDOU_BEHIND_GPS_S,
    BEIDOU_FIRST_GPS_WEEK,
    MOSCOW_AHEAD_OF_UTC_S,
    WEEK_S,
    GpsTime,
    utc_to_gps,
)
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.stream.protocol import StreamContext

_TIM_TP = struct.Struct("<IIiHBB")
_ON_UTC, _SAWTOOTH_INVALID, _NOT_LOCKED = 0x01, 0x10, 0x20
_SYSTEM_TIMES = {0: "GPS", 1: "GLONASS", 2: "BeiDou", 3: "Galileo", 4: "NavIC"}
_SYSTEM_BY_UTC_STANDARD = {3: "G", 5: "E", 7: "C"}  # USNO, the European laboratories, NTSC
_NAV_CLOCK = struct.Struct("<Iii")
_CFG_TP5 = struct.Struct("<B3xh18xi4x")
_CABLE_DELAY_KEY, _USER_DELAY_KEY = 0x3005_0001, 0x4005_0006
_VALGET_HEAD_BYTES, _KEY_BYTES = 4, 4
_VALGET_REPLY_FROM_RAM = b"\x01\x00"
# By bits 28 to 30 of a configuration key.
_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8}


def decode_time_pulse(payload: bytes, context: StreamContext) -> None:
    if not payload:  # somebody's poll
        return
    tow_ms, fraction_ms, sawtooth_ps, week, flags, reference = _TIM_TP.unpack_from(payload)
    tag = GpsTime(week, (tow_ms + fraction_ms / 2**32) / 1000)
    if not is_plausible_time(tag):  # the receiver has no time yet
        return
    # On UTC the field of the system's time means nothing.
    system_time = "GPS" if flags & _ON_UTC else _SYSTEM_TIMES.get(reference & 0xF, "an unknown system's")
    if system_time == "BeiDou":
        tag = GpsTime(week + BEIDOU_FIRST_GPS_WEEK, tag.tow_s)
    # Each time base counts weeks from its own origin, so the measurements' week is the safer one.
    time = context.time.nearest(tag.tow_s) if context.time else context.weeks.near_the_data(tag, modern=True)
    if flags & _ON_UTC:
        time = utc_to_gps(time)
    elif system_time == "GLONASS":
        time = utc_to_gps(time.plus(-MOSCOW_AHEAD_OF_UTC_S))
    elif system_time == "BeiDou":
        time = time.plus(BEIDOU_BEHIND_GPS_S)
    sawtooth_ns = None if flags & _SAWTOOTH_INVALID else sawtooth_ps / 1000
    utc_system = _SYSTEM_BY_UTC_STANDARD.get(reference >> 4) if flags & _ON_UTC else None
    context.emit(
        TimePulse(
            time,
            sawtooth_ns,
            "utc" if flags & _ON_UTC else "gnss",
            system_time,
            not flags & _NOT_LOCKED,
            utc_system,
        )
    )


def decode_clock(payload: bytes, context: StreamContext) -> None:
    """NAV-CLOCK has no week, so it is passed over until the stream has a time."""
    if payload and context.time:
        tow_ms, bias_ns, drift_ns_s = _NAV_CLOCK.unpack_from(payload)
        if tow_ms < WEEK_S * 1000:
            context.emit(
                ClockSolution(context.time.nearest(tow_ms / 1000), float(bias_ns), float(drift_ns_s))
            )


def decode_pulse_settings(payload: bytes, context: StreamContext) -> None:
    """CFG-TP5, as the M8 generation answers. Only the first pulse output is of interest."""
    if len(payload) == _CFG_TP5.size:
        output, cable_ns, user_ns = _CFG_TP5.unpack(payload)
        if output == 0:
            context.emit(PulseDelays(float(cable_ns), float(user_ns)))


def decode_configuration_values(payload: bytes, context: StreamContext) -> None:
    """CFG-VALGET, as the F9 generation answers, if it holds both delays."""
    if not payload.startswith(_VALGET_REPLY_FROM_RAM):
        return
    values, at = {}, _VALGET_HEAD_BYTES
    while at < len(payload):
        (key,) = struct.unpack_from("<I", payload, at)
        size = _VALUE_BYTES.get(key >> 28 & 7, 0)
        start, at = at + _KEY_BYTES, at + _KEY_BYTES + size
        if not size or at > len(payload):
            raise ValueError("the values do not fit their keys")
        values[key] = int.from_bytes(payload[start:at], "little", signed=True)
    if _CABLE_DELAY_KEY in values and _USER_DELAY_KEY in values:
        context.emit(PulseDelays(float(values[_CABLE_DELAY_KEY]), float(values[_USER_DELAY_KEY])))
