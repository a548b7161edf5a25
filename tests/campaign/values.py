"""Every result of `ways` as a `Value`, with its error.

A new field of `clock/<system>` or of a link needs one line in `CLOCK_FIELDS` or `LINK_FIELDS`.
"""

import math
from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

import numpy as np

from triblue.geometry.site import Site
from triblue.simulator.constellation import SYSTEM_LESS_UTC_NS
from triblue_drivers.gnsstime import GpsTime

TRACK_S = 780
# For values that state no sigma, the manual's figures stand in.
_BROADCAST_NS = 2.0  # of one satellite
_HOURLY_FREQUENCY = 1e-13
_COUNTER_NS = 0.3


class Field(NamedTuple):
    name: str
    sigma: str
    flag: str = "lab_clock"
    truth: str = "time_ns"  # the method of `Truth`
    at_every_epoch: bool = False  # property 3 counts it


CLOCK_FIELDS = (
    Field("time_ns", "time_sigma_ns", at_every_epoch=True),
    Field("time_phase_ns", "time_phase_sigma_ns", at_every_epoch=True),
    Field("time_utc_ns", "time_sigma_ns", truth="time_utc_ns"),
    Field("frequency_offset", "frequency_sigma", truth="frequency"),
)
LINK_FIELDS = (
    Field("blue_ns", "blue_sigma_ns", "blue_lab_clock", at_every_epoch=True),
    Field("phase_ns", "phase_sigma_ns", "phase_lab_clock", at_every_epoch=True),
    Field("average_ns", "average_sigma_ns", "average_lab_clock"),
    Field("iono_free_ns", "iono_free_sigma_ns", "iono_free_lab_clock"),
    Field("frequency_offset", "frequency_sigma", "phase_lab_clock", truth="frequency"),
)


class Value(NamedTuple):
    """One that is marked good."""

    quantity: str  # the way and the field, as `link epoch blue_ns`
    sides: str  # the receivers that it rests on
    part: str  # a system, a signal or an axis
    from_s: float  # the data that it speaks for
    to_s: float
    error: float
    sigma: float
    stated: bool = True  # triblue gave that sigma


class Truth:
    """Of one receiver's clock, or of A's less B's."""

    def __init__(self, sides, names, *, live, whole_milliseconds):
        signed = list(zip((1, -1), (sides[name] for name in names), strict=False))
        self.names, self.times_s = names, sides[names[0]].times_s
        self._start = sides["a"].start
        self._smooth_ns = sum(sign * side.clock_ns for sign, side in signed)
        steps_ns = sum(sign * (side.steps_ns + live * side.live_steps_ns) for sign, side in signed)
        self._clock_ns = self._smooth_ns + steps_ns
        self._whole_milliseconds = whole_milliseconds
        self.has_counter = any(side.readings_ns for _, side in signed)

    def seconds(self, payload):
        return round(GpsTime(payload["gps_week"], payload["gps_tow_s"]).since(self._start))

    def seconds_of_unix(self, unix_s):
        return round(unix_s - self._start.unix_s())

    def time_ns(self, value_ns, from_s, to_s):
        """The error. A span's value may be its mean, or that of its middle if the clock stepped in it."""
        inside = (self.times_s >= from_s) & (self.times_s < to_s)
        truths_ns = [np.interp((from_s + to_s) / 2, self.times_s, self._clock_ns)]
        truths_ns += [self._clock_ns[inside].mean()] if inside.any() else []
        errors_ns = value_ns - np.array(truths_ns)
        if self._whole_milliseconds:  # a receiver's own steps, which the times follow
            errors_ns = (errors_ns + 5e5) % 1e6 - 5e5
        return float(min(errors_ns, key=abs))

    def time_utc_ns(self, value_ns, from_s, to_s):
        return self.time_ns(value_ns - SYSTEM_LESS_UTC_NS, from_s, to_s)

    def frequency(self, value, from_s, to_s):
        """The error of a mean. A step is no frequency, but one too small to be seen may count as one."""
        changes_ns = [
            np.diff(np.interp([from_s, to_s], self.times_s, each_ns))[0]
            for each_ns in (self._smooth_ns, self._clock_ns)
        ]
        return min((value - change_ns * 1e-9 / (to_s - from_s) for change_ns in changes_ns), key=abs)

    def slope(self, value, from_s, to_s):
        """The error of a fitted line's."""
        inside = (self.times_s >= from_s) & (self.times_s <= to_s)
        series_ns = np.transpose([self._smooth_ns[inside], self._clock_ns[inside]])
        return float(min(value - np.polyfit(self.times_s[inside], series_ns, 1)[0] * 1e-9, key=abs))

    def usual_frequency_sigma(self, span_s):
        counter = self.has_counter * math.sqrt(2) * _COUNTER_NS * 1e-9 / span_s
        return math.hypot(_HOURLY_FREQUENCY * math.sqrt(3600 / span_s), counter)


def good_values(results, sides, mishaps):
    def truth(names, *, live):
        stepped = any(mishap.name == "millisecond_step" for mishap in mishaps)
        return Truth(sides, names, live=live, whole_milliseconds=stepped)

    for name, payloads in results["clock"].items():
        yield from _of_payloads("clock", payloads, CLOCK_FIELDS, truth(name, live=True))
    for kind, payloads in results.get("link", {}).items():
        span_s = TRACK_S if kind == "track" else 0
        yield from _of_payloads(f"link {kind}", payloads, LINK_FIELDS, truth("ab", live=True), span_s)
    yield from _of_cggtts(results["cggtts"], truth("a", live=False))
    if results.get("compare"):
        yield from _of_compare(results["compare"], truth("ab", live=False))
    if results.get("calibrate"):
        yield from _of_calibrate(results["calibrate"], sides["a"])
    for way, names in ("survey", "a"), ("survey from B", "ab"):
        if results.get(way):
            yield from _of_survey(way, names, results[way], sides)


