"""How many added code errors are reported as spikes, and how soon, on the real 1 Hz recordings.

Each error lasts 30 s and goes on one band of one satellite, at a seeded random place where the signal is over
40 dB-Hz and its arc older than 120 s. A step holds its size. A fading oscillation has a period of 12 s, and
its amplitude falls from that size to a third. A cell has the share found in 10 s and the median delay.
"""

import numpy as np

from benchmarks.measure import verdict
from tests.support.injection import detection_delays_s, places
from tests.support.recordings import Results, recording

GEODETIC = "str1", "str2", "SEPT078M", "gav_test1_rx1"
UNTOUCHED = *GEODETIC, "f9p_30min", "f9t_5min", "GRAS", "alpha_14h", "ESBC", "NYA1", "OB71"
SIZES_M = 1, 1.5, 2, 3, 5, 10
SEEDS = 1, 2, 3
WITHIN_S, TARGET_SHARE = 10, 0.95
_TIME_S = np.arange(30)
SHAPES = {"step": np.ones(30), "fading": np.sin(2 * np.pi * _TIME_S / 12) * 3 ** (-(_TIME_S - 3) / 30)}


def main() -> None:
    print(f"{'':30}" + "".join(f"{size_m:>10g} m" for size_m in SIZES_M))
    worst = 1.0
    for name in *GEODETIC, "f9p_30min":
        events = recording(name)
        chosen = [places(events, seed) for seed in SEEDS]
        for shape, error in SHAPES.items():
            print(f"{name:14}{shape:7}{sum(map(len, chosen)):4} runs", end="")
            for size_m in SIZES_M:
                delays_s = np.concatenate(
                    [detection_delays_s(events, each, size_m * error) for each in chosen]
                )
                found_s = delays_s[delays_s <= WITHIN_S]
                share = len(found_s) / len(delays_s)
                print(
                    f"{share:8.0%}" + (f"{np.median(found_s):2.0f} s" if share else "   -"),
                    end="",
                    flush=True,
                )
                if name in GEODETIC and (shape, size_m) == ("step", 3):
                    worst = min(worst, share)
            print()
    print(
        f"3 m steps, worst geodetic: {worst:.1%}; target {TARGET_SHARE:.0%}: {verdict(worst >= TARGET_SHARE)}"
    )

    print("\nuntouched")
    for name in UNTOUCHED:
        results = Results(recording(name), only="event")
        alarms = [f"{each.time[11:19]} {each.message}" for each in results.alarms("multipath")]
        print(f"{name:14}{len(results.events('spike')):4} spikes{len(alarms):2} alarms  {'; '.join(alarms)}")


if __name__ == "__main__":
    main()
