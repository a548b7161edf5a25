"""A part of the state that cannot be used is kept under another name, and costs the other parts nothing."""

import asyncio
import json
import shutil
from pathlib import Path

import pytest

from tests.support.uploads import services_without_broker
from triblue.config.loading import load_config
from triblue.config.settings import ReceiverSettings
from triblue.daemon import links
from triblue.daemon.receiver_store import restore
from triblue.daemon.stored_state import StoredState, alarms_row, state_file
from triblue.pipeline.links.link import Link
from triblue.storage.disk import Disk
from triblue.storage.state import StateFile

FROZEN = Path(__file__).parent / "version_3/state"


@pytest.mark.parametrize(
    "data",
    [
        b'{"vers',
        b'{"version": 4}',
        b'{"version": 3, "pipeline": {"alarms": 7}}',
        b'{"version": 2, "pipeline": 7}',
    ],
)
def test_an_unusable_row_is_kept_once_under_another_key(tmp_path, caplog, data):
    async def scenario():
        async with services_without_broker(tmp_path) as services:
            services.outbox.keep("rx/alarms.set-aside-1", b"earlier")
            services.outbox.keep("rx/alarms", data)
            for _ in range(2):
                await restore(ReceiverSettings(name="rx"), services)
            alarms_row("rx", services).save(StoredState())
        async with services_without_broker(tmp_path) as services:
            return [await services.outbox.kept(f"rx/alarms.set-aside-{number}") for number in (1, 2, 3)]

    assert asyncio.run(scenario()) == [b"earlier", data, None]
    assert "set aside as rx/alarms.set-aside-2" in caplog.text


def test_damaged_learning_leaves_the_ledger_on_disk(tmp_path):
    shutil.copytree(FROZEN, tmp_path, dirs_exist_ok=True)
    state = json.loads((path := tmp_path / "receivers/uploads/state.json").read_text())
    state["pipeline"]["sky_map"]["samples"][0] = -1.0
    path.write_text(damaged := json.dumps(state))

    async def scenario():
        async with services_without_broker(tmp_path) as services:
            await restore(ReceiverSettings(name="uploads"), services, folder=True)
            return await state_file("uploads", services).load()

    assert asyncio.run(scenario()).intake["folder"].files.keys() == state["intake"]["folder"]["files"].keys()
    assert path.with_name("state.json.set-aside-1").read_text() == damaged


def test_a_damaged_link_leaves_the_others_on_disk(tmp_path, monkeypatch):
    def link(settings, station, stored=None):
        if stored:
            raise ValueError("an impossible value")
        return Link(settings, station)

    state = json.loads((FROZEN / "links.json").read_text())
    state["links"]["other"] = state["links"]["a-b"]
    (path := tmp_path / "links.json").write_text(damaged := json.dumps(state))
    file = StateFile(path, links.StoredLinks, Disk())
    monkeypatch.setattr(links, "Link", link)
    settings = load_config(FROZEN.with_name("station.toml"))
    asyncio.run(links._restored(settings.links[0], settings.station, file.read().links, file))
    assert list(file.read().links) == ["other"]
    assert path.with_name("links.json.set-aside-1").read_text() == damaged
