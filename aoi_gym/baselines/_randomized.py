"""The stationary randomized policy."""

import secrets
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._model import checks
from aoi_gym._model.network import Network, NetworkLike, fixed
from aoi_gym._sim import indices
from aoi_gym._sim.simulator import Simulator
from aoi_gym._sim.state import State
from aoi_gym.baselines._compiled import CompiledPolicy
from aoi_gym.baselines._shares import best_shares


class Randomized(CompiledPolicy):
    """Client i with probability β_i / Σβ; it idles if that client is not pending.

    It randomizes whatever `deterministic` says, since evaluators pass True.

    Args:
        network: The network whose observations the policy will read.
        beta: One positive number for each client. By default √(α/p), or its form under the
            network's options.
        seed: The seed of its draws; row i of a batch uses `seed + i`. `evaluate` uses each
            run's seed instead.
    """

    def __init__(self, network: NetworkLike, beta: Any = None, seed: int | None = None) -> None:
        super().__init__(network)
        self.beta: tuple[float, ...] | None = None
        self._given = np.zeros(0)
        if beta is not None:
            self.beta = checks.per_client("beta", beta, self.network.clients, checks.positive)
            self._given = np.array(self.beta) / sum(self.beta)
        elif isinstance(self.network, Network):
            self._given = best_shares(self.network)
        self._policy = indices.GIVEN_SHARES if len(self._given) else indices.RANDOMIZED
        if beta is not None:
            self._policy = indices.OWN_SHARES
        self._seed = secrets.randbits(63) if seed is None else checks.seed_value(seed)
        self._run_seeds: NDArray[np.uint64] | None = None
        self._decisions = 0

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """A new draw for one observation, or for each of a batch; and `state`, unchanged."""
        answer = super().predict(observation, state)
        self._decisions += 1
        return answer

    @property
    def shares(self) -> NDArray[np.float64]:
        """Each client's probability of being drawn in a slot. What is left of 1 is idle."""
        if len(self._given):
            return self._given.copy()
        simulator = Simulator(fixed(self.network, "Randomized.shares"), 1)
        first = simulator.reset(np.zeros(1, dtype=np.intp), [0]).observations
        return self._decide(first)[1].of_clients("share")[0].copy()

    def _for_runs(self, seeds: ArrayLike) -> "Randomized":
        """A copy that starts afresh, with these seeds for the rows of its batches."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _run_seeds=np.array(seeds, dtype=np.uint64), _decisions=0)
        return other

    def _install(self, state: State) -> None:
        super()._install(state)
        if len(self._given):
            state.clients["given_share"] = self._given

    def _draws(self, rows: int) -> tuple[NDArray[np.uint64], int]:
        if self._run_seeds is not None:
            return self._run_seeds[np.arange(rows) % len(self._run_seeds)], self._decisions
        return np.arange(rows, dtype=np.uint64) + np.uint64(self._seed), self._decisions
