"""The simulator's bytes, read by the real drivers and by independent parsers, give its truth back."""

import io

import msgspec
import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXReader

from triblue.simulator import EVERY_SIGNAL, Scenario, SimulatedReceiver, Slip
from triblue.simulator.constellation import KLOBUCHAR
from triblue_drivers.ephemeris import KeplerEphemeris, Klobuchar
from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.events import AntennaPosition, Notice, ReceiverInfo
from triblue_drivers.gnsstime import WEEK_S, GpsTime
from triblue_drivers.stream.decoder import StreamDecoder

pytestmark = pytest.mark.parametrize("protocol", EVERY_SIGNAL)


def decoded(receiver, epochs):
    decoder = StreamDecoder()
    events = decoder.feed(b"".join(map(receiver.epoch_bytes, range(epochs)))) + decoder.flush()
    assert not any(decoder.counters[name] for name in ("bad_frames", "junk_bytes", "unknown_signals"))
    return lambda kind: [event for event in events if isinstance(event, kind)]


@pytest.mark.parametrize("rate_hz", [1 / 30, 1, 50])
def test_measurements_arrive_as_they_were_made_also_across_the_week(protocol, rate_hz):
    start = GpsTime(2400, WEEK_S - 10 / rate_hz)
    scenario = Scenario(protocol=protocol, signals=EVERY_SIGNAL[protocol], rate_hz=rate_hz, start=start)
    receiver = SimulatedReceiver(scenario)
    events = decoded(receiver, 20)
    assert len(events(Epoch)) == 20
    assert events(Epoch)[-1].time.week == 2401
    assert events(Notice) == []
    for index, epoch in enumerate(events(Epoch)):
        true = receiver.truth(index).epoch
        assert epoch.time.since(true.time) == pytest.approx(0, abs=1e-9)
        assert epoch.key.tolist() == true.key.tolist()
        assert epoch.pseudorange_m == pytest.approx(true.pseudorange_m, abs=1e-6)
        assert epoch.phase_cyc == pytest.approx(true.phase_cyc, abs=1e-6)
        assert epoch.doppler_hz == pytest.approx(true.doppler_hz, abs=1e-3)
        assert epoch.cn0_dbhz == pytest.approx(true.cn0_dbhz, abs=0.5)
        assert index == 0 or not epoch.flags.any()


def test_navigation_position_and_identity_arrive(protocol):
    receiver = SimulatedReceiver(Scenario(protocol=protocol, signals=EVERY_SIGNAL[protocol]))
    events = decoded(receiver, 2)
    got = {(each.sat, each.message): msgspec.to_builtins(each) for each in events(KeplerEphemeris)}
    assert {sat[0] for sat, _ in got} == {"G", "E"}
    for sent in receiver.ephemerides(0):
        for name, value in msgspec.to_builtins(sent).items():
            if not isinstance(value, float):
                assert got[sent.sat, sent.message][name] == value, (sent.sat, name)
            else:
                expected = pytest.approx(value, rel=1e-12, abs=6e-11 if name == "af0_s" else 1e-15)
                assert got[sent.sat, sent.message][name] == expected, (sent.sat, name)
    assert events(Klobuchar) == [KLOBUCHAR]
    assert events(AntennaPosition)[0].ecef_m == pytest.approx(receiver.scenario.position_m, abs=0.01)
    assert "simulated" in events(ReceiverInfo)[-1].model


@pytest.mark.parametrize("flagged", [True, False])
def test_only_a_flagged_slip_is_flagged(protocol, flagged):
    receiver = SimulatedReceiver(Scenario(protocol=protocol, slips=(Slip(5, {"1C": 1}, flagged=flagged),)))
    slipped = [
        (index, sat)
        for index, epoch in enumerate(decoded(receiver, 9)(Epoch))
        for sat in epoch.sat[(epoch.flags & SLIP != 0) & (epoch.signal == "1C")]
        if index
    ]
    assert slipped == [(5, receiver.highest_sat(5))] * flagged


def test_it_has_120_signals_for_benchmarks(protocol):
    scenario = Scenario(protocol=protocol, signals=EVERY_SIGNAL[protocol], most_signals=120, mask_deg=0)
    assert [len(epoch.key) for epoch in decoded(SimulatedReceiver(scenario), 3)(Epoch)] == [120] * 3


def test_other_parsers_read_the_same_code(protocol):
    """pyubx2 for UBX, and the vendor's own decoder for NovAtel. GREIS has no second parser in Python."""
    receiver = SimulatedReceiver(Scenario(protocol=protocol))
    data = receiver.epoch_bytes(0)
    if protocol == "ubx":
        *_, (_, rawx) = UBXReader(io.BytesIO(data), quitonerror=ERR_RAISE)
        codes_m = [getattr(rawx, f"prMes_{n + 1:02d}") for n in range(rawx.numMeas)]
    elif protocol == "novatel":
        edie = pytest.importorskip("novatel_edie.oem", reason="needs the extra triblue[novatel]")
        parser = edie.Parser()
        parser.write(data)
        codes_m = [each.psr for each in list(parser)[-1].obs]
    else:
        codes_m = decoded(receiver, 1)(Epoch)[0].pseudorange_m
    assert np.array(codes_m) == pytest.approx(receiver.truth(0).epoch.pseudorange_m, abs=1e-6)
