"""The texts of `simulate`'s flags as parts of a Scenario."""

from datetime import datetime

from triblue.simulator.scenario import EVERY_SIGNAL, ClockStep, Slip, Spike
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime

_SPIKE = "--spike needs AT[,SECONDS[,METRES[,SAT[,SIGNAL...]]]], as in 300,45,5,G07,1C"
_SLIP = "--slip needs AT,SIGNAL=CYCLES...[,SAT][,unflagged], as in 300,1C=9,2W=7"
_CLOCK_STEP = "--clock-step needs AT[,MILLISECONDS[,both|code|phase]], as in 300,1,code"
_BIAS = "--bias needs a signal and nanoseconds, as in G5X=-17"
_BASELINE = "--baseline needs east, north and up in metres, within 100 km and 1 km, as in 12,-5,0.5"
_MAX_BASELINE_M = 1e5, 1e5, 1e3
_LARGEST = 1e9
_YEARS = range(2000, 2080)


def signals(text: str | None, protocol: str) -> tuple[str, ...]:
    names = tuple((text or "").upper().replace(",", " ").split())
    return EVERY_SIGNAL.get(protocol, ()) if names == ("ALL",) else names


def start(text: str) -> GpsTime:
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(f"--start needs a time such as 2026-01-04T12:00, or now, not {text!r}") from None
    if moment.year not in _YEARS:
        raise InputError(f"--start must be in the years {_YEARS[0]} to {_YEARS[-1]}, not {moment.year}")
    if moment.tzinfo:
        return GpsTime.from_unix(moment.timestamp())
    return GpsTime.from_date(moment.date(), moment.hour * 3600 + moment.minute * 60 + moment.second)


def spike(text: str) -> Spike:
    parts = _parts(text)
    given = [_number(part, _SPIKE, text) for part in parts[:3]]
    default = Spike(given[0])
    at_s, duration_s, size_m = (*given, *(default.duration_s, default.size_m)[len(given) - 1 :])
    if duration_s <= 0:
        raise InputError(f"{_SPIKE}, not {text!r}")
    sat = parts[3] if len(parts) > 3 else ""
    return Spike(at_s, duration_s, size_m, sat or None, tuple(parts[4:]) or default.signals)


def slip(text: str) -> Slip:
    at, *parts = _parts(text)
    pairs = [part.split("=", 1) for part in parts if "=" in part]
    sats = [part for part in parts if "=" not in part and part != "UNFLAGGED"]
    if not pairs or len(sats) > 1:
        raise InputError(f"{_SLIP}, not {text!r}")
    cycles = {signal.strip(): _number(count, _SLIP, text) for signal, count in pairs}
    return Slip(_number(at, _SLIP, text), cycles, sats[0] if sats else None, "UNFLAGGED" not in parts)


def clock_step(text: str) -> ClockStep:
    at, *parts = _parts(text)
    at_s, size_s = (
        _number(at, _CLOCK_STEP, text),
        _number(parts[0] if parts else "1", _CLOCK_STEP, text) / 1e3,
    )
    if abs(size_s) > 1:
        raise InputError(f"--clock-step takes at most 1000 milliseconds, not {text!r}")
    match parts[1:]:
        case [] | ["BOTH"]:
            return ClockStep(at_s, size_s)
        case ["CODE"]:
            return ClockStep(at_s, size_s, "code")
        case ["PHASE"]:
            return ClockStep(at_s, size_s, "phase")
    raise InputError(f"{_CLOCK_STEP}, not {text!r}")


def bias_ns(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    return name.strip().upper(), _number(value, _BIAS, text)


def baseline_m(text: str) -> list[float]:
    values_m = [_number(part, _BASELINE, text) for part in _parts(text)]
    if len(values_m) != 3 or any(
        abs(value_m) > limit for value_m, limit in zip(values_m, _MAX_BASELINE_M, strict=True)
    ):
        raise InputError(f"{_BASELINE}, not {text!r}")
    return values_m


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.upper().split(",")]


def _number(part: str, form: str, text: str) -> float:
    try:
        if abs(value := float(part)) < _LARGEST:
            return value
    except ValueError:
        pass
    raise InputError(f"{form}, not {text!r}")
