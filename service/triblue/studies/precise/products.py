"""The products that a user gave: which files belong together, and what they hold for a stretch of time.

Only the first lines of each file are read at once. The rest is read when its time comes, and then forgotten.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import median
from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError
from triblue_drivers.files.plan import files_in
from triblue_drivers.gnsstime import DAY_S, HOUR_S, GpsTime
from triblue_drivers.precise.antex import SatelliteAntenna, read_antex
from triblue_drivers.precise.clock_rinex import clock_header, read_clocks
from triblue_drivers.precise.content import Kind, kind_of, opened_product
from triblue_drivers.precise.sp3 import read_sp3, sp3_header
from triblue_drivers.precise.table import ProductHeader, SatelliteTable
from triblue_drivers.signals import NS_PER_M

SYSTEMS = "GE"
# Every array of this package has a column for each of these.
SATELLITES = [f"{system}{number:02}" for system in SYSTEMS for number in range(1, 37)]
SYSTEM_OF_COLUMN = np.array([name[0] for name in SATELLITES])

_MARGIN_S = 2.5 * HOUR_S  # holds the ten orbit epochs of an interpolation
# A day's orbits end up to 15 minutes before midnight, and a day's recording may run a little past it.
_MAX_UNCOVERED_S = 1800.0
_MAX_REFERENCE_STEP_NS = 0.5  # a time scale that is kept up from day to day steps by less
_FIRST_WEEK_OF_LONG_NAMES = 2238
_LONG_NAME = re.compile(r"(\w{10}_)[0-9]{11}(_01D_.*)")
_SHORT_NAME = re.compile(r"([A-Za-z][A-Za-z0-9]{2})[0-9]{5}(\..*)")


class _File(NamedTuple):
    path: Path
    header: ProductHeader
    checksum: int  # of its beginning, which tells a copy from another product


class _Series:
    """One centre's files of one kind. Each holds until the next begins."""

    def __init__(
        self,
        kind: Kind,
        files: Iterable[_File],
        read: Callable[[Iterable[str], Sequence[str]], SatelliteTable],
        usual_name: str = "",
    ) -> None:
        """`usual_name` is what a file would be called, if there is none."""
        self.files = sorted({file.checksum: file for file in files}.values(), key=lambda f: f.header.first_s)
        for earlier, later in pairwise(self.files):
            if earlier.header.first_s == later.header.first_s:
                raise InputError(f"{earlier.path} and {later.path} both have {kind} of one day: give one")
        self._kind, self._read = kind, read
        self._name = self.files[0].path.name if self.files else usual_name
        self._tables: dict[_File, SatelliteTable] = {}

    def around(self, time_s: Floats) -> dict[_File, SatelliteTable]:
        """The files for these epochs, in order. Raises InputError if a day is missing."""
        tables = {}
        ends_s = [*(file.header.first_s for file in self.files[1:]), math.inf]
        for file, end_s in zip(self.files, ends_s, strict=False):
            if file.header.first_s <= time_s[-1] + _MARGIN_S and end_s > time_s[0] - _MARGIN_S:
                tables[file] = self._tables.get(file) or self._table(file, end_s)
        self._tables = tables
        known_s = np.concatenate([[-math.inf], *(table.time_s for table in tables.values()), [math.inf]])
        after = known_s.searchsorted(time_s)
        uncovered = np.minimum(known_s[after] - time_s, time_s - known_s[after - 1]) > _MAX_UNCOVERED_S
        if uncovered.any():
            raise self.missing(float(time_s[uncovered][0]))
        return tables

    def begun_on_day_of(self, time_s: float) -> list[_File]:
        midnight_s = GpsTime.normalised(0, time_s).midnight().total_s()
        return [file for file in self.files if 0 <= file.header.first_s - midnight_s < DAY_S]

    def missing(self, time_s: float) -> InputError:
        time = GpsTime.normalised(0, time_s).midnight()
        day = f"{time.calendar():%Y-%m-%d}"
        name = _usual_name(self._kind, time, self._name)
        begun = self.begun_on_day_of(time_s)
        lack = (
            f"{begun[0].path} has only a part of {day}" if begun else f"there are no {self._kind} for {day}"
        )
        return InputError(f"{lack}: fetch {name} and give it with --precise")

    def _table(self, file: _File, end_s: float) -> SatelliteTable:
        with opened_product(file.path) as (_, text):
            time_s, values = self._read(text, SATELLITES)
        return SatelliteTable(time_s[time_s < end_s], values[time_s < end_s])


