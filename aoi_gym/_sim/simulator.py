"""A batch of episodes that Python steps: what both environments and `evaluate` are built on."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from aoi_gym._model import checks
from aoi_gym._model.actions import checked_actions
from aoi_gym._model.network import AnyNetwork
from aoi_gym._model.observation import observation_size
from aoi_gym._sim import stepping
from aoi_gym._sim.blueprint import Blueprint
from aoi_gym._sim.draws import next_seeds, seed_runs
from aoi_gym._sim.state import PENDING

MAX_CELLS = 20_000_000  # Clients × copies, at about 250 bytes each.
_REWARDS = {"age": stepping.AGE_REWARD, "scaled": stepping.SCALED, "shaped": stepping.SHAPED}


class View(NamedTuple):
    """What a step shows, one row for each run."""

    observations: NDArray[np.float32]
    masks: NDArray[np.int8]
    numbers: NDArray[np.float64]  # The rewards, then J so far.
    wasted: NDArray[np.int64]


class Simulator:
    def __init__(
        self, network: AnyNetwork, runs: int, reward: str = "age", discount: float = 1.0
    ) -> None:
        checks.whole("the number of clients times copies", network.clients * runs, MAX_CELLS)
        if not 0 <= checks.number("discount", discount) <= 1:
            raise ValueError(f"discount must be from 0 to 1, not {discount}")
        self.network, self.runs, self.reward = network, runs, reward
        self.state = Blueprint(network).state(runs)
        self.state.blocks["reward_kind"] = _REWARDS[checks.one_of("reward", reward, _REWARDS)]
        self.state.blocks["discount"] = discount
        self._shapes = (runs, observation_size(network)), (runs, network.clients + 1), (2, runs)
        self._link()

    def _link(self) -> None:
        # Calling the compiled code itself skips numba's costly look at the arguments' types,
        # so whoever calls `advance` must pass exactly these types.
        arguments = (self.state, np.zeros(1, np.int64), *self.new_view())
        self.advance = stepping.advance.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "advance"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def new_view(self) -> View:
        observations, masks, numbers = self._shapes
        return View(
            np.empty(observations, np.float32),
            np.empty(masks, np.int8),
            np.empty(numbers),
            np.empty(self.runs, np.int64),
        )

    def step(self, actions: Any) -> View:
        """Play one step in every run."""
        if not (
            type(actions) is np.ndarray
            and actions.dtype == np.int64
            and actions.shape == (self.runs,)
            and actions.flags.c_contiguous
        ):
            actions = checked_actions(actions, self.runs, self.network.clients)
        view = self.new_view()
        if not self.advance(self.state, actions, *view):
            checked_actions(actions, self.runs, self.network.clients)  # Raises.
        return view

    def reset(
        self, which: NDArray[np.intp], seeds: Any, actions: Any = None, network_seeds: Any = None
    ) -> View:
        """Start the runs `which` from `seeds`. The others play `actions` if given, else wait."""
        others = stepping.HOLD if actions is None else stepping.STEP
        actions = np.zeros(self.runs, np.int64) if actions is None else actions
        actions = checked_actions(actions, self.runs, self.network.clients)
        drawn_from = seeds if network_seeds is None else network_seeds
        seed_runs(self.network, self.state, which, seeds, drawn_from)
        commands = self.state.blocks["command"]
        commands[:] = others
        commands[self.state.place(which)] = stepping.RESET
        try:
            return self.step(actions)
        finally:
            commands[:] = stepping.STEP

    def next_seeds(self, which: NDArray[np.intp]) -> NDArray[np.uint64]:
        """The seeds that the runs `which` take at a reset that gives none."""
        return next_seeds(self.state.blocks["seed"][self.state.place(which)])

    def masks(self) -> NDArray[np.bool_]:
        """The legal actions `[run, action]`."""
        pending = self.state.clients["seen"][:, :, PENDING].swapaxes(1, 2)
        masks = np.ones((*pending.shape[:2], self.network.clients + 1), dtype=bool)
        masks[..., :-1] = pending
        return masks.reshape(-1, self.network.clients + 1)[: self.runs]
