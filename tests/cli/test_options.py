"""The flags that the commands share."""

from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from triblue.cli import flag_values, options, pair_options
from triblue.config.sense import Limits
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue_drivers.errors import InputError

PATHS = Path("a"), Path("b")


def test_a_group_of_flags_reaches_its_command_as_one_value():
    app, seen = typer.Typer(), []

    @app.command()
    @options.with_flag_groups
    def command(file: options.Recording, as_json: options.Json = False, *, flags: options.ReceiverFlags):
        seen.append((file.name, as_json, flags.over()))

    result = CliRunner().invoke(app, ["a.ubx", "--json", "--delay", "g1c=33.5", "--mask", "15"])
    expected = ReceiverSettings(
        mask_deg=15,
        delays=DelaySettings(internal_ns={"G1C": 33.5}),
        given_keys=frozenset({"mask_deg", "delays.internal_ns"}),
    )
    assert (result.exit_code, seen) == (0, [("a.ubx", True, expected)])


def test_flags_change_only_what_they_name_and_zero_counts_as_given():
    base = ReceiverSettings(delays=DelaySettings(internal_ns={"G1C": 3.0}, cable_ns=150, reference_ns=12))
    delays = options.ReceiverFlags(delay=["G2W=4"], cable_delay=0).over(base).delays
    assert delays == DelaySettings(internal_ns={"G1C": 3.0, "G2W": 4.0}, cable_ns=0, reference_ns=12)


def test_a_value_for_one_side_wins_over_one_for_both():
    a, b = pair_options.PairFlags(cable_delay=["b:20", "10"], delay=["A:G1C=5"]).receivers(*PATHS)
    assert (a.delays.cable_ns, b.delays.cable_ns) == (10, 20)
    assert (a.delays.internal_ns, b.delays.internal_ns) == ({"G1C": 5}, {})
    with pytest.raises(InputError, match="A: or B:"):
        pair_options.PairFlags(cable_delay=["C:1"]).receivers(*PATHS)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1, 61])
def test_a_number_out_of_range_is_refused(value):
    with pytest.raises(InputError, match="--mask must be from 0 to 60 degrees"):
        flag_values.check_number(value, "--mask", Limits(0, 60, "degrees"))


@pytest.mark.parametrize(
    ("flags", "meaning"),
    [
        ({"delay": ["G1C=33.5e-9"]}, "--delay G1C is in ns, and 3.35e-08 looks like seconds: write 33.5"),
        ({"delay": ["C1C=33.5"]}, "did you mean G1C or E1C"),
        ({"delay": ["E:C5Q=30"]}, "did you mean E5Q"),
        ({"delay": ["G1C=33,5"]}, "decimal point"),
        ({"cable_delay": 155_200}, "--cable-delay is in ns, and 155200 looks like picoseconds: write 155.2"),
        ({"ref_delay": 1.23e-8}, "write 12.3"),
        ({"position": "55.49,8.46,60"}, "looks like latitude, longitude and height"),
    ],
)
def test_a_value_in_another_unit_or_form_is_refused_with_its_likely_meaning(flags, meaning):
    with pytest.raises(InputError, match=meaning):
        options.ReceiverFlags(**flags).over()


def test_a_position_may_be_pasted_from_a_config():
    position = options.ReceiverFlags(position="[3582105.291, 532589.731, 5232754.805]").over().position
    assert position == (3582105.291, 532589.731, 5232754.805)


def test_each_side_has_its_own_counter():
    a, b = pair_options.PairFlags(counter=["A:logs/12:00/60883.tic"]).receivers(*PATHS)
    assert (a.counter.source, b.counter.source) == ("logs/12:00/60883.tic", None)


def test_a_config_falls_only_on_the_side_that_it_describes(tmp_path):
    config = tmp_path / "lab.toml"
    config.write_text('[[receiver]]\nname = "roof"\ndelays = { cable_ns = 140 }\n')

    def cables_ns(paths, **flags):
        return [each.delays.cable_ns for each in pair_options.PairFlags(**flags).receivers(*paths)]

    assert cables_ns((Path("reference"), Path("state/receivers/roof/raw")), config=[str(config)]) == [0, 140]
    assert cables_ns(PATHS, config=[f"A:{config}"]) == [140, 0]
    assert cables_ns(PATHS, config=[str(config)], name=["B:roof"]) == [0, 140]
    assert cables_ns(PATHS, config=[f"A:{config}"], cable_delay=["A:7"]) == [7, 0]
    with pytest.raises(InputError, match="which side is which"):
        cables_ns(PATHS, config=[str(config)])
    with pytest.raises(InputError, match="no receiver 'rof'"):
        cables_ns(PATHS, config=[str(config)], name=["B:rof"])
