"""u-blox models as they leave the factory, and a line that carries only what its rate allows.

The facts are from the vendor's manuals and from what other programs report of real ones. The numbers of the
keys are pyubx2's. Only GPS and Galileo are simulated, so a message that nobody reads takes the others' room.
"""

import contextlib
import itertools
import os
import select
import struct
import termios
import time
from collections import Counter, deque
from typing import NamedTuple

from pyubx2 import UBX_CONFIG_DATABASE, UBX_MSGIDS

from tests.ports.devices import NMEA
from tests.ports.line import Line, open_terminal
from triblue.simulator import Crystal, Scenario, SimulatedReceiver
from triblue.simulator.protocols import counter, ubx
from triblue_drivers.stream.decoder import wire_protocols
from triblue_drivers.stream.framing import FrameScanner

PORTS = ("I2C", "UART1", "UART2", "USB", "SPI")
UTC_GRID, GPS_GRID = 0, 1
L5_HEALTH = "CFG_SIGNAL_HEALTH_L5"
L2_BAND, L5_BAND = {"GPS_L2C", "GAL_E5B", "BDS_B2", "QZSS_L2C"}, {"GPS_L5", "GAL_E5A", "BDS_B2A", "QZSS_L5"}
_KEYS = {number: name for name, (number, _) in UBX_CONFIG_DATABASE.items()} | {0x1032_0001: L5_HEALTH}
_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8}
_MESSAGES = {"RXM-RAWX", "RXM-SFRBX", "NAV-PVT", "NAV-CLOCK", "TIM-TP"}
# By RAWX's numbers of system and signal.
_SECOND_BANDS = {(0, 3): "GPS_L2C", (0, 7): "GPS_L5", (2, 4): "GAL_E5A", (2, 6): "GAL_E5B"}


class Model(NamedTuple):
    module: str
    firmware: str
    version: str  # of the protocol
    port: str  # that it is usually connected by
    baud: int  # of its UART
    signals: set  # that are on, beside L1
    other_signals: set  # that it has
    interference: set  # its messages of that
    raw_bytes_per_s: int  # under a full sky
    nmea_bytes_per_s: int


_RF_AND_SIG = {"MON-RF", "SEC-SIG"}
_ALL_BANDS = {"GPS_L2C", "QZSS_L2C", *L5_BAND}
MODELS = {
    "M8T": Model("LEA-M8T", "TIM 1.10", "22.00", "UART1", 9600, set(), set(), {"MON-HW"}, 1500, 700),
    "F9T": Model("ZED-F9T", "TIM 2.20", "29.20", "USB", 115_200, L2_BAND, L5_BAND, _RF_AND_SIG, 3200, 1900),
    "F9P": Model("ZED-F9P", "HPG 1.13", "27.12", "USB", 38_400, L2_BAND, set(), {"MON-RF"}, 3400, 2000),
    "F10T": Model("NEO-F10T", "TIM 3.01", "42.01", "UART1", 38_400, L5_BAND, set(), _RF_AND_SIG, 3000, 1700),
    "X20P": Model("ZED-X20P", "HPG 2.02", "50.10", "USB", 38_400, _ALL_BANDS, set(), _RF_AND_SIG, 6000, 3000),
}
SCENARIO = Scenario(protocol="ubx", crystal=Crystal(), navigation_every_s=1e9)


def output_key(message, port):
    return f"CFG_MSGOUT_UBX_{message.replace('-', '_')}_{port}"


def _factory_state(name):
    """The M8 has no keys, but its settings are kept under the same names."""
    model = MODELS[name]
    state = {output_key(each, port): 0 for each in _MESSAGES | model.interference for port in PORTS}
    state |= {f"CFG_{port}OUTPROT_NMEA": 1 for port in PORTS}
    state |= {f"CFG_{port}_BAUDRATE": model.baud for port in ("UART1", "UART2")}
    state |= {
        f"CFG_SIGNAL_{each}_ENA": int(each in model.signals) for each in model.signals | model.other_signals
    }
    state |= {"CFG_TP_ANT_CABLEDELAY": 50, "CFG_TP_USER_DELAY_TP1": 0, "CFG_TP_TIMEGRID_TP1": UTC_GRID}
    return state | ({} if name in ("M8T", "F10T") else {L5_HEALTH: 0})


