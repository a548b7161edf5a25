"""RXM-RAWX bytes to Epoch, beside pyubx2 parsing the same frames.

triblue is given the whole stream and finds the frames itself; pyubx2 is handed them one by one. Both verify
the checksums. The figures are CPU time, the best of several rounds.
"""

import time
from collections.abc import Callable

from pyubx2 import UBXReader

from tests.support.data import DATA
from triblue_drivers.epoch import Epoch
from triblue_drivers.stream import StreamDecoder
from triblue_drivers.ublox.framing import measure

RECORDING = DATA / "raw/ubx/f9p_30min.ubx"
TARGET_RATIO = 30
ROUNDS = 3
CHUNK_BYTES = 4096


def split_frames(data: bytes) -> list[bytes]:
    frames, start = [], 0
    while start < len(data) and (length := measure(data, start)) > 0:
        frames.append(data[start : start + length])
        start += length
    return frames


def ours(data: bytes) -> int:
    decoder = StreamDecoder()
    chunks = (data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))
    return sum(
        len(event.key) for chunk in chunks for event in decoder.feed(chunk) if isinstance(event, Epoch)
    )


def peer(frames: list[bytes]) -> int:
    return sum(UBXReader.parse(frame).numMeas for frame in frames)


def timed(work: Callable[[], int]) -> tuple[float, int]:
    start_s = time.process_time()
    signals = work()
    return time.process_time() - start_s, signals


def main() -> None:
    data = RECORDING.read_bytes()
    frames = split_frames(data)
    rounds = [(timed(lambda: ours(data)), timed(lambda: peer(frames))) for _ in range(ROUNDS)]
    (our_s, our_signals), (peer_s, peer_signals) = (min(each) for each in zip(*rounds, strict=True))
    print(f"{RECORDING.name}: {len(frames)} epochs")
    print(f"triblue  {our_s / len(frames) * 1e6:7.0f} µs per epoch, {our_signals} measurements")
    print(f"pyubx2   {peer_s / len(frames) * 1e6:7.0f} µs per epoch, {peer_signals} measurements")
    ratio = peer_s / our_s
    print(f"{ratio:.0f} times faster; target {TARGET_RATIO}: {'met' if ratio >= TARGET_RATIO else 'MISSED'}")


if __name__ == "__main__":
    main()
