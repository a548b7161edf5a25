import codecs
import re
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.programs import triblue
from triblue.config.loading import load_config, receiver_from_table
from triblue.config.sense import LIMITS
from triblue.config.settings import Section, Settings
from triblue_drivers.errors import InputError

ROOT = Path(__file__).parents[2]
CLEAN = """\
station = "Praha-Ústav"
[mqtt]
broker = "mqtt://127.0.0.1:1884"
[[receiver]]
name = "roof"
source = "ports/a"
configure = true
clock = "external"
date = 2024-05-03
nav = ["nav/a.rnx"]
[receiver.delays]
internal_ns = { G1C = 33.5 }
[[receiver]]
name = "yard"
source = "tcp://127.0.0.1:5000"
[[link]]
name = "pair"
a = "roof"
b = "other/rx"
"""
MISTYPED_SOURCES = (
    "me:hunter2@127.0.0.1:2101/M",
    "ntrip:/me:hunter2@127.0.0.1:2101/M",
    "ntrip//me:hun ter2@127.0.0.1/M",
    "ntrip://me:hunter2/M",
    "ntrip://127.0.0.1:2101@me:hunter2",
    "ntrip://127.0.0.1:2101/M?password=hunter2",
    "me:hunter2:127.0.0.1:2101",
)


def load(folder, text):
    path = folder / "station.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(path)


