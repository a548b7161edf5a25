"""Takes the files of one folder through the live pipeline, a link and the commands. It knows no truth.

It uses only what earlier releases have too, so `python ways.py FOLDER` runs with another checkout's code.
"""

import contextlib
import csv
import io
import json
import logging
import sys
from importlib import import_module
from itertools import chain
from pathlib import Path

import msgspec
import typer

from tests.support.linked import Link, LinkSettings, StoredLink, decoded
from triblue import InputError, read_cggtts
from triblue.config.loading import load_config
from triblue.pipeline import Pipeline
from triblue_drivers.counter.recorded import with_counter
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording, read_navigation

_FOR_THE_LINK = "signals", "satellites", "track"
_LINK = LinkSettings(name="ab", a="a", b="b")


def results_of(folder):
    """As JSON has them. A command that refuses its input gives None."""
    plan = json.loads((folder / "plan.json").read_text())
    receivers = plan["receivers"]
    live = {name: _live(folder, name, receiver, plan["start_s"]) for name, receiver in receivers.items()}
    config = _config(folder / "station.toml", receivers)
    results = {
        "clock": {name: clocks for name, (clocks, _) in live.items()},
        "cggtts": _cggtts(folder, receivers["a"], config),
        "survey": _json("survey", config, receivers["a"]["source"], *_nav_flags(receivers["a"])),
    }
    if "b" in receivers:
        restarts_s = [
            each["at_s"] for side in receivers.values() for each in side["restarts"] if each.get("of_link")
        ]
        results["link"] = _link([heard for _, heard in live.values()], restarts_s)
        results["compare"] = _compare(folder, receivers, config)
    if plan["one_clock"]:
        a, b = receivers.values()
        results["calibrate"] = _json("calibrate", config, b["source"], a["source"], *_pair_flags(b, a))
        reference = f"--reference={b['source']}", f"--reference-position={_commas(b['position'])}"
        results["survey from B"] = _json("survey", config, a["source"], *reference, *_nav_flags(a))
    return results


def _config(path, receivers, cable_ns=0.0):
    lines = []
    for name, receiver in receivers.items():
        delays = ", ".join(f"{signal} = {delay_ns}" for signal, delay_ns in receiver["delays"].items())
        lines += ["[[receiver]]", f'name = "{name}"', f"source = {json.dumps(receiver['source'])}"]
        lines += [f"position = {receiver['position']}"]
        lines += [f"delays = {{ internal_ns = {{ {delays} }}, cable_ns = {cable_ns} }}"]
        counter = receiver["counter"]
        lines += [f"counter.source = {json.dumps(counter)}" if counter else 'clock = "external"']
    path.write_text("\n".join(lines))
    return path


def _live(folder, name, receiver, start_s):
    """The clocks that a daemon publishes, and what a link hears of it, with the second of sending."""

    def started(stored, cable_ns):
        settings = load_config(_config(folder / "live.toml", {name: receiver}, cable_ns)).receivers[0]
        pipeline = Pipeline(settings, json.loads(msgspec.json.encode(stored)))
        for event in navigation:
            pipeline.handle(event)
        return pipeline

    navigation = read_navigation(receiver["nav"])
    pipeline, restarts, cable_ns = started(None, 0.0), list(receiver["restarts"]), 0.0
    clocks, heard, at_s, broadcast = [], [], -1, {}
    for event in chain(with_counter(Recording(Path(receiver["source"])), receiver["counter"]), [None]):
        # A daemon's own time goes on evenly, whatever an epoch's tag says.
        if isinstance(event, Epoch) and 0 < (tag_s := round(event.time.total_s() - start_s)) - at_s < 30_000:
            at_s = tag_s
        elif hasattr(event, "toe"):
            broadcast[event.sat] = event
        while restarts and at_s >= restarts[0]["at_s"]:
            restart = restarts.pop(0)
            cable_ns += restart.get("more_cable_ns", 0.0)
            pipeline = started(None if restart.get("state_lost") else pipeline.snapshot(), cable_ns)
            for ephemeris in broadcast.values():  # a receiver repeats them within a minute
                pipeline.handle(ephemeris)
        messages = pipeline.finish() if event is None else pipeline.handle(event)
        if not any(topic.endswith("/satellites") or topic.endswith("/track") for topic, _, _ in messages):
            continue
        status = pipeline.status("streaming", None, {}).payload
        heard.append((at_s, "status", status))
        for topic, payload, _ in messages:
            kind = topic.split("/")[1]
            if kind == "clock":
                clocks.append(_as_published(payload, status))
            elif kind in _FOR_THE_LINK:
                heard.append((at_s, kind, decoded(kind, msgspec.json.encode(payload))))
    return clocks, heard