class Ublox:
    """`ram` has its settings, and `changes` what each accepted command set.

    It `tells` its port in MON-COMMS, in CFG-PRT or in neither. `idle` is sent in place of the factory's NMEA.
    A command that names one of `refuse` is refused, and one that names one of `ignore` gets no reply.
    """

    def __init__(
        self, model="F9T", *, port=None, tells=None, scenario=SCENARIO, first_epoch=1, measuring=False,
        idle=None, refuse=(), ignore=(),
    ):  # fmt: skip
        self.name, self.model = model, MODELS[model]
        self.port = port or self.model.port
        self._tells = (
            ("MON-COMMS" if float(self.model.version) > 40 else "CFG-PRT") if tells is None else tells
        )
        self._nmea = NMEA * (self.model.nmea_bytes_per_s // len(NMEA)) if idle is None else idle
        self.refuse, self._ignore = refuse, ignore
        self._receiver, self._indices = SimulatedReceiver(scenario), itertools.count(first_epoch)
        self._scanner, self._navigation = FrameScanner(wire_protocols(), Counter()), deque()
        self.ram, self.changes = _factory_state(model), []
        self.ram[output_key("RXM-RAWX", self.port)] = int(measuring)
        self.index = None  # of the latest epoch

    @property
    def measuring(self):
        return self.rate_of("RXM-RAWX") > 0

    @property
    def baud(self):
        return self.ram.get(f"CFG_{self.port}_BAUDRATE")

    @property
    def signals(self):
        return {each for each in L2_BAND | L5_BAND if self.ram.get(f"CFG_SIGNAL_{each}_ENA")}

    def rate_of(self, message):
        return self.ram.get(output_key(message, self.port), 0)

    def next_epoch(self):
        return b"".join(self.next_messages())

    def next_messages(self):
        self.index = next(self._indices)
        messages = []
        if self.measuring or self.rate_of("TIM-TP"):
            frames = FrameScanner(wire_protocols(), Counter()).feed(self._receiver.epoch_bytes(self.index))
            by_name = [(UBX_MSGIDS[frame[2:4]], frame) for _, frame in frames]
            # The satellites take some seconds over their navigation data.
            self._navigation += [frame for name, frame in by_name if name == "RXM-SFRBX"]
            words = [self._navigation.popleft() for _ in range(min(len(self._navigation), 12))]
            messages = [
                self._as_set(name, frame)
                for name, frame in by_name
                if name != "RXM-SFRBX" and self.rate_of(name)
            ]
            messages += words if self.rate_of("RXM-SFRBX") else []
        if self.measuring:
            others = max(self.model.raw_bytes_per_s - sum(map(len, messages)), 0)
            messages += [ubx.frame(0x02, 0x14, bytes(92))] * (others // 100)
        return messages + (self._nmea.splitlines(True) if self.ram[f"CFG_{self.port}OUTPROT_NMEA"] else [])

    def counter_reading_ns(self):
        """Of the latest epoch's pulse, which both of its delays make earlier."""
        advance_ns = self.ram["CFG_TP_ANT_CABLEDELAY"] + self.ram["CFG_TP_USER_DELAY_TP1"]
        return self._receiver.counter_reading_ns(self.index) - advance_ns

    def _as_set(self, name, frame):
        payload = frame[6:-2]
        if name == "RXM-RAWX":
            on = self.signals - (set() if self.ram.get(L5_HEALTH, 1) or self.name == "X20P" else {"GPS_L5"})
            rows = [payload[at : at + 32] for at in range(16, len(payload), 32)]
            rows = [row for row in rows if _SECOND_BANDS.get((row[20], row[22])) in {None, *on}]
            payload = payload[:11] + bytes([len(rows)]) + payload[12:16] + b"".join(rows)
        elif name == "TIM-TP":
            tow_ms, _, sawtooth_ps, week, flags, _ = struct.unpack("<IIiHBB", payload)
            if self.model.firmware.startswith("HPG"):
                sawtooth_ps, flags = 0, 0x1A
            if self.ram["CFG_TP_TIMEGRID_TP1"] == UTC_GRID:
                tow_ms, flags = tow_ms - 18_000, flags | 1
            payload = struct.pack("<IIiHBB", tow_ms, 0, sawtooth_ps, week, flags, 0)
        return ubx.frame(*frame[2:4], payload)

    def answer(self, data):
        frames = [frame for protocol, frame in self._scanner.feed(data) if protocol.name == "ubx"]
        return b"".join(self._reply(UBX_MSGIDS[frame[2:4]], frame[2:4], frame[6:-2]) for frame in frames)

    def _reply(self, name, code, payload):
        """A CFG poll is acknowledged after its reply."""
        is_poll, values = self._understood(name, payload)
        words = f"{name} {' '.join(values)}"
        if any(word in words for word in self._ignore):
            return b""
        if name == "MON-VER":
            texts = (
                f"MOD={self.model.module}",
                f"FWVER={self.model.firmware}",
                f"PROTVER={self.model.version}",
            )
            return ubx.frame(
                *code, struct.pack("30s10s30s30s30s", b"EXT CORE", b"00190000", *map(str.encode, texts))
            )
        if name == "MON-COMMS":
            number = PORTS.index(self.port) + 1 if self._tells == name else 0
            return b"" if self.name == "M8T" else ubx.frame(*code, struct.pack("2xB5x", number << 2))
        lacks_message = name.startswith("CFG-VAL") == (self.name == "M8T") and self._tells != name
        if (
            lacks_message
            or not values.keys() <= self.ram.keys()
            or any(word in words for word in self.refuse)
        ):
            return ubx.frame(5, 0, code)
        if is_poll:
            return ubx.frame(*code, self._polled(name, payload, values)) + ubx.frame(5, 1, code)
        on = {each for each in L2_BAND | L5_BAND if (self.ram | values).get(f"CFG_SIGNAL_{each}_ENA")}
        if on & L2_BAND and on & L5_BAND and self.name != "X20P":
            return ubx.frame(5, 0, code)
        self.changes.append({key: value for key, value in values.items() if self.ram[key] != value})
        self.ram |= values
        return ubx.frame(5, 1, code)

    def _understood(self, name, payload):
        """Whether it is a poll, and the settings that it names."""
        if name == "CFG-VALGET":
            return True, {_KEYS[number]: None for (number,) in struct.iter_unpack("<I", payload[4:])}
        if name == "CFG-VALSET":
            assert payload[1] == 1, "only the RAM may be written"
            values, rest = {}, payload[4:]
            while rest:
                end = 4 + _VALUE_BYTES[rest[3] >> 4]
                values[_KEYS[int.from_bytes(rest[:4], "little")]] = int.from_bytes(rest[4:end], "little")
                rest = rest[end:]
            return False, values
        if name == "CFG-MSG":
            return len(payload) == 2, {output_key(UBX_MSGIDS[payload[:2]], self.port): payload[-1]}
        if name == "CFG-PRT" and payload:
            number, mode, baud, inputs, outputs = struct.unpack("<B3xIIHH4x", payload)
            assert (mode, inputs, outputs & 1) == (0x8C0, 7, 1), "the port would be lost"
            return False, {
                f"CFG_{PORTS[number]}_BAUDRATE": baud,
                f"CFG_{PORTS[number]}OUTPROT_NMEA": outputs >> 1 & 1,
            }
        return True, {}

    def _polled(self, name, payload, keys):
        if name == "CFG-VALGET":
            numbers = [UBX_CONFIG_DATABASE[key][0] for key in keys]
            return b"\1\0\0\0" + b"".join(
                struct.pack("<I", number)
                + self.ram[key].to_bytes(_VALUE_BYTES[number >> 28], "little", signed=True)
                for key, number in zip(keys, numbers, strict=True)
            )
        if name == "CFG-MSG":
            return payload + bytes(self.ram[output_key(UBX_MSGIDS[payload], port)] for port in PORTS) + b"\0"
        if name == "CFG-TP5":
            return struct.pack(
                "<4xh18xi4x", self.ram["CFG_TP_ANT_CABLEDELAY"], self.ram["CFG_TP_USER_DELAY_TP1"]
            )
        outputs = 1 | self.ram[f"CFG_{self.port}OUTPROT_NMEA"] << 1
        return struct.pack("<B3xIIHH4x", PORTS.index(self.port), 0x8C0, self.baud or 0, 7, outputs)


class UbloxLine(Line):
    """Sends at the receiver's rate, `speed` times as fast, and has a TICC at `counter_path`.

    The receiver drops a message for which its buffer has no room, and replies while that is nearly full.
    """

    def __init__(self, device, speed=1.0):
        super().__init__(device)
        self._speed, self._buffer_bytes = speed, 2 * device.model.raw_bytes_per_s
        self._waiting = b""
        self.lost = Counter()  # messages and replies

    def set_reader_baud(self, baud):
        settings = termios.tcgetattr(self._reader_end)
        settings[4] = settings[5] = getattr(termios, f"B{baud}")
        termios.tcsetattr(self._reader_end, termios.TCSANOW, settings)

    def __enter__(self):
        self._counter_ends = open_terminal()
        self.counter_path = os.ttyname(self._counter_ends[1])
        return super().__enter__()

    def __exit__(self, *_):
        super().__exit__()
        for end in self._counter_ends:
            os.close(end)

    def _run(self):
        due_s = sent_s = time.monotonic()
        while not self._stop.is_set():
            self._baud = self.device.baud
            if select.select([self._own_end], [], [], 0.01)[0]:
                self._take_commands(os.read(self._own_end, 65536))
            if (now_s := time.monotonic()) >= due_s:
                due_s += 1 / self._speed
                self._begin_second()
            count = (
                round((now_s - sent_s) * self._speed * self._baud / 10) if self._baud else len(self._waiting)
            )
            self._send(self._waiting[:count])
            self._waiting, sent_s = self._waiting[count:], now_s

    def _take_commands(self, data):
        self.received += data
        if self._baud in (None, self.reader_baud):
            reply = self.device.answer(data)
            if self._baud and len(self._waiting) > 0.8 * self._buffer_bytes:
                self.lost["replies"] += bool(reply)
            else:
                self._waiting += reply

    def _begin_second(self):
        for message in self.device.next_messages():
            if self._baud and len(self._waiting) + len(message) > self._buffer_bytes:
                self.lost["messages"] += 1
            else:
                self._waiting += message
        with contextlib.suppress(BlockingIOError):
            os.write(self._counter_ends[0], counter.ticc_line(self.device.counter_reading_ns()))
