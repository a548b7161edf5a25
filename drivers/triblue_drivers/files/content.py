"""Opens a file, unpacks it, and tells from its first bytes what kind it is."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal

from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.files.text import decode_text, without_mark
from triblue_drivers.files.unpacking import Chunks, FileCut, peeked, unpacked

Kind = Literal["raw", "rinex_obs", "rinex_nav", "cggtts"]

_HEAD_BYTES = 4096
_FOREIGN = {
    rb"\s*<(?i:!doctype html|html|\?xml)": "a web page (a download that failed or needed a login?)",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG\r\n|\xff\xd8\xff[\xe0\xe1]": "an image",
    rb"SQLite format 3": "an SQLite database",
    rb"#[a-d][PV][0-9]{4} ": "an SP3 orbit file, which clock, survey and compare take with --precise",
    rb"gps_week,gps_tow_s,": "the CSV that `decode` writes, which cannot be read back",
    rb"version https://git-lfs": "a Git LFS pointer, not the data",
    rb"(?s:.{257})ustar[ \x00]": "a tar archive: unpack it and name the folder",
    rb"7z\xbc\xaf'\x1c|\(\xb5/\xfd|Rar!\x1a": "packed with 7-Zip, zstd or RAR: unpack it first",
    rb"(?:\xff\xfe\0\0|\0\0\xfe\xff)?\0{0,3}(?:[ -~\r\n]\0{1,3}){16}": (
        "UTF-32, or UTF-16 without a byte-order mark: save it as UTF-8"
    ),
}
_OTHER_RINEX = {"M": "meteorological", "C": "clock"}


@contextmanager
def opened(
    path: Path, on_read: Callable[[int], None] = lambda _: None
) -> Iterator[tuple[Kind, Iterator[bytes]]]:
    """The kind and the content. An InputError raised in the block gets the path put before it."""
    with opened_packed(path, on_read) as (kind, chunks), closing(_without_hatanaka(kind, chunks)) as plain:
        yield kind, plain


@contextmanager
def opened_packed(
    path: Path, on_read: Callable[[int], None] = lambda _: None
) -> Iterator[tuple[Kind, Iterator[bytes]]]:
    """The same, but Hatanaka's differences stay as they are."""
    with blaming(str(path)), path.open("rb") as file, closing(unpacked(file, on_read)) as chunks:
        yield _recognised(chunks)


@contextmanager
def opened_text(
    name: str, chunks: Iterator[bytes], on_read: Callable[[int], None]
) -> Iterator[tuple[Kind, Iterator[bytes]]]:
    """As `opened`, for content that is unpacked already."""

    def counted() -> Chunks:
        for chunk in chunks:
            on_read(len(chunk))
            yield chunk

    with blaming(name):
        kind, whole = _recognised(counted())
        with closing(_without_hatanaka(kind, whole)) as plain:
            yield kind, plain


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise ReadFailed(f"{name}: there is no such file or folder") from None
    except OSError as error:
        raise ReadFailed(f"{name}: {error.strerror or error}") from None
    except FileCut as error:
        raise InputError(f"{name}: nothing can be read, because {error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _recognised(chunks: Iterator[bytes]) -> tuple[Kind, Iterator[bytes]]:
    head, whole = peeked(chunks, _HEAD_BYTES)
    if not head:
        next(whole, None)  # raises FileCut if that is why there is nothing
    text = decode_text(head[:_HEAD_BYTES])
    if not text.strip():
        raise InputError("the file is empty")
    kind = _kind(head, text)
    # Binary data can begin like a byte-order mark by chance.
    is_text = kind != "raw" or text[:200].isascii()
    return kind, without_mark(head, whole) if is_text else whole


def _without_hatanaka(kind: Kind, chunks: Iterator[bytes]) -> Chunks:
    if kind == "rinex_obs":
        head, chunks = peeked(chunks, _HEAD_BYTES)
        if b"COMPACT RINEX FORMAT" in head.lstrip()[:80].upper():
            from triblue_drivers.rinex.compact import expanded

            chunks = expanded(chunks)
    yield from chunks


def _kind(head: bytes, text: str) -> Kind:
    upper = text.upper()
    first = next(line for line in upper.split("\n") if line.strip())
    if "COMPACT RINEX FORMAT" in first:
        return "rinex_obs"
    if re.match(r"\s*(C?GGTTS|RAW CLOCK RESULTS)", first):
        return "cggtts"
    for pattern, what in _FOREIGN.items():
        if re.match(pattern, head):
            raise InputError(f"this is {what}")
    if match := re.search(r"^(.*)RINEX\sVERSION\s/\sTYPE", upper, re.MULTILINE):
        if "\xa0" in match[0]:
            raise InputError(
                "this RINEX file has no-break spaces for blanks (was it copied from a web page?)"
            )
        if len(match[1]) != 60:
            raise InputError(
                "the columns of this RINEX file have moved (were blanks changed to tabs, or trimmed?)"
            )
        file_type = match[1][20]
        if file_type == "O":
            return "rinex_obs"
        if "NAV" in match[1] or file_type in "NGHL":
            return "rinex_nav"
        other = _OTHER_RINEX.get(file_type, f"type {file_type!r}")
        raise InputError(f"this is a RINEX {other} file, which holds neither observations nor ephemerides")
    if re.match(r" +[234]\.[0-9]+ +(OBSERVATION|N)", first):
        raise InputError("this RINEX file is cut or damaged in its first line")
    return "raw"
