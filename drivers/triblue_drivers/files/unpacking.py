"""A file's bytes in bounded chunks, unpacked if they are gzip, bzip2, xz, zip or Unix compress.

The packing is told from the bytes. What precedes a cut is yielded before FileCut is raised.
"""

import atexit
import io
import os
import re
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from typing import IO, Any

from triblue_drivers.errors import InputError

CHUNK_BYTES = 1 << 18
MAX_UNPACKED_BYTES = 64 * 10**9
# Recordings shrink 2 to 20 times. The ratio is not held against the first bytes, which may be padding.
MAX_EXPANSION = 200
_EXPANSION_GRACE_BYTES = 16 * 10**6
_MAGIC_BYTES = 10

Chunks = Generator[bytes, None, None]


class FileCut(Exception):
    """The data stops before its end, or cannot be followed further. The message says where or why."""


class _Counted(io.RawIOBase):
    """Counts what is read, and lets the magic number be looked at even in a pipe."""

    def __init__(self, file: io.BufferedReader, on_read: Callable[[int], None]) -> None:
        self._file, self._on_read = file, on_read
        self.magic = self._unread = file.read(_MAGIC_BYTES)
        self.count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        data = data or self._file.read1(len(buffer))
        buffer[: len(data)] = data
        self.count += len(data)
        self._on_read(len(data))
        return len(data)

    def catch_up(self) -> None:
        """Counts what was read from the file directly."""
        self._on_read(self._file.tell() - self.count)
        self.count = self._file.tell()


def unpacked(file: io.BufferedReader, on_read: Callable[[int], None]) -> Chunks:
    """`on_read` is told of each number of bytes taken from `file`."""
    counted = _Counted(file, on_read)
    source = io.BufferedReader(counted, CHUNK_BYTES // 4)
    if counted.magic.startswith(b"PK\x03\x04"):
        chunks = _zip_member(file, counted)
    elif re.match(b"\x1f\x9d[\x89-\x90]", counted.magic):
        chunks = _unix_compress(source)
    elif re.match(b"\x1f\x8b\x08|BZh[1-9](1AY&SY|\x17rE8P)|\xfd7zXZ\x00", counted.magic):
        chunks = _standard_stream(source, counted.magic)
    else:
        yield from iter(lambda: source.read1(CHUNK_BYTES), b"")
        return
    total = 0
    with closing(chunks):
        for chunk in chunks:
            total += len(chunk)
            if total > max(_EXPANSION_GRACE_BYTES, MAX_EXPANSION * counted.count):
                raise InputError(f"it unpacks to over {MAX_EXPANSION} times its size, as no recording does")
            if total > MAX_UNPACKED_BYTES:
                raise InputError(f"it unpacks to over {MAX_UNPACKED_BYTES // 10**9} GB: split it")
            yield chunk


def _standard_stream(source: IO[bytes], magic: bytes) -> Chunks:
    import bz2
    import gzip
    import lzma

    if magic.startswith(b"\x1f"):
        return _checked(gzip.GzipFile(fileobj=source), "gzip")
    if magic.startswith(b"B"):
        return _checked(bz2.BZ2File(source), "bzip2")
    return _checked(lzma.LZMAFile(source), "xz")


def _checked(stream: io.BufferedIOBase, packing: str) -> Chunks:
    import lzma
    import zipfile
    import zlib

    with stream:
        try:
            yield from iter(lambda: stream.read1(CHUNK_BYTES), b"")
        except EOFError:
            raise FileCut(f"the {packing} data stops before its end") from None
        except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if isinstance(error, OSError) and error.errno:  # the system's fault, not the data's
                raise
            raise FileCut(f"the {packing} data is damaged ({error}), perhaps in the part read too") from None


def _zip_member(file: io.BufferedReader, counted: _Counted) -> Chunks:
    import zipfile

    if not file.seekable():
        raise InputError("a zip archive cannot be read from a pipe: name the file, or use unzip -p")
    try:
        archive = zipfile.ZipFile(file)
        members = [
            entry for entry in archive.infolist() if not entry.is_dir() and "__MACOSX" not in entry.filename
        ]
        if len(members) != 1:
            raise InputError(f"it is a zip archive of {len(members)} files: unpack it and name the folder")
        stream = archive.open(members[0])
    except (zipfile.BadZipFile, ValueError):
        raise InputError("it is a zip archive that is cut or damaged") from None
    except (RuntimeError, NotImplementedError):
        raise InputError("it is a zip archive with a password or an unusual method: unpack it") from None
    assert isinstance(stream, io.BufferedIOBase)
    for chunk in _checked(stream, "zip"):
        counted.catch_up()
        yield chunk


def _unix_compress(source: IO[bytes]) -> Chunks:
    import ncompress  # type: ignore[import-untyped]

    def write(pipe: io.BufferedWriter) -> None:
        try:
            ncompress.decompress(source, pipe)
        except ValueError as error:
            raise FileCut(f"the .Z data is damaged ({error})") from None

    read_end, write_end = os.pipe()
    return piped(write, os.fdopen(write_end, "wb"), os.fdopen(read_end, "rb"))


def piped(write: Callable[[Any], None], inlet: Any, outlet: Any) -> Chunks:
    """What comes from `outlet` while a thread runs `write(inlet)`. Its exception is raised at the end."""
    failures: list[Exception] = []

    def run() -> None:
        try:
            with suppress(BrokenPipeError), inlet:
                write(inlet)
        except Exception as error:
            failures.append(error)

    def stop() -> None:
        outlet.close()
        thread.join()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    # A program may end with the file half read. Python aborts if the thread then still holds the pipe's lock.
    atexit.register(stop)
    try:
        yield from iter(lambda: outlet.read(CHUNK_BYTES), b"")
    finally:
        atexit.unregister(stop)
        stop()
    if failures:
        raise failures[0]


def peeked(chunks: Iterator[bytes], count: int) -> tuple[bytes, Chunks]:
    """At least the first `count` bytes, if there are so many, and all the chunks from the start."""
    head, cut = b"", None
    try:
        while len(head) < count and (chunk := next(chunks, b"")):
            head += chunk
    except FileCut as error:
        cut = error

    def again() -> Chunks:
        if head:
            yield head
        if cut:
            raise cut
        yield from chunks

    return head, again()
