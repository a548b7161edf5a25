"""`triblue demo`: the daemon on two simulated receivers."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options, station_options

app = typer.Typer()

_LOOPBACK = "127.0.0.1"
_HTTP_PORT, _MQTT_PORT = 8080, 1883


@app.command()
def demo(
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT|off", help="The dashboard.  [default: 127.0.0.1:8080, or a free port]"
        ),
    ] = None,
    broker: station_options.Broker = None,
    mqtt_port: Annotated[
        int | None,
        options.whole_number_option(
            "--mqtt-port", "port", "PORT", "Of the embedded broker.  [default: 1883, or a free port]"
        ),
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Make the demo's temporary state folder in here.")
    ] = None,
) -> None:
    """Run two simulated receivers on one clock, with broker and dashboard. Nothing is kept."""
    import asyncio
    import tempfile
    import time
    from contextlib import ExitStack

    from triblue.config.settings import ArchiveSettings, HttpSettings, LinkSettings, MqttSettings, Settings
    from triblue.daemon.receiver_store import write_state
    from triblue.daemon.station import run_daemon
    from triblue.simulator import SimulatedPort, SimulatedReceiver
    from triblue.simulator import demo as script

    station_options.check_one_broker(broker, mqtt_port)
    mqtt = MqttSettings(broker=broker, port=mqtt_port or _free_port(_MQTT_PORT))
    with ExitStack() as stack:
        if state_dir:
            state_dir.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(
            prefix="triblue-demo-", dir=state_dir, ignore_cleanup_errors=True
        )
        state = Path(stack.enter_context(folder))
        # The antennas stand side by side, so one day serves both.
        day_before = script.day_before(next(iter(script.demo_scenarios(time.time()).values())))
        receivers = []
        for name, scenario in script.demo_scenarios(time.time()).items():
            write_state(state, name, day_before)
            port = SimulatedPort(SimulatedReceiver(scenario), backlog_s=script.BACKLOG_S)
            receivers.append(script.demo_receiver(name, scenario, stack.enter_context(port).path))
        settings = Settings(
            station="demo",
            state_dir=str(state),
            mqtt=mqtt,
            http=HttpSettings(listen=http or f"{_LOOPBACK}:{_free_port(_HTTP_PORT)}"),
            archive=ArchiveSettings(enabled=False),
            receivers=tuple(receivers),
            links=(LinkSettings(name="a-b", a=receivers[0].name, b=receivers[1].name),),
        )
        station_options.check_flags(settings)
        print(
            "Everything in this demo is SIMULATED: two receivers on one clock, 50 ns ahead of GPS time.\n"
            f"A multipath spike hits {receivers[0].name} after {script.SPIKE_AFTER_S} s, and then every "
            f"{script.SPIKE_EVERY_S // 60} minutes. Ctrl-C ends the demo.",
            file=sys.stderr,
        )
        asyncio.run(run_daemon(settings, simulated=True, http_given=True))


def _free_port(usual: int) -> int:
    """The demo must also start beside a real daemon or broker."""
    import socket

    with socket.socket() as trial:
        trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            trial.bind((_LOOPBACK, usual))
        except OSError:
            trial.bind((_LOOPBACK, 0))
        port: int = trial.getsockname()[1]
        return port
