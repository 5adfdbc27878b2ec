"""What the simulators of all kinds share: a compiled step behind checks, buffers and pickling."""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numba
import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym._actions import checked_actions
from aoi_gym._problem import AnyNetwork, Ints, Simulator, View

STEP, HOLD, RESET = range(3)  # What a run does in the next call of the kernel.
REWARDS = ("age", "scaled", "shaped")
AGE_REWARD, SCALED, SHAPED = range(3)
MAX_CELLS = 20_000_000  # Candidates × copies, at up to 250 bytes each.


class KernelSimulator(Simulator):
    """A batch of episodes that one `step_kernel` advances.

    `kernel(state, actions, *view)` carries out each run's command and fills the view. It returns
    False, having changed nothing, if an action is outside the action space. A run that holds or
    resets earns no reward. A subclass sets `state`, and then calls `_link`.
    """

    kernel: ClassVar[Any]
    advance: Callable[..., bool]

    def __init__(self, network: AnyNetwork, runs: int, reward: str, discount: float) -> None:
        layout = network._layout
        checks.whole("the number of clients times copies", layout.candidates * runs, MAX_CELLS)
        if not 0 <= checks.number("discount", discount) <= 1:
            raise ValueError(f"discount must be from 0 to 1, not {discount}")
        self.runs, self.reward = runs, checks.one_of("reward", reward, REWARDS)
        self._idle = network.idle_action
        self._shapes = (runs, layout.size), (runs, layout.actions), (2, runs)

    def _link(self) -> None:
        # Calling the compiled code itself skips numba's costly look at the arguments' types,
        # so whoever calls `advance` must pass exactly these types.
        types = tuple(map(numba.typeof, (self.state, np.zeros(1, np.int64), *self.new_view())))
        self.advance = functools.partial(type(self).kernel.compile(types), self.state)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "advance"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: in_own_memory(value) for name, value in state.items()})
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
            actions = checked_actions(actions, self.runs, self._idle)
        view = self.new_view()
        if not self.advance(actions, *view):
            checked_actions(actions, self.runs, self._idle)  # Raises.
        return view

    def reset(
        self, which: NDArray[np.intp], seeds: Any, actions: Any = None, network_seeds: Any = None
    ) -> View:
        """Start the runs `which` from `seeds`. The others play `actions` if given, else wait."""
        commands = np.full(self.runs, HOLD if actions is None else STEP)
        commands[which] = RESET
        actions = np.zeros(self.runs, np.int64) if actions is None else actions
        actions = checked_actions(actions, self.runs, self._idle)
        self._seed(which, seeds, seeds if network_seeds is None else network_seeds)
        self._command(commands)
        try:
            return self.step(actions)
        finally:
            self._command(np.full(self.runs, STEP))

    @abc.abstractmethod
    def _seed(self, which: NDArray[np.intp], seeds: Any, network_seeds: Any) -> None:
        """Give the runs `which` the seeds of their next episodes."""

    @abc.abstractmethod
    def _command(self, commands: Ints) -> None:
        """Set what each run does in the calls of the kernel that follow."""


def in_own_memory(value: Any) -> Any:
    """`value` with a copy of each array in it, through tuples too.

    Joblib and Dask hand large arrays over in shared or read-only memory, where a kernel's first
    write would crash the interpreter.
    """
    if isinstance(value, np.ndarray):
        return np.array(value, subok=False)
    if isinstance(value, tuple) and any(isinstance(item, np.ndarray | tuple) for item in value):
        items = map(in_own_memory, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return value
