"""The uncertainty budget, the flags that feed it, and the phase file."""

from pathlib import Path

import msgspec
import numpy as np
import pytest

from triblue.api.options import receiver_settings
from triblue.cli.options import ReceiverFlags
from triblue.cli.pair_options import PairFlags
from triblue.config.settings import UncertaintySettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.studies.budget import Budget, Term, broadcast_term, code_bias_term, delay_terms, noise_term
from triblue.studies.report.phase_file import write_phase_file
from triblue_drivers.errors import InputError


def test_terms_add_in_quadrature():
    budget = Budget.of([Term("a", 3.0, ""), Term("b", 4.0, "")])
    assert (budget.sigma_ns, budget.expanded_ns, budget.unknown) == (5.0, 10.0, [])


@pytest.mark.parametrize("unknown_ns", [None, float("nan")])
def test_an_unknown_term_makes_the_total_unknown(unknown_ns):
    budget = Budget.of([Term("a", 3.0, ""), Term("b", unknown_ns, "give it")])
    fields = msgspec.to_builtins(budget)
    assert (fields["sigma_ns"], fields["expanded_ns"], fields["known_sigma_ns"]) == (None, None, 3.0)
    assert fields["unknown"] == ["b"]
    assert budget.text().count("unknown") == 3


@pytest.mark.parametrize("correlation", [0.0, 0.9, 0.99])
def test_the_noise_term_is_the_scatter_of_the_mean(correlation):
    values_ns = np.random.default_rng(1).normal(size=(3000, 200))
    for row in range(1, len(values_ns)):
        values_ns[row] += correlation * values_ns[row - 1]
    time_s = 30.0 * np.arange(len(values_ns))
    sigmas_ns = [noise_term(time_s, series + 1e-2 * time_s).sigma_ns for series in values_ns.T]
    assert np.mean(sigmas_ns) == pytest.approx(values_ns.mean(axis=0).std(), rel=0.2)


def test_few_values_tell_nothing_of_the_noise():
    assert noise_term(np.arange(3.0), np.array([1.0, 2.0, 1.0])).sigma_ns is None


def test_code_biases_depend_on_the_pair():
    def sigma_ns(system, name):
        return code_bias_term(system, Pair.named(name), 25).sigma_ns

    assert sigma_ns("G", "1W/2W") == sigma_ns("E", "1C/5Q") == 0
    assert sigma_ns("G", "1C/2L") > sigma_ns("G", "1C/2W") > 0
    assert sigma_ns("G", "1C/5Q") is sigma_ns("G", "1C") is None


def test_the_broadcast_cancels_on_a_short_baseline():
    assert broadcast_term("G", 30, 100.0).sigma_ns < 0.001 < broadcast_term("G", 30, 1e6).sigma_ns
    assert broadcast_term("G", 30, 1e6).sigma_ns < broadcast_term("G", 30).sigma_ns


def test_flags_and_keywords_give_the_uncertainties():
    flags = PairFlags(delay_sigma=["1.5", "B:2"], cable_sigma=["A:0"], position_sigma=["B:0.02"])
    a, b = flags.receivers(Path("a"), Path("b"))
    assert [term.sigma_ns for term in delay_terms(a)] == [1.5, 0, None]
    assert b.uncertainty == UncertaintySettings(2, None, None, 0.02)
    assert delay_terms(a, calibrated=False)[0].sigma_ns is None
    keywords = {"delay_sigma": 1, "cable_sigma": 0, "ref_sigma": 3, "position_sigma": 4}
    assert receiver_settings(keywords, "a").uncertainty == UncertaintySettings(1, 0, 3, 4)
    with pytest.raises(InputError, match="--ref-sigma must be from 0"):
        ReceiverFlags(ref_sigma=-1).over()


def test_the_phase_file_has_mjd_and_seconds(tmp_path):
    unix_s = 1_672_531_200 + np.array([0, 30, 43_200.0])
    write_phase_file(tmp_path / "phase", unix_s, np.array([480_000.0001, np.nan, -2.0]))
    mjd, seconds = np.loadtxt(tmp_path / "phase").T
    assert mjd.tolist() == [59945.0, 59945.5]
    assert seconds == pytest.approx([480_000.0001e-9, -2e-9], abs=1e-15)
