import gzip

import hatanaka
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.rinex_text import (
    GLONASS_VALUES,
    Read,
    comparable,
    gps_epoch,
    gps_file,
    header,
    kepler_values,
    labelled,
    navigation_header,
    navigation_record,
)
from triblue_drivers.errors import InputError
from triblue_drivers.rinex.fields import read_fields
from triblue_drivers.rinex.lines import Lines

KEPLER = navigation_record("E01 2024 05 03 00 00 00", kepler_values())
VERSION_2 = header({}, labelled("     2    C1    L1", "# / TYPES OF OBSERV"), version="2.11")
SAMPLES = {
    "observations 2": (
        VERSION_2 + " 24  5  3  0  0  0.0000000  0  1G01\n  20000000.000   123456789.01215\n" * 3
    ),
    "observations 3": gps_file(range(3)),
    "hatanaka": hatanaka.rnx2crx(gps_file(range(5))),
    "gzip": gzip.compress(gps_file(range(5)).encode(), mtime=0).decode("latin-1"),
    "navigation 3": navigation_header()
    + KEPLER
    + navigation_record("R05 2024 05 03 00 15 00", GLONASS_VALUES),
    "navigation 4": navigation_header("4.00") + ("> EPH E01 INAV\n" + KEPLER) * 2,
}
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=40)), max_size=4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@pytest.mark.parametrize("sample", SAMPLES)
@given(edits=EDITS, kept=st.floats(0, 1) | st.just(1.0))
def test_any_damage_gives_sound_epochs_or_a_message(folder, sample, edits, kept):
    data = bytearray(SAMPLES[sample].encode("latin-1"))
    for place, removed, inserted in edits:
        at = int(place * len(data))
        data[at : at + removed] = inserted
    try:
        read = Read(folder, bytes(data[: int(kept * len(data))]))
    except InputError as error:
        assert str(error).startswith(str(folder))
        return
    for epoch in read.epochs:
        assert (np.diff(epoch.key) > 0).all()
        assert np.isfinite(np.fmax(epoch.pseudorange_m, epoch.phase_cyc)).all()


@given(place=st.integers(0, len(gps_epoch(3)) - 2), bit=st.integers(0, 7))
def test_a_flipped_bit_leaves_the_other_epochs(folder, place, bit):
    whole = comparable(Read(folder, gps_file(range(7))).epochs)
    data = bytearray(gps_file(range(7)).encode())
    data[len(gps_file(range(3))) + place] ^= 1 << bit
    damaged = comparable(Read(folder, bytes(data)).epochs)
    # An epoch that has lost its ">" reads as surplus lines of the one before.
    assert (damaged[:2], damaged[-3:]) == (whole[:2], whole[-3:])


@given(st.lists(st.integers(-999_999_999_999, 9_999_999_999_999).filter(bool), min_size=1))
def test_every_number_is_read_as_python_reads_it(thousandths):
    texts = [f"{each / 1000:14.3f}" for each in thousandths]
    fields = read_fields(np.frombuffer("".join(text + "17" for text in texts).encode(), np.uint8)[None])
    assert fields.value[0].tolist() == [float(text) for text in texts]
    assert (fields.loss_of_lock == 1).all()


@given(
    lines=st.lists(st.text("ab ", min_size=1, max_size=5), min_size=1),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    size=st.integers(1, 9),
)
def test_lines_do_not_depend_on_chunks(lines, end, size):
    data = "".join(line + end for line in lines).encode()
    split = Lines(data[at : at + size] for at in range(0, len(data), size))
    assert [line.decode() for _, line in split] == lines
    assert not split.ended_mid_line
