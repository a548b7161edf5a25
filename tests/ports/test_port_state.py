"""The port source's decisions, tick by tick."""

from dataclasses import replace

import pytest

from triblue.daemon.sources.port_state import TICK_S, PortState, Tick, Watch, advance

SERIAL = Watch(is_network=False, configures=False)
EPOCH = Tick(got_bytes=True, got_epochs=True, interval_s=1.0)
NOTHING = Tick(interval_s=1.0)


def run(watch, tick, seconds):
    """The watch after that long, and the times of the flushes and of the first wish to reopen."""
    flushes_s, reopen_s = [], None
    for count in range(1, round(seconds / TICK_S) + 1):
        watch, decision = advance(watch, tick)
        flushes_s += [count * TICK_S] * decision.flush
        reopen_s = reopen_s or (count * TICK_S if decision.reopen else None)
    return watch, flushes_s, reopen_s


def streaming(watch=SERIAL):
    return advance(watch, EPOCH)[0]


def test_a_stream_is_left_alone():
    watch, flushes_s, reopen_s = run(SERIAL, EPOCH, 600)
    assert (watch.state, flushes_s, reopen_s) == (PortState.STREAMING, [], None)


@pytest.mark.parametrize(("is_network", "flush_s"), [(False, 2), (True, 5)])
def test_silence_flushes_once_and_then_reopens(is_network, flush_s):
    watch, flushes_s, reopen_s = run(streaming(replace(SERIAL, is_network=is_network)), NOTHING, 7)
    assert (watch.state, flushes_s, reopen_s) == (PortState.SILENT, [flush_s], 7)


def test_bytes_without_epochs_are_not_silence():
    watch, _, reopen_s = run(streaming(), replace(NOTHING, got_bytes=True), 7)
    assert (watch.state, reopen_s) == (PortState.BYTES_ONLY, 7)


def test_a_slow_receiver_may_miss_two_epochs():
    watch, _, reopen_s = run(streaming(), Tick(interval_s=30), 89)
    assert (watch.state, reopen_s) == (PortState.STREAMING, None)
    assert run(watch, Tick(interval_s=30), 1)[2] == 1


def test_each_fruitless_opening_waits_twice_as_long_until_an_epoch_comes():
    watch, waits_s = streaming(), []
    for _ in range(7):
        watch, _, reopen_s = run(watch, NOTHING, 130)
        watch, waits_s = watch.closed(to_reopen=True), [*waits_s, reopen_s]
    assert waits_s == [7, 14, 28, 56, 112, 120, 120]
    assert run(streaming(watch), NOTHING, 130)[2] == 7
    assert run(watch.closed(to_reopen=False), NOTHING, 130)[2] == 7


def test_a_port_that_never_measured_is_explained_soon_and_reopened_late():
    assert run(SERIAL, Tick(), 1.5)[0].state is PortState.OPENED
    assert run(SERIAL, Tick(), 2)[0].state is PortState.NO_MEASUREMENTS
    assert run(SERIAL, Tick(), 60)[2] == 35


def test_neither_the_search_for_the_rate_nor_the_set_up_is_cut_short():
    watch, _, reopen_s = run(SERIAL, Tick(got_bytes=True, baud_unknown=True), 600)
    assert (watch.state, reopen_s) == (PortState.FINDING_BAUD, None)
    configuring = replace(SERIAL, configures=True)
    assert run(configuring, Tick(), 90)[2] == 60
    assert run(streaming(configuring), NOTHING, 90)[2] == 7


def test_another_device_under_the_name_is_opened_once_the_old_one_is_quiet():
    assert not advance(streaming(), replace(EPOCH, device_changed=True))[1].reopen
    assert advance(streaming(), replace(NOTHING, device_changed=True))[1].reopen
