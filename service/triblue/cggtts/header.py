"""The header, to and from text."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache

from msgspec.structs import replace

from triblue.cggtts.model import FileFinding, Header, checksum
from triblue.estimators.blue.reference_pairs import Pair
from triblue_drivers.earth import on_earth
from triblue_drivers.events import ReceiverInfo

TITLE = re.compile(r"\s*C?GGTTS\b(?:.*VERSION\s*=\s*(\w+))?", re.IGNORECASE)
_NUMBER = r"[+-]?[0-9]{1,12}(?:\.[0-9]*)?"
# A comma or a semicolon. Some writers have none, and the next number follows a label's bracket or a space.
_BETWEEN_DELAYS = re.compile(rf"[,;]|(?<=\))(?=\s*{_NUMBER})|(?<=\s)(?={_NUMBER}\s*ns\b)", re.IGNORECASE)
_IONO_FREE_COMMENT = re.compile(r"L3\w from C(\w\w) and C(\w\w)")
_SOFTWARE = re.compile(r"\btriblue \S+$")
_MAX_DELAY_NS = 1e9  # tracks say nothing of whole seconds
_TEXTS = {
    "REV DATE": "revised",
    "RCVR": "receiver",
    "CH": "channels",
    "IMS": "ionosphere_source",
    "LAB": "lab",
    "FRAME": "frame",
    "REF": "reference",
}
_NO_COMMENTS = "NO COMMENTS"
_DELAYS = ("INT DLY", "SYS DLY", "TOT DLY")
_NUMBERS = {"X": "m", "Y": "m", "Z": "m", "CAB DLY": "ns", "REF DLY": "ns"}
_NEEDED_BESIDE = {"INT DLY": ("CAB DLY", "REF DLY"), "SYS DLY": ("REF DLY",), "TOT DLY": ()}
_NAMES = (
    "SAT CL  MJD  STTIME TRKL ELV AZTH   REFSV      SRSV     REFSYS    SRSYS  DSG IOE MDTR SMDT MDIO SMDI "
)
_UNITS = (
    "             hhmmss  s  .1dg .1dg    .1ns     .1ps/s     .1ns    .1ps/s .1ns     .1ns.1ps/s.1ns.1ps/s"
)


def parse_header(
    rows: Sequence[tuple[int, str]], version: str, measured_ionosphere: bool
) -> tuple[Header, list[FileFinding]]:
    """`rows` are the numbered lines from the title up to the column names. Every fault here is a warning."""
    faults: list[tuple[int, str]] = []
    entries: dict[str, tuple[int, str]] = {}
    comments = []
    for number, text in rows[1:]:
        key, equals, value = (part.strip() for part in text.partition("="))
        key = " ".join(key.upper().split())
        if key == "COMMENTS":
            comments.append(value)
        elif not equals or key not in (*_TEXTS, *_DELAYS, *_NUMBERS, "CKSUM"):
            faults.append((number, f"{text.strip()[:40]!r} is no header line, and is ignored"))
        elif key in entries:
            faults.append((number, f"a second {key} line is ignored"))
        else:
            entries[key] = number, value
    delay_key = next((key for key in _DELAYS if key in entries), "INT DLY")
    needed = (*_TEXTS, "X", "Y", "Z", delay_key, *_NEEDED_BESIDE[delay_key], "CKSUM")
    faults += [(rows[-1][0], f"the header has no {key} line") for key in needed if key not in entries]
    if "CAB DLY" in entries and delay_key != "INT DLY":
        faults.append((entries["CAB DLY"][0], f"CAB DLY is given although {delay_key} includes it"))
    numbers = {}
    for key in entries.keys() & _NUMBERS:
        number, value = entries[key]
        if match := re.match(rf"({_NUMBER})\s*(?:{_NUMBERS[key]}\b|$)", value, re.IGNORECASE):
            numbers[key] = float(match[1])
        else:
            faults.append((number, f"{key} {value[:40]!r} is not a number of {_NUMBERS[key]}"))
    number, value = entries.get(delay_key, (0, ""))
    listed, *calibration_id = re.split(r"CAL_ID\s*=", value, maxsplit=1, flags=re.IGNORECASE)
    delays_ns = _parse_delays(listed)
    if number and not delays_ns:
        faults.append((number, f"{delay_key} {listed[:40]!r} is not a list of delays in ns"))
    if "CKSUM" in entries:
        faults += _checksum_faults(rows, *entries["CKSUM"])
    header = Header(
        version=version,
        position_m=(numbers["X"], numbers["Y"], numbers["Z"]) if numbers.keys() >= set("XYZ") else None,
        comments="; ".join(filter(None, comments)),
        delay_kind=delay_key[:3],
        delays_ns=delays_ns,
        calibration_id="".join(calibration_id).strip(),
        cable_ns=numbers.get("CAB DLY"),
        reference_ns=numbers.get("REF DLY"),
        unreadable_cables=tuple(
            key for key in _NEEDED_BESIDE[delay_key] if key in entries and key not in numbers
        ),
        measured_ionosphere=measured_ionosphere,
        **{name: entries[key][1] for key, name in _TEXTS.items() if key in entries},
    )
    faults += [(entries[key][0], fault) for key, fault in _impossible_values(header) if key in entries]
    return header, [FileFinding(number, "warning", message) for number, message in faults]


def format_header(header: Header) -> str:
    """Version 2E, through the line of units. Free text is reduced to one line of ASCII."""
    entries = [
        ("REV DATE", header.revised),
        ("RCVR", header.receiver),
        ("CH", header.channels),
        ("IMS", header.ionosphere_source),
        ("LAB", header.lab),
        *_position_entries(header),
        ("FRAME", header.frame),
        ("COMMENTS", header.comments or _NO_COMMENTS),
        *_delay_entries(header),
        ("REF", header.reference),
        ("CKSUM", ""),
    ]
    lines = ["CGGTTS     GENERIC DATA FORMAT VERSION = 2E", *(f"{k} = {_plain(v)}" for k, v in entries)]
    lines[-1] += checksum("".join(lines))
    names, units = _NAMES, _UNITS
    if header.measured_ionosphere:
        names, units = names + "MSIO SMSI ISG ", units + ".1ns.1ps/s.1ns"
    return "\n".join([*lines, "", names + "FR HC FRC CK", units, ""])


def edited_header(rows: Sequence[str], header: Header, revised: str) -> list[str]:
    """The lines that were read, through CKSUM, with the delays, position and comments of `header`."""
    rows = [row for row in rows if row.strip()]
    before = parse_header(list(enumerate(rows, 1)), header.version, header.measured_ionosphere)[0]
    # By key: the entries that take the place of its line.
    entries: dict[str, list[tuple[str, str]]] = {"CKSUM": [], "REV DATE": [("REV DATE", revised)]}
    if (before.calibration(), before.calibration_id) != (header.calibration(), header.calibration_id):
        entries |= {key: [] for key in (*_DELAYS, "CAB DLY", "REF DLY")}
    if before.position_m != header.position_m:
        entries |= {axis: [(axis, value)] for axis, value in _position_entries(header)}
    if before.comments != header.comments:
        entries["COMMENTS"] = [("COMMENTS", header.comments)]
    keys = [" ".join(row.partition("=")[0].upper().split()) for row in rows]
    if "CAB DLY" in entries:
        first = next((key for key in keys if key.endswith(" DLY") and key in entries), "CKSUM")
        entries[first] = _delay_entries(header, with_id=header.version == "2E")
    lines = []
    for key, row in zip(keys, rows, strict=True):
        lines += [f"{name} = {_plain(value)}" for name, value in entries[key]] if key in entries else [row]
        if key in entries:
            entries[key] = []
    lines.append("CKSUM = ")
    lines[-1] += checksum("".join(lines))
    return lines


def _position_entries(header: Header) -> list[tuple[str, str]]:
    return [
        (axis, f"{value_m:+.3f} m") for axis, value_m in zip("XYZ", header.position_m or (), strict=False)
    ]


def _delay_entries(header: Header, *, with_id: bool = True) -> list[tuple[str, str]]:
    listed = ",".join(
        f"{_delay(delay_ns)} ns ({label})" if label else f"{_delay(delay_ns)} ns"
        for label, delay_ns in header.delays_ns.items()
    )
    if with_id:
        listed += f"     CAL_ID = {header.calibration_id or 'NA'}"
    cables = ("CAB DLY", header.cable_ns), ("REF DLY", header.reference_ns)
    return [
        (f"{header.delay_kind} DLY", listed),
        *((key, f"{_delay(delay_ns)} ns") for key, delay_ns in cables if delay_ns is not None),
    ]


def as_read(header: Header) -> Header:
    """As it comes back from a file, with its numbers rounded and its text in ASCII."""
    rows = format_header(header).split("\n\n")[0].split("\n")
    return parse_header(list(enumerate(rows, 1)), "2E", header.measured_ionosphere)[0]


def receiver_name(info: ReceiverInfo | None) -> str:
    """What the receiver says of itself."""
    return " ".join(filter(None, (info.model, info.serial_number, info.firmware))) if info else ""


def receiver_line(info: ReceiverInfo | None) -> str:
    """RCVR: the receiver's name, and then this program."""
    return " ".join(filter(None, (receiver_name(info), _software())))


