"""What a set of finished episodes adds up to."""

import threading

import numpy as np
from numpy.typing import NDArray

from aoi_gym._sim import histogram
from aoi_gym._sim import state as s


class Tally:
    """Sums over runs, in integers: so neither the order of batches nor their sizes matter."""

    def __init__(self, clients: int, runs: int, ages: bool) -> None:
        self.costs = np.empty(runs)
        self._weights = np.empty(runs)
        self.wasted = 0
        self.counts = np.zeros((clients, histogram.BINS) if ages else (0, 0), dtype=np.int64)
        # High and low halves apart, since one run's total may nearly fill 64 bits.
        self._halves = {
            plane: np.zeros((2, clients), dtype=np.int64)
            for plane in (s.ATTEMPTS, s.DELIVERIES, s.AGE_TOTAL, s.PEAK_TOTAL)
        }
        self._lock = threading.Lock()

    def new_counts(self) -> NDArray[np.int64]:
        """An empty histogram of ages, for one batch to fill."""
        return np.zeros(self.counts.shape, dtype=np.int64)

    def add(
        self, first: int, costs: NDArray[np.float64], state: s.State, counts: NDArray[np.int64]
    ) -> None:
        """Add a finished batch, whose first run is number `first`."""
        runs = len(costs)
        with self._lock:
            self.costs[first : first + runs] = costs
            self._weights[first : first + runs] = state.real[s.WEIGHT, :, :runs].cumsum(axis=0)[-1]
            self.wasted += int(state.clock[s.WASTED, :runs].sum())
            self.counts += counts
            for plane, halves in self._halves.items():
                values = state.big[plane, :, :runs]
                halves[0] += (values >> 32).sum(axis=1)
                halves[1] += (values & 0xFFFFFFFF).sum(axis=1)

    @property
    def mean_weight(self) -> float:
        return float(self._weights.mean()) / len(self.total(s.ATTEMPTS))

    def total(self, plane: int) -> NDArray[np.float64]:
        """Each client's sum of one of `State.big`'s planes."""
        high, low = self._halves[plane]
        return high * 2.0**32 + low
