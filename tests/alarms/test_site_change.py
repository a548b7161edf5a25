"""`site_change`: on real days with a wall put in, and its rules on made-up multipath."""

import json
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from tests.support.antenna import with_wall
from tests.support.data import real
from tests.support.recordings import Results, epochs_of
from triblue.alarms.site_change import SiteWatch, StoredSite
from triblue.config.settings import ReceiverSettings
from triblue.payloads.events import AlarmCommand
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.gnsstime import iso_utc

NYA1_M = 1202434.130, 252632.221, 6237772.435
ONLY = "site", "event"


def nya1_day(number):
    folder = real("rinex/nya1-2024-127-128")
    navigation = read_navigation(sorted(folder.glob(f"*2024{number}*N.rnx.gz")))
    return navigation, epochs_of(Recording(next(folder.glob(f"*2024{number}*MO.crx.gz"))))


def restarted(results, events):
    stored = json.loads(msgspec.json.encode(results.pipeline.snapshot()))
    return Results(events, ReceiverSettings(position=NYA1_M), stored, ONLY)


@pytest.fixture(scope="module")
def first_day():
    navigation, epochs = nya1_day(127)
    return Results(navigation + epochs, ReceiverSettings(position=NYA1_M), only=ONLY)


def test_untouched_days_raise_nothing(first_day):
    assert {each.changed for each in first_day["site"]} == {None}
    navigation, epochs = nya1_day(128)
    second_day = restarted(first_day, navigation + epochs)
    assert not second_day.alarms("site_change")
    report = second_day["site"][-1]
    assert (report.changed, len(report.sectors)) == (0, 10)
    assert report.max_ratio < 1.05


def test_a_wall_is_named_by_the_end_of_its_day_and_stands_until_it_is_accepted(first_day):
    navigation, epochs = nya1_day(128)
    epochs = epochs_of(with_wall(navigation + epochs, NYA1_M, from_azimuth_deg=180))
    second_day = restarted(first_day, navigation + epochs[:-120])
    (alarm,) = second_day.alarms("site_change")
    assert "in the south-west (azimuth 180° to 270°" in alarm.message
    assert alarm.message.count("azimuth") == 1
    assert all(signal in alarm.message for signal in ("G1C", "G2W", "E1X", "E5X", "since about 2024-05-0"))

    later = restarted(second_day, navigation + epochs[-120:-80])
    assert [each.changed for each in later["site"]] == [1]
    accept = AlarmCommand(action="accept", kind="site_change")
    answers = later.pipeline.command(accept, epochs[-80].time.unix_s())
    assert [each.payload.active for each in answers if each.topic.endswith("alarm/site_change")] == [False]
    assert not restarted(later, navigation + epochs[-80:]).alarms("site_change")


class Site:
    """Twelve satellites at random places, with two signals of 0.2 m RMS."""

    def __init__(self, orbits=True):
        self.watch, self.orbits = SiteWatch(900.0), orbits
        self.chance, self.time_s = np.random.default_rng(1), 1_700_006_400.0

    def observe(self, hours, wall_m=0.0, interval_s=30.0, noise_m=0.2, signals=(0, 1), weaker_db=0.0):
        """The wall is in the east. Returns whether the alarm's condition held, for each half hour."""
        found = []
        for _ in range(2 * hours):
            count = round(24 * 1800 / interval_s)
            signal = np.arange(count) % 2
            azimuth_deg, elevation_deg = self.chance.uniform([0, 10], [360, 60], (count, 2)).T
            behind = (abs(azimuth_deg - 90) < 45) & np.isin(signal, signals)
            batch = SimpleNamespace(
                signal_type=signal,
                average_m=self.chance.normal(0, np.hypot(noise_m, wall_m * behind)),
                azimuth_deg=azimuth_deg if self.orbits else azimuth_deg * np.nan,
                elevation_deg=elevation_deg if self.orbits else elevation_deg * np.nan,
                cn0_dbhz=35 + elevation_deg / 4 - weaker_db,
                settled=np.ones(count, bool),
                single_band=np.zeros(count, bool),
            )
            self.watch.add(iso_utc(self.time_s), batch, ["G1C", "G2W"], interval_s, 1800.0)
            self.time_s += 1800
            found.append(self.watch.finding.present)
        return found

    def restart(self):
        stored = msgspec.json.decode(msgspec.json.encode(self.watch.snapshot()), type=StoredSite)
        self.watch = SiteWatch(900.0, stored)


def learned_site(**options):
    site = Site(**options)
    assert site.observe(48)[-1] is False
    return site


def test_a_change_is_never_learned_as_normal_and_ends_with_its_cause():
    site = learned_site()
    assert site.observe(24, wall_m=0.3, signals=[1])[-1]
    message = site.watch.finding.message
    assert (
        "in the east (azimuth 45° to 135°" in message
        and "m RMS on G2W, since about 2023-11-17 00:00" in message
    )
    for _ in range(5):
        site.restart()
        assert all(site.observe(24, wall_m=0.3, signals=[1]))
    assert "since about 2023-11-17 00:00" in site.watch.finding.message
    assert site.observe(24)[-1] is False


def test_weaker_signals_are_not_blamed_on_a_reflector():
    weaker, walled = learned_site(), learned_site()
    assert weaker.observe(24, noise_m=0.28, weaker_db=3.0)[-1] and walled.observe(24, wall_m=0.3)[-1]
    assert "C/N0 has fallen by about 3 dB" in weaker.watch.finding.message
    assert "reflector" not in weaker.watch.finding.message and "reflector" in walled.watch.finding.message


def test_an_accepted_site_is_the_normal_that_the_next_change_is_measured_from():
    site = learned_site()
    assert site.observe(12, wall_m=0.5)[-1]
    site.watch.accept()
    assert site.watch.finding.present is False
    site.restart()
    found = site.observe(72, wall_m=0.5)
    assert not any(found) and found[-1] is False
    assert site.observe(24, wall_m=0.9)[-1]


def test_without_orbits_it_says_that_something_changed():
    site = learned_site(orbits=False)
    assert not any(site.observe(24))
    assert site.observe(24, wall_m=0.2)[-1]
    assert "over the whole sky" in site.watch.finding.message
    assert "direction is unknown" in site.watch.finding.message


def test_one_bad_hour_and_an_improvement_are_no_alarm():
    site = learned_site()
    assert not any(site.observe(1, wall_m=2.0) + site.observe(24) + site.observe(24, noise_m=0.1))


def test_another_rate_of_epochs_is_learned_anew_and_not_compared():
    site = learned_site()
    found = site.observe(48, interval_s=60.0, noise_m=0.4)
    assert not any(found) and found[-1] is False


def test_a_damaged_state_is_refused():
    stored = learned_site().watch.snapshot()
    stored.usual["G1C"][0][3] = -1.0
    with pytest.raises(ValueError, match="damaged"):
        SiteWatch(900.0, stored)
