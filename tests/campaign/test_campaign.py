"""The first seeds of the campaign. `make bench` runs 2,000."""

from collections import Counter
from functools import cache

import pytest

from tests.campaign import allowances, checks
from tests.campaign.mishaps import KINDS, Mishap
from tests.campaign.scenario import draw_mishaps, draw_station
from tests.campaign.trial import try_seed
from tests.campaign.values import Value

SEEDS = range(24)
# A new frequency in a break of the phase; a move late in a survey; a link's recovery from a wild stretch;
# an epoch so far off that it passes for a step and a step back.
RARE_SEEDS = 585, 884, 942, 1651
# Two dozen scenarios have too few of the other values to tell 90% from 99.5%. The benchmark judges those.
MANY = (
    "survey position_m",
    *(f"clock {name}" for name in ("time_ns", "time_phase_ns", "time_utc_ns", "frequency_offset")),
    *(
        f"link epoch {name}"
        for name in ("blue_ns", "phase_ns", "average_ns", "iono_free_ns", "frequency_offset")
    ),
)

# The scenarios are tried once for all of these tests.
outcome_of = cache(try_seed)


@pytest.mark.parametrize("seed", [*SEEDS, *RARE_SEEDS])
def test_good_values_are_right_and_quiet_epochs_have_one(seed):
    outcome = outcome_of(seed)
    assert not outcome.findings, outcome.report()


@pytest.mark.parametrize("quantity", MANY)
def test_two_sigmas_cover_most_errors_and_not_all(quantity):
    simulated = [seed for seed in SEEDS if not draw_station(seed).recording]
    share, _ = checks.covered_shares(sum((outcome_of(seed).coverage for seed in simulated), Counter()))[
        quantity
    ]
    least, most = checks.COVERED
    assert least <= share <= most, f"python -m tests.campaign --seed 0 --count {len(SEEDS)}"


def test_the_benchmark_draws_every_kind_and_the_manual_names_only_those():
    drawn = {mishap.name for seed in range(2000) for mishap in draw_mishaps(draw_station(seed))}
    assert drawn == KINDS.keys() >= allowances.NAMED >= {"wrong_position", "false_reading"}


def test_a_wrong_value_is_excused_only_until_its_mishap_can_be_seen():
    station, mishap = draw_station(3), Mishap("one_bad_epoch", "a", 600, 30, 90.0, 0)
    values = [Value("clock time_ns", "a", "G", at_s, at_s, 5.1, 1.0) for at_s in (570, 600, 630)]
    binding = checks.binding(values, station, [mishap])
    assert [value.to_s for value in binding] == [570, 630]
    assert [finding.fault for finding in checks.wrong_values(binding)] == ["wrong"]


def test_giving_no_value_fails():
    assert len(list(checks.missing_values([], draw_station(3), []))) == 6
