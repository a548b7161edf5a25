"""`make data`, against a server on loopback."""

import gzip
import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.data import DOWNLOAD_MARK, real
from tests.support.download import MANIFEST, download, read_manifest

SERVED = {"plain": b"an epoch", "packed": gzip.compress(b"a long capture")}


@pytest.fixture
def manifest(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name, content in SERVED.items():
        (tmp_path / name).write_bytes(content)
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()

    def write(*entries):
        lines = ["path,url,sha256,convert,keep_bytes,licence"]
        for path, served, expected, convert, keep_bytes in entries:
            url, digest = f"http://127.0.0.1:{server.server_port}/{served}", hashlib.sha256(expected)
            lines.append(f"{path},{url},{digest.hexdigest()},{convert},{keep_bytes},MIT")
        (tmp_path / "manifest.csv").write_text("\n".join(lines))
        return tmp_path / "manifest.csv"

    yield write
    server.shutdown()
    server.server_close()


def test_files_arrive_converted_and_are_not_fetched_twice(manifest, tmp_path):
    listed = manifest(
        ("raw/a.ubx", "plain", SERVED["plain"], "", ""),
        ("raw/b.ubx", "packed", SERVED["packed"], "gunzip", 6),
        ("rinex/c.gz", "plain", SERVED["plain"], "gzip", ""),
    )
    data = tmp_path / "data"
    assert download(listed, data) == []
    assert (data / "raw/a.ubx").read_bytes() == b"an epoch"
    assert (data / "raw/b.ubx").read_bytes() == b"a long"
    assert gzip.decompress((data / "rinex/c.gz").read_bytes()) == b"an epoch"
    assert (data / DOWNLOAD_MARK).exists()
    (tmp_path / "plain").unlink()
    assert download(listed, data) == []


def test_a_changed_or_missing_file_is_named_and_the_rest_arrives(manifest, tmp_path):
    listed = manifest(
        ("changed", "plain", b"another epoch", "", ""),
        ("missing", "gone", b"", "", ""),
        ("good", "plain", SERVED["plain"], "", ""),
    )
    changed, missing = download(listed, tmp_path / "data")
    assert changed.startswith("changed: SHA256") and missing.startswith("missing: 404")
    assert {each.name for each in (tmp_path / "data").iterdir()} == {"good", DOWNLOAD_MARK}


def test_the_manifest_has_the_checksums_of_the_recordings_in_use():
    entries = [entry for entry in read_manifest(MANIFEST) if entry["convert"] != "gunzip"]
    assert entries
    for entry in entries:
        content = real(entry["path"]).read_bytes()
        served = gzip.decompress(content) if entry["convert"] == "gzip" else content
        assert hashlib.sha256(served).hexdigest() == entry["sha256"], entry["path"]
