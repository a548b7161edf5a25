"""`analyze --baseline`, and `analyze` on a line that loses epochs."""

import json

import numpy as np
import pytest

from tests.support.analysis import analysed, by_signal
from tests.support.antenna import with_wall
from tests.support.data import real
from tests.support.programs import triblue
from tests.support.recordings import epochs_of, recording
from triblue.config.settings import ReceiverSettings
from triblue.simulator import Scenario, SimulatedReceiver
from triblue.studies.analyze.difference import compare_sites
from triblue.studies.analyze.intake import taken_in
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.files.recording import Recording, read_navigation

NYA1_M = 1202434.130, 252632.221, 6237772.435


def compared(events, earlier_events):
    settings = ReceiverSettings()
    with (
        taken_in(events, "now", settings, None) as now,
        taken_in(earlier_events, "then", settings, None) as then,
    ):
        return compare_sites(now, then)


def test_a_wall_between_two_real_days_is_found_where_it_stands():
    folder = real("rinex/nya1-2024-127-128")
    navigation = read_navigation(sorted(folder.glob("*2024128*N.rnx.gz")))
    events = with_wall([*navigation, *Recording(next(folder.glob("*2024128*MO.crx.gz")))], NYA1_M, 90)
    result, difference = compared(events, recording("NYA1"))
    assert result.message.startswith("Multipath has risen in the south-east (azimuth 90° to 180°")
    assert "fallen" not in result.message and result.notes == []
    untouched = [each for each in result.sectors if each.azimuth_deg in (0, 45, 225, 270, 315)]
    assert len(untouched) == 5 and not any(each.change for each in untouched)
    change_ns = [np.nanmedian(each) for each in np.split(difference.now_ns - difference.earlier_ns, 4)]
    assert change_ns[1] > 0.25 and np.abs(np.delete(change_ns, 1)).max() < 0.05


def test_another_rate_is_no_change():
    events = recording("SEPT078M")
    slower = [each for each in events if not isinstance(each, Epoch) or each.time.tow_s % 15 == 0]
    result, _ = compared(slower, events)
    assert (result.changed, result.interval_s) == (False, 15)
    assert [each.ratio for each in result.sectors] == pytest.approx([1] * len(result.sectors), abs=0.02)


def test_an_epoch_cannot_be_compared():
    events = epochs_of(recording("SEPT078M"))
    with pytest.raises(InputError, match="cannot be compared"):
        compared(events[:1], events[:200])


def test_the_command_says_that_moving_the_antenna_helped(tmp_path):
    for name, multipath_m in ("before.jps", 0.6), ("after.jps", 0.1):
        receiver = SimulatedReceiver(Scenario(rate_hz=0.1, multipath_m=multipath_m))
        (tmp_path / name).write_bytes(b"".join(map(receiver.epoch_bytes, range(240))))
    files = tmp_path / "after.jps", "--baseline", tmp_path / "before.jps"
    assert "Multipath has fallen" in triblue("analyze", *files, "--report", tmp_path / "page.html").stdout
    assert "Now less earlier" in (tmp_path / "page.html").read_text()
    sectors = json.loads(triblue("analyze", *files, "--json").stdout)["baseline"]["sectors"]
    assert sectors[-1]["ratio"] == pytest.approx(0.2, abs=0.05)
    refused = triblue("analyze", *files, "--report", tmp_path / "before.jps")
    assert refused.returncode == 2 and "part of the input" in refused.stderr


@pytest.mark.parametrize("name", ["SEPT078M", "f9p_30min"])
def test_losing_every_twentieth_epoch_leaves_the_rms(name):
    events = recording(name)
    lost = {id(each) for each in epochs_of(events)[19::20]}
    whole, lossy = (by_signal(analysed(each)) for each in (events, [e for e in events if id(e) not in lost]))
    signals = [name for name, each in whole.items() if each.n > 1000]
    assert len(signals) >= 8
    for signal in signals:
        assert lossy[signal].total_rms_ns == pytest.approx(whole[signal].total_rms_ns, rel=0.05), signal
        assert lossy[signal].multipath_rms_ns == pytest.approx(whole[signal].multipath_rms_ns, rel=0.05), (
            signal
        )
