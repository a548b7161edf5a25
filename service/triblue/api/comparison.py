"""Two receivers' clocks, compared."""

from collections.abc import Iterable
from typing import Unpack

from triblue.api.options import PathLike, ReceiverOptions, as_path, receiver_settings
from triblue.cggtts.schedule import TRACK_S
from triblue.common_view.files.compare import Comparison
from triblue.common_view.files.compare import compare as compared
from triblue.common_view.files.request import make_request


def compare(
    a: PathLike,
    b: PathLike,
    *,
    options_a: ReceiverOptions | None = None,
    options_b: ReceiverOptions | None = None,
    system: str | None = None,
    signals: str | Iterable[str] = (),
    sat: str | Iterable[str] = (),
    max_dsg: float | None = None,
    min_track: int = TRACK_S,
    same_ephemeris: bool = False,
    all_in_view: bool = False,
    broadcast_iono: bool = False,
    window: float | None = None,
    zero_baseline: bool = False,
    **both: Unpack[ReceiverOptions],
) -> Comparison:
    """A minus B, as `triblue compare` gives it. Each side is CGGTTS, RINEX or a capture: a file or a folder.

    The keywords are the command's flags. What `options_a` or `options_b` says of one side wins over them.
    Raises InputError for input that cannot be used.
    """
    request = make_request(
        (as_path(a), as_path(b)),
        (receiver_settings(both | (options_a or {})), receiver_settings(both | (options_b or {}))),
        system=system,
        signals=signals,
        sat=sat,
        max_dsg=max_dsg,
        min_track=min_track,
        same_ephemeris=same_ephemeris,
        all_in_view=all_in_view,
        broadcast_iono=broadcast_iono,
        window=window,
        zero_baseline=zero_baseline,
    )
    return compared(request)
