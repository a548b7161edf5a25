"""Two receivers' clocks, compared."""

from collections.abc import Iterable
from typing import Unpack, cast

from triblue.api.options import PathLike, ReceiverOptions, as_path, as_paths, receiver_settings
from triblue.config.choice import pair_receivers
from triblue.config.loading import load_config
from triblue.studies.compare.compare import Comparison
from triblue.studies.compare.compare import compare as compared
from triblue.studies.compare.request import CompareFlags, make_request


class CompareOptions(CompareFlags, ReceiverOptions):
    """A receiver's options hold for both sides."""


def compare(
    a: PathLike,
    b: PathLike,
    *,
    options_a: ReceiverOptions | None = None,
    options_b: ReceiverOptions | None = None,
    precise: PathLike | Iterable[PathLike] = (),
    **options: Unpack[CompareOptions],
) -> Comparison:
    """A minus B, as `triblue compare` gives it. Each side is CGGTTS, RINEX or a capture: a file or a folder.

    The keywords are the command's flags. What `options_a` or `options_b` says of one side wins over them.
    Raises InputError for input that cannot be used.
    """
    flags = cast(
        CompareFlags, {key: value for key, value in options.items() if key in CompareFlags.__optional_keys__}
    )
    both = cast(ReceiverOptions, {key: value for key, value in options.items() if key not in flags})
    paths, of_a, of_b = (as_path(a), as_path(b)), both | (options_a or {}), both | (options_b or {})
    if (config := of_a.get("config")) and config == of_b.get("config"):
        names = of_a.get("name"), of_b.get("name")
        station = load_config(as_path(config))
        for of_side, receiver in zip((of_a, of_b), pair_receivers(station, names, paths), strict=True):
            of_side["config"] = config if receiver in station.receivers else None
    receivers = receiver_settings(of_a, a), receiver_settings(of_b, b)
    return compared(make_request(paths, receivers, precise=as_paths(precise), **flags))