def is_written_by_triblue(header: Header) -> bool:
    return bool(_SOFTWARE.search(header.receiver))


def iono_free_comment(code: str, pair: Pair) -> str:
    """The format has no field for the signals behind L3P, so they stand in COMMENTS."""
    return f"{code} from C{pair.first} and C{pair.second}"


def signals_in_comments(header: Header) -> Pair | None:
    """The RINEX signals that `iono_free_comment` has named."""
    match = _IONO_FREE_COMMENT.search(header.comments)
    return Pair(match[1], match[2]) if match else None


def may_be_one_receiver(first: str, second: str) -> bool:
    """Of two RCVR lines. One may tell less, since a receiver's name can come long after its first epoch."""
    return _words(first) <= _words(second) or _words(second) <= _words(first)


def can_share_file(first: Header, second: Header) -> bool:
    """Whether one header can be true of the lines of both. Both are `as_read`.

    One may list more delays than the other, because a signal has appeared.
    """
    labels = first.delays_ns.keys() & second.delays_ns.keys()
    return (
        _basis(first) == _basis(second)
        and may_be_one_receiver(first.receiver, second.receiver)
        and all(first.delays_ns[label] == second.delays_ns[label] for label in labels)
    )


def joined_header(earlier: Header, later: Header) -> Header:
    """For the lines of two headers that `can_share_file`. A caveat about some of the lines stays."""
    named = later if _words(later.receiver) >= _words(earlier.receiver) else earlier
    # A comment whose figure has changed is still the same comment.
    comments = {
        re.sub(r"(?<!\w)[0-9.]+", "", comment): comment
        for header in (earlier, later)
        for comment in header.comments.split("; ")
        if comment not in ("", _NO_COMMENTS)
    }
    return replace(
        later,
        receiver=named.receiver,
        ionosphere_source=named.ionosphere_source,
        comments="; ".join(comments.values()) or _NO_COMMENTS,
        delays_ns=earlier.delays_ns | later.delays_ns,
    )


