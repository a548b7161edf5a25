"""The Network as tables for a terminal. Text from the broker is never markup, and never an escape."""

import asyncio
import time

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from triblue.config.settings import MqttSettings
from triblue.dashboard.feed import follow
from triblue.dashboard.network import Network
from triblue.dashboard.source import Source
from triblue.mqtt.endpoint import endpoint
from triblue.studies.report.table import printable

_STATE_STYLES = {"streaming": "green", "waiting": "yellow", "stale": "yellow"}
_MAX_TEXT_CHARACTERS = 300
_REFRESH_S = 1.0


def _plain(text: str, style: str = "") -> Text:
    return Text(printable(text[:_MAX_TEXT_CHARACTERS]), style=style)


def _lines(lines: list[str], style: str = "") -> Text:
    return Text("\n").join(_plain(line, style) for line in lines)


def _ns(value_ns: float | None, sigma_ns: float | None = None) -> str:
    if value_ns is None:
        return "-"
    return f"{value_ns:.2f}" if sigma_ns is None else f"{value_ns:.2f} ±{sigma_ns:.2f}"


def _times(source: Source) -> list[str]:
    """From the phase where there is one."""
    lines = []
    for clock in source.decoded("clock"):
        if clock.time_phase_ns is not None:
            lines.append(f"{clock.system} {_ns(clock.time_phase_ns, clock.time_phase_sigma_ns)}")
        elif clock.satellites:
            lines.append(f"{clock.system} {_ns(clock.time_ns, clock.time_sigma_ns)}")
    lines += [f"{system} {_ns(clock.value_ns)}" for system, clock in source.current_track_clocks().items()]
    for link in source.decoded(_difference(source)):
        if link.phase_ns is not None:
            lines.append(f"{link.system} {_ns(link.phase_ns, link.phase_sigma_ns)}")
        else:
            lines.append(f"{link.system} {_ns(link.average_ns, link.average_sigma_ns)}")
    return lines


def _multipath(source: Source) -> list[str]:
    by_system: dict[str, list[str]] = {}
    for summary in source.decoded("multipath"):
        by_system.setdefault(summary.system, []).append(f"{summary.signal}={_ns(summary.multipath_rms_ns)}")
    return [f"{system}: {' '.join(signals)}" for system, signals in by_system.items()]


def _notes(source: Source) -> list[Text]:
    notes = [
        _plain(f"{source.id}: {alarm.kind} {alarm.state}: {alarm.message}", "bold red")
        for alarm in source.decoded("alarm")
        if alarm.active
    ]
    for status in source.decoded("status"):
        notes += [_plain(f"{source.id}: {text}", "dim") for text in (status.reason, status.caveats) if text]
        # The status speaks for all systems. A time is named only where it has a caveat of its own.
        for value in source.decoded(_difference(source) if source.is_link else "clock"):
            if value.caveats and value.caveats != status.caveats:
                notes.append(_plain(f"{source.id}: {value.system}: {value.caveats}", "dim"))
    return notes


def _difference(source: Source) -> str:
    return "track" if source.only_tracks else "epoch"


def render(network: Network, broker: str, now_s: float) -> RenderableType:
    if not network.sources:
        waiting = "Nothing is published on" if network.connected else "No connection to the broker at"
        return _plain(f"{waiting} {broker} yet. Is `triblue run` or `triblue demo` running?")
    table = Table("Source", "State", "Age s", "Clock or A-B, ns", "Multipath RMS, ns", box=box.SIMPLE_HEAD)
    notes = [] if network.connected else [_plain(f"The connection to {broker} is lost.", "bold red")]
    for source in network.sorted_sources():
        state, age_s = network.state(source, now_s), source.age_s(now_s)
        simulated = any(getattr(status, "simulated", 0) for status in source.decoded("status"))
        faded = "" if state == "streaming" else "dim"
        table.add_row(
            _lines([source.id, "(simulated)"] if simulated else [source.id]),
            _plain(state, _STATE_STYLES.get(state, "red")),
            "-" if age_s is None else f"{age_s:.0f}",
            _lines(_times(source), faded),
            _lines(_multipath(source), faded),
        )
        notes += _notes(source)
    if ignored := network.malformed + network.over_limit:
        notes.append(_plain(f"Messages ignored as malformed or too large: {ignored}", "dim"))
    return Group(table, *notes)


async def show_live(mqtt: MqttSettings) -> None:
    """Redraws a terminal each second until it is cancelled. A pipe or file gets one table after another."""
    network, broker, console = Network(mqtt.prefix), str(endpoint(mqtt)), Console()
    feed = asyncio.create_task(follow(mqtt, network))
    try:
        with Live(console=console, auto_refresh=False, transient=not console.is_terminal) as live:
            while not (await asyncio.wait([feed], timeout=_REFRESH_S))[0]:
                picture = render(network, broker, time.monotonic())
                if console.is_terminal:
                    live.update(picture, refresh=True)
                else:
                    console.print(picture)
        feed.result()
    finally:
        feed.cancel()
