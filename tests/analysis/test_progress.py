"""Commands that can take long show a bar on a terminal, and keep it out of their results."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest


def on_a_terminal(folder, *arguments, stdout=None):
    """What the terminal shows. It gets stdout too, unless that is given."""
    ours, theirs = pty.openpty()
    command, shown = [sys.executable, "-m", "triblue", *arguments], b""
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, cwd=folder, stdout=stdout or theirs, stderr=theirs, env=environment
    ) as run:
        os.close(theirs)
        with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
            while more := terminal.read(4096):
                shown += more
    assert run.returncode == 0, shown
    return shown.decode()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("progress")
    shown = on_a_terminal(folder, "simulate", "--out", "a.jps", "--rate", "0.1", "--duration", "1800")
    assert "Simulating" in shown and "100%" in shown
    return folder


@pytest.mark.parametrize("command", ["decode", "replay"])
def test_a_result_that_goes_to_a_file_has_a_bar_beside_it(folder, command):
    with (folder / command).open("w") as out:
        assert "100%" in on_a_terminal(folder, command, "a.jps", stdout=out)
    text = (folder / command).read_text()
    assert "1C" in text
    assert "\x1b" not in text


def test_a_result_that_runs_down_the_screen_has_none(folder):
    shown = on_a_terminal(folder, "decode", "a.jps")
    assert "1C" in shown and "Decoding" not in shown


def test_cggtts_write_names_its_files_above_the_bar_and_check_has_one_beside_a_file(folder):
    shown = on_a_terminal(folder, "cggtts", "write", "a.jps", "--out", "days")
    assert "100%" in shown and "days/GZ" in shown
    with (folder / "check").open("w") as out:
        assert "Checking" in on_a_terminal(folder, "cggtts", "check", "days", stdout=out)
    text = (folder / "check").read_text()
    assert "0 errors" in text and "\x1b" not in text
