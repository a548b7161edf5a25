"""Before version 3, a receiver and each of a link's combinations stored offsets in a way of its own."""

import re

from triblue.storage.migration.parts import Json, part

_NO_EVIDENCE = 1e-6  # the rounding in the weight of an offset that was never measured


def name_receiver_offsets(state: Json) -> None:
    """They were rows of satellite, signal, offset, weight and time."""
    if combination := part(state, "pipeline", "combination"):
        combination["offsets"] = {
            f"{sat} {signal}": [offset_m, weight, 0.0, seen_gps_s]
            for sat, signal, offset_m, weight, seen_gps_s in combination["offsets"]
        }


def join_link_offsets(link: Json) -> None:
    """The BLUE had offsets of its own, beside those of the two combinations with equal weights."""
    for series in part(link, "series").values():
        offsets = {name: _by_code(stored) for name, stored in series.pop("offsets", {}).items()}
        blue = series.pop("blue", None) or {}
        codes: list[str] = []
        if reference := blue.get("reference"):
            codes = reference["pair"] or [reference["line"]]
            # Of two estimates of the same offsets, the BLUE's are kept: they set the level of the link.
            name = "average" if reference["short"] else "iono_free"
            own = {code: learned for code, learned in blue.get("offsets", {}).items() if code != "level"}
            if own.keys() >= offsets.get(name, {}).keys():
                offsets[name] = own
        series["combiner"] = {"reference": codes, "offsets": offsets}
        # The phase keeps its level while the text that names the reference stays the same.
        if run := part(series, "phase", "run"):
            run["basis"] = re.sub(r"^(Reference\(.*\)|None)", "/".join(codes), run["basis"])


def _by_code(stored: Json) -> Json:
    """The weights were the diagonal of a matrix."""
    weights = [row[at] for at, row in enumerate(stored["evidence"])]
    return {
        code: [offset_ns, weight]
        for code, offset_ns, weight in zip(stored["codes"], stored["offsets_ns"], weights, strict=True)
        if weight > _NO_EVIDENCE
    }
