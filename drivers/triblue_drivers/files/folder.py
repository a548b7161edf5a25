"""Decides in which order the files of a folder are read."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.errors import InputError
from triblue_drivers.files.content import opened
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.rinex.lines import Lines
from triblue_drivers.rinex.navigation import navigation_events
from triblue_drivers.rinex.observations import ObservationReader
from triblue_drivers.stream.protocol import StreamContext

_EPHEMERIS_LEAD_S = 7200


@dataclass
class Plan:
    observations: list[Path] = field(default_factory=list)  # RINEX by first epoch, else raw files by name
    navigation: list[tuple[float, Path]] = field(default_factory=list)  # with the GPS second it is needed
    skipped: list[str] = field(default_factory=list)


def plan_folder(folder: Path, context: StreamContext) -> Plan:
    """Subfolders count, hidden files do not. GLONASS channels that are found go on `context`."""
    plan, raw = Plan(), []
    rinex: list[tuple[float, Path, str]] = []
    for path in sorted(folder.rglob("*"), key=_name_order):
        if not path.is_file() or any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        scratch = StreamContext(glonass_channel_by_slot=context.glonass_channel_by_slot)
        try:
            with opened(path) as (kind, chunks):
                if kind == "raw":
                    raw.append(path)
                elif kind == "rinex_nav":
                    plan.navigation.append((_needed_s(Lines(chunks), scratch), path))
                elif kind == "rinex_obs":
                    reader = ObservationReader(Lines(chunks), scratch)
                    if (first := next(filter(None, reader.records), None)) is None:
                        raise InputError("it holds no epoch")
                    rinex.append((first.time.total_s(), path, reader.header.marker))
                else:
                    raise InputError("this is a CGGTTS file")
        except InputError as error:
            plan.skipped.append(str(error))
    if len(stations := {marker[:4].upper(): marker for _, _, marker in rinex if marker}) > 1:
        names = ", ".join(sorted(stations.values()))
        raise InputError(f"{folder} holds observations of several stations ({names}): name one file")
    if rinex:
        plan.skipped += [f"{path}: it is not RINEX, as the folder's observations are" for path in raw]
    plan.observations = [path for _, path, _ in sorted(rinex)] or raw
    plan.navigation.sort()
    if not plan.observations and not plan.navigation:
        cause = f"no recording ({plan.skipped[0]})" if plan.skipped else "no files"
        raise InputError(f"the folder {folder} holds {cause}")
    return plan


def _name_order(path: Path) -> list[str]:
    """So that log9 comes before log10."""
    return [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), part) for part in path.parts]


def _needed_s(lines: Lines, context: StreamContext) -> float:
    times_s = []
    try:
        for event in navigation_events(lines, context):
            if isinstance(event, Ephemeris):
                times_s.append(event.toe.total_s())
    except FileCut:
        if not times_s:
            raise
    if not times_s:
        return 0.0
    # Receivers repeat the last record of a satellite that has long been silent.
    usual_s = sorted(times_s)[len(times_s) // 100]
    return min(time_s for time_s in times_s if time_s >= usual_s - DAY_S) - _EPHEMERIS_LEAD_S
