"""Clocks. Before version 3 their step detectors lay apart from their phases, and a link's kept points."""

from itertools import pairwise

from triblue.storage.migration.parts import Json, part


def gather_receiver_clock(state: Json) -> None:
    clock = part(state, "pipeline", "clock")
    steps = clock.pop("jump", None) or {}
    clock["last"] = {key: steps.pop(key) for key in ("time_s", "clocks") if key in steps}
    clock["series"] = {"runs": clock.pop("runs", {}), "steps": steps}


def gather_link_clocks(link: Json) -> None:
    for topic, series in part(link, "series").items():
        by_code, by_phase, phase = (series.pop(key, None) or {} for key in ("step", "phase_step", "phase"))
        code_steps = series.pop("code_steps", 0)
        if by_code.get("points"):
            series["last_codes"] = {"time_s": by_code["points"][-1][0], "time_ns": by_code.get("last_ns", {})}
        if topic.startswith("track/"):
            series["track_steps"] = _as_intervals(by_code)
            continue
        if run := phase.get("run"):
            # The basis ended in the count of the codes' steps. One with an older count ends the run.
            run["basis"] = run["basis"].removesuffix(f" {code_steps}")
        series["short"] = phase.get("short", False)
        if not series["short"]:
            # These phases hold the solid tide, which far apart would pass for a step. The phase begins anew.
            phase.pop("samples", None)
        series["last_phases"] = {
            key: phase[key] for key in ("time_s", "correction_m", "samples") if key in phase
        }
        series["clock"] = {
            "runs": {"phase": run} if run else {},
            "steps": _as_intervals(by_phase),
            "code_steps": _as_intervals(by_code),
        }


def _as_intervals(detector: Json) -> Json:
    intervals = [
        {"start_s": start_s, "length_s": end_s - start_s, "change_ns": end_ns - start_ns}
        for (start_s, start_ns), (end_s, end_ns) in pairwise(detector.get("points", ()))
    ]
    return {"intervals": intervals} | {
        key: detector[key] for key in ("variance_ns2", "learned") if key in detector
    }