class PreciseProducts:
    """Its public attributes are for reading. Ask for times in rising order."""

    def __init__(self, paths: Iterable[Path]) -> None:
        """`paths` are files and folders. Raises InputError if they do not belong together."""
        files: dict[Kind, list[_File]] = {"orbits": [], "clocks": []}
        self._antennas: list[SatelliteAntenna] = []
        for path, is_named in _each_file(paths):
            with opened_product(path) as (head, text):
                if (kind := kind_of(head)) == "antennas":
                    self._antennas += read_antex(text)
                elif kind:
                    header = sp3_header(head) if kind == "orbits" else clock_header(head)
                    files[kind].append(_File(path, header, hash(head[:50_000])))
                elif is_named:
                    raise InputError("--precise takes SP3, clock RINEX and ANTEX, and this is none of them")
        self.centre, orbits = _of_one_centre(files["orbits"], files["clocks"])
        self._orbits = _Series("orbits", orbits, read_sp3, _name_of_orbits(files["clocks"]))
        self._clocks = _Series("clocks", files["clocks"], read_clocks) if files["clocks"] else None
        self.antenna_model: str | None = None  # with which the latest products were made
        self.references: dict[float, str] = {}  # of the clocks that were asked for, by each file's start
        self.steps_s: set[float] = set()  # where the clocks are given against another reference than before

    def orbits(self, time_s: Floats) -> SatelliteTable:
        """x, y and z at the products' own epochs, around these. Raises InputError if a day is missing."""
        tables = self._orbits.around(time_s)
        for file in tables:
            self.antenna_model = file.header.antenna_model or self.antenna_model
        known_s, values = _joined(tables.values())
        return SatelliteTable(known_s, values[..., :3])

    def clocks(self, time_s: Floats, system: str) -> SatelliteTable:
        """The same for the clocks, which are those of the orbit files unless there are clock files.

        A step of the reference is looked for in the clocks of `system`.
        """
        tables = (self._clocks or self._orbits).around(time_s)
        if self._clocks is None:
            tables = {file: table._replace(values=table.values[..., 3]) for file, table in tables.items()}
        for file in tables:
            self.references[file.header.first_s] = file.header.reference or "an unnamed clock"
            self.antenna_model = file.header.antenna_model or self.antenna_model
        for (earlier, before), (later, after) in pairwise(tables.items()):
            is_another = earlier.header.reference != later.header.reference
            if is_another or abs(_common_step_ns(before, after, system)) > _MAX_REFERENCE_STEP_NS:
                self.steps_s.add(later.header.first_s)
        return _joined(tables.values())

    def check_day(self, time_s: float) -> None:
        """Raises InputError if no file begins on this epoch's day, however near another day's ends."""
        for series in filter(None, (self._orbits, self._clocks)):
            if not series.begun_on_day_of(time_s):
                raise series.missing(time_s)

    def antennas(self, time_s: float) -> dict[str, SatelliteAntenna]:
        """By satellite. Raises InputError if there is none."""
        valid = [antenna for antenna in self._antennas if antenna.from_s <= time_s <= antenna.until_s]
        if not valid:
            raise self.missing_antennas(time_s)
        valid.sort(key=lambda antenna: (antenna.model == self.antenna_model, antenna.from_s))
        return {antenna.satellite: antenna for antenna in valid}

    def missing_antennas(self, time_s: float) -> InputError:
        day = GpsTime.normalised(0, time_s).calendar()
        return InputError(
            f"the satellites' antenna offsets for {day:%Y-%m-%d} are missing: "
            f"fetch {(self.antenna_model or 'IGS20').lower()}.atx and give it with --precise"
        )


def _each_file(paths: Iterable[Path]) -> Iterator[tuple[Path, bool]]:
    """With whether it was named itself. A folder may hold other things too."""
    for path in paths:
        yield from ((file, False) for file in sorted(files_in(path))) if path.is_dir() else [(path, True)]


def _of_one_centre(orbits: list[_File], clocks: list[_File]) -> tuple[str, list[_File]]:
    """The centre and its orbits. Its clocks hold only with these, whose errors they have taken up."""
    centres = sorted({file.header.centre for file in clocks or orbits})
    if len(centres) > 1:
        raise InputError(f"--precise has products of {' and '.join(centres)}: give those of one centre")
    own = [file for file in orbits if file.header.centre in centres]
    # A centre may sign its two products differently, but their usual names begin alike.
    prefixes = {
        file.path.name[:3]
        for file in clocks
        if _LONG_NAME.match(file.path.name) or _SHORT_NAME.match(file.path.name)
    }
    own = own or [file for file in orbits if file.path.name[:3] in prefixes]
    if orbits and not own:
        others = " and ".join(sorted({file.header.centre for file in orbits}))
        raise InputError(f"--precise has clocks of {centres[0]} and orbits of {others}: give one centre's")
    return "".join(centres), own


def _joined(tables: Iterable[SatelliteTable]) -> SatelliteTable:
    times_s, values = zip(*tables, strict=True)
    return SatelliteTable(np.concatenate(times_s), np.concatenate(values))


def _common_step_ns(before: SatelliteTable, after: SatelliteTable, system: str) -> float:
    """Of a system's clocks from one file to the next. NaN if that cannot be told."""
    if len(before.time_s) < 2 or not len(after.time_s):
        return math.nan
    rate_m_s = (before.values[-1] - before.values[0]) / (before.time_s[-1] - before.time_s[0])
    expected_m = before.values[-1] + rate_m_s * (after.time_s[0] - before.time_s[-1])
    return median((after.values[0] - expected_m)[system == SYSTEM_OF_COLUMN]) * NS_PER_M


def _name_of_orbits(clocks: list[_File]) -> str:
    """Of those that go with these clocks. Centres differ in their orbits' interval, which a long name has."""
    name = clocks[0].path.name if clocks else ""
    if match := _SHORT_NAME.fullmatch(name):
        return name.removesuffix(match[2]) + ".sp3.Z"
    match = _LONG_NAME.fullmatch(name)
    return name.removesuffix(match[2]) + "_01D_*_ORB.SP3.gz" if match else ""


def _usual_name(kind: Kind, day: GpsTime, neighbour: str) -> str:
    """That of the file which follows `neighbour`'s pattern, or else of the IGS's final product."""
    long_date, short_date = f"{day.calendar():%Y%j}0000", f"{day.week:04}{int(day.tow_s // DAY_S)}"
    for pattern, date in (_LONG_NAME, long_date), (_SHORT_NAME, short_date):
        if match := pattern.fullmatch(neighbour):
            return match[1] + date + match[2]
    if day.week < _FIRST_WEEK_OF_LONG_NAMES:
        return f"igs{short_date}.{'sp3' if kind == 'orbits' else 'clk_30s'}.Z"
    return f"IGS0OPSFIN_{long_date}_01D_{'15M_ORB.SP3' if kind == 'orbits' else '30S_CLK.CLK'}.gz"
