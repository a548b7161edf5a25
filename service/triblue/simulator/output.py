"""Where `simulate` sends a receiver: to a file, with its truth beside it, or to a pseudo-terminal."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from triblue.simulator.protocols import counter
from triblue.simulator.receiver import SimulatedReceiver
from triblue.simulator.terminal import SimulatedPort
from triblue.simulator.truth import Truth
from triblue_drivers.errors import InputError

_TRUTH_COLUMNS = (
    "elevation_deg", "azimuth_deg", "ionosphere_m", "troposphere_m",
    "noise_m", "multipath_m", "spike_m", "track_error_m", "bias_m",
)  # fmt: skip
_POLL_S = 0.1
# Closing a pseudo-terminal discards what the kernel has not yet handed to the reader's side.
_QUIET_POLLS_AT_END = 5


def write_recording(
    receiver: SimulatedReceiver,
    epochs: int,
    out: Path,
    truth: Path | None,
    counter_logs: Path | None = None,
    progress: Callable[[float], None] | None = None,
) -> None:
    with ExitStack() as stack:
        recording = stack.enter_context(_new_file(out))
        table = stack.enter_context(_new_file(truth)) if truth else None
        if table:
            table.write(
                f"gps_week,gps_tow_s,sat,signal,clock_ns,{','.join(_TRUTH_COLUMNS)},lab_clock_ns\n".encode()
            )
        logs: dict[str, BinaryIO] = {}
        if counter_logs:
            counter_logs.mkdir(parents=True, exist_ok=True)
        for index in range(epochs):
            recording.write(receiver.epoch_bytes(index))
            if progress:
                progress((index + 1) / epochs)
            if table:
                table.write(_truth_rows(receiver.truth(index)).encode())
            if counter_logs:
                name, line = counter.log_line(
                    receiver.scenario.start.plus(index), receiver.counter_reading_ns(index)
                )
                if name not in logs:
                    logs[name] = stack.enter_context(_new_file(counter_logs / name))
                logs[name].write(line)


def play(port: SimulatedPort, link: Path | None, counter_link: Path | None = None) -> None:
    """Prints the port's path. Returns on SIGINT or SIGTERM, or when the last epoch has been read."""
    stop, quiet_polls = threading.Event(), 0
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: stop.set())
    with port, _linked(link, port.path), _linked(counter_link, port.counter_path):
        print(link or port.path, flush=True)
        command = f"triblue run {link or port.path}" + (f" --counter {counter_link}" if counter_link else "")
        print(f"A simulated receiver. Read it with: {command}", file=sys.stderr)
        while quiet_polls < _QUIET_POLLS_AT_END and not stop.wait(_POLL_S):
            all_read = port.finished.is_set() and not port.has_unread_bytes()
            quiet_polls = quiet_polls + 1 if all_read else 0


@contextmanager
def _new_file(path: Path) -> Iterator[BinaryIO]:
    """Never replaces a file, which might be a real recording. A failure leaves none behind."""
    if str(path) == "-":
        yield sys.stdout.buffer
    elif path.is_file() or path.is_dir():
        raise InputError(f"{path} exists already: remove it, or name another file")
    else:
        with path.open("wb") as stream:
            try:
                yield stream
            except BaseException:
                if path.is_file():
                    path.unlink()
                raise


@contextmanager
def _linked(link: Path | None, device: str | None) -> Iterator[None]:
    if link is None or device is None:
        yield
        return
    if link.is_symlink() and link.readlink().parent == Path(device).parent:
        link.unlink()  # left by a simulator that was killed
    try:
        link.symlink_to(device)
    except OSError as error:
        raise InputError(f"the link {link} cannot be made: {error.strerror}") from None
    try:
        yield
    finally:
        with suppress(OSError):
            if link.readlink() == Path(device):
                link.unlink()


def _truth_rows(truth: Truth) -> str:
    epoch = truth.epoch
    columns = (getattr(truth, name).tolist() for name in _TRUTH_COLUMNS)
    return "".join(
        f"{epoch.time.week},{epoch.time.tow_s:.3f},{sat},{name},{truth.clock_ns:.4f},"
        + ",".join(f"{value:.4f}" for value in (*values, truth.lab_clock_ns))
        + "\n"
        for sat, name, *values in zip(epoch.sat, epoch.signal, *columns, strict=True)
    )
