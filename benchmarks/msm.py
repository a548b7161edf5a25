"""MSM7 bytes to Epoch, beside pyrtcm parsing the same frames; and the cost of an epoch in SBF and GREIS.

triblue is given the whole stream, finds the frames and decodes the ephemerides too; pyrtcm is handed the MSM7
frames one by one. Both verify the checksums. The figures are CPU time; ours is the best of three rounds.
"""

import time
from collections.abc import Callable
from functools import partial

from pyrtcm import RTCMReader

from benchmarks.measure import verdict
from tests.support import made_greis as greis
from tests.support import made_sbf as sbf
from tests.support.data import DATA
from tests.support.decoding import frames_in
from triblue_drivers.epoch import Epoch
from triblue_drivers.rtcm import msm
from triblue_drivers.rtcm.framing import HEADER_BYTES, message_number
from triblue_drivers.stream.decoder import StreamDecoder

RECORDING = DATA / "raw/rtcm3/str1_polarx5_msm7.rtcm3"
OTHERS = ("rtcm3/str2_netr9_msm4.rtcm3", "greis/alpha_14h.jps")
MADE_EPOCHS, SATELLITES = 1000, 30
TARGET_RATIO = 5
TARGET_US = 500
ROUNDS = 3
CHUNK_BYTES = 4096


def ours(data: bytes) -> list[int]:
    """The number of signals in each epoch."""
    decoder = StreamDecoder()
    chunks = (data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))
    return [len(event.key) for chunk in chunks for event in decoder.feed(chunk) if isinstance(event, Epoch)]


def peer(frames: list[bytes]) -> list[int]:
    return [RTCMReader.parse(frame).NCell for frame in frames]


def sbf_epoch(second: int) -> bytes:
    svids, others = range(1, SATELLITES + 1), (2, 3, 4)
    masters = (sbf.master(svid, 0, *map(sbf.other, others)) for svid in svids)
    extra = ((svid, signal, 0, 0) for svid in svids for signal in (0, *others))
    return sbf.meas_epoch(second, *masters) + sbf.meas_extra(second, *extra)


def greis_epoch(second: int) -> bytes:
    forms = ("R", "<f8", 0.07), ("P", "<f8", 1e8), ("D", "<i4", 1000), ("E", "u1", 45), ("F", "<u2", 0x153)
    arrays = (
        greis.array(letter + slot, kind, *[value] * SATELLITES)
        for letter, kind, value in forms
        for slot in "C235"
    )
    lock = greis.array("TC", "<u2", *[100] * SATELLITES)
    return greis.epoch(second, greis.date(), greis.index(*range(1, SATELLITES + 1)), lock, *arrays)


def timed(work: Callable[[], list[int]], rounds: int = ROUNDS) -> tuple[float, list[int]]:
    times_s = []
    for _ in range(rounds):
        start_s = time.process_time()
        signals = work()
        times_s.append(time.process_time() - start_s)
    return min(times_s), signals


def report(name: str, seconds: float, signals: list[int]) -> None:
    each_us = seconds / len(signals) * 1e6
    outcome = f"target {TARGET_US}: {verdict(each_us < TARGET_US)}"
    print(f"{name:30}{each_us:5.0f} µs per epoch of {sum(signals) / len(signals):3.0f} signals; {outcome}")


def main() -> None:
    data = RECORDING.read_bytes()
    frames = [frame for frame in frames_in(data) if message_number(frame[HEADER_BYTES:]) in msm.NUMBERS]
    our_s, signals = timed(lambda: ours(data))
    peer_s, cells = timed(lambda: peer(frames), rounds=1)
    print(f"{RECORDING.name}: {len(signals)} epochs")
    print(f"triblue  {our_s / len(signals) * 1e6:7.0f} µs per epoch, {sum(signals)} measurements")
    print(f"pyrtcm   {peer_s / len(signals) * 1e6:7.0f} µs per epoch, {sum(cells)} measurements")
    ratio = peer_s / our_s
    print(f"{ratio:.0f} times faster; target {TARGET_RATIO}: {verdict(ratio >= TARGET_RATIO)}")
    report(RECORDING.name, our_s, signals)
    streams = {name.partition("/")[2]: (DATA / "raw" / name).read_bytes() for name in OTHERS}
    # No recording of these has as many signals.
    streams["SBF with MeasExtra, made"] = b"".join(map(sbf_epoch, range(MADE_EPOCHS)))
    streams["GREIS in full forms, made"] = b"".join(map(greis_epoch, range(MADE_EPOCHS)))
    for name, stream in streams.items():
        report(name, *timed(partial(ours, stream)))


if __name__ == "__main__":
    main()
