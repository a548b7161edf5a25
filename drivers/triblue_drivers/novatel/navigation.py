"""NovAtel's navigation logs: the satellites' raw subframes, and the ephemerides that the receiver decoded."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, HOUR_S, GpsTime, full_week
from triblue_drivers.navbits import galileo, lnav
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.navbits.fields import GLONASS_VECTORS, glonass_orbit, kepler
from triblue_drivers.novatel.log import Log, LogFormat
from triblue_drivers.novatel.numbering import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS
from triblue_drivers.novatel.records import GLONASS_CHANNEL_OFFSET
from triblue_drivers.stream.calendar import UtcParameters
from triblue_drivers.stream.protocol import FOR_SOME_HOURS_S, StreamContext
from triblue_drivers.utc_offsets import beidou_utc_offset, utc_offset

_HARMONICS = "cuc_rad cus_rad crc_m crs_m cic_rad cis_rad"
_PLANE = "i0_rad i_dot_rad_s omega0_rad"
_CLOCK = "af0_s af1 af2_per_s"
_YES_OR_NO = {0: "FALSE", 1: "TRUE"}

_RAW_EPHEMERIS = LogFormat("prn:I week:I toe_s:I 1:30s 2:30s 3:30s")
_GPS_SUBFRAME = LogFormat("decoder:i prn:I number:I subframe:30s")
_QZSS_SUBFRAME = LogFormat("prn:I number:I subframe:30s")
_IONUTC = LogFormat(
    "a0 a1 a2 a3 b0 b1 b2 b3 utc_week:I tot_s:I utc_a0_s utc_a1 week:I day:I now_s:i next_s:i"
)
_GALILEO_CLOCK = LogFormat("a0_s a1 _:i tot:I week:I")
_BEIDOU_CLOCK = LogFormat("a0_s a1 leap_s:h")
_LNAV = LogFormat(
    "prn:I _ health:I iode:I iode_3:I week:I _:I toe_s a_m delta_n_rad_s m0_rad eccentricity perigee_rad "
    f"{_HARMONICS} {_PLANE} omega_dot_rad_s iodc:I toc_s tgd_s {_CLOCK} anti_spoofing:E _ variance_m2",
    {"anti_spoofing": _YES_OR_NO},
)
_GALILEO_BOTH = LogFormat(
    "prn:I FNAV:E INAV:E e1_health:B e5a_health:B e5b_health:B e1_invalid:B e5a_invalid:B e5b_invalid:B "
    "accuracy_index:B _:B iode:I toe_s:I sqrt_a delta_n_rad_s m0_rad eccentricity perigee_rad "
    f"{_HARMONICS} {_PLANE} omega_dot_rad_s FNAV_toc_s:I FNAV_af0_s FNAV_af1 FNAV_af2_per_s "
    "INAV_toc_s:I INAV_af0_s INAV_af1 INAV_af2_per_s tgd_s tgd2_s",
    {"FNAV": _YES_OR_NO, "INAV": _YES_OR_NO},
)
_GALILEO_ORBIT = (
    "iode:H accuracy_index:B _:B toe_s:I toc_s:I m0_rad delta_n_rad_s eccentricity sqrt_a "
    f"{_PLANE} perigee_rad omega_dot_rad_s {_HARMONICS} {_CLOCK} tgd_s"
)
_GALILEO: dict[galileo.Message, LogFormat] = {
    "FNAV": LogFormat(f"prn:I e5a_health:B e5a_invalid:B _:B _:B {_GALILEO_ORBIT}"),
    "INAV": LogFormat(
        f"prn:I e5b_health:B e5b_invalid:B _:B _:B e1_health:B e1_invalid:B _:B _:B {_GALILEO_ORBIT} tgd2_s"
    ),
}
_GALILEO_SIGNALS = {"FNAV": ("e5a",), "INAV": ("e1", "e5b")}
_BEIDOU = LogFormat(
    f"prn:I week:I accuracy_m health:I tgd_s tgd2_s _:I toc_s:I {_CLOCK} iode:I toe_s:I sqrt_a eccentricity "
    f"perigee_rad delta_n_rad_s m0_rad omega0_rad omega_dot_rad_s i0_rad i_dot_rad_s {_HARMONICS}"
)
_NAVIC = LogFormat(
    f"prn:I week:I {_CLOCK} accuracy_index:I toc_s:I tgd_s delta_n_rad_s iode:I _:I health:I _:I cuc_rad "
    "cus_rad cic_rad cis_rad crc_m crs_m i_dot_rad_s _:I m0_rad toe_s:I eccentricity sqrt_a "
    "omega0_rad perigee_rad omega_dot_rad_s i0_rad"
)
_GLONASS = LogFormat(
    f"prn:H channel:H _:B _:B week:H tow_ms:I _:I _:H _:B _:B _:I health:I {GLONASS_VECTORS} tau_s _ gamma"
)
_GLONASS_MALFUNCTION = 4


class NavigationDecoder:
    def __init__(self, context: StreamContext, navigation: NavigationCollector) -> None:
        self._context, self._navigation = context, navigation
        self.by_log: dict[str, Callable[[Log], None]] = {
            "RAWEPHEM": self._raw_ephemeris,
            "QZSSRAWEPHEM": self._raw_ephemeris,
            "RAWGPSSUBFRAME": self._gps_subframe,
            "QZSSRAWSUBFRAME": self._qzss_subframe,
            "GPSEPHEM": self._lnav,
            "QZSSEPHEMERIS": self._lnav,
            "IONUTC": self._ionosphere,
            "GALCLOCK": self._galileo_clock,
            "BDSCLOCK": self._beidou_clock,
            "GALEPHEMERIS": self._galileo_both,
            "GALINAVEPHEMERIS": lambda log: self._galileo(log, "INAV", _GALILEO["INAV"].read(log)),
            "GALFNAVEPHEMERIS": lambda log: self._galileo(log, "FNAV", _GALILEO["FNAV"].read(log)),
            "BDSEPHEMERIS": self._beidou,
            "NAVICEPHEMERIS": self._navic,
            "GLOEPHEMERIS": self._glonass,
        }

    def _publish_dated(self, log: Log, sat: str, message: str, build: Callable[[GpsTime], Ephemeris]) -> None:
        # The header has the time of reception, which for a stored ephemeris can be weeks before the stream's.
        if log.time:
            self._navigation.publish(build(log.time))
        else:
            self._navigation.publish_dated(sat, message, build)

    def _raw_ephemeris(self, log: Log) -> None:
        fields = _RAW_EPHEMERIS.read(log)
        sat = (GPS if log.name == "RAWEPHEM" else QZSS).sat(fields["prn"])
        subframes = {number: fields[str(number)] for number in (1, 2, 3)}
        in_order = all(lnav.number(subframe) == number for number, subframe in subframes.items())
        if not in_order or len({lnav.issue(subframe) for subframe in subframes.values()}) != 1:
            raise ValueError("the subframes are not one ephemeris")
        self._publish_dated(log, sat, "LNAV", partial(lnav.ephemeris, sat, subframes))

    def _gps_subframe(self, log: Log) -> None:
        fields = _GPS_SUBFRAME.read(log)
        self._navigation.lnav(GPS.sat(fields["prn"]), fields["subframe"])

    def _qzss_subframe(self, log: Log) -> None:
        fields = _QZSS_SUBFRAME.read(log)
        self._navigation.lnav(QZSS.sat(fields["prn"]), fields["subframe"])

    def _lnav(self, log: Log) -> None:
        fields = _LNAV.read(log)
        sat = (GPS if log.name == "GPSEPHEM" else QZSS).sat(fields["prn"])
        if not fields["iode"] == fields["iode_3"] == fields["iodc"] & 0xFF:
            return
        if not isinstance(log.body, bytes):
            self._context.notice(
                f"{log.name} as text rounds a satellite's clock by up to 0.5 ns: log it in binary",
                FOR_SOME_HOURS_S,
            )
        toe = GpsTime(fields["week"], fields["toe_s"])
        roots = {"sqrt_a": math.sqrt(fields["a_m"]), "accuracy_m": math.sqrt(fields["variance_m2"])}
        self._navigation.publish(kepler(fields | roots, toe, sat=sat, message="LNAV"))

    def _ionosphere(self, log: Log) -> None:
        fields = _IONUTC.read(log)
        terms = (fields[name] for name in ("utc_a0_s", "utc_a1", "tot_s", "utc_week"))
        self._navigation.publish_utc(partial(utc_offset, "G", *terms), log.time)
        alpha = fields["a0"], fields["a1"], fields["a2"], fields["a3"]
        if not any(alpha):  # not heard yet
            return
        self._navigation.publish(Klobuchar(alpha, (fields["b0"], fields["b1"], fields["b2"], fields["b3"])))
        if log.time:
            utc = UtcParameters(*(fields[name] for name in UtcParameters._fields))
            self._context.leap_reports.parameters(utc, log.time)

    def _galileo_clock(self, log: Log) -> None:
        fields = _GALILEO_CLOCK.read(log)
        # The reference time is a whole hour, so a number below 3600 counts hours and any other seconds.
        tot_s = fields["tot"] * HOUR_S if fields["tot"] < HOUR_S else fields["tot"]
        build = partial(utc_offset, "E", fields["a0_s"], fields["a1"], tot_s, fields["week"])
        self._navigation.publish_utc(build, log.time)

    def _beidou_clock(self, log: Log) -> None:
        fields = _BEIDOU_CLOCK.read(log)
        if fields["leap_s"]:  # zero until it has been heard
            self._navigation.publish_utc(partial(beidou_utc_offset, fields["a0_s"], fields["a1"]), log.time)

    def _galileo_both(self, log: Log) -> None:
        fields = _GALILEO_BOTH.read(log)
        for message in _GALILEO:
            if fields[message] == "TRUE":
                clock = {name: fields[f"{message}_{name}"] for name in ("toc_s", *_CLOCK.split())}
                self._galileo(log, message, fields | clock | ({"tgd2_s": None} if message == "FNAV" else {}))

    def _galileo(self, log: Log, message: galileo.Message, fields: dict[str, Any]) -> None:
        sat = GALILEO.sat(fields["prn"])
        faults = [
            fields[f"{signal}_health"] or fields[f"{signal}_invalid"] for signal in _GALILEO_SIGNALS[message]
        ]
        self._publish_dated(
            log, sat, message, partial(kepler, fields, sat=sat, message=message, health=sum(faults))
        )

    def _beidou(self, log: Log) -> None:
        fields = _BEIDOU.read(log)
        sat = BEIDOU.sat(fields["prn"])
        toe = GpsTime(fields["week"] + BEIDOU_FIRST_GPS_WEEK, fields["toe_s"])
        self._navigation.publish(kepler(fields, toe, BEIDOU_BEHIND_GPS_S, sat=sat, message="D1D2"))

    def _navic(self, log: Log) -> None:
        fields = _NAVIC.read(log)
        sat = NAVIC.sat(fields["prn"])
        build = partial(kepler, fields, sat=sat, message="LNAV")
        self._publish_dated(
            log,
            sat,
            "LNAV",
            lambda near: build(GpsTime(full_week(fields["week"], near.week), fields["toe_s"])),
        )

    def _glonass(self, log: Log) -> None:
        fields = _GLONASS.read(log)
        ephemeris = glonass_orbit(
            fields,
            sat=GLONASS.sat(fields["prn"]),
            channel=fields["channel"] - GLONASS_CHANNEL_OFFSET,
            healthy=fields["health"] < _GLONASS_MALFUNCTION,
            toe=GpsTime.normalised(fields["week"], round(fields["tow_ms"] / 1000)),
        )
        self._navigation.publish(ephemeris)
