"""A link's last phases. Before version 3 they were kept under A's signal, and now under the band."""

from triblue.storage.migration.parts import Json, part
from triblue_drivers.signals import IDS_PER_BAND, make_key, signal_of


def keep_phases_by_band(link: Json) -> None:
    for series in part(link, "series").values():
        last, by_band = part(series, "last_phases"), {}
        for key_text, (key_of_b, phase_ns) in part(last, "samples").items():
            key_of_a = int(key_text)
            band_key = key_of_a - signal_of(key_of_a) % IDS_PER_BAND
            by_band[str(band_key)] = [make_key(signal_of(key_of_a), signal_of(key_of_b)), phase_ns]
        last["samples"] = by_band