def _of_payloads(way, payloads, fields, truth, span_s=0):
    for payload in payloads:
        at_s = truth.seconds(payload)
        for field in fields:
            value, sigma = payload.get(field.name), payload.get(field.sigma)
            if value is None or not payload.get(field.flag, payload["lab_clock"]):
                continue
            from_s, to_s, stated = at_s, at_s + span_s, sigma is not None
            if field.truth == "frequency":
                from_s -= payload["frequency_window_s"]
                sigma = sigma if stated else truth.usual_frequency_sigma(to_s - from_s)
            elif not stated:
                sigma = _BROADCAST_NS
            error = getattr(truth, field.truth)(value, from_s, to_s)
            yield Value(
                f"{way} {field.name}", truth.names, payload["system"], from_s, to_s, error, sigma, stated
            )


def _of_cggtts(files, truth):
    """A track's time is the median of its L3 lines. A header's comments are its caveats."""
    tracks = defaultdict(list)
    for file in files:
        for unix_s, sat, signal, refsys_ns in (
            file["lines"] if file["comments"] in ("", "NO COMMENTS") else ()
        ):
            if signal.startswith("L3") and refsys_ns is not None:
                tracks[sat[0], truth.seconds_of_unix(unix_s)].append(refsys_ns)
    for (system, at_s), times_ns in tracks.items():
        median_ns = np.median(times_ns)
        scatter_ns = max(1.4826 * np.median(np.abs(times_ns - median_ns)), _BROADCAST_NS)
        sigma_ns = 1.25 * scatter_ns / math.sqrt(len(times_ns))
        error_ns = truth.time_ns(median_ns, at_s, at_s + TRACK_S)
        yield Value("cggtts track", "a", system, at_s, at_s + TRACK_S, error_ns, sigma_ns, stated=False)


def _of_compare(comparison, truth):
    """A track's sigma is the satellites' scatter over the root of their number. The phase has `blue`'s.

    `blue` is moved to the mean of the ionosphere-free codes, whose error no scatter of its own shows.
    """
    results = {result["name"]: result for result in comparison["results"]}
    span_s, tracks = comparison["window_s"] or TRACK_S, defaultdict(list)
    for row in comparison["rows"]:
        tracks[truth.seconds_of_unix(datetime.fromisoformat(row["time"]).timestamp())].append(row)
    for name in results.keys() & {"blue", "phase", "average", "iono_free"}:
        result, codes = results[name], name if name != "phase" else "blue" if "blue" in results else "average"
        if not result.get("lab_clock", not comparison["warnings"]):
            continue
        pair = results.get("iono_free") if codes == "blue" else None
        level_ns = (pair["scatter_ns"] or 0) / math.sqrt(pair["n"] or 1) if pair else 0
        for at_s, (*rows, mean) in tracks.items():
            times_ns = [float(row[f"{codes}_ns"]) for row in rows if row[f"{codes}_ns"]]
            if mean[f"{name}_ns"] and times_ns:
                scatter_ns = max(np.std(times_ns), results[codes]["scatter_ns"] or _BROADCAST_NS)
                error_ns = truth.time_ns(float(mean[f"{name}_ns"]), at_s, at_s + span_s)
                sigma_ns = math.hypot(scatter_ns / math.sqrt(len(times_ns)), level_ns)
                yield Value(
                    f"compare {name}", "ab", "", at_s, at_s + span_s, error_ns, sigma_ns, stated=False
                )
        if (frequency := result.get("frequency_offset")) is not None:
            end_s, sigma = truth.times_s[-1], result.get("frequency_sigma")
            # Where the data end early, so does the span that the slope speaks for.
            end_s = end_s if max(tracks) + 3 * span_s > end_s else max(tracks) + span_s
            error, usual = truth.slope(frequency, 0, end_s), truth.usual_frequency_sigma(end_s)
            yield Value(
                "compare frequency_offset", "ab", "", 0, end_s, error, sigma or usual, sigma is not None
            )


def _of_calibrate(calibration, side):
    """Good is what gets a line for the config."""
    for signal, delay_ns in calibration["internal_ns"].items() if calibration["config_lines"] else ():
        error_ns = delay_ns - side.delays_ns[signal]
        yield Value(
            "calibrate internal_ns",
            "ab",
            signal,
            0,
            side.times_s[-1],
            error_ns,
            calibration["sigma_ns"][signal],
        )


def _of_survey(way, names, survey, sides):
    """It has no flag, so every result counts. A reference's position is taken as it was given."""
    if any("reference's position is" in note for note in survey["notes"]):
        return
    side, found_m = sides["a"], np.array(survey["position_m"])
    if "b" in names:
        found_m -= np.subtract(sides["b"].given_position_m, sides["b"].position_m)
    errors_m = Site(side.position_m).offset_m(found_m)
    for axis, error_m, sigma_m in zip(("east", "north", "up"), errors_m, survey["sigma_enu_m"], strict=True):
        yield Value(f"{way} position_m", names, axis, 0, side.times_s[-1], float(error_m), sigma_m)
