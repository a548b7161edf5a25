"""NIST's day from its observations, from our CGGTTS of them, and from precise products."""

import math

import pytest

import triblue
from tests.support.data import real
from triblue.api.options import receiver_settings
from triblue.cggtts.day_files import write_days
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue.pipeline.recording import recorded_events

STATION = "rinex/nist-2023-001"
PHASE_CENTRE_M = (-1288398.603, -4721697.064, 4078625.459)
# The frequency of the WUM products' reference against Galileo time, on that day.
REFERENCE_OFFSET = 0.1e-14


def test_three_ways_agree_on_a_laboratorys_clock(tmp_path):
    station, options = real(STATION), {"position": PHASE_CENTRE_M, "system": "E"}
    settings = receiver_settings({"position": PHASE_CENTRE_M}, station)
    list(write_days(tmp_path, settings.cggtts, recorded_tracks(recorded_events(station, settings), settings)))
    products = real("precise/nist-2023-001")
    observed = triblue.clock(station, **options)
    tracks = triblue.clock(tmp_path, nav=station.glob("BRDC*"), system="E")
    precise = triblue.clock(station, precise=[*products.glob("WUM*"), *products.glob("*.atx.gz")], **options)
    for result in observed, tracks, precise:
        print(result.method, result.time_ns, result.utc_ns, result.frequency_offset, result.frequency_sigma)
        assert [day.mjd for day in result.days] == [59945]

    for result in observed, tracks:
        assert (result.time_ns, result.utc_ns) == pytest.approx((212.7, 211.9), abs=0.3)
        apart = result.frequency_offset - (precise.frequency_offset + REFERENCE_OFFSET)
        assert abs(apart) < math.hypot(result.frequency_sigma, precise.frequency_sigma) < 1.5e-14
    assert abs(observed.frequency_offset - tracks.frequency_offset) < tracks.frequency_sigma
    assert "TWTF" in precise.reference
    assert precise.utc_ns is None
    assert precise.frequency_sigma < 3e-15
    assert max(observed.stability[0].tdev_ns, precise.stability[0].tdev_ns) < 0.008
