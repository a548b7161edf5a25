"""`triblue probe`: what it finds, and that it changes nothing."""

import asyncio
import itertools
import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.ports.devices import Javad, Novatel, Septentrio
from tests.ports.line import Line
from tests.ports.ublox import Ublox
from tests.support.data import real
from tests.support.programs import triblue
from triblue.simulator import Scenario, SimulatedReceiver
from triblue_drivers.control.probe import probe
from triblue_drivers.transports import devices


def probed(device, wait_s=0.3, baud=None, ask=True):
    with Line(device, baud=baud) as line:
        found = asyncio.run(probe(line.path, baud=None, wait_s=wait_s, ask=ask))
    assert device.changes == []
    assert ask or line.received == b""
    return found


@pytest.mark.parametrize(
    ("kind", "identity"),
    [
        (Ublox, ("ubx", "ZED-F9T", "TIM 2.20")),
        (Novatel, ("novatel", "simulated NovAtel", "1.0")),
        (Javad, ("greis", "DELTA", "3.7.6 Jun,04,2019")),
        (Septentrio, ("sbf", "PolaRx5TR", "5.5.0")),
    ],
)
def test_a_mute_receiver_is_identified_and_the_cure_is_named(kind, identity):
    found = probed(kind())
    assert (found.protocol, found.model, found.firmware) == identity
    assert "--configure" in found.missing
    assert "baud" not in found.missing


def test_a_mute_receiver_is_found_at_its_rate():
    assert probed(Javad(), baud=460_800).baud == 460_800


@pytest.mark.parametrize(
    ("settings", "clock"),
    [
        ({}, "free"),
        ({"frq/in/status": "locked"}, "external"),
        ({"frq/in/status": "locked", "raw/time/sync": "steady"}, "steered"),
        ({"frq/in/status": "locked", "raw/time/sync": "ms0"}, "external"),
        ({"raw/time/sync": "ms0"}, "free"),
        ({"osc/mode": "tied"}, "steered"),
    ],
)
def test_javad_clock(settings, clock):
    assert probed(Javad(**settings)).clock == clock


def test_javad_waiting_for_its_reference_is_pointed_out():
    assert "has no lock" in probed(Javad(**{"frq/in/status": "wait"})).notes[0]


@pytest.mark.parametrize(
    ("settings", "clock", "smoothing"),
    [
        ({}, None, None),
        ({"CLOCKADJUST": ["ENABLE"], "CSMOOTH": ["2,5"]}, "steered", True),
        ({"CLOCKADJUST": ["ENABLE"], "EXTERNALCLOCK": ["OCXO,10MHZ"]}, "external", None),
        ({"CLOCKADJUST": ["DISABLE"], "EXTERNALCLOCK": ["DISABLE,5MHZ,0,0,0"]}, "free", None),
        (
            {
                "CLOCKADJUST": ["DISABLE"],
                "EXTERNALCLOCK": ["CESIUM,10MHZ"],
                "DLLTIMECONST": ["GPSL5,1", "GPSL1CA,100"],
            },
            "external",
            True,
        ),
    ],
)
def test_novatel_clock_and_smoothing(settings, clock, smoothing):
    found = probed(Novatel(**settings))
    assert (found.clock, found.code_smoothing) == (clock, smoothing)


def test_nmea_alone_is_named():
    assert "carries nmea but no raw measurements" in probed(Ublox(), wait_s=3, ask=False).missing


@pytest.mark.parametrize(
    ("name", "protocol", "signals"),
    [
        ("f9t_5min.ubx", "ubx", {"G1C", "G2L", "E1C", "C2I"}),
        ("oem729_rangecmp.gps", "novatel", {"G2W", "G5Q", "E8Q", "I5A"}),
        ("alpha_90s.jps", "greis", {"G1C", "G1W", "G2W", "G2X", "G5X"}),
        ("mosaic_12s.sbf", "sbf", {"G1C", "G2W", "E7Q"}),
        ("str1_polarx5_msm7.rtcm3", "rtcm3", {"G5Q", "E6C"}),
    ],
)
def test_real_recordings(name, protocol, signals):
    data = next(real("raw").glob(f"*/{name}")).read_bytes()
    device = Ublox(measuring=True)
    device.next_epoch = (data[at : at + 2000] for at in range(0, 10**9, 2000)).__next__
    with Line(device, interval_s=0.05) as line:
        found = asyncio.run(probe(line.path, baud=None, wait_s=60, ask=False))
    assert (found.protocol, found.missing, found.interval_s) == (protocol, None, 1.0)
    assert signals <= found.signals.keys()
    if command := {"ubx": "0x10320001", "sbf": "setSignalTracking, +GPSL5"}.get(protocol):
        assert command in found.gps_l5_missing
    else:
        assert found.gps_l5_missing is None


