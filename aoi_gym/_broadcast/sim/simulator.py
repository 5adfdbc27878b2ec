"""The broadcast model's batch of episodes, and what finished ones add up to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.network import BroadcastNetwork
from aoi_gym._broadcast.sim import stepping
from aoi_gym._broadcast.sim.blueprint import Blueprint
from aoi_gym._broadcast.sim.draws import seed_runs
from aoi_gym._broadcast.sim.histogram import count_ages
from aoi_gym._broadcast.sim.redrawing import redraw
from aoi_gym._broadcast.sim.rule import age_total
from aoi_gym._broadcast.sim.state import PENDING, RunRecords
from aoi_gym._problem import Floats, Ints, Seeds, Totals
from aoi_gym._simulator import REWARDS, KernelSimulator


class BroadcastSimulator(KernelSimulator):
    kernel = stepping.advance
    state: RunRecords

    def __init__(
        self, network: BroadcastNetwork, runs: int, reward: str = "age", discount: float = 1.0
    ) -> None:
        super().__init__(network, runs, reward, discount)
        self.network = network
        self.state = Blueprint(network).state(runs)
        self.state.blocks["reward_kind"] = REWARDS.index(reward)
        self.state.blocks["discount"] = discount
        self._link()

    def _seed(self, which: NDArray[np.intp], seeds: Any, network_seeds: Any) -> None:
        seed_runs(self.network, self.state, which, seeds, network_seeds)

    def _command(self, commands: Ints) -> None:
        self.state.blocks["command"].flat[: self.runs] = commands

    def seeds(self) -> Seeds:
        return self.state.of_runs("seed")

    def redraw(self, seeds: Seeds) -> None:
        redraw(self.state, seeds)

    def masks(self) -> NDArray[np.bool_]:
        pending = self.state.clients["seen"][:, :, PENDING].swapaxes(1, 2)
        masks = np.ones((*pending.shape[:2], self.network.clients + 1), dtype=bool)
        masks[..., :-1] = pending
        return masks.reshape(-1, self.network.clients + 1)[: self.runs]

    def reward_scales(self) -> Floats:
        return self.state.of_runs("reward_scale")

    def count_ages(self, histogram: Ints) -> None:
        count_ages(self.state, histogram)

    def totals(self) -> Totals:
        return totals(self.network, self.state)


def totals(network: BroadcastNetwork, state: RunRecords) -> Totals:
    """The sums of episodes that have all just ended."""
    frames = int(state.blocks["frame"][0, 0])
    counts = {name: state.of_clients(name) for name in ("attempts", "deliveries")}
    ages = state.of_clients("next_age") - 1  # Of the frame after the last.
    counts["ages"] = age_total(frames, ages.astype(np.int64), state.of_clients("timed_cuts"))
    # Ages rise by one a frame, and each delivery cuts one from its peak to its packet's age.
    cuts = state.clients["initial_age"][0] + frames - ages
    counts["peaks"] = cuts + state.of_clients("delivered_ages")
    total = state.of_runs("total_cost") + state.of_runs("total_price")
    costs, ewsaoi = total / (frames * network.clients), None
    if network.cost.linear and not network.transmission_cost:
        # A running sum rounds alike whatever the batch's size.
        weight = state.of_clients("weight").cumsum(axis=1)[:, -1] / network.clients
        ewsaoi = network.slots_per_frame * (weight / 2 + costs)
    return Totals(costs, int(state.of_runs("wasted").sum()), counts, ewsaoi)
