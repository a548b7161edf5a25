"""Opening a serial port, and what goes wrong with one."""

import asyncio
import errno
import os
import shutil
import subprocess
from dataclasses import replace

import pytest

from tests.ports.line import Line
from tests.ports.ublox import SCENARIO, Ublox
from tests.support.daemon import Daemon, Terminal
from tests.support.programs import free_port
from triblue_drivers.receiver import Connection
from triblue_drivers.transports import devices
from triblue_drivers.transports.errors import TransportError


def refusal(source, **options):
    async def attempt():
        async with Connection(str(source), **options):
            pass

    with pytest.raises(TransportError) as caught:
        asyncio.run(attempt())
    return str(caught.value)


async def exactly(connection, count):
    data = b""
    while len(data) < count:
        data += await anext(connection)
    return data


@pytest.fixture
def port(tmp_path):
    with Terminal(tmp_path / "by-id") as terminal:
        yield terminal


def test_every_byte_value_passes_unchanged_even_if_it_waited_and_none_is_echoed(port):
    data = bytes(range(256)) * 4
    port.write(data)

    async def read():
        async with Connection(str(port.path), baud=9600) as connection:
            first = await exactly(connection, len(data))
            port.write(data)
            return first + await exactly(connection, len(data))

    assert asyncio.run(read()) == data * 2
    assert port.received() == b""


def test_unplugging_ends_the_bytes_and_the_link_is_followed_anew_without_leaking(port):
    async def plug_and_pull(number):
        async with Connection(str(port.path)) as connection:
            port.write(number)
            assert await exactly(connection, 1) == number
            port.unplug()
            assert [data async for data in connection] == []

    descriptors, devices, others = len(os.listdir("/proc/self/fd")), set(), []  # noqa: PTH208
    for number in b"1", b"2", b"3":
        devices.add(port.device)
        asyncio.run(plug_and_pull(number))
        assert "does not exist: plug the receiver in" in refusal(port.path)
        others += os.openpty()  # takes the name that has come free
        port.plug()
    for descriptor in others:
        os.close(descriptor)
    assert len(devices) > 1
    assert len(os.listdir("/proc/self/fd")) <= descriptors  # noqa: PTH208


def test_giving_up_on_a_mute_port_loses_nothing(port):
    async def read():
        async with Connection(str(port.path)) as connection:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(connection), 0.4)
            port.write(b"late")
            return await exactly(connection, 4)

    assert asyncio.run(read()) == b"late"


def test_a_second_reader_is_refused_until_the_first_has_gone(port):
    async def both():
        async with Connection(str(port.path)):
            assert "in use by another reader" in await asyncio.to_thread(refusal, port.device)
        async with Connection(port.device) as second:
            port.write(b"x")
            return await anext(second)

    assert asyncio.run(both()) == b"x"


@pytest.mark.parametrize(
    ("program", "cure"),
    [("gpsd", "disable --now gpsd.socket"), ("ModemManager", "udev rule"), ("minicom", "stop it")],
)
def test_a_program_that_holds_the_port_is_named_with_its_cure(tmp_path, port, program, cure):
    stand_in = shutil.copy(shutil.which("sh"), tmp_path / program)
    command = [stand_in, "-c", 'exec 3<"$0"; echo open; read line', port.device]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        message = refusal(port.path)
    assert f"in use by {program} (process {holder.pid})" in message
    assert cure in message


def test_permission_denied_names_the_group(port, monkeypatch):
    """Root may open anything, so the kernel's refusal is stood in for."""
    real_open = os.open

    def denying(path, *arguments, **options):
        if path == port.device:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(os, "open", denying)
    message = refusal(port.path)
    assert f"permission denied for {port.path}: run `sudo usermod -aG " in message
    assert "root" not in message.partition("usermod")[2]


def test_a_port_held_exclusively_by_another_user_says_how_to_find_them(port):
    assert "sudo fuser -v" in devices.open_failure(port.device, port.path, errno.EBUSY)


def test_what_is_no_serial_port_is_refused_and_unharmed(tmp_path, port):
    (file := tmp_path / "file").write_text("kept")
    assert "it is not a serial port" in refusal(file, configure=True)
    assert file.read_text() == "kept"
    with open(os.devnull):  # noqa: PTH123
        assert "it is not a serial port" in refusal(os.devnull)
    assert "cannot run at" in refusal(port.path, baud=2**40)


def test_run_sets_the_receiver_up_again_after_it_was_unplugged(tmp_path):
    link = tmp_path / "receiver"
    link.symlink_to(tmp_path / "absent")
    with Daemon(tmp_path, link, "--configure", "--mqtt-port", free_port()) as daemon:
        for count in 1, 2:
            with Line(
                Ublox(idle=b"", scenario=replace(SCENARIO, signals=("G1C", "G2L"), most_signals=20))
            ) as line:
                link.unlink()
                link.symlink_to(line.path)
                daemon.wait_for_log("streaming 20 signals", count)
                daemon.wait_for_log("the u-blox receiver is set up", count)
                assert len(line.device.changes) == 7
                link.unlink()
                link.symlink_to(tmp_path / "absent")
