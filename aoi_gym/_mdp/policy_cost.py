"""The exact cost of a stationary policy, from its joint Markov chain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp import iteration, joint
from aoi_gym._mdp.joint import Size, joint_size, strides
from aoi_gym._mdp.solve import occupancy
from aoi_gym._mdp.system import System
from aoi_gym._problem import Floats, Ints

_MAX_KEPT = 200_000_000  # Clients' actions, over all states.


class PolicyCost(NamedTuple):
    value: float  # In units of J.
    visits: list[Floats]  # Each client's share of slots in each state.
    usage: dict[str, Floats]  # Each client's mean a slot.


class _Decisions(NamedTuple):
    """Every joint action that the policy may take, in order of the states."""

    states: Ints
    actions: Any  # `[decision, client]`.
    weights: Floats


def policy_cost(
    system: System, policy: Callable[[Ints], Any], frames: int | None = None
) -> PolicyCost:
    """A policy's means over `frames` slots from the start, or in the long run.

    From states `[batch, client]`, the policy returns actions `[batch, client]`, or actions
    `[batch, k, client]` with their probabilities `[batch, k]`. An action that is not allowed
    counts as waiting. Keeping to the channels is the policy's duty.
    """
    steps, asker = strides(system), _Asker(system, policy)
    states = float(np.prod([float(table.size) for table in system.tables]))
    spread = np.prod([len(table.targets) / table.costs.size for table in system.tables])
    if spread > 100 and states * spread > 1e7 and states <= joint.MAX_STATES:
        codes = np.arange(int(states))
        for done in range(0, len(codes), 65_536):
            asker(joint.local_states(system, codes[done : done + 65_536]))
        decisions = asker.decisions()
        shares = _factored_occupancy(system, decisions, frames)
    else:
        whole = joint.explore(system, asker, Size(states, np.inf, np.inf, np.inf))
        codes, decisions = whole.codes, asker.decisions()
        shares = occupancy(whole.mdp.mixed(decisions.weights), frames)

    frequencies = shares[decisions.states] * decisions.weights
    codes, count = codes[decisions.states], len(system.tables)
    total, visits = 0.0, []
    usage = {name: np.zeros(count) for table in system.tables for name in table.usage}
    for client, table in enumerate(system.tables):
        cells = codes // steps[client] % table.size * len(table.actions)
        own = np.bincount(cells + decisions.actions[:, client], frequencies, table.costs.size)
        total += float(own @ table.costs.ravel())
        visits.append(own.reshape(table.costs.shape).sum(axis=1))
        for name, amounts in table.usage.items():
            usage[name][client] = own @ amounts.ravel()
    return PolicyCost(total / count, visits, usage)


class _Asker:
    """Asks a policy about states in turn, and keeps its answers."""

    def __init__(self, system: System, policy: Callable[[Ints], Any]) -> None:
        self._tables, self._policy = system.tables, policy
        self._type = np.min_scalar_type(max(len(table.actions) for table in system.tables))
        self._answers: list[_Decisions] = []
        self._asked = self._kept = 0

    def __call__(self, states: Ints) -> tuple[Ints, Floats]:
        answer = self._policy(states.copy())
        if not isinstance(answer, tuple):
            answer = np.asarray(answer)[:, None], np.ones((len(states), 1))
        actions, weights = np.array(answer[0], np.int64), np.asarray(answer[1], float)
        for client, table in enumerate(self._tables):
            actions[..., client] *= table.allowed[states[:, client, None], actions[..., client]]
        rows, options = np.nonzero(weights > 0)
        taken = actions[rows, options].astype(self._type)
        self._answers.append(_Decisions(self._asked + rows, taken, weights[rows, options]))
        self._asked += len(states)
        self._kept += taken.size + 16 * len(taken)
        if self._kept > _MAX_KEPT:
            raise TooLargeError(f"its policy has too many choices in {self._asked:,} joint states")
        return actions, weights

    def decisions(self) -> _Decisions:
        return _Decisions(*map(np.concatenate, zip(*self._answers, strict=True)))


def _factored_occupancy(system: System, decisions: _Decisions, frames: int | None) -> Floats:
    actions, kinds = np.unique(decisions.actions, axis=0, return_inverse=True)
    work = joint_size(system, actions).factored
    if work > joint.MAX_BACKUP:
        raise TooLargeError(f"its policy takes {len(actions):,} joint actions in too many states")
    model, order = joint.Factored(system, actions, work), np.argsort(kinds.ravel())
    groups = np.split(order, np.cumsum(np.bincount(kinds.ravel()))[:-1])
    takers = [(decisions.states[group], decisions.weights[group]) for group in groups]
    sizes = np.zeros(1)
    for table in system.tables:
        sizes = np.add.outer(sizes, iteration.error_sizes(table.costs[:, 0], model.unit)).ravel()

    def push(mass: Floats) -> Floats:
        return model.spread(
            lambda k: np.bincount(takers[k][0], takers[k][1] * mass[takers[k][0]], len(mass))
        )

    if frames is not None:
        return iteration.episode_occupancy(lambda _, m: push(m), model.start, frames, work, sizes)
    steps = int(iteration.MAX_WORK / work)
    return iteration.limit_occupancy(lambda mass: (push(mass), mass), model.start, sizes, steps)
