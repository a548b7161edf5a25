"""One scenario, from its seed to its findings."""

import json
import os
import subprocess
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from tests.campaign import checks, ways
from tests.campaign.files import write_files
from tests.campaign.mishaps import Mishap, befall
from tests.campaign.scenario import Station, draw_mishaps, draw_station
from tests.campaign.stations import sides_of
from tests.campaign.values import good_values


class Outcome(NamedTuple):
    station: Station
    mishaps: list[Mishap]
    findings: list[checks.Finding]
    coverage: Counter

    def report(self, flags=""):
        lines = [f"python -m tests.campaign --seed {self.station.seed}{flags}", f"  {self.station}"]
        lines += [f"  mishap {number}: {mishap}" for number, mishap in enumerate(self.mishaps)]
        return "\n".join(lines + [f"  FAILS {finding}" for finding in self.findings])


def try_seed(seed):
    station = draw_station(seed)
    return try_scenario(station, draw_mishaps(station))


def try_scenario(station, mishaps, checkout=None, keep=None):
    """`checkout` is a folder with another release's source, and `keep` a new folder for the files."""
    try:
        values = _values(station, mishaps, checkout, keep)
    except Exception:
        return Outcome(station, mishaps, [checks.Finding("any", "crash", traceback.format_exc())], Counter())
    findings = list(checks.missing_values(values, station, mishaps))
    if station.recording:
        values = _against_untouched(values, _values(station, [], checkout, None))
    values = checks.binding(values, station, mishaps)
    # The untouched result shares a real recording's noise, so its errors say nothing of the sigmas.
    coverage = checks.coverage([] if station.recording else values)
    return Outcome(station, mishaps, [*checks.wrong_values(values), *findings], coverage)


def _values(station, mishaps, checkout, keep):
    sides = sides_of(station)
    for mishap in mishaps:
        befall(sides, mishap)
    with tempfile.TemporaryDirectory() as temporary:
        folder = keep or Path(temporary)
        folder.mkdir(exist_ok=keep is None)
        write_files(folder, station, sides)
        results = _results_with(checkout, folder) if checkout else ways.results_of(folder)
    if keep:
        (keep / "results.json").write_text(json.dumps(results))
    return list(good_values(results, sides, mishaps))


def _results_with(checkout, folder):
    paths = os.pathsep.join(str(checkout / part) for part in ("", "service", "drivers"))
    command = [sys.executable, "-P", ways.__file__, folder]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": paths}))


def _against_untouched(values, untouched):
    """A real recording's truth is the same value without the mishaps."""

    def key(value):
        return value.quantity, value.sides, value.part, value.from_s, value.to_s

    truths = {key(value): value.error for value in untouched}
    return [
        value._replace(error=value.error - truths[key(value)]) for value in values if key(value) in truths
    ]
