"""What else is around: a share that is away, a second daemon of our name, a recording on our state folder."""

import itertools

from tests.support.daemon import Daemon, Listener
from tests.support.programs import wait_for
from tests.support.station import config_file, simulated
from tests.support.uploads import SimulatedUploads


def notice(listener, receiver):
    statuses = listener.payloads(f"/{receiver}/status")
    return (statuses and statuses[-1]["notice"]) or ""


def test_a_share_that_is_away_at_the_start_stops_nobody_and_is_read_when_it_comes(
    tmp_path, broker, listener, port
):
    share, config, uploads = tmp_path / "share", tmp_path / "station.toml", SimulatedUploads(60)
    config.write_text(
        f'[[receiver]]\nname = "live"\nsource = "{port.path}"\n'
        f'[[receiver]]\nname = "gtr"\nsource = "{share}/uploads"\nnav = ["{share}/brdc.rnx"]\n'
    )
    with Daemon(tmp_path, "--config", config, "--broker", broker.url):
        port.write(b"".join(itertools.islice(simulated(), 3)))
        wait_for(lambda: listener.heard("/live/signals"), "the other receiver")
        wait_for(lambda: "brdc.rnx" in notice(listener, "gtr"), "the notice")
        (share / "uploads").mkdir(parents=True)
        (share / "uploads/obs.rnx").write_bytes(uploads.observations())
        wait_for(lambda: len(listener.heard("/gtr/signals")) == 60, "the upload")
        (share / "brdc.rnx").write_bytes(uploads.navigation())
        wait_for(lambda: listener.heard("/gtr/track"), "the tracks")
        wait_for(lambda: not notice(listener, "gtr"), "the notice to go")


def test_two_daemons_of_one_name_are_warned_and_the_one_that_stays_is_online(tmp_path, broker, listener):
    daemons = []
    for name in "ab":
        (folder := tmp_path / name).mkdir()
        daemons.append(Daemon(folder, folder / "port", "--name", name, "--broker", broker.url))
    with daemons[0] as first:
        first.wait_for_log("publishing to")
        for leave in Daemon.stop, Daemon.kill:
            assert not notice(listener, "a")
            with daemons[1] as second:
                second.wait_for_log("same station name")
                wait_for(lambda: "same station name" in notice(listener, "a"), "the warning")
                leave(second)
            wait_for(lambda: not notice(listener, "a"), "the warning to go")
            with Listener(tmp_path, broker.port) as late:
                assert [each.text for each in late.heard("/online")] == ["online"]


def test_a_recording_leaves_a_day_in_the_configured_folder_alone(tmp_path, broker):
    (recording := tmp_path / "log.ubx").write_bytes(b"".join(itertools.islice(simulated(rate_hz=1 / 30), 70)))
    config = config_file(tmp_path, broker.url, 'speed = 0\ncggtts.folder = "days"', rx=recording)
    seen = []
    for delay_ns in 0, 50:
        with Daemon(tmp_path, "--config", config, "--cable-delay", delay_ns) as daemon:
            daemon.wait_for_log("the recording has ended")
            daemon.stop()
        seen.append({each.name: each.read_bytes() for each in (tmp_path / "days").iterdir()})
    assert seen[0] == seen[1] != {}
    assert {each.name for each in (daemon.state / "receivers/rx/played/cggtts").iterdir()} == set(seen[0])


def test_a_recording_leaves_the_files_of_a_daemons_state_folder_alone(tmp_path, broker, listener, port):
    def live_files():
        files = (tmp_path / "state/receivers/rx").rglob("*")
        return {each: each.read_bytes() for each in files if each.is_file() and "played" not in each.parts}

    data = b"".join(itertools.islice(simulated(rate_hz=1 / 30), 70))
    with Daemon(tmp_path, port.path, "--broker", broker.url) as daemon:
        port.write(data)
        listener.wait_for_latest("/track")
        daemon.stop()
    before = live_files()
    (recording := tmp_path / "log.ubx").write_bytes(data)
    with Daemon(tmp_path, recording, "--speed", 0, "--cable-delay", 50, "--broker", broker.url) as daemon:
        daemon.wait_for_log("the recording has ended")
        daemon.stop()
    assert live_files() == before
    assert any(each.parent.name == "cggtts" for each in before)
    assert list((daemon.state / "receivers/rx/played/cggtts").iterdir())
