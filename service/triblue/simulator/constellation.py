"""Invented GPS and Galileo satellites: their true motion and clocks, and the ephemerides that they broadcast.

The orbits are plain ellipses, computed here and not by `triblue.geometry`, so that each checks the other.
Every constant fits the broadcast's bits. Only the two angles that change with each issue are rounded, which
costs under 1 cm of range. Times are seconds from the start of `week`.
"""

import math

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import KeplerEphemeris, Klobuchar, UtcOffset
from triblue_drivers.gnsstime import DAY_S, WEEK_S, GpsTime
from triblue_drivers.navbits.fields import SEMICIRCLE_RAD
from triblue_drivers.signals import LIGHT_M_S

ISSUE_S = 7200
KLOBUCHAR = Klobuchar((9 * 2.0**-30, 2.0**-27, -(2.0**-24), 0.0), (44 * 2.0**11, 2.0**14, -(2.0**16), 0.0))
# The simulated systems keep one time, which is always this far from UTC.
SYSTEM_LESS_UTC_NS = -3 * 2.0**-30 * 1e9
_UTC_REFERENCE_STEP_S = {"G": 4096, "E": 3600}  # each message's unit
_EARTH_RAD_S = 7.2921151467e-5
_ANGLE_STEP_RAD = SEMICIRCLE_RAD * 2.0**-31
_CLOCK_STEP_S = 2.0**-31
_WANDER_SHARE = {"G": 1.0, "E": 0.4}  # Galileo's broadcast is renewed more often, and its clocks are better
# satellites, planes, root of the semi-major axis, inclination in degrees, GM
_SHELLS = {"G": (32, 6, 5153.625, 55.0, 3.986005e14), "E": (36, 3, 5440.625, 56.0, 3.986004418e14)}


