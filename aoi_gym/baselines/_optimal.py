"""The policy with the least long-run cost."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym._model.network import NetworkLike, fixed
from aoi_gym._model.observation import checked_observation, frame_lengths, unpack
from aoi_gym._solvers.clients import Clients
from aoi_gym._solvers.plan import Table, Thresholds, uncontended
from aoi_gym._solvers.scope import AGES_ONLY, require, within_limits
from aoi_gym.baselines._index import Whittle


class Optimal:
    """The policy that attains `theory.optimum(network)`, found by dynamic programming.

    It is optimal for the long run, so over a short episode another policy may beat it slightly.
    At the rare ages beyond those that it was solved for, it acts as Whittle does. It covers
    `cost`, `transmission_cost` and `channels`, and refuses other options and large networks.
    """

    def __init__(self, network: NetworkLike) -> None:
        self.network = fixed(network, "Optimal")
        require(self.network, AGES_ONLY, "Optimal", "use Whittle or MaxWeight")
        clients = Clients(self.network)
        with within_limits("Optimal", "use Whittle, and theory.lagrangian_bound to judge it"):
            self._plan = Thresholds(clients) if uncontended(clients) else Table(clients)
        self._beyond = Whittle(self.network)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch; and `state`, unchanged."""
        values = checked_observation(observation, self.network)
        rows = values.reshape(-1, values.shape[-1])
        seen = unpack(rows, self.network)
        ages, pending = seen.age.astype(np.float64), seen.pending > 0
        # With several channels, the whole frame's choice is made from its starting ages.
        if self.network.channels == 1:
            ages *= pending
        slots_left = (frame_lengths(rows) - seen.slot).clip(1).astype(np.int64)
        wanted = self._plan.wanted(ages, slots_left) & pending
        actions = np.where(wanted.any(axis=1), wanted.argmax(axis=1), self.network.clients)
        beyond = ~self._plan.covers(ages)
        if beyond.any():
            actions[beyond] = self._beyond.predict(rows[beyond])[0]
        return actions.reshape(values.shape[:-1])[()], state

    def __repr__(self) -> str:
        return f"Optimal({self.network!r})"
