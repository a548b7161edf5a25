"""What the BLUE gains on real data, against the carrier phase: per GPS satellite and at the clock."""

import numpy as np

from tests.support.blue_errors import blue_errors, rms
from tests.support.recordings import Results, recording
from tests.support.simulated_events import column
from triblue.config.settings import BlueSettings, ReceiverSettings

_SETTLED_S = 300.0  # before this, the level of the phase still follows each code


def per_satellite() -> None:
    print(f"{'':20}samples  L3P ns  BLUE ns  gain  smoothed ns  error/sigma  largest mean ns")
    for name in "ESBC", "alpha_14h":
        for weights in "measured", "equal":
            settings = ReceiverSettings(blue=BlueSettings(weights=weights))
            errors = blue_errors(Results(recording(name), settings, only=("signals", "satellites")))
            pair_ns, blue_ns = rms(errors.pair_ns), rms(errors.blue_ns)
            print(
                f"{name:11}{weights:9}{len(errors.blue_ns):7}{pair_ns:8.2f}{blue_ns:9.2f}"
                f"{1 - blue_ns / pair_ns:6.0%}"
                f"{rms(errors.smooth_ns):13.2f}{rms(errors.blue_ns / errors.sigma_ns):13.2f}"
                f"{max(map(abs, errors.mean_by_sat_ns.values())):17.2f}"
            )


def at_the_clock() -> None:
    """The noise is that from one epoch to the next, where the phase shows what the clock itself did."""
    print(f"{'GPS clock':11}epochs  pair ns  BLUE ns  gain")
    for name in "ESBC", "NIST", "NYA1", "alpha_14h", "SEPT078M", "str1", "str2":
        clocks = Results(recording(name), only="clock")["clock/G"]
        phase_ns, continuous_s, *code_ns = (
            column(clocks, field)
            for field in ("time_phase_ns", "phase_continuous_s", "time_pair_ns", "time_ns")
        )
        changes_ns = np.diff(np.array(code_ns) - phase_ns)
        usable = (
            np.isfinite(changes_ns).all(axis=0)
            & (continuous_s[:-1] > _SETTLED_S)
            & (np.diff(continuous_s) > 0)
        )
        pair_ns, blue_ns = (rms(each[usable]) / np.sqrt(2) for each in changes_ns)
        print(f"{name:11}{usable.sum():6}{pair_ns:9.2f}{blue_ns:9.2f}{1 - blue_ns / pair_ns:6.0%}")


def main() -> None:
    per_satellite()
    print()
    at_the_clock()


if __name__ == "__main__":
    main()
