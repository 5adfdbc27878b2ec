"""A batch of multi-hop episodes, and what finished ones add up to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._compiled import bare_kernel
from aoi_gym._histogram import age_bin
from aoi_gym._multihop.estimates import reward_scale
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._multihop.sim import stepping
from aoi_gym._multihop.sim.potential import new_potential
from aoi_gym._multihop.sim.state import SUMS, Model, Records, Runs, new_runs
from aoi_gym._problem import Floats, Ints, Seeds, Totals
from aoi_gym._simulator import KernelSimulator


class MultiHopSimulator(KernelSimulator):
    kernel = stepping.advance
    state: stepping.State

    def __init__(
        self, network: MultiHopNetwork, model: Model, runs: int, reward: str, discount: float
    ) -> None:
        super().__init__(network, runs, reward, discount)
        self._scale = reward_scale(network._graph)
        potential = new_potential(network._graph, runs, reward == "shaped")
        scale = 1.0 if reward == "age" else self._scale
        self.state = stepping.State(model, new_runs(model, runs), potential, scale, float(discount))
        self._link()

    def _seed(self, which: NDArray[np.intp], seeds: Any, network_seeds: Any) -> None:
        self.state.batch.seeds[which] = np.array(seeds, dtype=np.uint64)

    def _command(self, commands: Ints) -> None:
        self.state.batch.commands[:] = commands

    def seeds(self) -> Seeds:
        return self.state.batch.seeds.copy()

    def redraw(self, seeds: Seeds) -> None:
        self.state.batch.keys[:] = seeds

    def masks(self) -> NDArray[np.bool_]:
        candidates, batch = self.state.model.candidates, self.state.batch
        free = batch.blocked != batch.slot[:, None] + 1
        masks = np.ones((self.runs, len(candidates) + 1), dtype=bool)
        masks[:, :-1] = free[:, candidates["tail"]] & free[:, candidates["head"]]
        return masks

    def reward_scales(self) -> Floats:
        return np.full(self.runs, self._scale)

    def count_ages(self, histogram: Ints) -> None:
        _count_ages(self.state.model.pairs, self.state.batch.ages[:, : self.runs], histogram)

    def totals(self) -> Totals:
        return totals(self.state.batch)


def totals(batch: Runs) -> Totals:
    """The sums of episodes that have all just ended."""
    counts = {name: batch.sums[i, :, : len(batch.seeds)].T.copy() for i, name in enumerate(SUMS)}
    return Totals(batch.total / batch.slot, int(batch.wasted.sum()), counts)


@bare_kernel
def _count_ages(pairs: Records, ages: NDArray[np.int32], histogram: Ints) -> None:
    for d in range(len(pairs)):
        for age in ages[pairs[d].copy]:
            histogram[d, age_bin(np.int64(age))] += 1
