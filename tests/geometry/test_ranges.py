"""The whole model against measured pseudoranges: what is left must be one receiver clock."""

from collections import defaultdict
from itertools import islice

import numpy as np
import pytest

from tests.support.data import real
from triblue.geometry.sky import Sky
from triblue.simulator import Scenario, SimulatedReceiver
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording
from triblue_drivers.signals import L1_HZ, LIGHT_M_S, band_frequency_hz, band_of, satellite_of

ESBC_M = (3582105.412, 532589.749, 5232754.983)
SEPT_M = (-3962108.456, 3381308.878, 3668678.175)


def loaded(*names, most_events=None):
    sky, epochs = Sky(), []
    for name in names:
        for event in islice(Recording(real(name)), most_events):
            if isinstance(event, Epoch):
                epochs.append(event)
            elif isinstance(event, Ephemeris | Klobuchar):
                sky.add(event)
    return sky, epochs


@pytest.fixture(scope="module")
def esbc():
    sky, epochs = loaded("rinex/esbc-2020-177")
    return sky, epochs[::20], ESBC_M


@pytest.fixture(scope="module")
def sept():
    sky, epochs = loaded(*(f"rinex/sept-1s-2021-078/SEPT078M.21{kind}" for kind in "PO"), most_events=300)
    return sky, epochs[::10], SEPT_M


def corrected(sky, epoch, position_m):
    """Per row: the view, and the code less everything but clock and ionosphere."""
    view = sky.look(epoch.time, satellite_of(epoch.key), epoch.pseudorange_m, position_m)
    group_delay_m = view.group_delay_m[np.arange(len(epoch.key)), band_of(epoch.key)]
    return view, epoch.pseudorange_m - view.modelled_m - group_delay_m


def misfits_m(sky, epochs, position_m, system, signals):
    """By satellite: the ionosphere-free clock less the median over the system."""
    found = defaultdict(list)
    for epoch in epochs:
        view, code_m = corrected(sky, epoch, position_m)
        usable = np.flatnonzero(np.isfinite(code_m) & (view.elevation_deg > 10))
        row_of = dict(zip(zip(epoch.sat[usable], epoch.signal[usable], strict=True), usable, strict=True))
        clocks_m = {}
        for sat in {sat for sat, _ in row_of if sat[0] == system}:
            if None not in (rows := [row_of.get((sat, signal)) for signal in signals]):
                (a_m, b_m), (a, b) = code_m[rows], (L1_HZ / epoch.frequency_hz[rows]) ** 2
                clocks_m[sat] = (b * a_m - a * b_m) / (b - a)
        for sat, clock_m in clocks_m.items():
            found[sat].append(clock_m - np.median(list(clocks_m.values())))
    return found


@pytest.mark.parametrize(
    ("station", "system", "signals", "satellites", "limit_m"),
    [
        ("esbc", "G", ("1W", "2W"), 30, 1.6),
        ("esbc", "E", ("1C", "5Q"), 20, 0.9),
        ("esbc", "E", ("1C", "7Q"), 20, 0.9),
        ("esbc", "C", ("2I", "6I"), 15, 2.5),
        ("sept", "J", ("1C", "2L"), 4, 1.2),
    ],
)
def test_a_systems_satellites_agree_on_the_clock(request, station, system, signals, satellites, limit_m):
    found = misfits_m(*request.getfixturevalue(station), system, signals)
    assert len(found) >= satellites
    assert np.sqrt(np.mean(np.square(np.concatenate(list(found.values()))))) < limit_m


