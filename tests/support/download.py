"""`make data`: downloads the public recordings that recordings.csv lists, each checked by its SHA-256."""

import csv
import gzip
import sys
import tempfile
from pathlib import Path

import pooch

from tests.support.data import DATA, DOWNLOAD_MARK

MANIFEST = Path(__file__).with_name("recordings.csv")
_CONVERSIONS = {"": bytes, "gzip": gzip.compress, "gunzip": gzip.decompress}


def read_manifest(manifest):
    with manifest.open(newline="") as lines:
        return list(csv.DictReader(lines))


def download(manifest, folder):
    """Fetches what `folder` lacks, and returns a line for each file that could not be had."""
    failures = []
    for entry in read_manifest(manifest):
        target = folder / entry["path"]
        if target.exists():
            continue
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            (folder / DOWNLOAD_MARK).touch()
            _fetch(entry, target)
        except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong checksum
            failures.append(f"{entry['path']}: {error}")
    return failures


def _fetch(entry, target):
    # Only a whole, checked file gets its name, so an interrupted run can simply be repeated.
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        fetched = Path(pooch.retrieve(entry["url"], f"sha256:{entry['sha256']}", "file", scratch))
        content = _CONVERSIONS[entry["convert"]](fetched.read_bytes())
        fetched.write_bytes(content[: int(entry["keep_bytes"] or len(content))])
        fetched.rename(target)


if __name__ == "__main__":
    failed = download(MANIFEST, DATA)
    print(f"The recordings are in {DATA}")
    sys.exit("\n".join(["Not downloaded:", *failed]) if failed else 0)
