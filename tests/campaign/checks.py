"""The three properties. The first and the third hold for each scenario, and the second for many together."""

from collections import Counter, defaultdict
from typing import NamedTuple

from tests.campaign.allowances import recovery_s, time_to_be_seen_s
from tests.campaign.values import CLOCK_FIELDS, LINK_FIELDS

MOST_SIGMAS = 5
COVERED = 0.90, 0.995  # by two sigmas
LEAST_GOOD = 0.99


class Finding(NamedTuple):
    quantity: str
    fault: str  # wrong, missing or crash
    text: str

    def __str__(self):
        return f"{self.quantity}: {self.text}"


def binding(values, station, mishaps):
    """Without those that end before a mishap can have been seen, or that average over that time."""

    def is_excused(value, mishap):
        seen_s = mishap.at_s + time_to_be_seen_s(mishap, value, station)
        if seen_s == mishap.at_s or not set(mishap.sides) & set(value.sides) or value.to_s < mishap.at_s:
            return False
        # A command has the whole recording before it gives any value.
        return (value.to_s if value.quantity.startswith(("clock", "link")) else station.length_s) < seen_s

    return [value for value in values if not any(is_excused(value, mishap) for mishap in mishaps)]


def wrong_values(values):
    """Property 1."""
    wrong = defaultdict(list)
    for value in values:
        if not abs(value.error) <= MOST_SIGMAS * value.sigma:
            wrong[value.quantity].append(value)
    for quantity, found in wrong.items():
        worst = max(found, key=lambda value: abs(value.error) / (value.sigma or 1e-30))
        first_s = min(value.to_s for value in found)
        yield Finding(
            quantity,
            "wrong",
            f"{len(found)} wrong from {first_s:g} s; the worst is {worst.error:.3g} off with "
            f"sigma {worst.sigma:.2g} ({worst.sides.upper()} {worst.part} at {worst.to_s:g} s)",
        )


def coverage(values):
    """For property 2: by quantity and whether two stated sigmas cover the error, how many there are."""
    return Counter((value.quantity, abs(value.error) <= 2 * value.sigma) for value in values if value.stated)


def covered_shares(counts):
    """By quantity: the share that two sigmas cover, and the number of values."""
    totals = {quantity: counts[quantity, True] + counts[quantity, False] for quantity, _ in sorted(counts)}
    return {quantity: (counts[quantity, True] / total, total) for quantity, total in totals.items()}


def missing_values(values, station, mishaps):
    """Property 3. One band gives no time that is known to be the lab's."""
    if not station.has_two_bands:
        return
    good = {(value.quantity, value.sides, value.part, value.to_s) for value in values}
    systems = {signal[0] for signal in station.signals.split()}
    ways = [("clock", "a", CLOCK_FIELDS)]
    if station.distance_m is not None:
        ways += [("clock", "b", CLOCK_FIELDS), ("link epoch", "ab", LINK_FIELDS)]
    for way, sides, fields in ways:
        quiet_s = _quiet_epochs_s(station, [mishap for mishap in mishaps if set(mishap.sides) & set(sides)])
        for quantity in (f"{way} {field.name}" for field in fields if field.at_every_epoch):
            wanted = [(quantity, sides, system, at_s) for at_s in quiet_s for system in systems]
            missing = [key for key in wanted if key not in good]
            if len(missing) > (1 - LEAST_GOOD) * len(wanted):
                text = f"{len(missing)} of {len(wanted)} quiet epochs of {sides.upper()} have no good value"
                yield Finding(quantity, "missing", f"{text}, from {missing[0][3]} to {missing[-1][3]} s")


def _quiet_epochs_s(station, mishaps):
    recovery = recovery_s(station)
    return [
        at_s
        for at_s in range(0, station.length_s, station.interval_s)
        if at_s >= recovery and not any(each.at_s <= at_s < each.end_s + recovery for each in mishaps)
    ]
