# ruff: noqa
from triblue.cli.station_options import subscriber_settings as subscriber_settings  # FORWARD
from triblue.cli.station_options import SubscriberBroker

Broker = SubscriberBroker
