"""Every command that takes a recording, on every real file: a result or one refusal, never a traceback."""

import os
import sys

import pytest

from tests.support.data import DATA, real
from triblue.cli.main import BAD_INPUT_EXIT, main

FILES = sorted(str(path.relative_to(DATA)) for path in DATA.rglob("*") if path.is_file()) or ["raw"]
QUICKER = (
    "replay {file}",
    "analyze {file} --json",
    "survey {file}",
    "decode {file} --format rinex --out {out}.rnx",
    "cggtts write {file} --out {out} --shortest 60",
    "cggtts check {file}",
)
SLOWER = (
    "clock {file}",
    "compare {file} {file}",
    "calibrate {file} {file}",
    "survey {file} --reference {file}",
    "analyze {file} --baseline {file}",
)
# To keep the suite short, long files are cut for the slower commands.
MAX_SLOWER_BYTES = 500_000
DROPPED_LINES_EXIT = 1


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
def test_a_result_or_one_refusal(name, tmp_path, monkeypatch, capsys, caplog):
    whole = real(name)
    head = tmp_path / whole.name
    head.write_bytes(whole.read_bytes()[:MAX_SLOWER_BYTES])
    runs = [(command, whole) for command in QUICKER] + [(command, head) for command in SLOWER]
    for command, file in runs:
        arguments = [word.format(file=file, out=tmp_path / "out") for word in command.split()]
        with open(os.devnull, "w") as nowhere, monkeypatch.context() as patch:  # noqa: PTH123
            patch.setattr(sys, "argv", ["triblue", *arguments])
            patch.setattr(sys, "stdout", nowhere)
            with pytest.raises(SystemExit) as ending:
                main()
        complaints = capsys.readouterr().err
        assert not any(record.exc_info for record in caplog.records), command
        assert "Traceback" not in complaints and "Usage:" not in complaints, command
        if command.startswith("cggtts check"):
            assert ending.value.code in (0, DROPPED_LINES_EXIT, BAD_INPUT_EXIT)
        elif ending.value.code:
            refusals = [line for line in complaints.splitlines() if line.startswith("triblue: ")]
            assert (ending.value.code, len(refusals)) == (BAD_INPUT_EXIT, 1), (command, complaints)
