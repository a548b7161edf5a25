"""How many added code errors are reported as spikes, and what untouched recordings raise.

Each error lasts 30 s and goes on one band of one satellite of a real 1 Hz recording, at a seeded random place
where its arc is older than 120 s. A cell has the share reported on that band within 10 s, and the number of
places. tests/support/injection.py describes the faults. interference.py adds spoofing and jamming.
"""

import numpy as np

from benchmarks.interference import interference
from benchmarks.measure import verdict
from tests.support import injection
from tests.support.bad_site import coverage
from tests.support.recordings import Results, epochs_of, recording

ONE_HERTZ = "str1", "str2", "f9p_30min", "SEPT078M", "gav_test1_rx1"
UNTOUCHED = (
    *ONE_HERTZ,
    "GRAS",
    "f9t_5min",
    "l1_coldstart",
    "open",
    "alpha_14h",
    "ESBC",
    "NYA1",
    "NIST",
    "OB71",
)
SEEDS = 11, 12  # the second is for the cases that have a target
WITHIN_S = 10
STRONG, VERY_STRONG, WEAK = {"cn0_dbhz": (40, 99)}, {"cn0_dbhz": (44, 99)}, {"cn0_dbhz": (30, 40)}
# By name: the fault, where it goes, and the least share that must be found on some recordings.
CASES = {
    "0.5 m, over 44 dB-Hz": (
        injection.step(0.5),
        VERY_STRONG,
        {"str1": 0.5, "f9p_30min": 0.5, "SEPT078M": 0.5},
    ),
    "1 m": (injection.step(1), STRONG, {"str1": 0.8, "str2": 0.4, "f9p_30min": 0.8, "SEPT078M": 0.8}),
    "3 m": (injection.step(3), STRONG, dict.fromkeys(ONE_HERTZ, 0.95)),
    "1 m, 30 to 40 dB-Hz": (injection.step(1), WEAK, {}),
    "3 m, 30 to 40 dB-Hz": (injection.step(3), WEAK, {}),
    "3 m, arc of 15 s": (injection.step_in_a_young_arc(3, 15), STRONG, {}),
    "3 m, after a gap": (injection.step_after_a_gap(3), {"every": 50}, dict.fromkeys(ONE_HERTZ, 0.9)),
    "back with 10 m": (injection.return_with_an_error(10), STRONG, {}),
    "ray of 0.1": (injection.reflected_ray(0.1), STRONG, {}),
    "ray of 0.3": (injection.reflected_ray(0.3), STRONG, {}),
}


def added_errors() -> None:
    cells, missed = dict.fromkeys(CASES, ""), []
    for name in ONE_HERTZ:
        events = recording(name)
        for case, (fault, where, targets) in CASES.items():
            runs = [injection.places(events, seed, **where) for seed in SEEDS[: 2 if targets else 1]]
            found = (
                np.concatenate([injection.detection_delays_s(events, each, fault) for each in runs])
                <= WITHIN_S
            )
            cells[case] += f"{found.mean():9.0%} ({len(found):3})"
            if found.mean() < targets.get(name, 0):
                missed.append(f"{case} on {name}")
    print(f"{'':22}" + "".join(f"{name:>15}" for name in ONE_HERTZ))
    print(*(f"{case:22}{row}" for case, row in cells.items()), sep="\n")
    print(f"targets: {verdict(not missed)}", *missed, sep="; ", flush=True)


def bad_site() -> None:
    found = coverage(recording("canopy"))
    print(
        f"\ncanopy: {np.mean(found.in_spike):.1%} of {len(found.in_spike)} samples over 10 m lie in a spike"
    )
    print(f"{np.mean(found.within_3_sigma):.1%} of {len(found.within_3_sigma)} such times are within 3 sigma")
    print(f"the alarm rises {found.rises} time(s), and stands {found.alarm_stands.mean():.0%} of the time")


def untouched() -> None:
    print("\nuntouched")
    for name in UNTOUCHED:
        results = Results(recording(name), only="event")
        hours = len(epochs_of(recording(name))) * results.pipeline.interval_s / 3600
        spikes, alarms = len(results.events("spike")), results.alarms("multipath")
        print(f"{name:14}{spikes:4} spikes{spikes / hours:6.1f} an hour{len(alarms):2} alarms", flush=True)
        for alarm in alarms:
            print(f"    {alarm.message}")


if __name__ == "__main__":
    added_errors()
    bad_site()
    untouched()
    print("\nspoofing and jamming")
    interference()