def _basis(header: Header) -> tuple[object, ...]:
    return (
        header.delay_kind,
        header.cable_ns,
        header.reference_ns,
        header.position_m,
        header.measured_ionosphere,
        header.reference,
        _IONO_FREE_COMMENT.findall(header.comments),
    )


def _words(receiver: str) -> set[str]:
    """Without this program's version, which an upgrade changes."""
    return set(_SOFTWARE.sub("", receiver).split())


def _impossible_values(header: Header) -> Iterator[tuple[str, str]]:
    """The key of each line whose value cannot be, and why."""
    try:
        date.fromisoformat(header.revised)
    except ValueError:
        yield "REV DATE", f"REV DATE {header.revised[:40]!r} is not a date YYYY-MM-DD"
    if not re.match(r"0*[1-9]", header.channels):
        yield "CH", f"CH {header.channels[:40]!r} is not a number of channels"
    if header.position_m and not on_earth(header.position_m):
        yield "X", "X, Y and Z are not a place on the Earth's surface"
    if any(abs(delay_ns) >= _MAX_DELAY_NS for delay_ns in header.delays_ns.values()):
        yield f"{header.delay_kind} DLY", f"{header.delay_kind} DLY has a delay of a second or more"
    if header.cable_ns is not None and not 0 <= header.cable_ns < _MAX_DELAY_NS:
        yield "CAB DLY", f"CAB DLY {header.cable_ns:g} ns is not the delay of a cable"
    if abs(header.reference_ns or 0.0) >= _MAX_DELAY_NS:
        yield "REF DLY", "REF DLY is a second or more"


@cache
def _software() -> str:
    from importlib.metadata import version  # slow to import, and most commands write no header

    return f"triblue {version('triblue')}"


def _parse_delays(listed: str) -> dict[str, float]:
    if re.search(r"(?<![\w.])[0-9]+,[0-9]", listed):
        return {}  # decimal commas
    items = (
        re.fullmatch(rf"\s*({_NUMBER})\s*(?:(?:ns\b|(?=\())(.*))?", item, re.IGNORECASE)
        for item in _BETWEEN_DELAYS.split(listed)
    )
    return {" ".join((item[2] or "").strip(" \t()").split()): float(item[1]) for item in items if item}


def _checksum_faults(rows: Sequence[tuple[int, str]], at: int, stated: str) -> list[tuple[int, str]]:
    summed = "".join(text for number, text in rows if number < at) + "CKSUM = "
    as_utf8 = summed.encode("utf-8", "replace").decode("latin-1")
    if stated.upper() in (checksum(summed), checksum(as_utf8)):
        return []
    return [(at, f"the header checksum is {stated[:8]!r}, but its bytes sum to {checksum(summed)}")]


def _delay(delay_ns: float) -> str:
    """One decimal as the format asks, but never less than was applied."""
    return f"{round(float(delay_ns), 4)!s:>6}" if abs(delay_ns) >= 1e-3 else "   0.0"


def _plain(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else " " if c.isspace() else "?" for c in letters)
