"""The policy with the least long-run cost."""

from typing import Any

import numpy as np

from aoi_gym._broadcast.baselines.compiled import CompiledRule
from aoi_gym._broadcast.exact import optimal_plan
from aoi_gym._broadcast.network import BroadcastNetwork, Network, fixed
from aoi_gym._broadcast.observation import frame_lengths
from aoi_gym._broadcast.sim import indices
from aoi_gym._observation import unpack
from aoi_gym._problem import AnyNetwork, Ints, Observations, Rule, Seeds


class OptimalRule(Rule):
    """At the rare ages beyond those that it was solved for, it acts as Whittle does."""

    network: Network

    def __init__(self, network: BroadcastNetwork) -> None:
        self.network = fixed(network, "Optimal")
        self._plan = optimal_plan(self.network)
        self._beyond = CompiledRule(self.network, indices.WHITTLE)

    def decide(self, observations: Observations, seeds: Seeds, count: int, memory: Any) -> Ints:
        seen = unpack(observations, self.network)
        ages, pending = seen.age.astype(np.float64), seen.pending > 0
        # With several channels, the whole frame's choice is made from its starting ages.
        if self.network.channels == 1:
            ages *= pending
        slots_left = (frame_lengths(observations) - seen.slot).clip(1).astype(np.int64)
        wanted = self._plan.wanted(ages, slots_left) & pending
        actions = np.where(wanted.any(axis=1), wanted.argmax(axis=1), self.network.idle_action)
        beyond = ~self._plan.covers(ages)
        if beyond.any():
            actions[beyond] = self._beyond.decide(observations[beyond], seeds[beyond], count, None)
        return actions

    def mismatches(self, network: AnyNetwork) -> list[str]:
        return [name for name in super().mismatches(network) if name != "initial_ages"]
