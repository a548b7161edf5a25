import logging

from triblue.daemon.identity import Identity
from triblue.daemon.process.logs import LogLimiter
from triblue.daemon.sources.folder.ledger import Ledger, OpenDay
from triblue_drivers.events import ReceiverInfo


def changes(identity, epochs=1, **told):
    identity.note(ReceiverInfo(**told))
    return [change for _ in range(epochs) if (change := identity.change())]


def test_more_detail_new_firmware_and_relayed_rtcm_are_the_same_receiver():
    identity = Identity({"protocol": "ubx", "model": "ZED-F9T"})
    assert changes(identity, 3, protocol="rtcm3", model="a base") == []
    assert changes(identity, protocol="ubx") == []
    assert changes(identity, protocol="ubx", serial_number="1", firmware="new") == []
    assert changes(identity, 5, serial_number="2") == ["ubx ZED-F9T 1, and is now 2"]


def test_rtcm_that_stays_is_another_receiver():
    assert changes(Identity({"protocol": "ubx"}), 200, protocol="rtcm3") == ["ubx, and is now rtcm3"]


def test_the_ledger_knows_a_hole_until_it_is_filled():
    ledger = Ledger()
    for time_s in 0, 30, 90, 120:
        ledger.add_epoch(time_s, 30)
    assert [ledger.has_epoch(time_s) for time_s in (-30, 30.001, 60, 90, 150)] == [0, 1, 0, 1, 0]
    ledger.add_epoch(60, 30)
    assert ledger.spans_s == [(0, 120)]


def test_a_host_clock_that_is_set_back_does_not_prolong_a_days_wait():
    ledger = Ledger(open_days={"made": {61044: OpenDay(1e6, 1e6 + 3600)}})
    assert ledger.days_due("made", 1e6 + 60) == []
    assert ledger.days_due("made", 5e5) == [(61044, OpenDay(5e5))]


def test_the_log_hides_logins_and_control_characters_and_stops_repeating():
    limiter, text = LogLimiter(), "ntrip://me:secret@host/A said\nERROR: forged"
    records = [logging.makeLogRecord({"msg": "rx: %s", "args": (text,)}) for _ in range(10)]
    passed = [record.getMessage() for record in records if limiter.filter(record)]
    assert passed == ["rx: ntrip://***@host/A said ERROR: forged"] * 3
