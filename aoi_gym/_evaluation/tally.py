"""What a set of finished episodes adds up to."""

import collections
import threading

import numpy as np
from numpy.typing import NDArray

from aoi_gym._sim import histogram
from aoi_gym._sim.rule import age_total
from aoi_gym._sim.state import State


class Tally:
    """Sums over runs, in integers: so neither the order of batches nor their sizes matter."""

    def __init__(self, clients: int, runs: int, ages: bool) -> None:
        self.costs = np.empty(runs)
        self._weights = np.empty(runs)
        self.wasted = 0
        self.counts = np.zeros((clients, histogram.BINS) if ages else (0, 0), dtype=np.int64)
        # High and low halves apart, since one run's total may nearly fill 64 bits.
        self._halves: dict[str, NDArray[np.int64]] = collections.defaultdict(
            lambda: np.zeros((2, clients), dtype=np.int64)
        )
        self._lock = threading.Lock()

    def new_counts(self) -> NDArray[np.int64]:
        """An empty histogram of ages, for one batch to fill."""
        return np.zeros(self.counts.shape, dtype=np.int64)

    def add(self, first: int, state: State, counts: NDArray[np.int64]) -> None:
        """Add a finished batch, whose first run is number `first`."""
        runs, clients = slice(first, first + state.runs), state.clients.shape[1]
        frames = int(state.blocks["frame"][0, 0])
        sums = {name: state.of_clients(name) for name in ("attempts", "deliveries")}
        ages = state.of_clients("next_age") - 1  # Of the frame after the last.
        sums["age_total"] = age_total(frames, ages.astype(np.int64), state.of_clients("timed_cuts"))
        # Ages rise by one a frame, and each delivery cuts one from its peak to its packet's age.
        cuts = state.clients["initial_age"][0] + frames - ages
        sums["peaks"] = cuts + state.of_clients("delivered_ages")
        with self._lock:
            total = state.of_runs("total_cost") + state.of_runs("total_price")
            self.costs[runs] = total / (frames * clients)
            self._weights[runs] = state.of_clients("weight").cumsum(axis=1)[:, -1] / clients
            self.wasted += int(state.of_runs("wasted").sum())
            self.counts += counts
            for name, values in sums.items():
                self._halves[name] += (values >> 32).sum(axis=0), (values & 0xFFFFFFFF).sum(axis=0)

    @property
    def mean_weight(self) -> float:
        return float(self._weights.mean())

    def total(self, name: str) -> NDArray[np.float64]:
        """Each client's sum of `attempts`, `deliveries`, `age_total` or `peaks`."""
        high, low = self._halves[name]
        return high * 2.0**32 + low
