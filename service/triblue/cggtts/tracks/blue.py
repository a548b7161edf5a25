"""The BLUE of a track's per-signal lines, for our own tracks and for a receiver's CGGTTS files.

Each line gives y = REFSYS + MDIO = time + r²·ionosphere, with equal weights as in the paper. The reference
pair defines the time. Any other signal is biased by up to tens of nanoseconds, so its offset from the pair is
learned per satellite, as a running mean. The estimate thus begins as the pair's and keeps its mean.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from operator import mul

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.cggtts.evidence import common_evidence, header_evidence, judged_track, pair_behind_lines
from triblue.cggtts.model import CggttsFile, Header, Line, delays_id, track_id
from triblue.cggtts.schedule import TRACK_S
from triblue.estimators.blue.offsets import TRACK_RULES, NamedOffsets, StoredOffset, pair_prediction
from triblue.estimators.blue.reference_pairs import Pair
from triblue.estimators.blue.solver import equal_weights
from triblue.payloads.evidence import Evidence
from triblue.payloads.rounding import rounded
from triblue.payloads.tracks import Track, TrackBlue, TrackRow
from triblue.timing.codes import CODES, frequency_hz, is_iono_free, reference_pair
from triblue.timing.difference.table import carriers_hz
from triblue_drivers.gnsstime import iso_utc

_REMEMBERED_TRACKS = 400  # a file that is read again is at most a few days old


class SystemOffsets(Struct, frozen=True):
    basis: str  # the calibration and the pair against which they were learned
    mean_ns: dict[str, StoredOffset] = field(default_factory=dict)
    learned_from_s: list[int] = field(default_factory=list)  # the starts of the latest tracks


class StoredOffsets(Struct):
    systems: dict[str, SystemOffsets]


class TrackCombiner:
    def __init__(self, stored: StoredOffsets | None = None) -> None:
        self._systems = dict(stored.systems) if stored else {}

    def tracks(self, *files: CggttsFile) -> list[Track]:
        """In order of time. Files may be given again as they grow: each track is learned from once.

        The lines of several files, such as one per signal, are merged. Of a repeated line the last stands.
        """
        slots: defaultdict[tuple[int, str], dict[tuple[str, str], Line]] = defaultdict(dict)
        latest: dict[tuple[int, str], Header] = {}
        headers: defaultdict[tuple[int, str], dict[str, Header]] = defaultdict(dict)  # by signal
        delays_ns: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for file in files:
            for line in file.lines:
                slots[line.start_unix_s, line.sat[0]][line.sat, line.signal] = line
                latest[line.start_unix_s, line.sat[0]] = file.header
                headers[line.start_unix_s, line.sat[0]][line.signal] = file.header
            for system in {line.sat[0] for line in file.lines}:
                delays_ns[system] |= file.header.delays_ns
        codes: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for (_, system), lines in slots.items():
            codes[system].update(line.signal for line in lines.values())
        pairs = {system: reference_pair(system, counts) for system, counts in codes.items()}
        tracks = []
        for (start_unix_s, system), lines in sorted(slots.items()):
            # Each file lists only the delays of its own signals.
            header = latest[start_unix_s, system]
            calibration = replace(header, delays_ns=delays_ns[system] | header.delays_ns).calibration()
            track = self.track(list(lines.values()), pairs[system], calibration)
            own = headers[start_unix_s, system]
            tracks.append(judged_track(track, _evidence(system, own), defining_pair(track, header)))
        return tracks

    def track(
        self,
        lines: Sequence[Line],
        pair: tuple[str, str] | None,
        calibration: str,
        uncorrected: Collection[str] = (),
    ) -> Track:
        """`lines` are those of one system and start.

        The satellites in `uncorrected` get no estimate: the broadcast lacked a group delay of their pair.
        """
        first, system = lines[0], lines[0].sat[0]
        by_sat: defaultdict[str, list[Line]] = defaultdict(list)
        for line in lines:
            if line.sat not in uncorrected:
                by_sat[line.sat].append(line)
        combined = {}
        if pair:
            measured_ns = {sat: _measured_ns(own) for sat, own in by_sat.items()}
            offsets = self._learn(system, first.start_unix_s, measured_ns, pair, calibration)
            combined = {
                sat: _combined(sat, values_ns, pair, offsets) for sat, values_ns in measured_ns.items()
            }
        estimates = (combined.get(sat) or _iono_free_line(own) for sat, own in by_sat.items())
        return Track(
            time=iso_utc(first.start_unix_s),
            id=track_id(system, first.mjd, first.sttime),
            system=system,
            mjd=first.mjd,
            sttime=first.sttime,
            rows=[_row(line) for line in lines],
            blue=[estimate for estimate in estimates if estimate],
            delays_id=delays_id(calibration),
        )

    def snapshot(self) -> StoredOffsets:
        return StoredOffsets(dict(self._systems))

    def _learn(
        self,
        system: str,
        start_unix_s: int,
        measured_ns: dict[str, dict[str, float]],
        pair: tuple[str, str],
        calibration: str,
    ) -> NamedOffsets:
        """The offsets for this track. They start anew with other delays, because the lines hold those."""
        basis, learned = f"{calibration} {pair}", self._systems.get(system)
        if learned is None or learned.basis != basis:
            learned = SystemOffsets(basis)
        offsets = NamedOffsets(TRACK_RULES, learned.mean_ns)
        apart_ns = {
            f"{sat} {code}": each_ns
            for sat, values_ns in measured_ns.items()
            for code, each_ns in _apart_ns(system, values_ns, pair).items()
        }
        if start_unix_s in learned.learned_from_s:
            # It teaches nothing twice, but may have gained a signal, or be from before an offset changed.
            offsets.learn({name: ns for name, ns in apart_ns.items() if not offsets.explains(name, ns)})
            return offsets
        offsets.learn(apart_ns)
        starts_s = [*learned.learned_from_s[-_REMEMBERED_TRACKS:], start_unix_s]
        self._systems[system] = SystemOffsets(basis, offsets.snapshot(), starts_s)
        return offsets


def defining_pair(track: Track, header: Header) -> Pair | None:
    """The RINEX signals that set the level of a file's track. None for a system without known codes."""
    known, codes = CODES.get(track.system, {}), Counter(row.signal for row in track.rows)
    pair: Sequence[str] = next((blue.pair.split() for blue in track.blue if blue.pair), ())
    if not pair and track.blue:
        pair = pair_behind_lines(header, track.system, codes) or ()
    if not pair:
        pair = [code for code, _ in codes.most_common() if code in known][:1]
    return Pair(known[pair[0]].signals[0], known[pair[-1]].signals[0]) if pair else None


