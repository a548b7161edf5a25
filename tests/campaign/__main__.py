"""Repeats a scenario, or runs many. It exits with 1 if a property does not hold."""

import argparse
import os
import sys
from collections import Counter
from pathlib import Path

from tests.campaign.checks import COVERED, covered_shares
from tests.campaign.mishaps import KINDS
from tests.campaign.scenario import draw_mishaps, draw_station, named_mishap
from tests.campaign.trial import try_scenario


def main():
    parser = argparse.ArgumentParser("python -m tests.campaign", description=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--count", type=int, default=1, help="this many seeds, from --seed on")
    parser.add_argument("--only", type=int, nargs="*", metavar="N", help="only these of the seed's mishaps")
    parser.add_argument(
        "--mishap", nargs="+", metavar="NAME[=SIZE]", help=f"in their place, any of: {' '.join(KINDS)}"
    )
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="try the code of another release")
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="leave the files and results in a new folder"
    )
    arguments = parser.parse_args()
    flags = f" --only {' '.join(map(str, arguments.only))}" if arguments.only is not None else ""
    flags += f" --mishap {' '.join(arguments.mishap)}" if arguments.mishap else ""
    flags += f" --against {arguments.against}" if arguments.against else ""
    failed, coverage = 0, Counter()
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        station, began_s = draw_station(seed), _cpu_s()
        keep = arguments.keep and arguments.keep.resolve()
        outcome = try_scenario(station, _mishaps(station, arguments), arguments.against, keep)
        failed += bool(outcome.findings)
        coverage += outcome.coverage
        if outcome.findings or arguments.count == 1:
            print(outcome.report(flags), flush=True)
        print(f"seed {seed} took {_cpu_s() - began_s:.1f} s of CPU", file=sys.stderr)
    print(f"{failed} of {arguments.count} scenarios fail")
    # One scenario's errors are too few, and too much alike, to judge a sigma by.
    for quantity, (share, count) in covered_shares(coverage).items() if arguments.count > 1 else ():
        holds = COVERED[0] <= share <= COVERED[1]
        failed += not holds
        print(f"{quantity:30} two sigmas cover {share:6.1%} of {count}{'' if holds else '  FAILS'}")
    sys.exit(1 if failed else 0)


def _cpu_s():
    """With that of the processes which the commands start."""
    return sum(os.times()[:4])


def _mishaps(station, arguments):
    if arguments.mishap:
        return [named_mishap(station, text, number) for number, text in enumerate(arguments.mishap)]
    mishaps = draw_mishaps(station)
    return mishaps if arguments.only is None else [mishaps[number] for number in arguments.only]


main()
