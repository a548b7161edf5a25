"""How the published times of five-signal GPS satellites scatter about the carrier-phase solution."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tests.support.recordings import Results

_L1_M, _L2_M, _K = 299.792458 / 1575.42, 299.792458 / 1227.60, 1575.42**2 / (1575.42**2 - 1227.60**2)
_NS_PER_M = 1 / 0.299792458
_SHORTEST_ARC = 60


class BlueErrors(NamedTuple):
    blue_ns: np.ndarray
    pair_ns: np.ndarray
    smooth_ns: np.ndarray
    sigma_ns: np.ndarray
    mean_by_sat_ns: dict  # of BLUE less L3P


def blue_errors(results: Results, mask_deg=10):
    arcs, open_arcs = [], {}
    for signals, satellites in zip(results["signals"], results["satellites"], strict=True):
        by_name = {(row.sat, row.signal): row for row in signals.rows if row.sat[0] == "G"}
        earlier, open_arcs = open_arcs, {}
        for row in satellites.rows:
            if row.sat[0] != "G" or len(row.signals.split()) < 5 or not row.elevation_deg >= mask_deg:
                continue
            l1c, l1p, l2p = (by_name.get((row.sat, signal)) for signal in ("1C", "1W", "2W"))
            if not (l1c and l1p and l2p):
                continue
            code_m = _K * l1p.pseudorange_m - (_K - 1) * l2p.pseudorange_m
            phase_m = _K * l1c.phase_cyc * _L1_M - (_K - 1) * l2p.phase_cyc * _L2_M
            carrier_ns = row.time_pair_ns - (code_m - phase_m) * _NS_PER_M
            if not np.isfinite(carrier_ns):
                continue
            if row.sat not in earlier or not l2p.arc_s > 0:
                earlier[row.sat] = []
                arcs.append((row.sat, earlier[row.sat]))
            open_arcs[row.sat] = earlier[row.sat]
            times_ns = np.array([row.time_ns, row.time_pair_ns, row.time_smooth_ns]) - carrier_ns
            open_arcs[row.sat].append([*times_ns, row.time_sigma_ns])

    errors, differences = [], defaultdict(list)
    for sat, arc in arcs:
        if len(arc) >= _SHORTEST_ARC:
            arc = np.array(arc)
            differences[sat].extend(arc[:, 0] - arc[:, 1])
            arc[:, :3] -= np.nanmean(arc[:, :3], axis=0)
            errors.append(arc)
    return BlueErrors(*np.concatenate(errors).T, {sat: np.mean(each) for sat, each in differences.items()})


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
