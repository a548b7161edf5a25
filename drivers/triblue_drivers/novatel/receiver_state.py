"""What a NovAtel receiver says of itself: position, identity, code smoothing and how its clock is driven."""

from triblue_drivers.events import ClockDrive
from triblue_drivers.novatel.log import Log, LogFormat
from triblue_drivers.stream.protocol import WHILE_IT_RECURS_S, FixReporter, StreamContext
from triblue_drivers.stream.rows import OUTPUT_OVERRUN

# Three-dimensional fixes of the antenna. An inertial solution is of another point, and is left out.
_FIXES = {
    1: "FIXEDPOS", 16: "SINGLE", 17: "PSRDIFF", 18: "WAAS", 32: "L1_FLOAT", 33: "IONOFREE_FLOAT",
    34: "NARROW_FLOAT", 48: "L1_INT", 49: "WIDE_INT", 50: "NARROW_INT", 68: "PPP_CONVERGING", 69: "PPP",
    77: "PPP_BASIC_CONVERGING", 78: "PPP_BASIC",
}  # fmt: skip
_WORDS = {"computed": {0: "SOL_COMPUTED"}, "fix": _FIXES, "wgs84": {61: "WGS84"}}
_BESTXYZ = LogFormat("computed:E fix:E x_m y_m z_m", _WORDS)
_BESTPOS = LogFormat("computed:E fix:E latitude_deg longitude_deg height_m undulation_m:f wgs84:E", _WORDS)
_VERSION = LogFormat(
    "count:I card:E model:16t serial_number:16t hardware:16t firmware:16t", {"card": {1: "GPSCARD"}}
)
SMOOTHING = {
    "CSMOOTH": LogFormat("seconds:I"),
    "DLLTIMECONST": LogFormat("gps_l1:E seconds:I", {"gps_l1": {33: "GPSL1CA"}}),
}
_HARMLESS_SMOOTHING_S = 2  # the least that CSMOOTH takes
# Bits of the receiver status.
_PORT_OVERRUN, _STEERING_OFF, _EXTERNAL_OSCILLATOR = 1 << 8, 1 << 21, 1 << 23
_STEERS_EXTERNAL = (
    "the receiver runs on an external oscillator with CLOCKADJUST enabled, so it may steer that "
    "oscillator or step its own time: for time transfer, disable CLOCKADJUST"
)


def decode_status(status: int | None, context: StreamContext) -> None:
    """The receiver status in a log's header."""
    if status is None:
        context.describe(protocol="novatel")
        return
    clock: ClockDrive = "free" if status & _STEERING_OFF else "steered"
    external = bool(status & _EXTERNAL_OSCILLATOR)
    context.notice_while(external and clock == "steered", _STEERS_EXTERNAL)
    if external:
        clock = "external"
    context.describe(protocol="novatel", clock=clock)
    if status & _PORT_OVERRUN:
        context.notice(OUTPUT_OVERRUN, WHILE_IT_RECURS_S)


def decode_smoothing(log: Log, context: StreamContext) -> None:
    """The command that set the smoothing, logged by itself or in RXCONFIG. GPS L1 C/A stands for all."""
    fields = SMOOTHING[log.name].read(log)
    if not fields.get("gps_l1", True):
        return
    context.describe(protocol="novatel", code_smoothing=fields["seconds"] > 0)
    message = (
        f"the receiver smooths GPS L1 code over {fields['seconds']} s, which hides faster multipath: "
        f"{log.name} sets that time"
    )
    context.notice_about("smoothing", message if fields["seconds"] > _HARMLESS_SMOOTHING_S else None)


def decode_position(log: Log, fixes: FixReporter) -> None:
    if log.time is None or log.second_antenna or not fixes.is_due(log.time.tow_s):
        return
    fields = (_BESTXYZ if log.name == "BESTXYZ" else _BESTPOS).read(log)
    if not (fields["computed"] and fields["fix"]):
        return
    fixed = fields["fix"] == "FIXEDPOS"
    if log.name == "BESTXYZ":
        fixes.ecef(log.time.tow_s, fields["x_m"], fields["y_m"], fields["z_m"], fixed=fixed)
    elif fields["wgs84"]:
        height_m = fields["height_m"] + fields["undulation_m"]
        fixes.geodetic(log.time.tow_s, fields["latitude_deg"], fields["longitude_deg"], height_m, fixed=fixed)


def decode_version(log: Log, context: StreamContext) -> None:
    """The first component is the receiver board. NovAtel's "model" is the list of licensed features."""
    fields = _VERSION.read(log)
    if fields["card"]:
        board = fields["hardware"].partition("-")[0]
        context.describe(
            protocol="novatel",
            model=f"{board} {fields['model']}".strip() or None,
            firmware=fields["firmware"] or None,
            serial_number=fields["serial_number"] or None,
        )
