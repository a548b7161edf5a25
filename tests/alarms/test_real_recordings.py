"""no_data, signal_loss and clock_jump on real recordings: untouched, and with a fault put in."""

from dataclasses import fields, replace

import pytest

from tests.support.data import real
from triblue.config.settings import ReceiverSettings
from triblue.payloads.events import Alarm
from triblue.pipeline import Pipeline
from triblue.pipeline.recording import recorded_events
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import LIGHT_M_S, band_of


def alarms(name, fault=None, from_epoch=300, epochs=None):
    """(epoch, alarm) for each state that was published, but for multipath's."""
    settings = ReceiverSettings()
    pipeline, count, found = Pipeline(settings), 0, []
    for event in recorded_events(real(name), settings):
        if isinstance(event, Epoch):
            count += 1
            event = fault(event) if fault and count >= from_epoch else event
        found += [(count, m.payload) for m in pipeline.handle(event) if isinstance(m.payload, Alarm)]
        if count == epochs:
            break
    return [(count, alarm) for count, alarm in found if alarm.kind != "multipath"]


@pytest.mark.parametrize(
    ("name", "has_clock"),
    [
        ("raw/ubx/f9p_30min.ubx", False),
        ("raw/ubx/l1_coldstart_timtp.ubx", False),
        ("raw/ubx/tripleband_walk.ubx", True),
        ("raw/novatel/gav_test1_rx1.gps", True),
        ("raw/greis/alpha_14h.jps", True),
        ("raw/greis/gpsd_short_and_full.jps", False),
        ("raw/rtcm3/str2_netr9_msm4.rtcm3", True),
        ("rinex/nya1-2024-124", True),
    ],
)
def test_an_untouched_recording_is_judged_and_raises_nothing(name, has_clock):
    found = [alarm for _, alarm in alarms(name)]
    assert [alarm.message for alarm in found if alarm.active] == []
    judged = {alarm.kind for alarm in found if alarm.state == "normal"}
    assert judged >= {"no_data", "signal_loss", *["clock_jump"] * has_clock}


def without_l2(epoch):
    kept = band_of(epoch.key) != 2
    return Epoch(epoch.time, *(getattr(epoch, field.name)[kept] for field in fields(Epoch)[1:]))


def weaker(epoch):
    return replace(epoch, cn0_dbhz=epoch.cn0_dbhz - 8)


def jumped(epoch, size_s=300e-9):
    code_m, phase_cyc = (
        epoch.pseudorange_m + size_s * LIGHT_M_S,
        epoch.phase_cyc + size_s * epoch.frequency_hz,
    )
    return replace(epoch, pseudorange_m=code_m, phase_cyc=phase_cyc)


@pytest.mark.parametrize("name", ["raw/novatel/gav_test1_rx1.gps", "raw/rtcm3/str1_polarx5_msm7.rtcm3"])
@pytest.mark.parametrize(
    ("fault", "kind", "within_s"),
    [(without_l2, "signal_loss", 70), (weaker, "signal_loss", 70), (jumped, "clock_jump", 1)],
)
def test_a_fault_raises_its_own_alarm_and_no_other(name, fault, kind, within_s):
    ((count, alarm),) = [each for each in alarms(name, fault, epochs=390) if each[1].active]
    assert alarm.kind == kind
    assert 0 <= count - 300 <= within_s
