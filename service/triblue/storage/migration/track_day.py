"""The running day of CGGTTS tracks. Version 1 did not store its pairs, but took them from a fixed list."""

from triblue.storage.migration.parts import Json, part

# It used the first code of each list that the receiver had.
_CANDIDATES = {
    "G": (("L1P", "L1C"), ("L2P", "L2C", "L5C")),
    "E": (("E1",), ("E5a", "E5b", "E5", "E6")),
    "C": (("B1i",), ("B3i", "B2i")),
}


def add_pairs(receiver: Json) -> None:
    day = part(receiver, "pipeline", "tracks", "day")
    for system, signal_by_code in part(day, "by_code").items():
        first, second = (
            [signal_by_code[code] for code in codes if code in signal_by_code]
            for codes in _CANDIDATES.get(system, ((), ()))
        )
        if first or second:  # one band makes a pair with itself
            day.setdefault("pairs", {}).setdefault(system, [(first or second)[0], (second or first)[0]])
