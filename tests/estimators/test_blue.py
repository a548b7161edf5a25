"""The paper's tables, through the `blue` command, and the solver against its definition."""

import json

import numpy as np
import pytest

from tests.support.programs import triblue
from tests.support.simulated_events import Simulated
from triblue.config.settings import BlueSettings
from triblue.estimators.arcs.layout import Layout
from triblue.estimators.blue.combination import CodeErrors, Combination
from triblue.estimators.blue.solver import design_matrix, inverse, solve


def blue(signals, model):
    done = triblue("blue", "--signals", signals, "--model", model, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("signals", "model", "weights", "sigma"),
    [
        ("L1,L2", "none", [1 / 2] * 2, [0.707]),
        ("L1,L2,L5", "none", [1 / 3] * 3, [0.577]),
        ("L1C,L1P,L2C,L2P,L5C", "none", [1 / 5] * 5, [0.447]),
        ("L1,L2", "iono1", [2.5457278, -1.5457278], [2.98, 2.19]),
        ("L1,L5", "iono1", [2.2606043, -1.2606043], [2.59, 1.78]),
        ("L2,L5", "iono1", [12.2553191, -11.2553191], [16.6, 9.66]),
        ("L1,L2,L5", "iono1", [2.3269442, -0.3596457, -0.9672985], [2.55, 1.68]),
        ("L1,L2,L5", "iono2", [7.0805833, -26.1303493, 20.0497660], [33.7, 77.9, 44.4]),
    ],
)
def test_the_papers_values(signals, model, weights, sigma):
    result = blue(signals, model)
    assert result["weights"][0] == pytest.approx(weights, abs=1e-7)
    assert [float(f"{each:.3g}") for each in result["sigma"]] == sigma


@pytest.mark.parametrize(
    ("signals", "model", "cause"),
    [("L1,L9", "iono1", "L9"), ("L1C,L1P", "iono1", "frequenc"), ("L1,L2", "iono2", "frequenc")],
)
def test_a_set_that_cannot_be_solved_is_refused(signals, model, cause):
    done = triblue("blue", "--signals", signals, "--model", model)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_no_other_unbiased_weights_have_less_variance():
    chance = np.random.default_rng(1)
    root = chance.normal(size=(5, 8))
    covariance = root @ root.T
    design = design_matrix(np.array([1575.42, 1575.42, 1227.6, 1227.6, 1176.45]) * 1e6, 2)
    weights, variance = solve(design, covariance)
    assert weights @ design == pytest.approx(np.eye(2), abs=1e-12)
    assert weights[0] @ covariance @ weights[0] == pytest.approx(variance[0, 0])
    unseen = np.linalg.svd(design)[0][:, 2:]
    others = weights[0] + chance.normal(size=(200, 3)) @ unseen.T * 0.05
    assert np.einsum("ni,ij,nj->n", others, covariance, others).min() > variance[0, 0]


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_short_inverse_is_lapacks(size):
    design = np.random.default_rng(size).normal(size=(7, 5, size))
    normal = design.swapaxes(1, 2) @ design
    assert inverse(normal) == pytest.approx(np.linalg.inv(normal))


@pytest.mark.parametrize(("spike_first", "error_m"), [(False, 80.0), (True, 20.0)])
def test_a_spike_neither_erases_an_offset_nor_stays_in_a_new_one(spike_first, error_m):
    epoch = Simulated(1, signals=("G1C", "G2W", "G5X")).epochs[0]
    layout, combination = Layout.of(epoch, None), Combination(BlueSettings())
    rows, on_l5 = len(layout.key), epoch.signal == "5X"

    def offset_m(spike_m):
        spikes_m = on_l5 * spike_m
        errors = CodeErrors(np.full(rows, 0.3), spikes_m if spike_m else None, np.arange(rows), np.eye(rows))
        code_m = 5.0 * on_l5 + spikes_m
        plan = combination.prepare(layout, errors, 1.0, 1e9)
        return (code_m - combination.aligned_m(plan, code_m, 1.0, 1e9))[on_l5]

    first_m, second_m = (error_m, 0.0) if spike_first else (0.0, error_m)
    offset_m(first_m)
    assert offset_m(second_m) == pytest.approx(5.0, abs=0.2)
