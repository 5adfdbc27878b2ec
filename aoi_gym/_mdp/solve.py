"""Optima and occupancies of a sparse MDP, each by the method that suits its size."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csgraph

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp import iteration
from aoi_gym._mdp.elimination import Elimination, policy_iteration
from aoi_gym._mdp.sparse import CALL, MDP, Sweeps, circulate, reachable, smallest
from aoi_gym._problem import Floats, Ints

T = TypeVar("T")

_SMALL = 400  # States for which elimination is quick however they are linked.
_PATIENCE = 200  # Rounds of iteration before elimination is tried.
# Where states differ in gain, their relative values count so many slots of the difference.
_HORIZON = 1e4


class Solution(NamedTuple):
    gain: float  # The least average cost from the start.
    rows: Ints  # A policy that attains it.
    values: Floats  # Relative values.
    occupancy: Floats | None = None  # The policy's, if it came at no extra cost.


def long_run(
    mdp: MDP,
    guess: Solution | None = None,
    tolerance: float = iteration.TOLERANCE,
    eliminate: bool = False,
) -> Solution:
    """The long-run optimum. `eliminate` says that elimination is likely to be the quicker way."""
    first_rows, first_values = (guess.rows, guess.values) if guess else (None, None)

    def eliminated(budget: float) -> Solution:
        rows, gains, bias, shares = policy_iteration(mdp, first_rows, budget)
        return Solution(
            float(mdp.start @ gains), rows, bias + _HORIZON * (gains - gains[0]), shares
        )

    def iterated(rounds: float) -> Solution:
        model = Sweeps(mdp)
        # A round is a backup and a dozen cheaper sweeps.
        work = min(rounds * model.work, iteration.MAX_WORK / 5)
        found = iteration.modified_policy_iteration(model, first_values, tolerance, work)
        return Solution(found.gain, model.rows(found.policy), found.values)

    first_budget = 5e7 + 200 * len(mdp.targets) if eliminate or mdp.size <= _SMALL else 0
    return _by_either(eliminated, iterated, first_budget, 2e9)


def occupancy(chain: MDP, frames: int | None = None) -> Floats:
    """The share of time that a Markov chain spends in each state, from its start."""
    work = len(chain.targets) + 8.0 * chain.size + CALL

    def sizes() -> Floats:
        return iteration.error_sizes(chain.costs, smallest(chain.costs))

    if frames is not None:
        model = Sweeps(chain)
        return iteration.episode_occupancy(
            lambda _, mass: model.push(0, mass), chain.start, frames, work, sizes()
        )

    def eliminated(budget: float) -> Floats:
        reduced = Elimination(chain, budget)
        reduced.reduce(chain.first[:-1])
        return reduced.occupancy(chain.start)

    def iterated(rounds: float) -> Floats:
        return _iterated_occupancy(chain, sizes(), int(min(10 * rounds, iteration.MAX_WORK / work)))

    return _by_either(eliminated, iterated, 2e7, 1e10)


def _by_either(
    eliminated: Callable[[float], T], iterated: Callable[[float], T], first: float, last: float
) -> T:
    """An answer by elimination or by iteration, whichever proves quick. Each gets a brief try.

    Elimination is slow on entangled chains, and iteration on those that mix slowly. The one takes
    a budget of operations, `first` and then `last`, and the other a number of rounds.
    """
    for method, effort in ((eliminated, first), (iterated, _PATIENCE), (eliminated, last)):
        if effort:
            with contextlib.suppress(TooLargeError):
                return method(effort)
    return iterated(np.inf)


def _iterated_occupancy(chain: MDP, sizes: Floats, steps: int) -> Floats:
    """Iterate within the recurrent classes, so that a slow leak into one is not missed."""
    rows, graph = chain.first[:-1].copy(), chain.matrix()
    graph.sum_duplicates()
    count, labels = csgraph.connected_components(graph, connection="strong")
    sources = np.repeat(labels, np.diff(graph.indptr))
    closed = np.ones(count, bool)
    closed[sources[sources != labels[graph.indices]]] = False

    def step(mass: Floats) -> tuple[Floats, Floats]:
        moved, visits = mass.copy(), np.empty_like(mass)
        circulate(chain, rows, moved, visits, 1e-250)
        return moved, visits

    mass, recurrent = chain.start, closed[labels]
    if closed.sum() == 1:
        mass = 1.0 * (np.arange(chain.size) == recurrent.argmax())
        return iteration.limit_occupancy(step, mass, sizes, steps)
    for _ in range(steps):
        if (mass * sizes)[~recurrent].sum() <= 1e-10 * (mass @ sizes):
            break
        mass = step(mass)[0]
    else:
        raise TooLargeError(f"its chain of {chain.size:,} states settles too slowly")
    shares = iteration.limit_occupancy(step, mass * recurrent, sizes, steps)
    # A pass covers more slots in some classes than in others.
    wanted, found = (np.bincount(labels, part, count) for part in (mass * recurrent, shares))
    return shares * (wanted / np.where(found > 0, found, 1))[labels]


def policy_occupancy(mdp: MDP, solution: Solution) -> Floats:
    """The long-run share of time in each state under a solution's policy."""
    if solution.occupancy is not None:
        return solution.occupancy
    kept = np.zeros(mdp.size, bool)
    kept[reachable(mdp.chain(solution.rows).matrix(), mdp.start)] = True
    chain = mdp.chain(solution.rows[kept])
    numbers = (np.cumsum(kept) - 1).astype(np.int32)
    first = np.arange(len(chain.costs) + 1)
    chain = chain._replace(first=first, targets=numbers[chain.targets], start=mdp.start[kept])
    shares = np.zeros(mdp.size)
    shares[kept] = occupancy(chain)
    return shares


def rough_occupancy(mdp: MDP, solution: Solution) -> Floats:
    """`policy_occupancy` for a warning, which needs two digits and is not worth a refusal."""
    if solution.occupancy is not None:
        return solution.occupancy
    inflow, visits, shares = mdp.start.copy(), np.empty(mdp.size), mdp.start
    for _ in range(30):
        before, shares = shares, np.zeros(mdp.size)
        for _ in range(6):
            circulate(mdp, solution.rows, inflow, visits, 1e-9)
            shares += visits
        shares /= shares.sum()
        if abs(shares - before).sum() < 1e-2:
            break
    return shares * (shares > 1e-9)
