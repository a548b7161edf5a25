"""The BLUE of a track's per-signal lines, for our own tracks and for a receiver's CGGTTS files.

Each line gives y = REFSYS + MDIO = time + r²·ionosphere, with equal weights as in the paper. The reference
pair defines the time. Any other signal is biased by up to tens of nanoseconds, so its offset from the pair is
learned per satellite, as a running mean. The estimate thus begins as the pair's and keeps its mean.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct, field

from triblue.cggtts.codes import frequency_hz, reference_pair
from triblue.cggtts.model import CggttsFile, Line
from triblue.estimators.blue.solver import design_matrix, solve
from triblue.payloads.tracks import Track, TrackBlue, TrackRow
from triblue_drivers.gnsstime import iso_utc
from triblue_drivers.signals import L1_HZ

_MEMORY_TRACKS = 100  # about four days of one satellite
# Beyond this it is another bias and no noise: a new satellite under an old name, or a changed receiver.
_CHANGED_NS = 10.0
_REMEMBERED_TRACKS = 400


class SystemOffsets(Struct):
    basis: str  # the calibration and the pair against which they were learned
    mean_ns: dict[str, tuple[float, int]] = field(default_factory=dict)  # with its count, by `G07 L5C`
    learned_from_s: list[int] = field(default_factory=list)  # the starts of the latest tracks


class StoredOffsets(Struct):
    systems: dict[str, SystemOffsets]


class TrackCombiner:
    def __init__(self, stored: StoredOffsets | None = None) -> None:
        self._systems = _copied(stored.systems) if stored else {}

    def tracks(self, file: CggttsFile) -> list[Track]:
        """In order of time. A file may be given again as it grows: each track is learned from once."""
        slots: defaultdict[tuple[int, str], list[Line]] = defaultdict(list)
        codes: defaultdict[str, set[str]] = defaultdict(set)
        for line in file.lines:
            slots[line.start_unix_s, line.sat[0]].append(line)
            codes[line.sat[0]].add(line.signal)
        return [
            self.track(lines, reference_pair(system, codes[system]), file.header.calibration())
            for (_, system), lines in sorted(slots.items())
        ]

    def track(self, lines: Sequence[Line], pair: tuple[str, str] | None, calibration: str) -> Track:
        """`lines` are those of one system and start."""
        first = lines[0]
        system, basis = first.sat[0], f"{calibration} {pair}"
        offsets = self._systems.get(system, SystemOffsets(""))
        if pair and offsets.basis != basis:
            offsets = self._systems[system] = SystemOffsets(basis)
        learns = first.start_unix_s not in offsets.learned_from_s
        if learns:
            offsets.learned_from_s = [*offsets.learned_from_s[-_REMEMBERED_TRACKS:], first.start_unix_s]
        by_sat: defaultdict[str, list[Line]] = defaultdict(list)
        for line in lines:
            by_sat[line.sat].append(line)
        estimates = (
            (pair and _combined(own, pair, offsets.mean_ns, learns=learns)) or _iono_free_line(own)
            for own in by_sat.values()
        )
        return Track(
            time=iso_utc(first.start_unix_s),
            id=f"{system}-{first.mjd}-{first.sttime}",
            system=system,
            mjd=first.mjd,
            sttime=first.sttime,
            rows=[_row(line) for line in lines],
            blue=[each for each in estimates if each],
        )

    def snapshot(self) -> StoredOffsets:
        return StoredOffsets(_copied(self._systems))


def _combined(
    lines: list[Line], pair: tuple[str, str], mean_ns: dict[str, tuple[float, int]], *, learns: bool
) -> TrackBlue | None:
    sat = lines[0].sat
    # Lines of different length saw different parts of the clock's wander.
    length_s = max(line.length_s for line in lines)
    measured_ns = {
        line.signal: value_ns
        for line in lines
        if line.length_s == length_s
        and _scale(sat[0], line.signal)
        and (value_ns := line.measured_ns) is not None
    }
    aligned_ns = {code: measured_ns[code] for code in pair if code in measured_ns}
    of_pair = _estimate_ns(sat[0], aligned_ns)
    for code in [code for code in measured_ns if code not in pair]:
        offset_ns, count = mean_ns.get(f"{sat} {code}", (0.0, 0))
        if of_pair:
            seen_ns = measured_ns[code] - of_pair[0] - _scale(sat[0], code) * of_pair[1]
            if not count or abs(seen_ns - offset_ns) > _CHANGED_NS:
                offset_ns, count = seen_ns, 1
            elif learns:
                count = min(count + 1, _MEMORY_TRACKS)
                offset_ns += (seen_ns - offset_ns) / count
            if learns:
                mean_ns[f"{sat} {code}"] = offset_ns, count
        if count > 0:
            aligned_ns[code] = measured_ns[code] - offset_ns
    if not (of_all := _estimate_ns(sat[0], aligned_ns)):
        return None
    return TrackBlue(
        sat=sat,
        signals=" ".join(code for code in measured_ns if code in aligned_ns),
        pair=" ".join(pair),
        time_ns=round(of_all[0], 3),
        time_pair_ns=round(of_pair[0], 3) if of_pair else None,
        iono_ns=round(of_all[1], 3),
    )


def _iono_free_line(lines: list[Line]) -> TrackBlue | None:
    """For a file that has the combination and not the signals behind it."""
    for line in lines:
        if line.signal.startswith("L3") and line.refsys_ns is not None:
            return TrackBlue(
                sat=line.sat,
                signals=line.signal,
                pair=None,
                time_ns=line.refsys_ns,
                time_pair_ns=line.refsys_ns,
                iono_ns=line.msio_ns,
            )
    return None


def _estimate_ns(system: str, values_ns: dict[str, float]) -> tuple[float, float] | None:
    """Time, and ionosphere at L1."""
    if (weights := _weights(system, tuple(values_ns))) is None:
        return None
    time_ns, iono_ns = (sum(w * y for w, y in zip(row, values_ns.values(), strict=True)) for row in weights)
    return time_ns, iono_ns


@lru_cache(maxsize=256)
def _weights(system: str, codes: tuple[str, ...]) -> list[list[float]] | None:
    """None unless the signals lie far enough apart: L2 with L5 alone would amplify errors 17 times."""
    scales = [_scale(system, code) for code in codes]
    if not scales or max(scales) - min(scales) < 0.4:
        return None
    design = design_matrix(np.array([frequency_hz(system, code) for code in codes]), 2)
    weights: list[list[float]] = solve(design, np.eye(len(codes)))[0].tolist()
    return weights


@lru_cache(maxsize=256)
def _scale(system: str, code: str) -> float:
    """r², or 0 for a code that is no single signal."""
    carrier_hz = frequency_hz(system, code)
    return (L1_HZ / carrier_hz) ** 2 if carrier_hz else 0.0


def _row(line: Line) -> TrackRow:
    values = {name: getattr(line, name) for name in TrackRow.__struct_fields__ if name != "line"}
    values |= {name: round(value, 3) for name, value in values.items() if isinstance(value, float)}
    return TrackRow(**values, line=line.text)


def _copied(systems: dict[str, SystemOffsets]) -> dict[str, SystemOffsets]:
    return {s: SystemOffsets(o.basis, dict(o.mean_ns), list(o.learned_from_s)) for s, o in systems.items()}
