"""`triblue dashboard`: the dashboard with no receiver of its own."""

from typing import Annotated

import typer
from msgspec.structs import replace

from triblue.cli import station_options

app = typer.Typer()


@app.command()
def dashboard(
    broker: station_options.SubscriberBroker = None,
    config: station_options.Config = None,
    http: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="[default: 127.0.0.1:8080]")] = None,
    state_dir: Annotated[
        str | None, typer.Option(metavar="DIR", help="For the history.  [default: ~/.local/state/triblue]")
    ] = None,
) -> None:
    """Serve the dashboard for every station on a broker, until stopped."""
    from triblue.dashboard.access import Access
    from triblue.dashboard.server import serve
    from triblue.dashboard.stopping import run_until_stopped
    from triblue.mqtt.endpoint import endpoint
    from triblue.storage.state_folder import locked, state_folder

    settings = station_options.subscriber_settings(config, broker)
    web = settings.http if http is None else replace(settings.http, listen=http)
    # Bad settings are refused before any folder is made.
    Access(web)
    endpoint(settings.mqtt)
    # A folder of its own, so that it can run beside a daemon that has the same state folder.
    folder = state_folder(replace(settings, state_dir=state_dir or settings.state_dir)) / "dashboard"
    with locked(folder):
        run_until_stopped(serve(settings.mqtt, web, folder))
