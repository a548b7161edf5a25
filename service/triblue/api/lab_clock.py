"""`triblue clock` as a function."""

from collections.abc import Iterable
from typing import Unpack

from triblue.api.options import PathLike, ReceiverOptions, as_path, as_paths, receiver_settings
from triblue.studies.clock.result import ClockResult
from triblue.studies.clock.source import measure_clock


def clock(
    source: PathLike,
    *,
    system: str | None = None,
    precise: PathLike | Iterable[PathLike] = (),
    **options: Unpack[ReceiverOptions],
) -> ClockResult:
    """A clock's offset, frequency and stability, with the fields of `triblue clock --json`.

    `source` is a recording, CGGTTS, or a receiver's folder in the daemon's state. A figure that is unknown is
    None. Raises InputError for input that cannot be used.
    """
    return measure_clock(as_path(source), receiver_settings(options, source), system, as_paths(precise))
