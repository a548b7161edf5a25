"""The learned noise of the codes."""

from triblue.storage.migration.parts import Json, part

# Version 1 averaged the step for longer. Today's has up to this many times its variance, so its sums get that
# much less weight, which is on the safe side and lets new data take over sooner.
_STEP_VARIANCE_RATIO = 3.5


def add_step_weight(receiver: Json) -> None:
    noise = part(receiver, "pipeline", "multipath", "noise")
    if noise and not noise.get("step_weight"):
        noise["step_weight"] = [weight / _STEP_VARIANCE_RATIO for weight in noise["weight"]]
