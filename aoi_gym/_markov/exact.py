"""A network's optimum and bounds, from the solvers for coupled MDPs."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._markov.capping import Capping, each
from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._mdp.caps import TOLERANCE
from aoi_gym._mdp.episode_bound import episode_bound
from aoi_gym._mdp.optimum import Optimum, optimum, optimum_work
from aoi_gym._mdp.relax import Relaxation, relax
from aoi_gym._mdp.system import Limit, System
from aoi_gym._problem import Bound, Floats, Ints
from aoi_gym.models._derivation import LISTED_AGES
from aoi_gym.models._ladder import Ladder
from aoi_gym.models._table import Table

_A_SECOND = 4e9  # Of work, as the solvers count it.
_INSTEAD = "use theory.lagrangian_bound, or simulate the baselines with compare"
_SMALLER = "cap the ages with a lower max_age, or take fewer clients"
JOINT_GROWTH = 1.2  # Of each cap, where the states of all clients multiply.


class Exact:
    def __init__(self, network: MarkovNetwork, ladders: Sequence[Ladder]) -> None:
        self.network, self.capping = network, Capping(network, ladders)
        limits = [
            Limit(debt.usage, None if debt.total else c, debt.levels[c] or 0.0, debt.sign)
            for debt in network._debts
            for c in debt.limited
        ]
        sharing = network.channels, network.idle, network.conflicts
        self._system = System(network._tables, *sharing, limits, network.names)
        self._optima: dict[tuple[int | None, float], Optimum] = {}  # By frames and work allowed.

    def system(self, tables: Sequence[Table]) -> System:
        return replace(self._system, tables=tables)

    @cached_property
    def _relaxed(self) -> tuple[Relaxation | None, float | checks.TooLargeError]:
        """The last relaxation that was solved, and the long-run bound or why there is none."""
        last: Any = None
        seen: dict[int, Any] = {}

        def solve(tables: list[Table]) -> Relaxation:
            nonlocal last
            last = relax(self.system(tables))
            return last

        # The simulator's caps are these too, so that each table is derived once.
        turn = self.network.clients / self.network.steps_per_frame
        first = LISTED_AGES // 2 * 2 ** int(np.log2(max(4 * turn / LISTED_AGES, 1)))
        try:
            with checks.within_limits("the Lagrangian bound", _SMALLER):
                found = self.capping.settle(
                    solve,
                    self.capping.first(first),
                    2,
                    lambda client, table, _: self.capping.diverges_alone(client, table, seen),
                )
        except checks.TooLargeError as error:
            return last, error
        return last, float(found.value)

    @property
    def has_relaxation(self) -> bool:
        return self._relaxed[0] is not None

    @property
    def relaxation(self) -> Relaxation:
        """The long-run bound's solution. It refuses limits that cannot be met even on average.

        Its caps are twice what the bound needs, or else as high as they could be raised.
        """
        last, refusal = self._relaxed
        if last is None:
            assert isinstance(refusal, checks.TooLargeError)
            raise refusal
        return last

    @property
    def solved_tables(self) -> Sequence[Table]:
        """The tables on which baselines are solved."""
        if self.capping.uncapped.any() and self.has_relaxation:
            return self.relaxation.tables
        return self.network._tables

    def joint_caps(self, frames: int | None) -> Ints:
        """First caps for the joint MDP: the ages beyond which the bound's policy pays nothing."""
        if not self.capping.uncapped.any() or not self.has_relaxation:
            return self.capping.first(LISTED_AGES // 2)
        relaxed = self.relaxation

        def cap(table: Table, visits: Floats) -> float:
            if table.cap is None:
                return 0
            order, costs = np.argsort(-table.ages), table.costs[:, 0]
            beyond = np.cumsum((visits * (abs(costs) + abs(relaxed.value)))[order])
            needed = table.ages[order][beyond >= TOLERANCE * abs(relaxed.value)].max(initial=1)
            # Nor does a cost need the ages over which it is level.
            last = table.ages[table.start > 0].max() + (frames or np.inf)
            return min(needed, table.ages[~table.is_level].max(initial=1), last) + 1

        return self.capping.first(np.array(each(cap, relaxed.tables, relaxed.visits)))

    def solved(self, frames: int | None, work: float = np.inf) -> Optimum:
        """The optimum with its policy. It warns if that policy leans on a client's own cap."""
        spent = 0.0

        def solve(tables: list[Table]) -> Optimum:
            nonlocal spent
            system = self.system(tables)
            if work < np.inf:
                # A chain whose ages go further takes more sweeps to mix.
                slowness = max(1, *((table.cap or 0) / (LISTED_AGES // 2) for table in tables))
                spent += (
                    needed := optimum_work(system, frames) * slowness ** (1 + bool(system.limits))
                )
                if needed > work or spent > 2 * work:
                    raise checks.TooLargeError("it would take too long")
            return optimum(system, frames)

        if (frames, work) not in self._optima:
            with checks.within_limits("the exact optimum", _INSTEAD):
                found = self.capping.settle(solve, self.joint_caps(frames), JOINT_GROWTH)
            self._optima[frames, work] = self._optima[frames, np.inf] = found.answer
        self.capping.warn_if_truncated(self._optima[frames, work].visits, "the optimal policy")
        return self._optima[frames, work]

    @property
    def is_infinite(self) -> bool:
        """Whether every policy's long-run cost is infinite."""
        return bool(self.capping.uncapped.any()) and self._relaxed[1] == np.inf

    def optimum(self, frames: int | None) -> float:
        return np.inf if frames is None and self.is_infinite else float(self.solved(frames).value)

    def bound(self, frames: int | None) -> float:
        relaxed, value = self.relaxation, self._relaxed[1]
        self.capping.warn_if_truncated(relaxed.visits, "the bound's policy")
        if frames is not None:
            return float(episode_bound(self.system(relaxed.tables), relaxed, frames))
        if isinstance(value, checks.TooLargeError):
            raise value
        return value

    def long_run_bound(self) -> float | None:
        value = self._relaxed[1]
        return None if isinstance(value, checks.TooLargeError) else value

    def floor(self, frames: int) -> Bound | None:
        limited = bool(self._system.limits)
        with contextlib.suppress(checks.TooLargeError):  # The bound still holds.
            return Bound(
                self.solved(None if limited else frames, _A_SECOND).value, "optimum", limited
            )
        if limited:
            value = self.long_run_bound()
            return None if value is None else Bound(value, "bound", True)
        if not self.has_relaxation:
            return None
        system = self.system(self.relaxation.tables)
        return Bound(float(episode_bound(system, self.relaxation, frames, _A_SECOND / 4)), "bound")
