import allantools
import numpy as np
import pytest

from triblue.timing.stability import stability


def clock_ns(count):
    generator = np.random.default_rng(5)
    return (
        1e5
        + 40.0 * np.arange(count)
        + generator.normal(0, 0.1, count).cumsum()
        + generator.normal(0, 1, count)
    )


def reference(deviation, phase_ns, points):
    taus_s, values, *_ = deviation(phase_ns * 1e-9, rate=1 / 30, taus=[point.tau_s for point in points])
    assert len(taus_s) == len(points) > 7
    return values


def test_both_deviations_agree_with_allantools():
    phase_ns = clock_ns(1000)
    points = stability(30.0 * np.arange(1000), phase_ns)
    assert [p.tdev_ns for p in points] == pytest.approx(reference(allantools.tdev, phase_ns, points) * 1e9)
    assert [p.adev for p in points] == pytest.approx(
        reference(allantools.oadev, phase_ns, points), abs=0, rel=1e-6
    )


def test_with_gaps_adev_agrees_with_allantools_and_tdev_stays_near_the_whole():
    whole_ns, time_s = clock_ns(4000), 30.0 * np.arange(4000)
    kept = np.random.default_rng(6).random(4000) > 0.05
    kept[1500:1700], kept[[0, -1]] = False, True
    points = stability(time_s[kept], whole_ns[kept])[:8]
    expected = reference(allantools.gradev, np.where(kept, whole_ns, np.nan), points)
    assert [p.adev for p in points] == pytest.approx(expected, abs=0, rel=1e-6)
    assert [p.tdev_ns for p in points] == pytest.approx(
        reference(allantools.tdev, whole_ns, points) * 1e9, rel=0.1
    )


def test_the_daily_shift_of_the_track_schedule_is_no_noise():
    time_s = 960.0 * np.arange(300) + 720 * (np.arange(300) // 89)
    points = stability(time_s, 0.01 * time_s)
    assert points[0].tau_s == 960
    assert max(point.adev for point in points) < 1e-20


def test_too_few_points_give_nothing_and_a_stray_year_does_no_harm():
    assert stability(np.arange(4.0), np.ones(4)) == []
    assert stability(np.append(np.arange(20.0), 3e9), np.ones(21))[0].tdev_ns == 0


def test_no_term_reaches_from_one_run_into_the_next():
    time_s, runs = np.arange(200.0), np.arange(200) // 100
    noise_ns = np.random.default_rng(1).normal(0, 0.005, 200)
    stepped = stability(time_s, noise_ns + 3.0 * runs + 0.7 * time_s, runs)
    assert [point.terms for point in stepped[:2]] == [2 * 98, 2 * 95]
    assert stepped[0].tdev_ns == pytest.approx(0.005, rel=0.2)
    assert max(point.tdev_ns or 0 for point in stepped) < 0.006
