"""The real recordings, which live outside the project."""

import os
from pathlib import Path

import pytest

_CHECKOUT = Path(__file__).resolve().parents[2]
_SHARED = _CHECKOUT.parent / "shared" / "data"
DATA = Path(os.environ.get("TRIBLUE_TEST_DATA") or (_SHARED if _SHARED.is_dir() else _CHECKOUT / ".data"))
# `make data` leaves this file. Its folder lacks the reference results that other programs made.
DOWNLOAD_MARK = "DOWNLOADED"
ABSENT = "real data is absent"
HOW_TO_GET = "Run `make data`, or set TRIBLUE_TEST_DATA"


def real(relative):
    """Path of a real recording. Call it inside a test or fixture: it skips where the data is absent."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"{ABSENT}: {relative}. {HOW_TO_GET}")
    return path


def whole_set_is_present():
    return DATA.is_dir() and not (DATA / DOWNLOAD_MARK).exists()
