"""`triblue analyze` as a function."""

from typing import Unpack

from msgspec.structs import replace

from triblue.api.options import PathLike, ReceiverOptions, as_path, receiver_settings
from triblue.studies.analyze.experiment import analyse_file
from triblue.studies.analyze.results import Analysis
from triblue_drivers.files.span import ALL_TIME


def analyze(
    path: PathLike,
    *,
    sat: str | None = None,
    pass_number: int | None = None,
    baseline: PathLike | None = None,
    alarms: bool = False,
    **options: Unpack[ReceiverOptions],
) -> Analysis:
    """Each signal's noise and multipath in a recording, with the fields of `triblue analyze --json`.

    `sat` keeps one satellite, and `pass_number` one of its passes, counted from 1. `baseline` is an earlier
    recording to compare the multipath with. `alarms` lists when they would have stood.
    A figure that is unknown is NaN. Raises InputError for bad input.
    """
    settings = receiver_settings(options, path)
    earlier = None if baseline is None else (as_path(baseline), replace(settings, span_s=ALL_TIME))
    return analyse_file(as_path(path), settings, sat, pass_number, earlier, alarms=alarms).analysis
