"""RXM-RAWX bytes to Epoch, beside pyubx2 parsing the same frames.

triblue is given the whole stream and finds the frames itself; pyubx2 is handed them one by one. Both verify
the checksums. The figures are CPU time, from the median of several rounds. Within a round the two take turns
every minute of data, so that a change in the machine's speed meets both.
"""

import time

from pyubx2 import UBXReader

from benchmarks.measure import verdict
from tests.support.data import DATA
from triblue_drivers.epoch import Epoch
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.ublox.framing import measure

RECORDING = DATA / "raw/ubx/f9p_30min.ubx"
TARGET_RATIO = 30
ROUNDS = 3
CHUNK_BYTES = 4096
FRAMES_PER_TURN = 60


def split_frames(data: bytes) -> list[bytes]:
    frames, start = [], 0
    while start < len(data) and (length := measure(data, start)) > 0:
        frames.append(data[start : start + length])
        start += length
    return frames


def ours(decoder: StreamDecoder, data: bytes) -> int:
    chunks = (data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))
    return sum(len(each.key) for chunk in chunks for each in decoder.feed(chunk) if isinstance(each, Epoch))


def peer(frames: list[bytes]) -> int:
    return sum(UBXReader.parse(frame).numMeas for frame in frames)


def one_round(frames: list[bytes]) -> tuple[float, float]:
    """Our seconds and the peer's."""
    decoder, our_s, peer_s = StreamDecoder(), 0.0, 0.0
    for at in range(0, len(frames), FRAMES_PER_TURN):
        turn = frames[at : at + FRAMES_PER_TURN]
        start_s = time.process_time()
        our_signals = ours(decoder, b"".join(turn))
        middle_s = time.process_time()
        if peer(turn) != our_signals:
            raise SystemExit("triblue and pyubx2 read different numbers of measurements")
        our_s += middle_s - start_s
        peer_s += time.process_time() - middle_s
    return our_s, peer_s


def main() -> None:
    frames = split_frames(RECORDING.read_bytes())
    rounds = sorted((one_round(frames) for _ in range(ROUNDS)), key=lambda each: each[1] / each[0])
    our_s, peer_s = rounds[ROUNDS // 2]
    print(f"{RECORDING.name}: {len(frames)} epochs")
    print(f"triblue  {our_s / len(frames) * 1e6:7.0f} µs per epoch")
    print(f"pyubx2   {peer_s / len(frames) * 1e6:7.0f} µs per epoch")
    ratio = peer_s / our_s
    print(f"{ratio:.0f} times faster; target {TARGET_RATIO}: {verdict(ratio >= TARGET_RATIO)}")


if __name__ == "__main__":
    main()
