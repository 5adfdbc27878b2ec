"""A network's optimum and bounds, from the solvers for coupled MDPs."""

from functools import cached_property

from aoi_gym import _checks as checks
from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._mdp.episode_bound import episode_bound
from aoi_gym._mdp.optimum import Optimum, optimum, optimum_work
from aoi_gym._mdp.relaxation import Relaxation, relax
from aoi_gym._mdp.system import Limit, System
from aoi_gym._mdp.truncation import warn_if_truncated
from aoi_gym._problem import Bound

_A_SECOND = 4e9  # Of work, as the solvers count it.
_INSTEAD = "use theory.lagrangian_bound, or simulate the baselines with compare"


class Exact:
    def __init__(self, network: MarkovNetwork) -> None:
        self.network = network
        limits = [
            Limit(debt.usage, None if debt.total else c, debt.levels[c] or 0.0, debt.sign)
            for debt in network._debts
            for c in debt.limited
        ]
        sharing = network.channels, network.idle, network.conflicts
        self.system = System(network._tables, *sharing, limits, network.names)
        self._optima: dict[int | None, Optimum] = {}

    @cached_property
    def relaxation(self) -> Relaxation:
        """The long-run bound. It refuses limits that cannot be met even on average."""
        with checks.within_limits("the Lagrangian bound", "lower max_age, or take fewer clients"):
            return relax(self.system)

    def solved(self, frames: int | None) -> Optimum:
        """The optimum with its policy. It warns if that policy leans on a cap."""
        if frames not in self._optima:
            with checks.within_limits("the exact optimum", _INSTEAD):
                self._optima[frames] = optimum(self.system, frames)
        warn_if_truncated(self._optima[frames].truncated, self.network.names)
        return self._optima[frames]

    def optimum(self, frames: int | None) -> float:
        return float(self.solved(frames).value)

    def bound(self, frames: int | None) -> float:
        relaxed = self.relaxation
        warn_if_truncated(relaxed.truncated, self.network.names, "the bound's policy")
        if frames is None:
            return float(relaxed.value)
        return float(episode_bound(self.system, relaxed, frames))

    def long_run_bound(self) -> float | None:
        try:
            return float(self.relaxation.value)
        except checks.TooLargeError:
            return None

    def floor(self, frames: int) -> Bound | None:
        limited = bool(self.system.limits)
        horizon = None if limited else frames
        try:
            if optimum_work(self.system, horizon) <= _A_SECOND:
                return Bound(self.optimum(horizon), "optimum", limited)
        except checks.TooLargeError:  # It did not converge, and the bound still holds.
            pass
        if (value := self.long_run_bound()) is None:
            return None
        if not limited:
            value = float(episode_bound(self.system, self.relaxation, frames, _A_SECOND / 4))
        return Bound(value, "bound", limited)
