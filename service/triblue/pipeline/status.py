"""A receiver's status: whether data flows, from what, and whether its times are about the lab's clock."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, get_args

from msgspec import Struct
from msgspec.structs import replace

from triblue.cggtts.model import Header
from triblue.payloads.measurements import Clock
from triblue.payloads.status import STATE_CODES, SourceState, Status
from triblue.pipeline.front_end import FrontEnd
from triblue.timing.verdict import Subject, Verdict
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.signals import SYSTEMS, band_of, satellite_of, system_of

_CLOCK_CODES = {"unknown": 0, "external": 1, "steered": 2, "free": 3}
_POSITION_CODES = {None: 0, "config": 1, "receiver": 2, "code_solution": 3}
_MAX_NOTICES = 3
_STOPPED_S = 2 * DAY_S  # some receivers upload once a day


class SourceReport(NamedTuple):
    """What the reader of the port, file or folder knows."""

    state: SourceState
    reason: str | None
    counters: Mapping[str, int]


class LatestTrack(Struct, frozen=True):
    start_s: float  # GPS seconds
    caveats: dict[Subject, str]


class LatestTracks(Struct, frozen=True):
    """Of a receiver that uploads CGGTTS of its own, whose header is its set-up."""

    header: Header
    by_system: dict[str, LatestTrack]


def with_uploaded_tracks(
    status: Status, tracks: LatestTracks, timing_systems: Sequence[str], last_epoch: GpsTime | None
) -> Status:
    """`status` speaks of the observations alone. They count too, unless they have stopped coming."""
    newest_s = max(track.start_s for track in tracks.by_system.values())
    verdicts = [
        Verdict(track.caveats)
        for system, track in sorted(tracks.by_system.items())
        if system in (timing_systems or system) and newest_s - track.start_s < _STOPPED_S
    ]
    has_observations = last_epoch is not None and newest_s - last_epoch.total_s() < _STOPPED_S
    if not verdicts and not has_observations:
        verdicts = [Verdict.of(signals="no system that is used for timing has given a track")]
    verdict, header = Verdict.of_all(verdicts), tracks.header
    flags = {f"caveat_{subject}": int(subject in verdict.by_subject) for subject in get_args(Subject)}
    caveats = verdict.caveats
    if has_observations:
        flags = {name: flag | getattr(status, name) for name, flag in flags.items()}
        observed = status.caveats and f"of the observations: {status.caveats}"
        caveats = "; ".join(filter(None, (caveats, observed))) or None
    else:
        status = replace(status, protocol="cggtts", model=None, firmware=None)
    if header.position_m and status.position_source != "config":
        x_m, y_m, z_m = header.position_m
        code = _POSITION_CODES["receiver"]
        status = replace(
            status, position_source="receiver", position_source_code=code, x_m=x_m, y_m=y_m, z_m=z_m
        )
    model = status.model or header.receiver or None
    return replace(status, model=model, lab_clock=int(caveats is None), caveats=caveats, **flags)


def receiver_status(
    time: str,
    source: SourceReport,
    front: FrontEnd,
    epochs: int,
    clocks: Sequence[Clock],
    verdict: Verdict,
) -> Status:
    """`clocks` are those of the latest epoch."""
    info, locator, latest, counters = front.info, front.locator, front.latest, source.counters
    caveats = verdict.by_subject
    x_m, y_m, z_m = (round(axis_m, 4) for axis_m in locator.position_m) if locator.position_m else [None] * 3
    no_time = _why_no_time(clocks) if source.state == "streaming" and epochs else None
    return Status(
        time=time,
        state=source.state,
        state_code=STATE_CODES[source.state],
        reason=source.reason or no_time,
        simulated=counters.get("simulated", 0),
        protocol=info.protocol,
        model=info.model,
        firmware=info.firmware,
        clock=front.clock_drive,
        clock_code=_CLOCK_CODES[front.clock_drive],
        counter=int(front.counter.in_use),
        code_smoothing=None if info.code_smoothing is None else int(info.code_smoothing),
        position_source=locator.source,
        position_source_code=_POSITION_CODES[locator.source],
        x_m=x_m,
        y_m=y_m,
        z_m=z_m,
        lab_clock=verdict.lab_clock,
        caveats=verdict.caveats,
        notice="; ".join(reversed([*front.notices, *front.delay_notices()][-_MAX_NOTICES:])) or None,
        last_epoch=latest.now.iso if latest else None,
        interval_s=latest.arcs.interval_s if latest else None,
        satellites=len(latest.arcs.layout.satellites) if latest else 0,
        signals=len(latest.epoch.key) if latest else 0,
        epochs=epochs,
        bytes=counters.get("bytes", 0),
        frames=counters.get("frames", 0),
        bad_frames=counters.get("bad_frames", 0),
        junk_bytes=counters.get("junk_bytes", 0),
        unknown_signals=counters.get("unknown_signals", 0),
        reconnects=counters.get("reconnects", 0),
        dropped_messages=counters.get("dropped_messages", 0),
        stray_epochs=front.stray_epochs,
        caveat_clock=int("clock" in caveats),
        caveat_delays=int("delays" in caveats),
        caveat_receiver=int("receiver" in caveats),
        caveat_signals=int("signals" in caveats),
        caveat_position=int("position" in caveats),
        caveat_system_time=int("system_time" in caveats),
        position_error_m=round(locator.contradiction.distance_m, 2) if locator.contradiction else None,
        gps_l5_missing=int(latest is not None and _lacks_gps_l5(latest.epoch)),
        single_band=int(latest is not None and _has_one_band(latest.epoch)),
        ephemerides_missing=int(latest is not None and not front.sky.has_ephemerides),
    )


def _lacks_gps_l5(epoch: Epoch) -> bool:
    bands = band_of(epoch.key[system_of(epoch.key) == SYSTEMS.index("G")]).tolist()
    return bool(bands) and 5 not in bands


def _has_one_band(epoch: Epoch) -> bool:
    satellites, bands = satellite_of(epoch.key).tolist(), band_of(epoch.key).tolist()
    return 0 < len(set(satellites)) == len(set(zip(satellites, bands, strict=True)))


def _why_no_time(clocks: Sequence[Clock]) -> str | None:
    if any(clock.reason is None for clock in clocks):
        return None
    return f"no time: {clocks[0].reason if clocks else 'no GPS, Galileo, BeiDou or QZSS satellite'}"
