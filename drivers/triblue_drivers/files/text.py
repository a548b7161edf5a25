"""Text as people and their editors save it: UTF-8, Latin-1, or whatever a byte-order mark says."""

import codecs
from collections.abc import Iterator
from typing import Any

import webencodings

_UNMARKED = webencodings.lookup("latin1")


def _as_latin_1(error: Any) -> tuple[str, int]:
    """Nothing is guessed: a byte that is not UTF-8 is Latin-1, even in a file that has both."""
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("as-latin-1", _as_latin_1)


def decode_text(data: bytes) -> str:
    """The text of a whole file, with line ends as "\\n"."""
    text: str = webencodings.decode(data, "utf-8", "as-latin-1")[0]
    return text.replace("\r\n", "\n").replace("\r", "\n")


def without_mark(head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Streamed text that begins with `head`: as UTF-8 if it has a byte-order mark, and else as it is."""
    if webencodings.decode(head, _UNMARKED)[1] is _UNMARKED:
        return chunks
    return (text.encode() for text in webencodings.iter_decode(chunks, _UNMARKED)[0])
