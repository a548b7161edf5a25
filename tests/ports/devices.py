"""Receivers that take commands, written from the vendors' texts. They measure once they are told to.

A command that contains one of `refuse` is refused, and one that contains one of `ignore` gets no reply.
`changes` lists every accepted command that alters the receiver.
"""

import itertools
import re
import zlib

from triblue.simulator import Scenario, SimulatedReceiver
from triblue.simulator.protocols import novatel
from triblue_drivers.gnsstime import GpsTime

NMEA = b"$GPGGA,120000.00,5007.0000,N,01427.0000,E,1,08,1.0,300.0,M,45.0,M,,*66\r\n"


class Device:
    protocol = "ubx"

    def __init__(self, *, measuring=False, idle=b"", refuse=(), ignore=(), **settings):
        self.measuring, self._idle, self._refuse, self._ignore = measuring, idle, refuse, ignore
        self.settings, self.changes, self._pending = settings, [], b""
        self._epochs = self.epochs()

    def epochs(self):
        receiver = SimulatedReceiver(
            Scenario(protocol=self.protocol, most_signals=20, navigation_every_s=1e9)
        )
        return map(receiver.epoch_bytes, itertools.count(1))

    def next_epoch(self):
        return next(self._epochs) if self.measuring else self._idle

    def answer(self, data):
        return b"".join(
            self.refusal(command) if any(word in command for word in self._refuse) else self.reply(command)
            for command in self.commands(data)
            if not any(word in command for word in self._ignore)
        )

    def commands(self, data):
        *lines, self._pending = re.split(rb"\r\n?|\n", self._pending + data)
        return [line.decode("latin-1") for line in lines]


class Novatel(Device):
    protocol = "novatel"

    def refusal(self, command):
        return b"\r\n<ERROR:Invalid Message. Field = X\r\n[COM1]"

    def reply(self, command):
        if not command:
            return b"\r\n[COM1]"
        if not (log := re.fullmatch(r"LOG (\w+)[AB] (ONCE|ONCHANGED|ONTIME \d+)", command)):
            return self.refusal(command)
        accepted = b"\r\n<OK\r\n[COM1]"
        if log[1] == "VERSION":
            return accepted + novatel.station(GpsTime(2400, 0.0), Scenario.position_m)
        if log[2] == "ONCE":
            if log[1] not in self.settings:
                return self.refusal(command)
            header = f"{log[1]}A,COM1,0,50.0,FINESTEERING,2400,1.000,02000000,0000,1"
            bodies = (f"{header};{row}".encode() for row in self.settings[log[1]])
            return accepted + b"".join(
                b"#%s*%08x\r\n" % (body, zlib.crc32(body, 0xFFFFFFFF) ^ 0xFFFFFFFF) for body in bodies
            )
        self.changes.append(command)
        self.measuring |= log[1] == "RANGE"
        return accepted


class Javad(Device):
    protocol = "greis"

    def _message(self, name, command, text):
        body = "".join(re.findall(r"^%\w*%", command)) + text
        return f"{name}{len(body):03X}{body}\r\n".encode()

    def refusal(self, command):
        return self._message("ER", command, "{2,wrong 2nd parameter}")

    def reply(self, command):
        statement = re.sub(r"^%\w*%", "", command)
        values = {"rcv/model": "DELTA", "rcv/ver/main": '"3.7.6 Jun,04,2019"', "rcv/sn": "00123"}
        values |= {"raw/time/sync": "ms", "frq/in/status": "off", "osc/mode": "off"} | self.settings
        if (name := re.fullmatch(r"print,/par/(.*):on", statement)) and name[1] in values:
            return self._message("RE", command, f"/par/{name[1]}={values[name[1]]}")
        if re.fullmatch(r"dm,/cur/term|em,,jps/\{\w\w(,\w\w)*\}:(1|\{.*\})", statement):
            self.changes.append(statement)
            self.measuring = "ET" in statement
            return self._message("RE", command, "")
        if statement in ("set,/par/lock/sig/gps/l5,y", "set,/par/lock/l5,y"):
            self.changes.append(statement)
            return self._message("RE", command, "")
        return self.refusal(command) if command else b""


class Septentrio(Device):
    """`streams` are those in use, by number. `recording` is sent again and again as the measurements.

    A port that is `latched` on another input takes no commands until it gets ten S.
    """

    def commands(self, data):
        if self.settings.get("latched"):
            _, escape, data = data.partition(b"S" * 10)
            self.settings["latched"] = not escape
        return super().commands(data)

    def epochs(self):
        return itertools.cycle(self.settings.get("recording", [b""]))

    def refusal(self, command):
        return b"$R? Invalid command!\r\nUSB2>"

    def reply(self, command):
        streams = self.settings.setdefault("streams", {})
        name, *arguments = (word.strip() for word in command.split(","))
        match name:
            case "":
                return b"USB2>"
            case "lstInternalFile":
                text = '<hwplatform product="PolaRx5TR"\r\n name="X" serialnr="30123">\r\n---->'
                text += '$-- BLOCK 2 / 2\r\n<firmware version="5.5.0">'
                return f"$R; {command}\r\n---->$-- BLOCK 1 / 2\r\n{text}\r\nUSB2>".encode()
            case "getSBFOutput":
                rows = (", ".join(streams.get(n, ("none", "none", "off"))) for n in range(1, 11))
                text = "".join(f"  SBFOutput, Stream{n}, {row}\r\n" for n, row in enumerate(rows, start=1))
                return f"$R: {command}\r\n{text}  SBFOutput, Res1, none, none, off\r\nUSB2>".encode()
            case "setSBFOutput":
                number, target, blocks, interval = int(arguments[0][6:]), *[*arguments, ""][1:4]
                old = streams.get(number, ("none", "none", "off"))
                blocks = "+".join(dict.fromkeys((old[1] + blocks).split("+"))) if blocks[0] == "+" else blocks
                streams[number] = target or old[0], blocks, interval or old[2]
                self.measuring = True
            case "setDataInOut" | "exeSBFOnce" | "setHealthMask" | "setSignalTracking":
                pass
            case _:
                return self.refusal(command)
        self.changes.append(command)
        return f"$R: {command}\r\nUSB2>".encode()
