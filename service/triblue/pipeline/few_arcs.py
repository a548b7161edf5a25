"""Which epochs to cut into arcs, for a reader that needs arcs only to survey the antenna or to weigh codes.

Arcs are most of the front end's work, and fast epochs add little to either.
"""

from triblue_drivers.epoch import Epoch
from triblue_drivers.files.thinning import Thinner

_STEP_S = 10.0


class FewArcs:
    """Give its `select` to `FrontEnd.select_epochs_by`."""

    def __init__(self, all_at_first_s: float = 600.0) -> None:
        """It begins with every epoch, since a short recording has none to spare."""
        self._all_at_first_s = all_at_first_s
        self._thinner = Thinner(_STEP_S)
        self._first_s: float | None = None

    def select(self, epoch: Epoch) -> Epoch | None:
        time_s = epoch.time.total_s()
        self._first_s = self._first_s or time_s
        return self._thinner.take(epoch) if time_s > self._first_s + self._all_at_first_s else epoch
