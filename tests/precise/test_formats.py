"""SP3, clock RINEX and ANTEX, in the forms that the real products at hand do not have."""

import bz2
import gzip
from datetime import date

import numpy as np
import pytest

from tests.support.made_products import ANTEX_HEADER, antenna_text, labelled, write_day
from triblue.studies.precise.products import PreciseProducts
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.precise.clock_rinex import clock_header, read_clocks
from triblue_drivers.precise.content import kind_of
from triblue_drivers.precise.sp3 import read_sp3, sp3_header
from triblue_drivers.signals import LIGHT_M_S

DAY = GpsTime(2400, 0.0)
START_S = GpsTime.from_date(date(2024, 5, 3)).total_s()
SP3 = f"""#aP2024  5  3  0  0  0.00000000       1 ORBIT IGS20 FIT AIUB
%c cc cc ccc ccc
*  2024  5  3  0  0  0.00000000
P  1  10000.000001 -20000.000000  15000.000000    100.000000
V  1  11111.000000  11111.000000  11111.000000      0.000000
P  2      0.000000      0.000000      0.000000 999999.999999
P  3  10000.000000 -20000.000000  15000.000000    100.000000{"M":>19}
P  4  10000.000000 -20000.000000  15000.000000    100.000000{"P":>16}
EOF
"""
CLOCKS_304 = f"""{"3.04                 C                    M":65}RINEX VERSION / TYPE
{"   GPS":65}TIME SYSTEM ID
{"COD  Center for Orbit Determination in Europe, Bern, Switzerland":65}ANALYSIS CENTER
{"PTBB00DEU 14234M001":65}ANALYSIS CLK REF
{"":65}END OF HEADER
AR PTBB00DEU 2024 05 03 00 00  0.000000  1    0.500000000000E-03
AS G01       2024 05 03 00 00  0.000000  2   -0.100000000000D-03  0.1000E-10
AS R01       2024 05 03 00 00  0.000000  1    0.300000000000E-03
AS G02       2024 05 03 00 00 30.000000  1    0.200000000000E-03
"""


def test_sp3_leaves_out_what_is_unknown_manoeuvring_or_predicted():
    assert (kind_of(SP3), sp3_header(SP3)) == ("orbits", ("COD", START_S, None, None))
    (values,) = read_sp3([SP3], ["G01", "G02", "G03", "G04"]).values
    assert values[0] == pytest.approx([10_000_000.001, -2e7, 1.5e7, 1e-4 * LIGHT_M_S], abs=1e-6)
    assert np.isnan(values[1:, [0, 3]]).tolist() == [[True, True], [True, False], [False, True]]


def test_clock_rinex_with_long_names():
    assert (kind_of(CLOCKS_304), clock_header(CLOCKS_304)) == ("clocks", ("COD", START_S, "PTBB00DEU", None))
    time_s, clocks_m = read_clocks([CLOCKS_304], ["G01", "G02"])
    assert time_s.tolist() == [START_S, START_S + 30]
    np.testing.assert_allclose(clocks_m / LIGHT_M_S, [[-1e-4, np.nan], [np.nan, 2e-4]])


def test_a_satellite_s_name_passes_to_another_antenna(tmp_path):
    change = "  2024     5     3     0     0    0.0000000"
    old, new = (
        antenna_text("G01", up_mm, dates=labelled(change, label))
        for up_mm, label in ((1000, "VALID UNTIL"), (2000, "VALID FROM"))
    )
    (tmp_path / "a").write_text(ANTEX_HEADER + new + old)
    products = PreciseProducts([tmp_path])
    assert [products.antennas(START_S + s)["G01"].offset_m[1][2] for s in (-60, 60)] == [1.0, 2.0]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda data: data.replace(b"\n", b"\r\n")])
def test_packing_and_names_do_not_matter(tmp_path, pack):
    write_day(tmp_path, DAY, hours=(0, 1))
    time_s, plain = np.array([DAY.total_s()]), PreciseProducts([tmp_path])
    packed = [tmp_path / "1", tmp_path / "2"]
    for source, target in zip(sorted(tmp_path.iterdir()), packed, strict=True):
        target.write_bytes(pack(source.read_bytes()))
    for products in PreciseProducts(packed), PreciseProducts([tmp_path]):  # the folder has each file twice
        np.testing.assert_array_equal(products.clocks(time_s, "G").values, plain.clocks(time_s, "G").values)
        np.testing.assert_array_equal(products.orbits(time_s).values, plain.orbits(time_s).values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SP3.replace("cc cc ccc", "M  cc UTC").encode(), "in UTC time"),
        (SP3.replace("-20000.0", "-2x000.0").encode(), "damaged at"),
        (SP3.replace("2024  5", "2024 15").encode(), "no date and time"),
        (SP3[:150].encode(), "cut or damaged"),
        (gzip.compress(SP3.encode())[:-9], "gzip data stops"),
        (CLOCKS_304[:200].encode(), "clock file is cut"),
        (b"<html>Log in</html>", "none of them"),
        (b"", "none of them"),
    ],
)
def test_a_bad_product_names_itself_and_the_cause(tmp_path, content, cause):
    (tmp_path / "product").write_bytes(content)
    with pytest.raises(InputError, match=f"product: .*{cause}"):
        PreciseProducts([tmp_path / "product"]).orbits(np.array([START_S]))


def test_a_centre_may_sign_its_orbits_differently(tmp_path):
    write_day(tmp_path, DAY, hours=(0, 1))
    (orbits,) = tmp_path.glob("*.SP3")
    orbits.write_text(orbits.read_text().replace("FIT  SIM", "FIT UNIV"))
    assert len(PreciseProducts([tmp_path]).orbits(np.array([DAY.total_s()])).time_s) == 12
    orbits.rename(tmp_path / "orbits")
    with pytest.raises(InputError, match="clocks of SIM and orbits of UNI"):
        PreciseProducts([tmp_path])


def test_two_products_of_one_day_are_refused(tmp_path):
    for name, reference_ns in ("final", 0.0), ("rapid", 1.0):
        (tmp_path / name).mkdir()
        write_day(tmp_path / name, DAY, hours=(0, 1), reference_ns=reference_ns)
    with pytest.raises(InputError, match="both have orbits of one day"):
        PreciseProducts([tmp_path])