def _as_published(payload, status):
    """In a release whose values have no flag of their own, the status's counts."""
    return {"lab_clock": status.lab_clock} | msgspec.json.decode(msgspec.json.encode(payload))


def _link(heard_by_side, restarts_s):
    link, published, restarts_s = Link(_LINK, "lab", None), {"epoch": [], "track": []}, sorted(restarts_s)
    heard = [(at_s, side, payload) for side, each in enumerate(heard_by_side) for at_s, _, payload in each]
    for at_s, side, payload in sorted(heard, key=lambda each: each[:2]):
        if restarts_s and at_s >= restarts_s[0]:
            restarts_s.pop(0)
            link = Link(
                _LINK, "lab", msgspec.json.decode(msgspec.json.encode(link.snapshot()), type=StoredLink)
            )
        for topic, result, _ in link.handle(side, payload):
            if (kind := topic.split("/")[2]) in published:
                published[kind].append(_as_published(result, link.status("streaming", None, 0.0).payload))
    return published


def _cggtts(folder, receiver, config):
    out = folder / "cggtts"
    _command("cggtts", None, "write", receiver["source"], f"--out={out}", f"--config={config}",
             "--name=a", *_nav_flags(receiver))  # fmt: skip
    return [
        {
            "comments": file.header.comments,
            "lines": [(line.start_unix_s, line.sat, line.signal, line.refsys_ns) for line in file.lines],
        }
        for file in map(read_cggtts, sorted(out.glob("?[ZM]*")))
    ]


def _compare(folder, receivers, config):
    a, b = receivers.values()
    table = folder / "compare.csv"
    result = _json("compare", config, a["source"], b["source"], f"--csv={table}", *_pair_flags(a, b))
    return result and result | {"rows": list(csv.DictReader(table.read_text().splitlines()))}


def _nav_flags(*receivers):
    return [f"--nav={path}" for receiver in receivers for path in receiver["nav"]]


def _pair_flags(*receivers):
    """They repeat the config, for a release whose commands take none."""
    flags = _nav_flags(*receivers)
    for side, receiver in zip("AB", receivers, strict=True):
        flags.append(f"--position={side}:{_commas(receiver['position'])}")
        flags += [f"--delay={side}:{signal}={delay_ns}" for signal, delay_ns in receiver["delays"].items()]
        flags += [f"--counter={side}:{receiver['counter']}"] if receiver["counter"] else []
    return flags


def _commas(numbers):
    return ",".join(map(str, numbers))


def _json(name, config, *arguments):
    printed, warnings = _command(name, config, *arguments, "--json")
    return json.loads(printed) | {"warnings": warnings} if printed else None


def _command(name, config, *arguments):
    """What it prints, and its warnings."""
    application = typer.Typer()
    application.add_typer(import_module(f"triblue.cli.commands.{name}").app)
    command = typer.main.get_command(application).commands[name]
    if any("--config" in parameter.opts for parameter in command.params):
        arguments = *arguments, f"--config={config}"
    printed, logged = io.TextIOWrapper(io.BytesIO(), write_through=True), io.StringIO()
    handler = logging.StreamHandler(logged)
    handler.setLevel(logging.WARNING)
    logging.getLogger().addHandler(handler)
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            command.main(list(arguments), standalone_mode=False)
    except InputError as error:
        return None, [str(error)]
    finally:
        logging.getLogger().removeHandler(handler)
    return printed.buffer.getvalue(), logged.getvalue().splitlines()


if __name__ == "__main__":
    json.dump(results_of(Path(sys.argv[1])), sys.stdout)
