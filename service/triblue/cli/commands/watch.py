"""`triblue watch`: a live table in the terminal."""

import typer

from triblue.cli import station_options

app = typer.Typer()


@app.command()
def watch(broker: station_options.SubscriberBroker = None, config: station_options.Config = None) -> None:
    """Show every receiver and link on the broker as a live table, until stopped."""
    from triblue.dashboard.stopping import run_until_stopped
    from triblue.dashboard.terminal import show_live

    run_until_stopped(show_live(station_options.subscriber_settings(config, broker).mqtt))
