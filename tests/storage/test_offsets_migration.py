"""The offsets that versions 1 and 2 learned, in today's form."""

import json
from pathlib import Path

from triblue.storage.migration.steps import upgrade_links, upgrade_receiver

HERE = Path(__file__).parent


def test_a_receiver_keeps_each_offset_with_its_weight_and_age():
    state = json.loads((HERE / "version_1/state/receivers/a/state.json").read_text())
    rows = state["pipeline"]["combination"]["offsets"]
    upgrade_receiver(state, 1)
    offsets = state["pipeline"]["combination"]["offsets"]
    assert len(offsets) == len(rows) > 0
    for sat, signal, offset_m, weight, seen_gps_s in rows:
        assert offsets[f"{sat} {signal}"] == [offset_m, weight, 0.0, seen_gps_s]


def test_a_link_keeps_its_reference_the_offsets_of_its_blue_and_the_level_of_its_phase():
    state = json.loads((HERE / "version_2/state/links.json").read_text())["state"]
    series = state["links"]["a-b"]["series"]["epoch/G"]
    learned = series["blue"]["offsets"]
    upgrade_links(state, 2)
    assert series["combiner"]["reference"] == ["L1C", "L2C"]
    assert series["combiner"]["offsets"]["average"] == {code: learned[code] for code in ("L1C", "L2C")}
    assert '"basis": "L1C/L2C 0' in json.dumps(series)