def test_the_command_prints_a_table_or_json():
    with Line(Novatel(measuring=True, DLLTIMECONST=["GPSL1CA,100"]), baud=115_200, interval_s=0.7) as line:
        table, as_json = (triblue("probe", line.path, "--wait", 60, *flags) for flags in ([], ["--json"]))
    assert table.returncode == 0, table.stderr
    for words in "115200", "simulated NovAtel", "external", "G2W (", "over 100 s", "Ready for `triblue run`":
        assert table.stdout.count(words) == 1
    assert json.loads(as_json.stdout)["code_smoothing"] is True


def test_the_command_fails_without_measurements_and_on_what_is_no_port(tmp_path):
    with Line(Ublox(idle=b"")) as line:
        result = triblue("probe", line.path, "--listen-only", "--wait", 0.2)
    assert (result.returncode, result.stdout) == (1, "No measurements: no bytes have arrived.\n")
    for source, cause in (tmp_path / "gone", "does not exist"), (__file__, "is not a port"):
        result = triblue("probe", source)
        assert (result.returncode, result.stderr.count("\n")) == (2, 1)
        assert cause in result.stderr


def test_a_receiver_without_l5_is_not_called_ready():
    device = Ublox(measuring=True)
    receiver = SimulatedReceiver(Scenario(protocol="ubx", signals=("G1C", "G2L")))
    device.next_epoch = map(receiver.epoch_bytes, itertools.count()).__next__
    with Line(device, interval_s=0.1) as line:
        result = triblue("probe", line.path, "--wait", 60, "--listen-only")
    assert (result.returncode, "Ready" in result.stdout) == (0, False)
    assert "GPS L5 is missing" in result.stdout
    assert "--configure --enable-l5" in result.stdout


@pytest.mark.parametrize(("vendor", "has_no_rate"), [("09d7", True), ("0403", False)])
def test_novatels_usb_port_is_told_from_a_serial_adapter(tmp_path, monkeypatch, vendor, has_no_rate):
    (port := tmp_path / "1-1/1-1:1.0/ttyUSB0").mkdir(parents=True)
    (tmp_path / "1-1/idVendor").write_text(f"{vendor}\n")
    monkeypatch.setattr(devices, "SYSFS_TTY", tmp_path / "tty")
    with Line(Novatel(measuring=True), interval_s=0.1) as line:
        (entry := tmp_path / "tty" / Path(line.path).name).mkdir(parents=True)
        (entry / "device").symlink_to(port)
        found = asyncio.run(probe(line.path, baud=9600, wait_s=60, ask=False))
    assert found.baud == (None if has_no_rate else 9600)


def test_ports_are_listed_with_their_stable_names(tmp_path, monkeypatch):
    (device := tmp_path / "ttyACM0").touch()
    (by_id := tmp_path / "by-id").mkdir()
    (by_id / "usb-u-blox").symlink_to("../ttyACM0")
    usb = SimpleNamespace(
        device=str(device), vid=0x1546, manufacturer="u-blox AG", product="GNSS\x1b receiver"
    )
    built_in = SimpleNamespace(device="ttyS0", vid=None, manufacturer=None, product=None)
    monkeypatch.setattr(devices, "comports", lambda: [built_in, usb])
    monkeypatch.setattr(devices, "BY_ID", by_id)
    assert devices.list_ports() == [
        devices.Port(str(device), str(by_id / "usb-u-blox"), "u-blox AG GNSS receiver"),
        devices.Port("ttyS0", None, None),
    ]
    assert json.loads(triblue("probe", "--json").stdout).keys() == {"ports"}
