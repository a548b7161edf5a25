"""A subscriber's small state, kept across restarts. A disk fault is logged and never stops the subscriber."""

import asyncio
import logging
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from triblue.storage.state_file import set_aside, write_atomically

_VERSION = 1
_State = TypeVar("_State", bound=msgspec.Struct)

log = logging.getLogger(__name__)


class _Envelope(msgspec.Struct):
    version: int
    state: msgspec.Raw = msgspec.Raw(b"null")


class KeptStruct(Generic[_State]):
    def __init__(self, path: Path, kind: type[_State]) -> None:
        self._path, self._kind = path, kind
        self._writing = asyncio.Lock()
        self._failing = False

    def load(self) -> _State | None:
        try:
            envelope = msgspec.json.decode(self._path.read_bytes(), type=_Envelope)
            if envelope.version == _VERSION:
                return msgspec.json.decode(envelope.state, type=self._kind)
            set_aside(self._path, f"has the unknown format version {envelope.version}")
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, RecursionError) as error:
            set_aside(self._path, f"cannot be read ({error})")
        return None

    async def save(self, state: _State) -> None:
        data = msgspec.json.encode({"version": _VERSION, "state": state})
        try:
            async with self._writing:
                await asyncio.to_thread(write_atomically, self._path, data)
        except OSError as error:
            if not self._failing:
                log.warning("cannot write %s: %s", self._path, error.strerror)
            self._failing = True
        else:
            self._failing = False