def test_values_arrive_and_paths_start_from_the_configs_folder(tmp_path):
    roof, yard = load(tmp_path, CLEAN).receivers
    assert (roof.source, roof.nav) == (str(tmp_path / "ports/a"), (str(tmp_path / "nav/a.rnx"),))
    assert (roof.delays.total_ns("G1C"), str(roof.day), roof.configure) == (33.5, "2024-05-03", True)
    assert yard.source == "tcp://127.0.0.1:5000"


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("latin-1"),
        CLEAN.encode() + "# 23 °C".encode("latin-1"),
        CLEAN.replace("\n", "  \r\n\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ports/a", " ports/a "),
        CLEAN.replace("[mqtt]", "[MQTT]").replace("source", "Source").replace("G1C", "g1c"),
        CLEAN.replace("true", "True").replace("external", "External"),
        CLEAN.replace("2024-05-03", '"2024-05-03"').replace('["nav/a.rnx"]', '"nav/a.rnx"'),
    ],
    ids=range(11),
)
def test_a_config_as_people_save_it_means_the_same(tmp_path, saved):
    assert load(tmp_path, saved) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('name = "yard"', 'name = "yard"\nbaudrate = 9600', "is not a known key: did you mean baud?"),
        ('name = "yard"', 'name = "yard"\nbaud = "fast"', "receiver[2].baud must be a whole number"),
        ("configure = true", "mask_deg = 90", "mask_deg must be from 0 to below 90 degrees, not 90"),
        ("configure = true", "speed = inf", "receiver[1].speed must be a finite number"),
        ("configure = true", "position = [1e6, nan, 6e6]", "receiver[1].position must be a finite number"),
        ("configure = true", "position = [50.1, 14.4, 300]", "not on the Earth's surface"),
        ("configure = true", "mask = 5", "receiver[1].mask is not a known key: did you mean mask_deg?"),
        ("configure = true", 'cggtts.folder = "ports/a"', "receiver[1].cggtts.folder is the watched"),
        ("33.5", "nan", "receiver[1].delays.internal_ns.G1C must be a finite number"),
        ("33.5", "33.5e-9", "receiver[1].delays.internal_ns.G1C is in ns, and 3.35e-08 looks"),
        ("33.5", "33500", "looks like picoseconds: write 33.5"),
        ("G1C", "C1C", "names BeiDou, which has no signal 1C in RINEX: did you mean G1C or E1C?"),
        ("G1C", "C2W", "did you mean G2W?"),
        ("G1C", "P2", "did you mean G2W?"),
        ("internal_ns = { G1C = 33.5 }", "cable_ns = -155.2", "cable_ns must be from 0 to 9999.9 ns"),
        ("internal_ns = { G1C = 33.5 }", "reference_ns = -1.2e-8", "looks like seconds: write -12"),
        ("configure = true", "counter.delay_ns = 5e-9", "receiver[1].counter.delay_ns is in ns"),
        ("configure = true", "alarms.clock_jump_ns = 1e-7", "looks like seconds: write 100"),
        ("configure = true", "position = [3582.105, 532.589, 5232.754]", "looks like kilometres"),
        ("configure = true", "position = [3582105.3, 532589.7, 5272754.8]", "not on the Earth's surface"),
        ("configure = true", "enable_l5 = true", "needs `configure` too"),
        ("configure = true", 'counter.source = "ports/a"', "is the receiver's own source"),
        ("configure = true", 'counter.source = "ntrip://127.0.0.1/M"', "must be a serial device, tcp://"),
        ("configure = true", 'rinex.name = "NIST"', 'as in "NIST00USA"'),
        ("[mqtt]", "[archive]\nmax_size_mb = 2000000000\n[mqtt]", "looks like bytes: write 2000"),
        ('a = "roof"', 'a = "roof"\nstep_alarm_ns = 1e-10', "link[1].step_alarm_ns is in ns"),
        ('[[receiver]]\nname = "yard"', '[receiver.rinex]\nfolder = "r"\n[[receiver]]\nname = "roo-f"\n'
         'rinex.folder = "r"', "receiver[2].rinex.folder would get the same file names"),
        ("2024-05-03", "2204-05-03", "check the year"),
        ("33.5", "33,5", "decimal point"),
        ("G1C", "L1", "internal_ns.L1 is not a system and a signal"),
        ("external", "maser", 'must be one of "external", "free", "steered"'),
        ('"yard"', '"roof"', "receiver[2].name 'roof' is taken"),
        ('"yard"', "yard", "text needs quotes"),
        ('"yard"', "“yard”", "straight quotes"),
        ("tcp://127.0.0.1:5000", "tcp://127.0.0.1", "receiver[2].source"),
        ("[mqtt]", "[mqqt]", "mqqt is not a known key: did you mean mqtt?"),
        ("[mqtt]", '[mqtt]\ntopics = ["signal"]', "mqtt.topics has 'signal'"),
        ("[mqtt]", '[mqtt]\nprefix = "a/#"', "mqtt.prefix '#' must not contain '#'"),
        ('a = "roof"', 'a = "cellar"', "link[1].a 'cellar' is no receiver"),
        ("configure = true", 'station = "a"', "station is not a known key: it belongs at the top"),
        ("configure = true", "cable_ns = 3", "it belongs under [receiver.delays]"),
        ("source", "device", "did you mean source?"),
        ("[mqtt]", "[mqtt]\nport = 1999", "mqtt.port is for the embedded broker"),
        ("tcp://127", "127", "receiver[2].source 127.0.0.1:5000 does not exist: for a receiver on the net"),
        ('[[receiver]]\nname = "yard"', "[receiver]", "head each of several with [[receiver]]"),
        ('[[receiver]]\nname = "roof"', "[receiver]\nname: roof", 'write key = "value"'),
        ("nav/a.rnx", "C:\\Users", "'single quotes'"),
        ("configure = true", "given_keys = []", "receiver[1].given_keys is not a known key"),
        ("configure = true", "baud = 10", "receiver[1].baud must be from 50 to 12000000, not 10"),
        ("configure = true", "rinex.max_age_days = 0", "must be from above 0 to 36600 days, not 0"),
        ("configure = true", "mask_deg = 5\nMASK_DEG = 6", "receiver[1].MASK_DEG is given twice"),
        ("configure = true", "alarms = 1", "receiver[1].alarms must be a table, headed [receiver.alarms]"),
        ("configure = true", 'position = [1, "2", 3]', "position must be a list of three numbers"),
        ("33.5", '"33.5"', "receiver[1].delays.internal_ns must be a table of numbers"),
        ('a = "roof"', "", "link[1].a is missing"),
        ('"other/rx"', '"Praha-Ústav/roof"', "link[1].b is the same receiver as a"),
    ],
)  # fmt: skip
def test_a_fault_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, CLEAN.replace(old, new, 1))


