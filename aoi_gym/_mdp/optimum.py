"""The least cost of any policy, on the joint MDP, with or without long-run limits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_gym._checks import TooLargeError
from aoi_gym._linprog import Rows
from aoi_gym._mdp import iteration, joint
from aoi_gym._mdp.iteration import backward_induction
from aoi_gym._mdp.joint import Joint, Size, joint_actions, joint_size, local_states, strides
from aoi_gym._mdp.relax import Block, blame, check_feasible, decompose
from aoi_gym._mdp.solve import long_run, occupancy, policy_occupancy, rough_occupancy
from aoi_gym._mdp.sparse import CALL, MDP, Model, Sweeps
from aoi_gym._mdp.system import System, infeasible, limit_levels, limit_units, limited
from aoi_gym._problem import Floats, Ints
from aoi_gym.models._table import Table

_STUCK = "some joint state cannot keep every channel busy; use idle=True"
_KEPT_CHOICES = 200_000_000
_TYPICAL_BACKUPS = 100  # Of a long-run solution, counting its cheaper sweeps by their work.


class JointPolicy(NamedTuple):
    """A stationary policy as a table, over every joint state that any policy can reach."""

    strides: Ints  # A state's code is `states @ strides`.
    codes: Ints  # Sorted.
    joint_actions: Ints  # `[joint action, client]`.
    choices: Ints  # `[code, k]`: rows of `joint_actions`.
    probabilities: Floats  # `[code, k]`. Without limits k is 1.

    def __call__(self, states: Ints) -> tuple[Ints, Floats]:
        """The actions `[batch, k, client]` and their probabilities, from `[batch, client]`."""
        places = np.minimum(np.searchsorted(self.codes, states @ self.strides), len(self.codes) - 1)
        return self.joint_actions[self.choices[places]], self.probabilities[places]


class Optimum(NamedTuple):
    value: float  # In units of J.
    tables: Sequence[Table]
    visits: list[Floats]  # Roughly each client's share of slots in each state, if any has a cap.
    # None for an episode, and where limits are best met by a mixture that is not stationary.
    policy: JointPolicy | None


def optimum(system: System, frames: int | None = None) -> Optimum:
    """The optimum over `frames` slots from the start, or in the long run."""
    if system.limits and frames is not None:
        raise ValueError(
            "under long-run constraints the optimum is for the long run only; leave frames out"
        )
    actions, size, written = _plan(system)
    if system.limits:
        check_feasible(system)
    model: Model
    if written:
        whole = joint.explore(system, actions, size)
        mdp, codes = whole.mdp, whole.codes
        if not np.diff(mdp.first).all():
            raise ValueError(_STUCK)
    else:
        model, codes = (
            joint.Factored(system, actions, size.factored),
            np.arange(int(size.states)),
        )
        if not system.idle and model.backup(0 * model.start)[0].max() > joint.FORBIDDEN / 1e10:
            raise ValueError(_STUCK)

    choices: Any = None
    probabilities = np.ones((len(codes), 1))
    if frames is not None:
        total, shares = _episode(Sweeps(mdp) if written else model, frames, _has_cap(system))
    elif system.limits:
        total, shares, choices, probabilities = constrained_optimum(system, whole, actions)
    elif written:
        found = long_run(mdp, eliminate=len(system.tables) == 1)
        total, choices = found.gain, whole.labels[found.rows, None]
        shares = rough_occupancy(mdp, found) if _has_cap(system) else mdp.start
    else:
        total, chosen, _ = iteration.modified_policy_iteration(model)
        choices, shares = chosen[:, None], model.start
        if _has_cap(system):
            shares = iteration.episode_occupancy(
                lambda _, mass: model.push(chosen, mass), shares, 10**9, model.work, roughly=True
            )

    policy = None
    if choices is not None:
        places = np.full(int(size.states), -1)
        places[codes] = np.arange(len(codes))
        order = places[places >= 0]  # As `argsort`, in linear time.
        table = choices[order].astype(np.int64), probabilities[order]
        policy = JointPolicy(strides(system), codes[order], actions, *table)
    if all(table.costs.min() >= 0 for table in system.tables):
        total = max(total, 0.0)  # Rounding can take a vanishing cost below it.
    return Optimum(
        total / len(system.tables), system.tables, _visits(system, codes, shares), policy
    )


def optimum_work(system: System, frames: int | None = None) -> float:
    """About how many nanoseconds `optimum` takes, from sizes alone. Infinite if it is refused."""
    try:
        _, size, written = _plan(system)
    except TooLargeError:
        return np.inf
    if system.limits and frames is not None:
        return np.inf
    backup = size.moves + 2 * size.rows + CALL if written else size.factored
    if frames is not None:
        return backup * (10 + 2 * min(frames, 5 * _TYPICAL_BACKUPS))
    return backup * _TYPICAL_BACKUPS * (1 + 10 * len(system.limits))


def _visits(system: System, codes: Ints, shares: Floats) -> list[Floats]:
    """Each client's share of time in each of its states, from that of each joint state."""
    visited = np.flatnonzero(shares)
    codes, shares = codes[visited], shares[visited]
    pairs = zip(system.tables, strides(system), strict=True)
    return [np.bincount(codes // step % t.size, shares, t.size).astype(float) for t, step in pairs]


def _plan(system: System) -> tuple[Ints, Size, bool]:
    """The joint actions, the size, and whether to write the transitions out."""
    strides(system)
    states = np.prod([float(table.size) for table in system.tables])
    if states > joint.MAX_STATES:
        raise TooLargeError(f"it has {states:,.0f} joint states, above {joint.MAX_STATES:,}")
    actions = joint_actions(system)
    size = joint_size(system, actions)
    can_write = size.moves <= joint.MAX_MOVES and size.rows <= joint.MAX_ROWS
    can_factor = size.factored <= joint.MAX_BACKUP and not system.limits
    if not can_write and not can_factor:
        raise TooLargeError(
            f"its {states:,.0f} joint states have {size.moves:,.0f} transitions under "
            f"{len(actions):,} joint actions"
        )
    return actions, size, can_write and not (can_factor and size.moves > 1e6 + 5 * size.factored)


def _has_cap(system: System) -> bool:
    return any(table.truncated.any() for table in system.tables)


def _episode(model: Model, frames: int, capped: bool) -> tuple[float, Floats]:
    """The least mean cost and, if ages are `capped`, roughly each state's share of the frames."""
    policies: list[Any] = []  # From the last frame's. The final one also serves all earlier frames.

    def step(values: Floats) -> Floats:
        values, policy = model.backup(values)
        policies[_KEPT_CHOICES // max(len(values), 1_000) :] = [policy]
        return values

    most, precise = (int(work / model.work) for work in (iteration.MAX_WORK, iteration.SPARE_WORK))
    values = backward_induction(
        step, 0 * model.start, frames, most, 1e-3 * model.unit, model.start, precise
    )
    cost = float(model.start @ values) / frames
    if not capped:
        return cost, model.start

    def push(left: int, mass: Floats) -> Floats:
        return model.push(policies[min(left, len(policies) - 1)], mass)

    return cost, iteration.episode_occupancy(
        push, model.start, frames, model.work / 4, steady=len(policies), roughly=True
    )


def constrained_optimum(
    system: System, joint: Joint, actions: Ints
) -> tuple[float, Floats, Any, Floats]:
    """The least total cost, its occupancy, and its policy's choices and their probabilities.

    The optimum mixes a few deterministic policies, and the stationary policy takes each action as
    often as the mixture does. The choices are None if that policy misses the optimum, as it can
    when the mixed policies keep to separate states.
    """
    mdp, units = joint.mdp, limit_units(system)
    states, owners = local_states(system, joint.codes), mdp.row_states()
    amounts = np.zeros((len(units), len(mdp.costs)))
    for row, limit, unit in zip(amounts, system.limits, units, strict=True):
        for client in limited(system, limit):
            usage = system.tables[client].usage[limit.usage] * (limit.sign / unit)
            row += usage[states[owners, client], actions[joint.labels, client]]
    levels = limit_levels(system) / units
    rows = Rows(sparse.csr_array(np.eye(len(units))), levels, np.zeros(len(units), bool))
    block = Block(mdp, amounts, 1, 1e-7, eliminate=len(system.tables) == 1)
    if at_fault := blame([block], rows):
        raise infeasible(system, at_fault)
    mixture = decompose([block], rows, 1e-6)

    # The policy that is best at the final prices serves in states that the mixture never visits.
    parts = [*mixture.parts[0], (0.0, mixture.best[0])]
    taken = np.stack([column.solution.rows for _, column in parts], axis=1)
    mass = np.stack([weight * policy_occupancy(mdp, c.solution) for weight, c in parts], axis=1)
    shares = mass.sum(axis=1)
    size = shares @ abs(mdp.costs[taken[:, 0]])
    # Where that one would settle in such states, one of the mixed policies may lead out of them.
    for fallback in range(len(parts) - 1, -1, -1):
        probabilities = mass / np.where(shares > 0, shares, 1)[:, None]
        probabilities[shares == 0, fallback] = 1
        cost, used = _long_run_means(mdp, amounts, taken, probabilities)
        if abs(cost - mixture.value) <= 1e-4 * size + 1e-12 and (used <= levels + 1e-5).all():
            return mixture.value, shares, joint.labels[taken], probabilities
    return mixture.value, shares, None, probabilities


def _long_run_means(
    mdp: MDP, amounts: Floats, taken: Ints, probabilities: Floats
) -> tuple[float, Floats]:
    weights: Any = np.bincount(taken.ravel(), probabilities.ravel(), len(mdp.costs))
    frequencies = occupancy(mdp.mixed(weights))[mdp.row_states()] * weights
    return float(mdp.costs @ frequencies), amounts @ frequencies
