"""What the BLUE gains on real data: five-signal GPS satellites about the carrier-phase solution."""

from tests.support.blue_errors import blue_errors, rms
from tests.support.recordings import Results, recording
from triblue.settings import BlueSettings, ReceiverSettings


def main() -> None:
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


if __name__ == "__main__":
    main()
