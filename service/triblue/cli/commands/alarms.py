"""`triblue alarms`: list, acknowledge and shelve the alarms of every station on a broker."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from triblue.cli import options
from triblue.cli.station_options import SubscriberBroker, subscriber_settings
from triblue.config.settings import MqttSettings
from triblue.payloads.events import AlarmCommand
from triblue.studies.report.table import TextTable
from triblue_drivers.errors import InputError

if TYPE_CHECKING:
    from triblue.mqtt.alarm_client import AlarmClient

app = typer.Typer()

_UNIT_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_ORDER = ("active", "acknowledged", "shelved", "unknown", "normal")
_Action = Literal["acknowledge", "shelve", "unshelve", "accept"]
_ACTIONS: dict[str, _Action | None] = {
    "list": None,
    "ack": "acknowledge",
    "acknowledge": "acknowledge",
    "shelve": "shelve",
    "unshelve": "unshelve",
    "accept": "accept",
}


@app.command()
def alarms(
    action: Annotated[str, typer.Argument(help="list, acknowledge, shelve, unshelve or accept.")] = "list",
    alarm: Annotated[
        str | None, typer.Argument(help="As listed, or its end: lab/rx/multipath, rx/multipath, multipath.")
    ] = None,
    duration: Annotated[
        str, typer.Option("--for", metavar="TIME", help="Length of a shelve: 90s, 30m, 8h, 2d.")
    ] = "1h",
    by: Annotated[str, typer.Option(metavar="NAME", envvar="USER", help="Who acts, for the journal.")] = "",
    broker: SubscriberBroker = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the broker, prefix and login from this config.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List, acknowledge, shelve or unshelve alarms, or accept a change as the new normal."""
    import asyncio

    if action.lower() not in _ACTIONS:
        raise InputError(f"the action must be list, acknowledge, shelve, unshelve or accept, not {action!r}")
    wanted = _ACTIONS[action.lower()]
    if wanted and not alarm:
        raise InputError(f"say which alarm, as in `triblue alarms {wanted} rx/multipath`")
    duration_s = _duration_s(duration) if wanted == "shelve" else None
    asyncio.run(_run(subscriber_settings(config, broker).mqtt, wanted, alarm, duration_s, by, as_json))


async def _run(
    mqtt: MqttSettings,
    action: _Action | None,
    alarm: str | None,
    duration_s: float | None,
    by: str,
    as_json: bool,
) -> None:
    from triblue.mqtt.alarm_client import alarm_client

    async with alarm_client(mqtt) as client:
        names = [client.find(alarm)] if alarm else list(client.alarms)
        if action:
            kind = names[0].rpartition("/")[2]
            command = AlarmCommand(action=action, kind=kind, duration_s=duration_s, by=by)
            await client.carry_out(names[0], command)
    names.sort(key=lambda name: (_ORDER.index(client.alarms[name].state), name))
    if as_json:
        _print_json(client, names)
    elif names:
        _print_table(client, names)
    else:
        print(f"No station has published an alarm state under {mqtt.prefix}/ on this broker.")


def _print_json(client: "AlarmClient", names: list[str]) -> None:
    import msgspec

    rows = [
        {"name": name, "online": int(not client.is_offline(name)), **msgspec.to_builtins(client.alarms[name])}
        for name in names
    ]
    print(msgspec.json.encode({"alarms": rows}).decode())


def _print_table(client: "AlarmClient", names: list[str]) -> None:
    rows = []
    for name in names:
        alarm = client.alarms[name]
        state = f"offline, was {alarm.state}" if client.is_offline(name) else alarm.state
        until = f"[until {alarm.shelved_until[:19]}] " if alarm.shelved_until else ""
        rows.append((name, state, alarm.since[:19], until + alarm.message))
    print(TextTable(("ALARM", "STATE", "SINCE (UTC)", "MESSAGE"), rows).text(left=range(4)))


def _duration_s(text: str) -> float:
    from triblue.alarms.board import MAX_SHELVE_S

    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(s|m|min|h|d)", text.strip().lower())
    if not match or not 0 < (duration_s := float(match[1]) * _UNIT_S[match[2]]) <= MAX_SHELVE_S:
        raise InputError(f"--for needs a time of at most 100 years, such as 90s, 30m, 8h or 2d, not {text!r}")
    return duration_s
