import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.data import real
from tests.support.made_tracks import dispersion, made_lines
from triblue.cggtts.model import CggttsFile, Header
from triblue.cggtts.reader import read_cggtts
from triblue.cggtts.tracks.blue import StoredOffsets, TrackCombiner
from triblue.timing.codes import CODES

FIVE = ("L1C", "L1P", "L2C", "L2P", "L5C")


def file_of(lines, cable_ns=0.0):
    return CggttsFile(Header(cable_ns=cable_ns), lines, [])


def biased(track, prn, code):
    """The time is 100 ns. Signals beside L1P and L2P are biased by satellite."""
    return 100 + (10 + track % 7) * dispersion(code) + (20 + 3 * prn) * (code not in ("L1P", "L2P"))


def times_ns(tracks, name="time_ns"):
    return np.array([getattr(each, name) for track in tracks for each in track.blue], float)


def test_biased_signals_that_come_and_go_make_no_step():
    def patchy(track, prn, code):
        return None if (track, code) in ((3, "L5C"), (4, "L2C"), (5, "L2P")) else biased(track, prn, code)

    tracks = TrackCombiner().tracks(file_of(made_lines(patchy, FIVE, tracks=8, mdio_ns=6.0)))
    assert times_ns(tracks) == pytest.approx([100] * 64, abs=0.002)
    assert [track.blue[0].iono_ns for track in tracks] == pytest.approx(
        [10 + at % 7 for at in range(8)], abs=0.002
    )
    assert (tracks[5].blue[0].signals, tracks[5].blue[0].time_pair_ns) == ("L1C L1P L2C L5C", None)


def test_with_independent_errors_the_scatter_falls_towards_that_of_theory():
    random = np.random.default_rng(1)
    lines = made_lines(lambda *at: biased(*at) + random.normal(0, 0.3), FIVE, sats=range(1, 31))
    settled = TrackCombiner().tracks(file_of(lines))[40:]
    assert times_ns(settled, "time_pair_ns").std() == pytest.approx(0.3 * 2.98, rel=0.06)
    design = np.array([[1, dispersion(code)] for code in FIVE])
    theory = np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
    assert times_ns(settled).std() == pytest.approx(0.3 * theory, rel=0.06)


def test_a_growing_file_read_again_across_restarts_gives_what_the_whole_file_gives():
    random = np.random.default_rng(2)
    lines = made_lines(lambda *at: biased(*at) + random.normal(0, 0.3), FIVE, tracks=6)
    stored, as_they_came = None, []
    for count in range(1, 7):
        combiner = TrackCombiner(stored)
        as_they_came.append(combiner.tracks(file_of(lines[: 40 * count]))[-1])
        stored = msgspec.json.decode(msgspec.json.encode(combiner.snapshot()), type=StoredOffsets)
    assert as_they_came == TrackCombiner().tracks(file_of(lines))


@pytest.mark.parametrize(("change_ns", "cable_ns"), [(25.0, 0.0), (3.0, 1.0)])
def test_offsets_are_learned_anew_after_a_large_change_or_a_calibration(change_ns, cable_ns):
    combiner = TrackCombiner()
    combiner.tracks(file_of(made_lines(biased, FIVE, tracks=20)))
    later = made_lines(lambda *at: biased(*at) + change_ns * (at[2] == "L5C"), FIVE, tracks=2, mjd=60_259)
    assert times_ns(combiner.tracks(file_of(later, cable_ns))) == pytest.approx([100] * 16, abs=0.002)


def test_a_shorter_line_is_not_mixed_in():
    lines = made_lines(biased, FIVE, tracks=1)
    lines = [replace(line, length_s=390) if line.signal == "L5C" else line for line in lines]
    assert TrackCombiner().tracks(file_of(lines))[0].blue[0].signals == "L1C L1P L2C L2P"


@pytest.mark.parametrize("name", ["GZGTR560.258", "EZGTR60.258"])
def test_on_a_gtr51s_file_the_blue_keeps_the_mean_of_the_pair(name):
    file = read_cggtts(real(f"cggtts/gtr51/{name}"))
    tracks = TrackCombiner().tracks(file)
    assert [row.line for track in tracks for row in track.rows] == [line.text for line in file.lines]
    assert len({track.id for track in tracks}) == 89
    apart_ns = times_ns(tracks) - times_ns(tracks, "time_pair_ns")
    assert len(apart_ns) > 450
    assert abs(apart_ns.mean()) < 0.1
    assert 0.05 < apart_ns.std() < 1
    # The receiver's own measured ionosphere gives the pair's time too.
    first = [line for line in file.lines if line.signal in ("L1P", "E1")]
    own_ns = [line.refsys_ns + line.mdio_ns - line.msio_ns for line in first]
    assert times_ns(tracks, "time_pair_ns") == pytest.approx(own_ns, abs=0.5)


def test_a_file_with_only_l3p_passes_it_on():
    file = read_cggtts(real("cggtts/polarx5tr-ugr/GZUG0060.600"))
    assert times_ns(TrackCombiner().tracks(file)).tolist() == [line.refsys_ns for line in file.lines]


def test_one_file_per_signal_gives_the_tracks_of_one_file_with_all():
    whole = read_cggtts(real("cggtts/gtr51/GZGTR560.258"))
    parts = [
        CggttsFile(
            replace(whole.header, delays_ns={known.label: whole.header.delays_ns[known.label]}),
            [line for line in whole.lines if line.signal == code],
            [],
        )
        for code, known in CODES["G"].items()
    ]
    galileo = read_cggtts(real("cggtts/gtr51/EZGTR60.258"))
    merged = [track for track in TrackCombiner().tracks(*parts, galileo, parts[0]) if track.system == "G"]
    for found, wanted in zip(merged, TrackCombiner().tracks(whole), strict=True):
        assert (found.id, found.delays_id) == (wanted.id, wanted.delays_id)
        assert sorted(row.line for row in found.rows) == sorted(row.line for row in wanted.rows)
        assert times_ns([found]) == pytest.approx(times_ns([wanted]), abs=0.002)