def test_gps_l5_agrees_better_between_satellites_with_no_group_delay_than_with_a_scaled_tgd(esbc):
    sky, epochs, position_m = esbc
    l2, l5 = ((L1_HZ / band_frequency_hz("G", band)) ** 2 for band in (2, 5))
    apart_m = defaultdict(list)  # the L1/L5 time less L3P, as it is and with TGD scaled to L5
    for epoch in epochs:
        view, code_m = corrected(sky, epoch, position_m)
        for row in np.flatnonzero(np.strings.startswith(epoch.sat, "G") & (epoch.signal == "5Q")):
            own = epoch.sat == epoch.sat[row]
            by_signal = dict(zip(epoch.signal[own], code_m[own], strict=True))
            c1, p1, p2, c5 = (by_signal.get(signal, np.nan) for signal in ("1C", "1W", "2W", "5Q"))
            plain_m = (l5 * c1 - c5) / (l5 - 1) - (l2 * p1 - p2) / (l2 - 1)
            if view.elevation_deg[row] > 10 and np.isfinite(plain_m):
                apart_m[epoch.sat[row]].append(
                    (plain_m, plain_m + l5 * view.group_delay_m[row, 1] / (l5 - 1))
                )
    spread_ns = np.std([np.mean(each, axis=0) for each in apart_m.values()], axis=0) / LIGHT_M_S * 1e9
    assert (len(apart_m), *spread_ns) == pytest.approx((14, 4.4, 8.1), abs=0.05)


def test_a_geostationary_satellite_agrees_with_the_other_beidou_satellites(esbc):
    geostationary_m = misfits_m(*esbc, "C", ("2I", "7I"))["C05"]
    assert len(geostationary_m) > 100
    assert abs(np.mean(geostationary_m)) < 3


def test_glonass_has_directions_that_fit_its_ranges_and_no_modelled_range(esbc):
    sky, epochs, position_m = esbc
    for epoch in epochs:
        view, _ = corrected(sky, epoch, position_m)
        rows = np.strings.startswith(epoch.sat, "R") & (epoch.signal == "1C")
        assert {view.reasons[row] for row in np.flatnonzero(rows)} == {"GLONASS orbits give a direction only"}
        assert np.isnan(view.modelled_m[rows]).all()
        # The orbits are circles of 25,510 km, and the receiver's clock is 481 µs ahead.
        rise_m = 6.364e6 * np.sin(np.radians(view.elevation_deg[rows]))
        expected_m = np.sqrt(rise_m**2 + 25.51e6**2 - 6.364e6**2) - rise_m
        assert epoch.pseudorange_m[rows] - 481e-6 * LIGHT_M_S == pytest.approx(expected_m, abs=200e3)


def test_directions_for_many_times_are_those_of_single_looks(esbc):
    sky, epochs, position_m = esbc
    satellites = np.unique(satellite_of(epochs[3].key))
    times_s = np.array([epoch.time.total_s() for epoch in epochs[:12]])
    elevation_deg, azimuth_deg = sky.directions(times_s, satellites, position_m)
    view = sky.look(epochs[3].time, satellites, np.full(len(satellites), 23e6), position_m)
    assert np.isfinite(view.elevation_deg).sum() > 30
    assert elevation_deg[3] == pytest.approx(view.elevation_deg, abs=0.01, nan_ok=True)
    assert azimuth_deg[3] == pytest.approx(view.azimuth_deg, abs=0.05, nan_ok=True)


@pytest.mark.parametrize("clock_ns", [50.0, -900_000.0])
def test_the_simulated_clock_comes_back_to_a_centimetre(clock_ns):
    scenario = Scenario(
        protocol="ubx", signals=("G1C", "G2L", "E1C", "E5Q", "E7Q"), clock_offset_ns=clock_ns,
        code_noise_m=0, multipath_m=0, ionosphere_m=0,
    )  # fmt: skip
    receiver, sky = SimulatedReceiver(scenario), Sky()
    for ephemeris in receiver.ephemerides(600):
        sky.add(ephemeris)
    truth = receiver.truth(600)
    view, clock_m = corrected(sky, truth.epoch, scenario.position_m)
    assert len(clock_m) > 30
    assert clock_m == pytest.approx(clock_ns * 1e-9 * LIGHT_M_S, abs=0.01)
    assert view.elevation_deg == pytest.approx(truth.elevation_deg, abs=0.01)
