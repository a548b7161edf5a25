"""`triblue replay`: the daemon's pipeline on a recording, at full speed, to stdout."""

import sys

import msgspec
import typer

from triblue.cli import options, station_options
from triblue.config.choice import chosen_receiver

app = typer.Typer()


@app.command()
@options.with_flag_groups
def replay(
    file: options.Recording,
    config: station_options.Config = None,
    name: station_options.Name = None,
    station: station_options.Station = None,
    *,
    flags: options.TimingFlags,
    span: options.SpanFlags,
) -> None:
    """Print each message that `run` would publish, as a line of JSON. Needs no broker, and stores nothing."""
    settings = station_options.station_settings(config, station)
    receiver = span.over(flags.over(chosen_receiver(settings, name, file)))
    from triblue.api.messages import replay_by_event
    from triblue.cli.progress import progress_bar

    encode = msgspec.json.Encoder().encode_lines
    with progress_bar("Replaying", streams_to_stdout=True) as progress:
        for messages in replay_by_event(file, receiver, settings, progress):
            sys.stdout.buffer.write(encode(messages))
    sys.stdout.flush()
