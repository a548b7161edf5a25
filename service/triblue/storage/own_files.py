"""Growing files in a folder that others use too, with the proof of which are the daemon's own.

Each file has a receipt in a hidden subfolder, with checksums of what was written. A file without a receipt,
or one that differs from it, is somebody else's: it is never changed or removed.
"""

import os
import shutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec.structs import replace

from triblue.storage.atomic_files import replacing, write_atomically

_CHUNK_BYTES = 1 << 20
_RECEIPT_BYTES = 256  # always as long, so that a new receipt covers the old one in place


class Receipt(msgspec.Struct, frozen=True):
    number: int = 0  # a day's later files have higher ones
    # Length and CRC-32 of the header, and of the one before, which a crash may have left in the file.
    headers: tuple[tuple[int, int], ...] = ()
    body_bytes: int = 0
    body_crc: int = 0


class OwnFile:
    """A header that is replaced atomically, and records that are appended. Methods raise OSError."""

    def __init__(self, path: Path, receipt_path: Path, receipt: Receipt) -> None:
        self.path, self.receipt, self.header = path, receipt, b""
        self._receipt_path = receipt_path
        self._stamp: tuple[int, int, int] | None = None  # after the last write

    @classmethod
    def load(cls, path: Path, receipt_path: Path) -> "OwnFile":
        """A damaged receipt proves nothing, so its file counts as changed."""
        try:
            receipt = msgspec.json.decode(receipt_path.read_bytes(), type=Receipt)
        except msgspec.MsgspecError:
            receipt = Receipt()
        return cls(path, receipt_path, receipt)

    def is_unchanged(self) -> bool:
        """Whether the file holds just what was written."""
        if not self.path.is_file():
            return False
        with self.path.open("rb") as stream:
            if not (header := self._own_header(stream)):
                return False
            stamp = self._present_stamp()
            if stamp != self._stamp:
                body_bytes = stamp[0] - len(header)
                if (body_bytes, _crc(stream, body_bytes)) != (self.receipt.body_bytes, self.receipt.body_crc):
                    return False
                self._stamp = stamp
        return True

    def resume(self, end_of_whole_records: Callable[[BinaryIO], int]) -> bool:
        """Removes a last record that a crash has cut. False if somebody has changed the file."""
        if not self.path.is_file():
            return False
        with self.path.open("rb") as stream:
            if not (header := self._own_header(stream)):
                return False
            end = end_of_whole_records(stream)
            stream.seek(len(header))
            # After a power cut the file may be shorter than its receipt says, and then cannot be checked.
            is_whole = end - len(header) >= self.receipt.body_bytes
            if is_whole and _crc(stream, self.receipt.body_bytes) != self.receipt.body_crc:
                return False
        self.header = header
        self.cut(end)
        return True

    def cut(self, end: int) -> None:
        if end < self.path.stat().st_size:
            os.truncate(self.path, end)
        body_bytes = end - len(self.header)
        with self.path.open("rb") as stream:
            stream.seek(len(self.header))
            self._note_body(body_bytes, _crc(stream, body_bytes))

    def append(self, header: bytes, records: bytes) -> None:
        if header != self.header:
            self._replace_header(header, records)
        elif records:
            with self.path.open("ab") as stream:
                stream.write(records)
        else:
            return
        self._note_body(self.receipt.body_bytes + len(records), zlib.crc32(records, self.receipt.body_crc))

    def forget(self) -> None:
        """From here on the file is somebody else's."""
        self._receipt_path.unlink(missing_ok=True)

    def _replace_header(self, header: bytes, records: bytes) -> None:
        headers = tuple((len(text), zlib.crc32(text)) for text in (header, self.header) if text)
        self.receipt = replace(self.receipt, headers=headers)
        write_atomically(self._receipt_path, self._receipt_text())
        with replacing(self.path) as draft, draft.open("wb") as stream:
            stream.write(header)
            if self.header:
                with self.path.open("rb") as before:
                    before.seek(len(self.header))
                    shutil.copyfileobj(before, stream)
            stream.write(records)
        self.header = header
        self.receipt = replace(self.receipt, headers=headers[:1])

    def _note_body(self, body_bytes: int, body_crc: int) -> None:
        self._stamp = self._present_stamp()
        self.receipt = replace(self.receipt, body_bytes=body_bytes, body_crc=body_crc)
        # Not synced, to spare an SD card: `resume` allows for a receipt that is behind its file.
        with self._receipt_path.open("r+b") as stream:
            stream.write(self._receipt_text())

    def _receipt_text(self) -> bytes:
        return msgspec.json.encode(self.receipt).ljust(_RECEIPT_BYTES)

    def _own_header(self, stream: BinaryIO) -> bytes:
        """Empty if the file begins with another. The stream is left at the header's end."""
        for length, crc in self.receipt.headers:
            stream.seek(0)
            if zlib.crc32(header := stream.read(length)) == crc:
                return header
        return b""

    def _present_stamp(self) -> tuple[int, int, int]:
        stat = self.path.stat()
        return stat.st_size, stat.st_ino, stat.st_ctime_ns


def _crc(stream: BinaryIO, length_bytes: int) -> int:
    crc = 0
    for at in range(0, length_bytes, _CHUNK_BYTES):
        crc = zlib.crc32(stream.read(min(_CHUNK_BYTES, length_bytes - at)), crc)
    return crc
