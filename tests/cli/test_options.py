"""The flags that the commands share."""

import pytest
import typer
from typer.testing import CliRunner

from triblue.cli import options
from triblue.settings import DelaySettings, ReceiverSettings
from triblue_drivers.errors import InputError


def test_a_group_of_flags_reaches_its_command_as_one_value():
    app, seen = typer.Typer(), []

    @app.command()
    @options.with_flag_groups
    def command(file: options.Recording, as_json: options.Json = False, *, flags: options.ReceiverFlags):
        seen.append((file.name, as_json, flags.over()))

    result = CliRunner().invoke(app, ["a.ubx", "--json", "--delay", "g1c=33.5", "--mask", "15"])
    expected = ReceiverSettings(mask_deg=15, delays=DelaySettings(internal_ns={"G1C": 33.5}))
    assert (result.exit_code, seen) == (0, [("a.ubx", True, expected)])


def test_flags_change_only_what_they_name_and_zero_counts_as_given():
    base = ReceiverSettings(delays=DelaySettings(internal_ns={"G1C": 3.0}, cable_ns=150, reference_ns=12))
    delays = options.ReceiverFlags(delay=["G2W=4"], cable_delay=0).over(base).delays
    assert delays == DelaySettings(internal_ns={"G1C": 3.0, "G2W": 4.0}, cable_ns=0, reference_ns=12)


def test_a_value_for_one_side_wins_over_one_for_both():
    a, b = options.PairFlags(cable_delay=["b:20", "10"], delay=["A:G1C=5"]).over()
    assert (a.delays.cable_ns, b.delays.cable_ns) == (10, 20)
    assert (a.delays.internal_ns, b.delays.internal_ns) == ({"G1C": 5}, {})
    with pytest.raises(InputError, match="A: or B:"):
        options.PairFlags(cable_delay=["C:1"]).over()


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1, 61])
def test_a_number_out_of_range_is_refused(value):
    with pytest.raises(InputError, match="--wait must be from 0 to 60 s"):
        options.checked_number(value, "--wait", 0, 60, "s")
