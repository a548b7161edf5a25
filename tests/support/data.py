"""The real recordings, which live outside the project."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("TRIBLUE_TEST_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")


def real(relative):
    """Path of a real recording. Call it inside a test or fixture: it skips where the data is absent."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"real data {relative} is absent: put it in ../shared/data or set TRIBLUE_TEST_DATA")
    return path