def utc_offset(system: str, sent: GpsTime) -> UtcOffset:
    """There is a new set each day."""
    step_s = _UTC_REFERENCE_STEP_S[system]
    reference = GpsTime(sent.week, sent.tow_s // DAY_S * DAY_S // step_s * step_s)
    return UtcOffset(system, SYSTEM_LESS_UTC_NS * 1e-9, 0.0, reference, sent)


def _broadcast_angle(angle_rad: float) -> float:
    return ((round(angle_rad / _ANGLE_STEP_RAD) + 2**31) % 2**32 - 2**31) * _ANGLE_STEP_RAD


def _elements(sat: str, week: int) -> tuple[float, ...]:
    count, planes, sqrt_a, inclination_deg, gm = _SHELLS[sat[0]]
    number = int(sat[1:])
    slot, plane = divmod(number - 1, planes)
    in_plane = len(range(plane, count, planes))
    perigee_rad = _broadcast_angle(2.4 * number)
    motion_rad_s = math.sqrt(gm) / sqrt_a**3
    along_rad = math.tau * (slot / in_plane + plane / count) + motion_rad_s * week * WEEK_S
    node_rad = math.tau * plane / planes + (sat[0] == "E") / 2 - _EARTH_RAD_S * week * WEEK_S
    eccentricity = (1 + number % 7) * 2.0 ** (-9 if sat[0] == "G" else -14)
    return (
        sqrt_a, eccentricity, _broadcast_angle(math.radians(inclination_deg)), perigee_rad,
        (along_rad - perigee_rad) % math.tau, motion_rad_s, node_rad % math.tau,
        (number * 37 % 41 - 20) * 2.0**-16, (number % 3 - 1) * 2.0**-36, (number * 11 % 31 - 20) * 2.0**-31,
    )  # fmt: skip


class Constellation:
    def __init__(self, systems: set[str], week: int, broadcast_error_m: float = 0.0) -> None:
        self.week, self._broadcast_error_m = week, broadcast_error_m
        self.sats = [f"{s}{n + 1:02d}" for s in _SHELLS if s in systems for n in range(_SHELLS[s][0])]
        (
            self._sqrt_a, self._eccentricity, self._inclination_rad, self._perigee_rad, self._mean_rad,
            self._motion_rad_s, self._node_rad, self._clock_s, self._drift, self.group_delay_s,
        ) = np.array([_elements(sat, week) for sat in self.sats]).T  # fmt: skip

    def seen_from(
        self, antenna_m: tuple[float, float, float], time_s: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Position at emission in the axes of reception (x, y, z first), range, and the satellite's clock.

        `time_s` is a column of true times of reception.
        """
        antenna, range_m = np.reshape(antenna_m, (3, 1, 1)), np.full(len(self.sats), 23e6)
        for _ in range(3):
            sent_s = time_s - range_m / LIGHT_M_S
            position_m, relativity_s = self._position(sent_s, time_s)
            range_m = np.sqrt(np.square(position_m - antenna).sum(axis=0))
        return position_m, range_m, self._clock_s + self._drift * sent_s + relativity_s

    def wander(self, time_s: Floats) -> Floats:
        """For each satellite a smooth error with a sigma of 1 for GPS, the same for every receiver.

        `time_s` is a column. The error is the sum of three waves with periods of 4 to 16 hours.
        """
        draws = np.array([np.random.default_rng([*sat.encode()]).random((2, 3)) for sat in self.sats])
        period_s, turns = 4 * 3600 * 4 ** draws[:, 0], draws[:, 1]
        waves: Floats = np.sin(math.tau * (time_s[..., None] / period_s + turns)).sum(axis=-1)
        shares: Floats = np.array([_WANDER_SHARE[sat[0]] for sat in self.sats])
        return waves / math.sqrt(1.5) * shares

    def ephemeris(self, sat: str, issue: int) -> KeplerEphemeris:
        """What is sent during period `issue` of ISSUE_S. GPS refers to its end, Galileo to its start."""
        at, galileo = self.sats.index(sat), sat[0] == "E"
        toe_s = (issue + (not galileo)) * ISSUE_S
        toe, delay_s = GpsTime.normalised(self.week, toe_s), float(self.group_delay_s[at])
        return KeplerEphemeris(
            sat=sat, message="INAV" if galileo else "LNAV", healthy=True, toe=toe, toc=toe,
            iode=int(toe.total_s()) // ISSUE_S % 128,
            af0_s=float(self._clock_s[at] + self._drift[at] * toe_s) + self._clock_error_s(sat, toe),
            af1=float(self._drift[at]), af2_per_s=0.0,
            tgd_s=delay_s, tgd2_s=delay_s if galileo else None, accuracy_m=3.12 if galileo else 2.0,
            sqrt_a=float(self._sqrt_a[at]), eccentricity=float(self._eccentricity[at]),
            m0_rad=_broadcast_angle(self._mean_rad[at] + self._motion_rad_s[at] * toe_s),
            omega0_rad=_broadcast_angle(self._node_rad[at] - _EARTH_RAD_S * (toe_s - toe.tow_s)),
            perigee_rad=float(self._perigee_rad[at]), i0_rad=float(self._inclination_rad[at]),
            delta_n_rad_s=0.0, omega_dot_rad_s=0.0, i_dot_rad_s=0.0,
            cuc_rad=0.0, cus_rad=0.0, crc_m=0.0, crs_m=0.0, cic_rad=0.0, cis_rad=0.0,
        )  # fmt: skip

    def _clock_error_s(self, sat: str, toe: GpsTime) -> float:
        """The same for every receiver, and whole in the broadcast's last bit."""
        random = np.random.default_rng([*sat.encode(), round(toe.total_s())])
        return round(random.normal(0, self._broadcast_error_m / LIGHT_M_S) / _CLOCK_STEP_S) * _CLOCK_STEP_S

    def _position(self, sent_s: Floats, axes_s: Floats) -> tuple[Floats, Floats]:
        e, axis_m = self._eccentricity, self._sqrt_a**2
        mean_rad = self._mean_rad + self._motion_rad_s * sent_s
        anomaly = mean_rad + e * np.sin(mean_rad)
        for _ in range(2):
            anomaly -= (anomaly - e * np.sin(anomaly) - mean_rad) / (1 - e * np.cos(anomaly))
        sin = np.sin(anomaly)
        in_plane = (
            axis_m * (np.cos(anomaly) - e + 1j * np.sqrt(1 - e * e) * sin) * np.exp(1j * self._perigee_rad)
        )
        equatorial = in_plane.real + 1j * in_plane.imag * np.cos(self._inclination_rad)
        equatorial *= np.exp(1j * (self._node_rad - _EARTH_RAD_S * axes_s))
        relativity_s = -2 * self._motion_rad_s * axis_m**2 * e * sin / LIGHT_M_S**2
        z_m = in_plane.imag * np.sin(self._inclination_rad)
        return np.array([equatorial.real, equatorial.imag, z_m]), relativity_s