@pytest.mark.parametrize("name", ["a/b", "a+", "#", "link", "online", "..", "", "$SYS", "a\\nb", "x" * 65])
def test_a_name_that_would_break_a_topic_or_leave_the_state_folder_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"receiver\[2\]\.name"):
        load(tmp_path, CLEAN.replace("yard", name))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[mqtt]", '[mqtt]\npassword = "hunter2"'),
        ("[mqtt]", "[mqtt]\npassword = hunter2"),
        ("[mqtt]", '[mqtt]\nport = "hunter2"'),
        ("[mqtt]", '[mqtt]\nusername = "u"\npassword_env = "hunter2"'),
        ("mqtt://127", "http://u:hunter2@127"),
        ("tcp://127.0.0.1:5000", "ntrip://u:hun/ter2@127.0.0.1:port/hunter"),
        ("[mqtt]", '[mqtt]\nusername = "u"\npassword_file = "hunter2"'),
        ("[mqtt]", '[notify]\nurls_file = "json://127.0.0.1/hunter2"\n[mqtt]'),
        ("mqtt://127.0.0.1:1884", "mqtt://u:hunter2"),
        ("nav/a.rnx", "u:hunter2@127.0.0.1/a.rnx"),
        ('"yard"', '"ntrip:/u:hunter2@127.0.0.1/M"'),
        *(("tcp://127.0.0.1:5000", source) for source in MISTYPED_SOURCES),
    ],
)
def test_no_refusal_quotes_a_secret(tmp_path, old, new):
    (tmp_path / "c.toml").write_text(CLEAN.replace(old, new))
    result = triblue("check-config", tmp_path / "c.toml")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "ter2" not in result.stdout + result.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", MISTYPED_SOURCES[0]),
        ("run", "--counter", MISTYPED_SOURCES[1], "absent-port"),
        ("probe", MISTYPED_SOURCES[2]),
        ("replay", "ntrip://me:hun ter2@127.0.0.1/M"),
        ("probe", "absent-port", "ntrip://me:hunter2@127.0.0.1/M"),
        ("run", "--baud=me:hunter2@127.0.0.1"),
    ],
)
def test_no_command_repeats_a_login_that_was_typed_in_the_wrong_form_or_place(arguments):
    result = triblue(*arguments)
    assert result.returncode == 2
    assert "***" in result.stderr
    assert "ter2" not in result.stdout + result.stderr


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_an_encoding_that_is_not_read_is_named(tmp_path, encoding):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load(tmp_path, CLEAN.encode(encoding))


ABSURD = {
    "long": ("#" * 1_000_001, "limit of 1 MB"),
    "dotted": ("a" + ".a" * 400_000 + " = 1", "limit of 32 deep"),
    "quoted": ("[a" + ' . "a"' * 100_000 + "]", "limit of 32 deep"),
    "lists": ("a = " + "[" * 400_000, "limit of 32 deep"),
    "tables": ("a = " + "{a = " * 40 + "1" + "}" * 40, "limit of 32 deep"),
    "receivers": ("".join(f'[[receiver]]\nname = "r{n}"\n' for n in range(1001)), "the limit is 1000"),
    "digits": ("[mqtt]\nport = " + "9" * 400, "port must be from 1 to 65535"),
    "more digits": ("[mqtt]\nport = " + "9" * 5000, "thousands of digits"),
}


@pytest.mark.parametrize("kind", ABSURD)
def test_an_absurd_config_is_refused_at_a_stated_limit(tmp_path, kind):
    text, message = ABSURD[kind]
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_every_number_has_limits():
    for section in Section.__subclasses__():
        for field in msgspec.inspect.type_info(section).fields:
            kind = field.type.types[0] if isinstance(field.type, msgspec.inspect.UnionType) else field.type
            if isinstance(kind, msgspec.inspect.FloatType | msgspec.inspect.IntType):
                assert field.name in LIMITS, field.name


def test_settings_made_in_python_are_held_to_the_same_rules():
    receiver_from_table({"position": np.array([3582105.3, 532589.7, 5232754.8]), "nav": (Path("a"),)})
    with pytest.raises(InputError, match=r"^mask_deg must be from 0 to below 90"):
        receiver_from_table({"mask_deg": 95})
    with pytest.raises(InputError, match=r"^delays\.cable_ns is in ns"):
        receiver_from_table({"delays": {"cable_ns": 1.5e-7}})


@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.text('[]{}=.,"\n#-+e09 anif\0\\', max_size=8))
def test_any_edit_gives_settings_or_one_message(tmp_path_factory, at, removed, inserted):
    try:
        settings = load(tmp_path_factory.getbasetemp(), CLEAN[:at] + inserted + CLEAN[at + removed :])
    except InputError as error:
        assert "station.toml" in str(error)
    else:
        assert isinstance(settings, Settings)


def test_check_config_accepts_the_example():
    result = triblue("check-config", ROOT / "deploy/triblue.toml")
    assert (result.returncode, result.stderr) == (0, "")
    assert "receiver roof: /dev/serial/by-id/" in result.stdout


def test_the_example_holds_with_every_key_switched_on(tmp_path):
    settings = load(tmp_path, re.sub(r"(?m)^# ", "", (ROOT / "deploy/triblue.toml").read_text()))
    assert (len(settings.receivers), len(settings.links), settings.mqtt.username) == (2, 1, "lab-a")


def test_the_manual_names_every_key_and_flag():
    manual = (ROOT / "docs/configuration.md").read_text()
    keys = {
        field.encode_name for section in Section.__subclasses__() for field in msgspec.structs.fields(section)
    }
    keys.remove("given_keys")  # the loader's own
    keys.remove("span_s")  # the command line's
    flags = set(re.findall(r"--[a-z0-9-]+", triblue("run", "--help").stdout)) - {"--help"}
    assert len(flags) > 15
    assert [name for name in keys | flags if not re.search(rf"[`\[.]{name}[`\] ]", manual)] == []
