"""What happens in the measurements, as events. An id depends on the data alone, so a repeat has the same."""

import math
from typing import Any

from triblue.alarms.spike_episodes import Episode
from triblue.estimators.arcs.clock_steps import RawClockStep
from triblue.estimators.arcs.tracker import Arcs
from triblue.geometry.sky import SkyView
from triblue.payloads.events import EventKind, EventRecord
from triblue.payloads.message import Delivery, Message
from triblue.pipeline.instant import Instant
from triblue_drivers.gnsstime import has_elapsed
from triblue_drivers.signals import NS_PER_M, SATELLITE_NAMES, SIGNAL_NAMES, signal_of

# A satellite that is losing lock slips at every epoch, and one event says so.
_SLIP_QUIET_S = 10.0


class EventMessages:
    def __init__(self, receiver: str) -> None:
        self._receiver = receiver
        self._slipped_s: dict[int, float] = {}

    def spike(self, now: Instant, episode: Episode, *, ended: bool) -> Message:
        signals = " ".join(sorted(episode.signals))
        lasted = f" for {episode.duration_s:.0f} s" if ended else ""
        return self._event(
            now,
            "spike_end" if ended else "spike",
            f"{episode.sat}-{episode.signal}",
            sat=episode.sat,
            signal=episode.signal,
            signals=signals,
            size_m=round(episode.size_m, 3),
            size_ns=round(episode.size_m * NS_PER_M, 2),
            duration_s=round(episode.duration_s, 2),
            azimuth_deg=round(episode.azimuth_deg, 1),
            elevation_deg=round(episode.elevation_deg, 1),
            message=f"{episode.sat} {signals}: multipath of {episode.size_m:+.1f} m{lasted}",
        )

    def slips(self, now: Instant, arcs: Arcs, view: SkyView) -> list[Message]:
        layout, by_satellite = arcs.layout, dict[int, list[int]]()
        for row in arcs.slipped.nonzero()[0].tolist():
            by_satellite.setdefault(int(layout.satellite_index[row]), []).append(row)
        messages = []
        for index, rows in by_satellite.items():
            satellite = int(layout.satellites[index])
            earlier_s, self._slipped_s[satellite] = self._slipped_s.get(satellite, -math.inf), now.steady_s
            if not has_elapsed(now.steady_s - earlier_s, _SLIP_QUIET_S) or layout.sbas[index]:
                continue
            sat, signals = str(SATELLITE_NAMES[satellite]), SIGNAL_NAMES[signal_of(layout.key[rows])].tolist()
            size_m = float(arcs.jump_m[rows[0]])
            event = self._event(
                now,
                "slip",
                sat,
                sat=sat,
                signal=signals[0],
                signals=" ".join(signals),
                size_m=round(size_m, 3),
                size_ns=round(size_m * NS_PER_M, 2),
                azimuth_deg=round(float(view.azimuth_deg[index]), 1),
                elevation_deg=round(float(view.elevation_deg[index]), 1),
                message=f"{sat}: the carrier slipped, so new arcs begin on {' '.join(signals)}",
            )
            messages.append(event)
        return messages

    def clock_step(self, now: Instant, step: RawClockStep) -> Message:
        size_ns = step.size_s * 1e9
        parts = [name for name, size_s in (("code", step.code_s), ("phase", step.phase_s)) if size_s]
        return self._event(
            now,
            "clock_step",
            "all",
            size_m=round(size_ns / NS_PER_M, 3),
            size_ns=round(size_ns, 2),
            message=f"the receiver's clock stepped by {size_ns / 1e6:+.6g} ms in {' and '.join(parts)}",
        )

    def clock_jump(self, now: Instant, size_ns: float, message: str) -> Message:
        """Each jump is journalled, also while its alarm is still raised from the one before."""
        size_m = round(size_ns / NS_PER_M, 3)
        return self._event(
            now, "clock_jump", "all", size_m=size_m, size_ns=round(size_ns, 3), message=message
        )

    def _event(self, now: Instant, kind: EventKind, subject: str, **fields: Any) -> Message:
        week, tow_s = now.gps
        identity = f"{self._receiver}-{kind}-{subject}-{week}-{tow_s:.3f}"
        record = EventRecord(time=now.iso, id=identity, kind=kind, gps_week=week, gps_tow_s=tow_s, **fields)
        return Message(f"{self._receiver}/event", record, Delivery.RECORD)
