"""Whatever a decoder hands on, the pipeline neither raises nor spoils what it has learned."""

import msgspec
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.support.recordings import Results
from tests.support.simulated_events import Simulated, column
from triblue.config.settings import BlueSettings
from triblue.pipeline import Pipeline
from triblue_drivers.epoch import measurable

EPOCHS, DAMAGED = 60, range(15, 35)
VALUES = st.sampled_from([np.nan, np.inf, -np.inf, 0.0, -1.0, 1e-300, 1e9, 1e300])
FIELDS = st.sampled_from(["pseudorange_m", "phase_cyc", "cn0_dbhz"])
DAMAGE = st.tuples(st.sampled_from(DAMAGED), st.integers(1, 8), FIELDS, st.integers(1, 9), VALUES)
JUMP = st.tuples(st.sampled_from(DAMAGED), st.sampled_from([-3e6, -25.0, 0.004, 1e3, 3e6]))


@pytest.mark.filterwarnings("error")
@settings(max_examples=30, phases=[Phase.generate])
@given(
    st.lists(DAMAGE, max_size=6),
    st.lists(JUMP, max_size=2),
    st.sampled_from(["", "1C", "2W 2S 7Q", "1C 2W 2S 7Q"]),
    st.sampled_from(["none", "iono1", "iono2"]),
)
def test_wild_values_and_times(damages, jumps, lost, model):
    simulated = Simulated(EPOCHS, protocol="novatel", rate_hz=0.1)
    for first, count, field, every, value in damages:
        for epoch in simulated.epochs[first : first + count]:
            getattr(epoch, field)[::every] = value
            measured = [epoch.pseudorange_m, epoch.phase_cyc, epoch.doppler_hz, epoch.cn0_dbhz]
            epoch.pseudorange_m, epoch.phase_cyc, epoch.doppler_hz, epoch.cn0_dbhz = measurable(
                np.array(measured)
            )
    for index, jump_s in jumps:
        simulated.epochs[index].time = simulated.epochs[index].time.plus(jump_s)
    simulated.remove(lost, start=25, stop=28)
    options = simulated.settings(blue=BlueSettings(model=model))
    results = Results(simulated.events, options)

    assert np.isfinite(column(results["signals"][-1].rows, "mp_ns")).mean() > 0.8
    assert results["multipath/G/1C"][-1].total_rms_ns < 1000
    clock = results["clock/G"][-1]
    assert clock.time_ns == pytest.approx(50, abs=60 if model == "none" else 5 * clock.time_sigma_ns)
    Pipeline(options, msgspec.json.decode(msgspec.json.encode(results.pipeline.snapshot())))
