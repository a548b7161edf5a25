"""Two receivers' clocks, compared."""

from collections.abc import Iterable
from typing import Unpack

from triblue.api.options import PathLike, ReceiverOptions, as_path, as_paths, receiver_settings
from triblue.cggtts.schedule import TRACK_S
from triblue.config.choice import pair_receivers
from triblue.config.loading import load_config
from triblue.studies.compare.compare import Comparison
from triblue.studies.compare.compare import compare as compared
from triblue.studies.compare.request import make_request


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
    precise: PathLike | Iterable[PathLike] = (),
    **both: Unpack[ReceiverOptions],
) -> Comparison:
    """A minus B, as `triblue compare` gives it. Each side is CGGTTS, RINEX or a capture: a file or a folder.

    The keywords are the command's flags. What `options_a` or `options_b` says of one side wins over them.
    Raises InputError for input that cannot be used.
    """
    paths, of_a, of_b = (as_path(a), as_path(b)), both | (options_a or {}), both | (options_b or {})
    if (config := of_a.get("config")) and config == of_b.get("config"):
        names = of_a.get("name"), of_b.get("name")
        station = load_config(as_path(config))
        for options, receiver in zip((of_a, of_b), pair_receivers(station, names, paths), strict=True):
            options["config"] = config if receiver in station.receivers else None
    request = make_request(
        paths,
        (receiver_settings(of_a, a), receiver_settings(of_b, b)),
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
        precise=as_paths(precise),
    )
    return compared(request)
