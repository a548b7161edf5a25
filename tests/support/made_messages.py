"""Payloads made up for the tests of subscribers, with no pipeline behind them."""

import math

import msgspec

from triblue.payloads.events import ALARM_STATE_CODES, Alarm, EventRecord
from triblue.payloads.links import LinkDifference, SignalDifference
from triblue.payloads.measurements import Clock, Multipath, SatelliteRow, Satellites, SignalRow, Signals
from triblue.payloads.pps import Pps
from triblue.payloads.rf import FrequencyStrength, Rf, RfPath
from triblue.payloads.site import SectorChange, SignalChange, SiteChange
from triblue.payloads.status import Status
from triblue_drivers.gnsstime import iso_utc

START_S = 1_437_609_600  # 2015-07-23, on the hour
SIGNALS = ("1C", "1W", "2L", "2W", "5Q")


def wire(payload):
    return payload if isinstance(payload, bytes) else msgspec.json.encode(payload)


def status(**fields):
    return Status(
        **{"time": iso_utc(START_S), "state": "streaming", "state_code": 2, "reason": None} | fields
    )


def clock(time_s, time_ns=480_700.125, system="G", **more):
    return Clock(
        iso_utc(time_s), 1854, 0.0, system, time_ns, 0.3, time_ns, time_ns, 8, 0, "1W/2W", None, **more
    )


def multipath(time_s, signal="1C", rms_ns=0.29):
    return Multipath(iso_utc(time_s), "G", signal, 0.81, rms_ns, 900.0, 500, 1.0, 1)


def signals(time_s, satellites=2, names=SIGNALS):
    rows = [
        SignalRow(
            f"G{n:02d}", name, 2.2e7 + n, 1.1e8 + n, 45.0, mp_ns, round(mp_ns / 3, 3), "1C/2W", 500.0, 9.5
        )
        for n in range(1, satellites + 1)
        for place, name in enumerate(names)
        for mp_ns in [round(math.sin(time_s * (n + place)), 3)]
    ]
    return Signals(iso_utc(time_s), 1854, 0.0, 900.0, rows)


def satellites(time_s, count=2):
    rows = [
        SatelliteRow(
            f"G{n:02d}",
            3.0 * n,
            15.0 * n,
            "iono1",
            "1C 2W",
            time_ns,
            1.0,
            2 * time_ns,
            0.0,
            9.0,
            "1C/2W",
            7,
            None,
        )
        for n in range(1, count + 1)
        for time_ns in [round(math.sin(time_s * n), 3)]
    ]
    return Satellites(iso_utc(time_s), 1854, 0.0, rows)


def difference(time_s, value_ns, signal="1C", **more):
    return LinkDifference(
        time=iso_utc(time_s),
        gps_week=1854,
        gps_tow_s=0.0,
        system="G",
        satellites=8,
        average_ns=value_ns,
        average_sigma_ns=0.162,
        iono_free_ns=4 * value_ns,
        iono_free_sigma_ns=0.714,
        signals=[SignalDifference(signal, value_ns, 8)],
        **more,
    )


def pulse(time_s):
    sawtooth_ns = round(4 * math.sin(time_s * 1.7), 3)
    corrected_ns = round(120 + 0.1 * math.sin(time_s), 3)
    return Pps(iso_utc(time_s), 1854, 0.0, corrected_ns - sawtooth_ns, sawtooth_ns, corrected_ns, None)


def site(time_s):
    """Multipath has doubled in the east, and so risen somewhat in the quadrant beside it."""

    def sector(name, azimuth_deg, ratio):
        signals = [SignalChange("G1C", 0.5 * ratio, 0.5, ratio, int(ratio > 1))]
        return SectorChange(
            name, azimuth_deg, 90.0, 10.0, 45.0, 0.5 * ratio, 0.5, ratio, int(ratio > 1), signals
        )

    sectors = [sector("north", 0.0, 1.0), sector("north-east", 45.0, 1.4), sector("east", 90.0, 2.0)]
    return SiteChange(
        iso_utc(time_s), 1, "multipath has risen in the east", 86_400.0, 172_800.0, 2.0, sectors
    )


def rf(time_s):
    return Rf(
        time=iso_utc(time_s),
        max_fall_db=6.0,
        max_lasting_fall_db=1.5,
        jamming=1,
        spoofing=None,
        antenna="open",
        antenna_code=2,
        frequencies=[FrequencyStrength(1575, 18, 41.0, 47.5, 6.0, 1.5, 1)],
        paths=[RfPath(0, None, 12.5, 90.0)],
    )


def alarm(time_s, state="active", message="G01 is off by 3 m", kind="multipath"):
    time, active = iso_utc(time_s), int(state in ("active", "acknowledged"))
    code = ALARM_STATE_CODES[state]
    return Alarm(
        time=time,
        id=time,
        kind=kind,
        active=active,
        state=state,
        state_code=code,
        since=time,
        message=message,
    )


def alarm_event(time_s, state="active", message="G01 is off by 3 m"):
    time = iso_utc(time_s)
    return EventRecord(time=time, id=time, kind="alarm", alarm="multipath", state=state, message=message)


def epoch(time_s, count=2):
    """(topic below the receiver, payload) for all that a receiver publishes at this second."""
    summaries = [(f"multipath/G/{name}", multipath(time_s, name)) for name in SIGNALS if time_s % 10 == 0]
    rows = [("signals", signals(time_s, count)), ("satellites", satellites(time_s, count))]
    return [*rows, ("clock/G", clock(time_s, 480_700 + round(math.sin(time_s), 3))), *summaries]
