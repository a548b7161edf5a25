"""NovAtel's own library as an independent encoder."""

import pytest


def edie():
    return pytest.importorskip("novatel_edie", reason="install the extra: triblue[novatel]")


def reencoded(data, encoding):
    """Each log of `data` as BINARY, ASCII or ABBREV_ASCII. Compressed ranges stay compressed."""
    wanted = getattr(edie().ENCODE_FORMAT, encoding)
    from novatel_edie import oem

    parser = oem.Parser()
    parser.decompress_range_cmp = False
    logs = []
    for at in range(0, len(data), 4096):
        assert parser.write(data[at : at + 4096])
        logs += [bytes(log.encode(wanted).message) for log in parser if isinstance(log, oem.Message)]
    return logs
