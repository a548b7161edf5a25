"""CPU time per epoch from the receiver's bytes to encoded payloads, with orbits, tracks and alarms."""

import time
from pathlib import Path

import msgspec

from benchmarks.measure import verdict
from tests.support.data import DATA
from triblue.config.settings import ReceiverSettings
from triblue.pipeline import Pipeline
from triblue.simulator import EVERY_SIGNAL, Scenario, SimulatedReceiver
from triblue_drivers.stream.decoder import StreamDecoder

SIGNALS, EPOCHS, TARGET_MS, ROUNDS = 120, 1800, 2.0, 3


def per_epoch(chunks: list[bytes]) -> tuple[float, float]:
    """Milliseconds and signals."""
    decoder, pipeline, encode = StreamDecoder(), Pipeline(ReceiverSettings()), msgspec.json.Encoder().encode
    epochs = signals = 0
    began_s = time.process_time()
    for chunk in chunks:
        for event in decoder.feed(chunk):
            for message in pipeline.handle(event):
                encode(message.payload)
                if message.topic == "rx/signals":
                    epochs, signals = epochs + 1, signals + len(message.payload.rows)
    return (time.process_time() - began_s) / epochs * 1000, signals / epochs


def in_chunks(path: Path) -> list[bytes]:
    data = path.read_bytes()
    return [data[at : at + 4096] for at in range(0, len(data), 4096)]


def main() -> None:
    streams = {}
    for protocol in "ubx", "novatel", "greis":
        scenario = Scenario(
            protocol=protocol, signals=EVERY_SIGNAL[protocol], most_signals=SIGNALS, mask_deg=0
        )
        streams[f"simulated {protocol}"] = list(map(SimulatedReceiver(scenario).epoch_bytes, range(EPOCHS)))
    for name in "str1_polarx5_msm7", "str2_netr9_msm4":
        streams[name] = in_chunks(DATA / f"raw/rtcm3/{name}.rtcm3")
    for name, chunks in streams.items():
        each_ms, signals = min(per_epoch(chunks) for _ in range(ROUNDS))
        judged = f"; target {TARGET_MS:g}: {verdict(each_ms <= TARGET_MS)}" if signals <= SIGNALS else ""
        print(f"{name:20}{signals:4.0f} signals {each_ms:5.2f} ms{judged}")


if __name__ == "__main__":
    main()
