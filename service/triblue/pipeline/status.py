"""A receiver's status: whether data flows, from what, and whether its times are about the lab's clock."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from triblue.payloads.measurements import Clock
from triblue.payloads.status import STATE_CODES, SourceState, Status
from triblue.pipeline.front_end import FrontEnd
from triblue.timing.verdict import Verdict
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import SYSTEMS, band_of, system_of

_CLOCK_CODES = {"unknown": 0, "external": 1, "steered": 2, "free": 3}
_POSITION_CODES = {None: 0, "config": 1, "receiver": 2, "code_solution": 3}
_MAX_NOTICES = 3


class SourceReport(NamedTuple):
    """What the reader of the port, file or folder knows."""

    state: SourceState
    reason: str | None
    counters: Mapping[str, int]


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
    x_m, y_m, z_m = (round(each, 4) for each in locator.position_m) if locator.position_m else [None] * 3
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
        notice="; ".join(reversed(front.notices[-_MAX_NOTICES:])) or None,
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
        position_error_m=round(locator.contradiction.distance_m, 2) if locator.contradiction else None,
        gps_l5_missing=int(latest is not None and _lacks_gps_l5(latest.epoch)),
    )


def _lacks_gps_l5(epoch: Epoch) -> bool:
    bands = band_of(epoch.key[system_of(epoch.key) == SYSTEMS.index("G")]).tolist()
    return bool(bands) and 5 not in bands


def _why_no_time(clocks: Sequence[Clock]) -> str | None:
    if any(clock.reason is None for clock in clocks):
        return None
    return f"no time: {clocks[0].reason if clocks else 'no GPS, Galileo, BeiDou or QZSS satellite'}"
