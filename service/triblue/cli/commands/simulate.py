"""`triblue simulate`: a receiver with known truth, on a pseudo-terminal or in a file."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from triblue_drivers.errors import InputError

app = typer.Typer()

_FILE_DURATION_S = 600.0
_MAX_FREQUENCY_OFFSET, _MAX_CLOCK_NOISE = 1e-5, 1e-8  # beyond a poor crystal's
_MAX_BROADCAST_ERROR_M = 1000
_LONGEST_S = 10 * 365 * 86_400


@app.command()
def simulate(
    protocol: Annotated[str, typer.Option(metavar="greis|novatel|ubx", help="What it speaks.")] = "greis",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a new file (- is stdout), not a port.")
    ] = None,
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="With --out: the truth as CSV.")] = None,
    link: Annotated[Path | None, typer.Option(metavar="PATH", help="A fixed name for the port.")] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="[default: 600 in a file, no end on a port]")
    ] = None,
    rate: Annotated[float, typer.Option(metavar="HZ", help="Epochs per second, up to 50.")] = 1.0,
    speed: Annotated[
        float, typer.Option(metavar="N", help="On a port: simulated seconds per second, 0 for no limit.")
    ] = 1.0,
    backlog: Annotated[float, typer.Option(metavar="S", help="On a port: send this much at once.")] = 0.0,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME|now", help="GPS time.  [default: 2026-01-04T12:00 in a file, else now]"),
    ] = None,
    signals: Annotated[
        str | None, typer.Option(metavar="G1C,G2W|all", help="[default: the protocol's usual ones]")
    ] = None,
    most_signals: Annotated[
        int | None, typer.Option(metavar="N", help="Per epoch: the lowest satellites are left out.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the receiver's errors. The sky stays.")] = 1,
    noise: Annotated[float, typer.Option(metavar="M", help="Sigma of white code noise.")] = 0.2,
    multipath: Annotated[float, typer.Option(metavar="M", help="Sigma of code multipath.")] = 0.1,
    correlation: Annotated[
        float, typer.Option(metavar="0..1", help="Of multipath between a satellite's signals.")
    ] = 0.0,
    track_error: Annotated[
        float, typer.Option(metavar="NS", help="Sigma of a code error per signal and CGGTTS track.")
    ] = 0.0,
    bias: Annotated[
        list[str] | None, typer.Option(metavar="G1C=NS", help="A signal's delay. Repeatable.")
    ] = None,
    spike: Annotated[
        list[str] | None, typer.Option(metavar="AT[,S[,M[,SAT[,SIGNAL...]]]]", help="Repeatable.")
    ] = None,
    slip: Annotated[
        list[str] | None, typer.Option(metavar="AT,1C=CYCLES...[,SAT][,unflagged]", help="Repeatable.")
    ] = None,
    clock_step: Annotated[
        list[str] | None, typer.Option(metavar="AT[,MS[,both|code|phase]]", help="Repeatable.")
    ] = None,
    frequency_offset: Annotated[float, typer.Option(metavar="Y", help="Of the clock, as in 1e-13.")] = 0.0,
    clock_noise: Annotated[
        float, typer.Option(metavar="ADEV", help="The clock's white frequency noise at 1 s, as in 1e-12.")
    ] = 0.0,
    broadcast_error: Annotated[
        float, typer.Option(metavar="M", help="Sigma of each ephemeris's error in the satellite's clock.")
    ] = 0.0,
    baseline: Annotated[
        str | None, typer.Option(metavar="E,N,U", help="Be a second receiver, this many metres away.")
    ] = None,
    counter: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="With ubx: a crystal, and a TICC on this port or, with --out, its logs in this folder.",
        ),
    ] = None,
) -> None:
    """Play a simulated receiver into a pseudo-terminal, or write it to a file."""
    from triblue.cli.progress import progress_bar
    from triblue.simulator import (
        Crystal,
        Scenario,
        SimulatedPort,
        SimulatedReceiver,
        flags,
        output,
        second_antenna,
    )
    from triblue_drivers.gnsstime import GpsTime

    amounts = {
        "duration": duration or 0,
        "speed": speed,
        "backlog": backlog,
        "broadcast-error": broadcast_error,
    }
    for name, value in (
        amounts | {"noise": noise, "multipath": multipath, "track-error": track_error}
    ).items():
        if not 0 <= value < _LONGEST_S:
            raise InputError(f"--{name} must be a number from 0 up, not {value:g}")
    if not abs(frequency_offset) <= _MAX_FREQUENCY_OFFSET:
        raise InputError(f"--frequency-offset is a fraction, such as 1e-13, not {frequency_offset:g}")
    if not 0 <= clock_noise <= _MAX_CLOCK_NOISE:
        raise InputError(f"--clock-noise is an Allan deviation, such as 1e-12, not {clock_noise:g}")
    if broadcast_error > _MAX_BROADCAST_ERROR_M:
        raise InputError(f"--broadcast-error is at most {_MAX_BROADCAST_ERROR_M} m, not {broadcast_error:g}")
    if counter and counter in (link, out, truth):
        raise InputError("--counter needs a path of its own")
    if truth and (not out or truth == out):
        raise InputError("--truth needs --out, and a file of its own")
    if link and out:
        raise InputError("--link names a port and --out a file: give one of them")
    if start is None and out:
        first = Scenario.start
    elif start is None or start.strip().lower() == "now":
        first = GpsTime.from_unix(round(time.time() - backlog))
    else:
        first = flags.start(start)
    protocol = protocol.strip().lower()
    scenario = Scenario(
        protocol=protocol,
        signals=flags.signals(signals, protocol),
        most_signals=most_signals,
        start=first,
        rate_hz=rate,
        seed=seed,
        signal_bias_ns=dict(map(flags.bias_ns, bias or ())),
        code_noise_m=noise,
        multipath_m=multipath,
        multipath_correlation=correlation,
        track_error_ns=track_error,
        spikes=tuple(map(flags.spike, spike or ())),
        slips=tuple(map(flags.slip, slip or ())),
        clock_steps=tuple(map(flags.clock_step, clock_step or ())),
        clock_drift_ns_s=frequency_offset * 1e9,
        clock_noise=clock_noise,
        broadcast_error_m=broadcast_error,
        crystal=Crystal() if counter else None,
    )
    if baseline is not None:
        scenario = second_antenna(scenario, *flags.baseline_m(baseline))
    receiver = SimulatedReceiver(scenario)
    epochs = math.ceil(round((_FILE_DURATION_S if duration is None else duration) * rate, 6))
    if out:
        with progress_bar("Simulating", streams_to_stdout="-" in (str(out), str(truth))) as progress:
            output.write_recording(receiver, epochs, out, truth, counter, progress)
    else:
        end = None if duration is None else epochs
        output.play(SimulatedPort(receiver, speed=speed, backlog_s=backlog, epochs=end), link, counter)
