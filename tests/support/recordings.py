"""Real recordings as lists of events, and what the pipeline makes of events."""

from collections import defaultdict
from functools import lru_cache

from tests.support.data import real
from triblue.config.settings import ReceiverSettings
from triblue.pipeline import Pipeline
from triblue.pipeline.recording import recorded_events
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording, read_navigation

_ESBC, _NYA1 = (
    "rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D",
    "rinex/nya1-2024-124/NYA100NOR_S_20241240000_01D",
)
_FILES = {
    "f9p_30min": ["raw/ubx/f9p_30min.ubx"],
    "f9t_5min": ["raw/ubx/f9t_5min.ubx"],
    "l1_coldstart": ["raw/ubx/l1_coldstart_timtp.ubx"],
    "gav_test1_rx1": ["raw/novatel/gav_test1_rx1.gps"],
    "gav_test1_rx2": ["raw/novatel/gav_test1_rx2.gps"],
    "gav_test2_rx1": ["raw/novatel/gav_test2_rx1.gps"],
    "alpha_14h": ["raw/greis/alpha_14h.jps"],
    "str1": ["raw/rtcm3/str1_polarx5_msm7.rtcm3"],
    "str2": ["raw/rtcm3/str2_netr9_msm4.rtcm3"],
    "SEPT078M": ["rinex/sept-1s-2021-078/SEPT078M.21O", "rinex/sept-1s-2021-078/SEPT078M.21P"],
    "GRAS": ["rinex/gras-1s/GRAS00FRA_R_20223151700_15M_01S_MO.crx.gz"],
    "ESBC": [f"{_ESBC}_30S_MO.crx.gz", f"{_ESBC}_MN.rnx.gz"],
    "NYA1": [f"{_NYA1}_30S_MO.crx.gz", f"{_NYA1}_GN.rnx.gz", f"{_NYA1}_EN.rnx.gz"],
    "NIST": [
        "rinex/nist-2023-001/NIST00USA_R_20230010000_01D_30S_MO.crx.gz",
        "rinex/nist-2023-001/BRDC00IGS_R_20230010000_01D_MN.rnx.gz",
    ],
    "ceda": ["rinex/ceda-2018-210/CEDA00USA_R_20182100000_23H_15S_MO.rnx.gz"],
    "OB71": ["rinex/polarx5tr-ob71/OB712480.23O.gz"],
}

_FOLDERS = {"canopy": "rinex/rosalia-2025-001/canopy", "open": "rinex/rosalia-2025-001/open"}


@lru_cache(maxsize=2)
def recording(name):
    """Its navigation events, then its own. Do not change them."""
    if name in _FOLDERS:
        return list(recorded_events(real(_FOLDERS[name]), ReceiverSettings()))
    observations, *navigation_files = map(real, _FILES[name])
    navigation = read_navigation(navigation_files)
    return [*navigation, *Recording(observations, navigation=navigation)]


def epochs_of(events):
    return [event for event in events if isinstance(event, Epoch)]


class Results:
    """Payloads by topic, without the receiver's name. `only` names the topics worth the memory."""

    def __init__(self, events, settings=None, stored=None, only=None):
        self.pipeline = Pipeline(settings or ReceiverSettings(), stored)
        self.by_topic = defaultdict(list)
        for event in events:
            for message in self.pipeline.handle(event):
                topic = message.topic.partition("/")[2]
                if only is None or topic.startswith(only):
                    self.by_topic[topic].append(message.payload)

    def __getitem__(self, topic):
        return self.by_topic[topic]

    def events(self, kind):
        return [event for event in self["event"] if event.kind == kind]

    def alarms(self, kind):
        """Each time that it was raised."""
        return [event for event in self.events("alarm") if event.alarm == kind and event.state == "active"]

    def rows(self, topic, sat, signal=None):
        """One per epoch that has it."""
        return [
            row
            for payload in self[topic]
            for row in payload.rows
            if row.sat == sat and (signal is None or row.signal == signal)
        ]

    @property
    def status(self):
        return self.pipeline.status("streaming", None, {}).payload
