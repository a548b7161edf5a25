from tests.support.data import real
from tests.support.edie import edie
from tests.support.programs import triblue


def test_novatels_library_prints_nothing_at_the_exit():
    edie()
    # With a timeout it is no fork, so its exit finds only what the command itself has imported.
    result = triblue("decode", real("raw/novatel/edie_rangecmp_pairs.asc"), timeout=120)
    assert result.returncode == 0
    assert all(line.startswith("WARNING: ") for line in result.stderr.splitlines())