def _evidence(system: str, header_by_code: Mapping[str, Header]) -> Evidence:
    """Each line's delay is the one in the header of its own file."""
    known = CODES.get(system, {})
    by_code = {code: header_evidence(header, system) for code, header in header_by_code.items()}
    calibrated: set[str] = set()
    for code, header in header_by_code.items():
        behind = (pair_behind_lines(header, system) or ()) if is_iono_free(code) else (code,)
        signals = {system + signal for code in behind if code in known for signal in known[code].signals}
        calibrated |= signals.intersection(by_code[code].calibrated)
    return replace(common_evidence(list(by_code.values())), calibrated=tuple(sorted(calibrated)))


def _measured_ns(lines: list[Line]) -> dict[str, float]:
    """Of one satellite's single signals. Shorter lines saw other parts of the clock's wander."""
    length_s = min(max(line.length_s for line in lines), TRACK_S)
    return {
        line.signal: line.measured_ns
        for line in lines
        if line.length_s >= length_s
        and line.measured_ns is not None
        and frequency_hz(line.sat[0], line.signal)
    }


def _apart_ns(system: str, measured_ns: dict[str, float], pair: tuple[str, str]) -> dict[str, float]:
    """Each other code less what the pair predicts for it; nothing without the pair."""
    if not measured_ns.keys() >= set(pair):
        return {}
    first_ns, second_ns = (measured_ns[code] for code in pair)
    first_hz, second_hz = carriers_hz(system, pair)
    return {
        code: value_ns - pair_prediction(first_ns, second_ns, first_hz, second_hz, carrier_hz)
        for (code, value_ns), carrier_hz in zip(
            measured_ns.items(), carriers_hz(system, measured_ns), strict=True
        )
        if code not in pair
    }


def _combined(
    sat: str, measured_ns: dict[str, float], pair: tuple[str, str], offsets: NamedOffsets
) -> TrackBlue | None:
    aligned_ns = {}
    for code, value_ns in measured_ns.items():
        if (offset_ns := 0.0 if code in pair else offsets.get(f"{sat} {code}")) is not None:
            aligned_ns[code] = value_ns - offset_ns
    if not (of_all := _estimate_ns(sat[0], aligned_ns)):
        return None
    of_pair = _estimate_ns(sat[0], {code: measured_ns[code] for code in pair if code in measured_ns})
    return TrackBlue(
        sat=sat,
        signals=" ".join(aligned_ns),
        pair=" ".join(pair),
        time_ns=round(of_all[0], 3),
        time_pair_ns=round(of_pair[0], 3) if of_pair else None,
        iono_ns=round(of_all[1], 3),
    )


def _iono_free_line(lines: list[Line]) -> TrackBlue | None:
    """For a file that has the combination and not the signals behind it."""
    for line in lines:
        if is_iono_free(line.signal) and line.refsys_ns is not None:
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
    """Time, and ionosphere at L1. None unless the codes are on two bands."""
    if (weights := equal_weights(carriers_hz(system, values_ns))) is None:
        return None
    time_ns, iono_ns = (sum(map(mul, row, values_ns.values())) for row in weights)
    return time_ns, iono_ns


def _row(line: Line) -> TrackRow:
    return TrackRow(
        sat=line.sat,
        signal=line.signal,
        length_s=line.length_s,
        elevation_deg=rounded(line.elevation_deg),
        azimuth_deg=rounded(line.azimuth_deg),
        refsv_ns=rounded(line.refsv_ns),
        refsys_ns=rounded(line.refsys_ns),
        srsys_ps_s=rounded(line.srsys_ps_s),
        dsg_ns=rounded(line.dsg_ns),
        iode=line.iode,
        mdtr_ns=rounded(line.mdtr_ns),
        mdio_ns=rounded(line.mdio_ns),
        e5b_group_delay_ns=rounded(line.e5b_group_delay_ns),
        msio_ns=rounded(line.msio_ns),
        line=line.text,
    )
