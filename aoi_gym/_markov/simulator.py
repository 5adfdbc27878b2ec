"""Episodes of a Markov network that Python steps."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _rng as rng
from aoi_gym._markov import rewards
from aoi_gym._markov.batch import totals
from aoi_gym._markov.sim import arrays, slot, stepping
from aoi_gym._markov.tables import Tables
from aoi_gym._problem import Floats, Ints, Seeds, Totals, View
from aoi_gym._simulator import HOLD, STEP, KernelSimulator

if TYPE_CHECKING:
    from aoi_gym._markov.problem import MarkovProblem


class MarkovSimulator(KernelSimulator):
    """It counts the steps in which no client can reach its table's edge, and then looks again."""

    kernel = stepping.advance
    state: arrays.State

    def __init__(self, problem: "MarkovProblem", runs: int, reward: str, discount: float) -> None:
        super().__init__(problem.network, runs, reward, discount)
        network, tables = problem.network, problem.growth.tables
        self.network, self.reports_usage = network, bool(network._debts)
        self._scale = 1.0 if reward == "age" else problem.reward_scale
        self._discount = float(discount)
        self._margin = 1 + (rewards.turn(network) if reward == "shaped" else 0)
        batch = arrays.new_runs(tables.chains, tables.sharing, np.zeros(runs, np.uint64))
        batch.cells["state"] = batch.cells["previous"] = tables.first_states
        self._use(tables, batch)

    def _use(self, tables: Tables, batch: arrays.Runs) -> None:
        network, shaped = self.network, self.reward == "shaped"
        columns = len(network._layout.columns)
        rows = np.zeros((len(tables.values), max(columns, 4)), np.float32)
        rows[:, : tables.values.shape[1]] = tables.values
        rows[:, columns - 2] = tables.legal.any(axis=1)
        display = arrays.Display(
            rows,
            np.pad(tables.legal[:, 1:], ((0, 0), (0, 1 - tables.actions % 2))).astype(np.int8),
            rewards.lookahead_costs(tables) if shaped else np.zeros((0, 0, 0)),
            np.zeros((network.clients, len(network._debts)), np.float32),
            columns,
            shaped,
            self._scale,
            np.inf if self.reward == "age" else rewards.largest_reward(network),
            self._discount,
        )
        self.tables, self._safe_steps = tables, 0.0
        self.state = arrays.State(tables.chains, tables.sharing, batch, display)
        self._link()

    def _link(self) -> None:
        super()._link()
        if self.tables.grows:
            self._advance, self.advance = self.advance, self._advance_with_room

    def _advance_with_room(self, *arguments: Any) -> bool:
        if self._safe_steps <= 0:
            self._make_room()
        self._safe_steps -= 1
        return self._advance(*arguments)

    def _make_room(self) -> None:
        tables, batch = self.tables, self.state.runs
        grown = self.network._problem.growth.with_room(tables, batch.cells["state"], self._margin)
        if grown is not tables:
            for name in ("state", "previous"):
                batch.cells[name] = grown.renumbered(tables, batch.cells[name])
            self._use(grown, batch)
        self._safe_steps = grown.headroom[batch.cells["state"]].min() - self._margin + 1

    def _seed(self, which: NDArray[np.intp], seeds: Any, network_seeds: Any) -> None:
        self.state.runs.runs["seed"][which] = seeds
        self.state.runs.cells["state"][which] = self.tables.first_states  # They need no more room.

    def _command(self, commands: Ints) -> None:
        self.state.runs.runs["command"] = commands
        self._safe_steps = 0  # A reset may begin anywhere.

    def seeds(self) -> Seeds:
        return self.state.runs.runs["seed"].copy()

    def redraw(self, seeds: Seeds) -> None:
        self.state.runs.cells["key"] = rng.stream_keys(seeds, rng.CHANNEL, self.network.clients)

    def masks(self) -> NDArray[np.bool_]:
        masks = np.empty((self.runs, self.network._layout.actions), bool)
        self._fill_masks(self.state, masks)
        return masks

    @cached_property
    def _fill_masks(self) -> Any:
        return arrays.linked(stepping.fill_masks, self.state, np.zeros((1, 1), bool))

    def __getstate__(self) -> dict[str, Any]:
        linked = ("_fill_masks", "_advance")
        return {k: v for k, v in super().__getstate__().items() if k not in linked}

    def reward_scales(self) -> Floats:
        return np.full(self.runs, self.network._problem.reward_scale)

    def usage(self) -> dict[str, Floats]:
        runs, cells = self.state.runs.runs, self.state.runs.cells
        ended = (runs["step"] == 0) & (runs["slots"] > 0)
        amounts = self.tables.usage[cells["previous"], self.last_actions()]
        names = enumerate(self.network._usages)
        return {name: amounts[..., k] * ended[:, None] for k, name in names}

    def last_actions(self) -> Ints:
        """Each client's action `[run, client]`, just after a slot has ended."""
        batch, actions = self.state.runs, np.zeros((self.runs, self.network.clients), np.int64)
        runs, places = np.nonzero(np.arange(batch.picks.shape[1]) < batch.runs["acted"][:, None])
        items = self.state.sharing.items
        picks = batch.picks[runs, places]
        actions[runs, items["client"][picks]] = items["action"][picks]
        return actions

    def count_ages(self, histogram: Ints) -> None:
        slot.count_ages(self.state.chains, self.state.runs, histogram)

    def totals(self) -> Totals:
        return totals(self.tables, self.state.runs)

    def place(self, tables: Tables, states: Ints) -> View:
        """Begin a slot in these `states[run, client]` of other tables, with no debts."""
        self.reset(np.arange(self.runs), 0)
        self.state.runs.cells["state"] = self.tables.renumbered(tables, states)
        self._command(np.full(self.runs, HOLD))
        view = self.step(np.zeros(self.runs, np.int64))
        self._command(np.full(self.runs, STEP))
        return view
