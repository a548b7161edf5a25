import gzip

import georinex
import hatanaka
import numpy as np
import pytest

from tests.support.data import real
from tests.support.reference_rinex import observations, read_reference
from tests.support.rinex_text import Read, comparable
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording, read_navigation

EPOCHS = {
    "colocated-nmia-2017/SEP10130.17O": 120,
    "colocated-nmia-2017/SEP30130.17O": 121,
    "colocated-nmia-2017/SYDN0130.17O": 120,
    "esbc-2020-177": 2880,
    "gras-1s": 900,
    "nya1-2024-124": 2880,
    "polarx5tr-ob71": 2880,
    "sept-1s-2021-078/3034078M1.21O": 60,
    "sept-1s-2021-078/SEPT078M.21O": 900,
    "wtzr-wtzz-2020-177/WTZR00DEU_R_20201770000_01D_30S_MO_120epoch.rnx": 120,
    "wtzr-wtzz-2020-177/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx": 120,
}


@pytest.mark.parametrize("name", EPOCHS)
def test_every_station_file_is_read_whole(name):
    recording = Recording(real(f"rinex/{name}"))
    assert sum(isinstance(event, Epoch) for event in recording) == EPOCHS[name]
    assert (recording.cut, recording.counters["bad_frames"]) == (None, 0)


@pytest.mark.parametrize("name", ["novatel/oem729_rangecmp", "greis/alpha_90s", "rtcm3/oem729_msm7"])
def test_version_3_agrees_with_an_independent_reader(name):
    path = real(f"raw/{name}.obs.gz")
    reference = {key: value for key, value in read_reference(path).items() if value}
    measured = {(time, sat, name[1:]) for time, sat, name in reference if name[0] in "CL"}
    expected = {key: value for key, value in reference.items() if (*key[:2], key[2][1:]) in measured}
    assert observations(Recording(path)) == expected


@pytest.mark.filterwarnings("ignore")
def test_version_2_agrees_with_georinex():
    path = real("rinex/colocated-nmia-2017/SEP30130.17O")
    ours, theirs = observations(Recording(path)), georinex.load(path, use="G")
    for old, new in {"C1": "C1C", "P1": "C1W", "P2": "C2W", "L1": "L1C", "L2": "L2W"}.items():
        values = theirs[old].to_numpy()
        expected = values[np.isfinite(values)].tolist()
        assert len(expected) > 800
        assert [v for (_, sat, name), v in sorted(ours.items()) if (sat[0], name) == ("G", new)] == expected


def test_version_2_in_hatanaka_form(tmp_path):
    data = real("rinex/colocated-nmia-2017/SEP30130.17O").read_bytes()
    assert comparable(Read(tmp_path, hatanaka.rnx2crx(data)).epochs) == comparable(
        Read(tmp_path, data).epochs
    )


@pytest.mark.filterwarnings("ignore")
def test_ephemerides_agree_with_georinex(tmp_path):
    packed = real("rinex/nya1-2024-124/NYA100NOR_S_20241240000_01D_GN.rnx.gz")
    (path := tmp_path / "gps.rnx").write_bytes(gzip.decompress(packed.read_bytes()))
    theirs = georinex.load(path)
    ours = [event for event in read_navigation([packed]) if isinstance(event, KeplerEphemeris)]
    names = {
        "af0_s": "SVclockBias", "af1": "SVclockDrift", "iode": "IODE", "crs_m": "Crs", "m0_rad": "M0",
        "delta_n_rad_s": "DeltaN", "cuc_rad": "Cuc", "eccentricity": "Eccentricity", "cus_rad": "Cus",
        "sqrt_a": "sqrtA", "cic_rad": "Cic", "omega0_rad": "Omega0", "cis_rad": "Cis", "i0_rad": "Io",
        "crc_m": "Crc", "perigee_rad": "omega", "omega_dot_rad_s": "OmegaDot", "i_dot_rad_s": "IDOT",
        "tgd_s": "TGD",
    }  # fmt: skip
    assert len(ours) == 215
    for ephemeris in ours[::10]:
        record = theirs.sel(sv=ephemeris.sat, time=ephemeris.toc.calendar())
        assert [getattr(ephemeris, name) for name in names] == [float(record[n]) for n in names.values()]
        assert ephemeris.toe == (float(record["GPSWeek"]), float(record["Toe"]))
