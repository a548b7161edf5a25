"""The port of a u-blox that triblue is connected to: which one it is, and how to make room on it."""

import asyncio
import struct
from dataclasses import dataclass

from triblue_drivers.control import ubx_commands as ubx
from triblue_drivers.control.dialogue import AMPLE_BAUD, Dialogue, TooSlow, Unanswered
from triblue_drivers.transports.baud import BITS_PER_BYTE
from triblue_drivers.transports.serial_port import SerialTransport

_NAMES = ("I2C", "UART1", "UART2", "USB", "SPI")
# CFG-PRT of a UART: port and mode, baud rate, input protocols, output protocols, flags.
_CFG_PRT = struct.Struct("<8sI2sH4s")
_NMEA_BIT = 0x02
_CHANGE_OF_RATE_S = 0.3  # for the command to leave at the old rate, and for the receiver to follow
_ROOM_FOR_NMEA = 2.0  # times the measurements' bytes. The factory's sentences can take as many again


@dataclass
class UbloxPort:
    name: str
    has_keys: bool  # it is set up by keys and values, as from generation 9 on
    baud: int | None = None  # of a UART, as the receiver tells it
    _settings: bytes = b""  # the M8's CFG-PRT, which can only be set as a whole

    @classmethod
    async def find(cls, dialogue: Dialogue, *, has_keys: bool) -> "UbloxPort":
        """Newer firmware tells it in MON-COMMS; older firmware answers a CFG-PRT poll that names no port."""
        comms = await ubx.poll(dialogue, "MON-COMMS") if has_keys else None
        if comms and len(comms) > 2 and 0 < (number := comms[2] >> 2 & 7) <= len(_NAMES):
            port = cls(_NAMES[number - 1], has_keys)
        elif (told := await ubx.poll(dialogue, "CFG-PRT")) and told[0] < len(_NAMES):
            port = cls(_NAMES[told[0]], has_keys, _settings=told)
        else:
            port = cls("USB" if dialogue.transport.is_usb_modem else "UART1", has_keys)
            dialogue.notes.append(
                f"the u-blox receiver does not tell which of its ports this is: taking {port.name}"
            )
        if port.name.startswith("UART") and has_keys:
            port.baud = await ubx.value_of(dialogue, f"CFG_{port.name}_BAUDRATE")
        elif port.name.startswith("UART") and len(port._settings) == _CFG_PRT.size:
            port.baud = _CFG_PRT.unpack(port._settings)[1]
        return port

    def carries(self, bytes_per_s: float) -> bool:
        return self.baud is None or self.baud / BITS_PER_BYTE >= bytes_per_s

    async def make_room(self, dialogue: Dialogue, bytes_per_s: float) -> None:
        """Raises the rate, or switches NMEA off, or raises TooSlow with nothing changed."""
        transport = dialogue.transport
        # A rate that differs from ours shows a converter in between, which would not follow.
        if isinstance(transport, SerialTransport) and transport.baud == self.baud and dialogue.may_raise_rate:
            await self._raise_rate(dialogue, transport)
        if not self.carries(bytes_per_s):
            raise TooSlow(self.baud)
        if not self.carries(bytes_per_s * _ROOM_FOR_NMEA):
            await ubx.command(dialogue, self._without_nmea(), f"NMEA off on {self.name}")
            dialogue.notes.append(
                f"NMEA is switched off on the receiver's {self.name} until power-off, to make room"
            )

    async def _raise_rate(self, dialogue: Dialogue, transport: SerialTransport) -> None:
        """The acknowledgement may come at either rate, so a poll shows which one is in force."""
        old_baud = transport.baud
        await transport.write(self._at_rate(AMPLE_BAUD))
        await asyncio.sleep(_CHANGE_OF_RATE_S)
        for baud in AMPLE_BAUD, old_baud:
            transport.try_baud(baud)
            if await ubx.poll(dialogue, "MON-VER"):
                self.baud = baud
                break
        else:
            raise Unanswered(f"MON-VER, after {self.name} was set to {AMPLE_BAUD} baud")
        if self.baud != old_baud:
            dialogue.notes.append(
                f"the receiver's {self.name} runs at {self.baud} baud, not {old_baud}, until power-off"
            )

    def _at_rate(self, baud: int) -> bytes:
        if self.has_keys:
            return ubx.setting({f"CFG_{self.name}_BAUDRATE": baud})
        head, _, inputs, outputs, flags = _CFG_PRT.unpack(self._settings)
        return ubx.frame("CFG-PRT", _CFG_PRT.pack(head, baud, inputs, outputs, flags))

    def _without_nmea(self) -> bytes:
        if self.has_keys:
            return ubx.setting({f"CFG_{self.name}OUTPROT_NMEA": 0})
        head, _, inputs, outputs, flags = _CFG_PRT.unpack(self._settings)
        return ubx.frame("CFG-PRT", _CFG_PRT.pack(head, self.baud, inputs, outputs & ~_NMEA_BIT, flags))
