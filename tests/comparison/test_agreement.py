"""Tracks, windows, a live link and `calibrate` give one difference, on the real pairs and simulated ones."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as with_fields

from tests.support.data import real
from tests.support.linked import Linked, published
from triblue.config.settings import ReceiverSettings
from triblue.pipeline.recording import recorded_events
from triblue.simulator import Scenario, SimulatedReceiver, second_antenna
from triblue.studies.calibrate.delays import calibrate
from triblue.studies.compare.compare import compare
from triblue.studies.compare.request import make_request
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime

AGREE_NS = 0.2
LAB = Scenario(
    signals=("G1C", "G1W", "G2W", "G2X", "G5X", "E1X", "E5X", "E7X"),
    signal_bias_ns={"G1C": 3.0, "G1W": 5.0, "G2W": -8.0, "G2X": 2.0, "E5X": 7.0, "E7X": -4.0},
    rate_hz=1 / 30,
    navigation_every_s=600,
)
OTHER_SIGNALS = {"signals": ("G1C", "G2W", "G5X", "E1X", "E5X", "E7X"), "signal_bias_ns": {"G2W": 11.0}}


def wettzell(_):
    nav = str(real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"))
    return sorted(real("rinex/wtzr-wtzz-2020-177").glob("WTZ*")), [ReceiverSettings(nav=(nav,))] * 2


def mount_stromlo(_):
    return sorted(real("raw/rtcm3").glob("str?_*.rtcm3")), [ReceiverSettings()] * 2


def two_novatels(_):
    return [real(f"raw/novatel/gav_test1_rx{number}.gps") for number in (1, 2)], [ReceiverSettings()] * 2


def simulated(east_m):
    def pair(folder):
        scenarios = LAB, replace(second_antenna(LAB, east_m, 0, 0), **OTHER_SIGNALS)
        paths = folder / "a.jps", folder / "b.jps"
        for path, scenario in zip(paths, scenarios, strict=True):
            path.write_bytes(b"".join(map(SimulatedReceiver(scenario).epoch_bytes, range(240))))
        return paths, [ReceiverSettings(position=scenario.position_m) for scenario in scenarios]

    return pair


def of_link(epochs, name):
    """Unix times, and the values of one signal or combination."""
    time_s = np.array([GpsTime(each.gps_week, each.gps_tow_s).unix_s() for each in epochs])
    values = [
        {signal.signal: signal.difference_ns for signal in each.signals}.get(
            name, getattr(each, f"{name}_ns", None)
        )
        for each in epochs
    ]
    return time_s, np.array(values, float)


def apart_ns(comparison, name, time_s, time_ns, since_s):
    """The comparison less a series of finer steps, over its tracks or windows from `since_s` on."""
    length_s, differences = comparison.window_s or 780, comparison.differences
    misses_ns = []
    for start_s, value_ns in zip(differences.time_s, differences.means_ns[name], strict=True):
        inside = (time_s > start_s - 0.1) & (time_s < start_s + length_s - 0.1) & np.isfinite(time_ns)
        if start_s >= since_s and inside.any() and np.isfinite(value_ns):
            misses_ns.append(value_ns - time_ns[inside].mean())
    assert misses_ns
    return np.mean(misses_ns)


@pytest.mark.parametrize(
    ("pair", "systems", "one_clock"),
    [
        (wettzell, "GE", True),
        (mount_stromlo, "GE", False),
        (two_novatels, "G", False),
        (simulated(20), "GE", True),
        (simulated(300_000), "GE", False),
    ],
    ids=["wettzell", "mount-stromlo", "two-novatels", "simulated-20m", "simulated-300km"],
)
def test_every_way_gives_the_same_levels(pair, systems, one_clock, tmp_path):
    paths, receivers = map(tuple, pair(tmp_path))
    if receivers[0].position is None:
        # A link takes longer than these recordings last to find the baseline, and to forget its first guess.
        baseline = compare(make_request(paths, receivers)).baseline
        positions_m = baseline.a_position_m, baseline.b_position_m
        receivers = tuple(
            with_fields(each, position=at_m) for each, at_m in zip(receivers, positions_m, strict=True)
        )
    sides = (published(recorded_events(*each), each[1]) for each in zip(paths, receivers, strict=True))
    link = Linked(*sides).play_in_time().rewound().play_in_time()
    apart = {}
    for system in systems:
        # Whole tracks hold only two thirds of an hour's data, whose L3 has its own noise of 0.15 ns.
        tracks = compare(make_request(paths, receivers, system=system, min_track=300 if one_clock else 780))
        windows = compare(make_request(paths, receivers, system=system, window=30))
        epochs = link.on(f"epoch/{system}")
        for name in (result.name for result in windows.results):
            # The level of a link's phase is the mean of the codes so far.
            settled_s = windows.differences.time_s[-3 if name == "phase" else 2]
            apart[system, name, "link"] = apart_ns(windows, name, *of_link(epochs, name), settled_s)
            of_windows = windows.differences.time_s, windows.differences.means_ns[name]
            apart[system, name, "tracks"] = apart_ns(tracks, name, *of_windows, 0)
        if one_clock:
            for signal in calibrate(make_request(paths, receivers, system=system)).signals:
                apart[system, signal.code, "calibrate"] = signal.difference_ns - np.nanmean(
                    windows.series(signal.code)[1]
                )
    assert {key: miss_ns for key, miss_ns in apart.items() if not abs(miss_ns) < AGREE_NS} == {}
    if not one_clock:
        with pytest.raises(InputError, match=r"clocks|km apart"):
            calibrate(make_request(paths, receivers))
