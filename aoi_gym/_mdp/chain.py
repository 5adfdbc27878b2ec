"""The Markov chain of a stationary policy, built from the start, and its cost.

A kind of network supplies each state's cost and successors. A chain whose ages are capped is built
whole. One whose ages are not is built only as far as probability reaches.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import bare_kernel
from aoi_gym._mdp import iteration
from aoi_gym._mdp.caps import Trial, settle
from aoi_gym._mdp.iteration import padded
from aoi_gym._mdp.solve import occupancy
from aoi_gym._mdp.sparse import CALL, MDP, circulate, push_mass, smallest
from aoi_gym._problem import Floats, Ints

States: TypeAlias = NDArray[np.int32]  # A row of whole numbers for each state.

MAX_STATES, MAX_MOVES = 8_000_000, 60_000_000
_MAX_ENTRIES = 100_000_000  # In one array of states.
_MAX_EXPANSIONS = 400_000  # Each takes a moment, however few its states.
_BATCH = 16_384

_LARGE, _MOST_LOST = 1_000_000, 5e-5
# A small chain is followed to so many digits regardless, since a rare event may starve a client.
_SMALL, _SMALL_DIGITS = 30_000, 16
_MAX_SWEEPS, _MAX_VISITS = 250_000, 5e9
_LAG = 24  # Steps between two looks at whether an episode has settled.


class Moves(NamedTuple):
    """Where some states lead, end to end. A state may name one successor several times."""

    degrees: Ints  # The number of each state's moves.
    chances: Floats
    states: States


def joint_moves(first: Ints, counts: Ints, targets: States, chances: Floats) -> Moves:
    """The moves of clients that move independently.

    In joint state n, client i has the `counts[n, i]` outcomes from `first[n, i]` on.
    """
    degrees = counts.prod(axis=1, dtype=np.float64)
    total = degrees.sum()
    if total > min(MAX_MOVES, _MAX_ENTRIES / counts.shape[1]):
        raise TooLargeError(f"one step alone leads to {total:.1e} states")
    following = np.empty((int(total), counts.shape[1]), np.int32)
    moves = Moves(degrees.astype(np.int64), np.empty(int(total)), following)
    _combine(first, counts, targets, chances, moves)
    return moves


@bare_kernel
def _combine(first: Ints, counts: Ints, targets: States, chances: Floats, moves: Moves) -> None:
    move = 0
    for state in range(len(first)):
        for rank in range(moves.degrees[state]):
            # A move's rank among its siblings, read as digits, picks each client's outcome.
            chance, rest = 1.0, rank
            for client in range(first.shape[1]):
                outcome, count = first[state, client], counts[state, client]
                if count > 1:
                    outcome += rest % count
                    rest //= count
                chance *= chances[outcome]
                moves.states[move, client] = targets[outcome]
            moves.chances[move] = chance
            move += 1


class StateNumbers:
    """Numbers states from 0, in the order in which they are first met."""

    def __init__(self, width: int) -> None:
        self._known = np.zeros((0, width), np.int32)
        self._slots = np.zeros(0, np.int32)  # A hash table of the numbers plus 1.
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def states(self) -> States:
        return self._known[: self._count]

    def __call__(self, states: States) -> NDArray[np.int32]:
        if self._count + len(states) > len(self._known):
            room = 1 << (self._count + len(states)).bit_length()
            known, self._count = self.states, 0
            self._known = np.empty((room, known.shape[1]), np.int32)
            self._slots = np.zeros(2 * room, np.int32)
            self(known)
        numbers = np.empty(len(states), np.int32)
        self._count = _look_up(states, self._known, self._slots, self._count, numbers)
        return numbers


@bare_kernel
def _look_up(states: States, known: States, slots: States, count: int, numbers: States) -> int:
    """Fill in `numbers`, add the new states to those that are `known`, and count them all."""
    width, last = states.shape[1], len(slots) - 1
    for n in range(len(states)):
        digest = 0
        for k in range(width):
            digest = (digest + states[n, k]) * 0x2545F4914F6CDD1D
        slot = (digest >> 32) & last
        while slots[slot]:
            same = 0
            while same < width and known[slots[slot] - 1, same] == states[n, same]:
                same += 1
            if same == width:
                break
            slot = (slot + 1) & last
        if not slots[slot]:
            for k in range(width):
                known[count, k] = states[n, k]
            count += 1
            slots[slot] = count
        numbers[n] = slots[slot] - 1
    return count


class Chain:
    """The states that a policy has been found to reach. A state is *open* until it is expanded.

    Args:
        start: The moves into the first states.
        successors: From states to their costs and their moves.
        most_moves: Beyond so many, the chain is refused.
    """

    def __init__(
        self,
        start: Moves,
        successors: Callable[[States], tuple[Floats, Moves]],
        most_moves: int = MAX_MOVES,
    ) -> None:
        self._successors, self._most_moves = successors, most_moves
        self._numbers = StateNumbers(start.states.shape[1])
        self._start = np.bincount(self._numbers(start.states), start.chances)
        # Rows of moves are in the order of expansion. Row 0 is empty, and serves every open state.
        self._rows, self._costs = np.zeros(len(self), np.int64), np.zeros(len(self))
        self._offsets, self._height = np.zeros(2, np.int64), 1
        self._targets, self._chances = np.zeros(0, np.int32), np.zeros(0)
        self._expansions = 0

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def states(self) -> States:
        return self._numbers.states

    @property
    def costs(self) -> Floats:
        """Each state's, or 0 for an open one."""
        return self._costs[: len(self)]

    @property
    def rows(self) -> Ints:
        """Each state's row in `mdp`, or 0 for an open one."""
        return self._rows[: len(self)]

    @property
    def start(self) -> Floats:
        return padded(self._start.copy(), len(self))

    @property
    def moves(self) -> int:
        return int(self._offsets[self._height])

    @property
    def mdp(self) -> MDP:
        """The rows alone, for kernels that are told each state's row."""
        offsets = self._offsets[: self._height + 1]
        targets, chances = self._targets[: self.moves], self._chances[: self.moves]
        return MDP(np.zeros(1, np.int64), offsets, targets, chances, np.zeros(0), np.zeros(0))

    def expand(self, numbers: Ints) -> None:
        """Work out the costs and the moves of these open states."""
        for done in range(0, len(numbers), _BATCH):
            batch = numbers[done : done + _BATCH]
            costs, moves = self._successors(self.states[batch])
            targets = self._numbers(moves.states)
            self._check_size(len(targets))
            self._rows, self._costs = _roomy(self._rows, len(self)), _roomy(self._costs, len(self))
            self._rows[batch], self._costs[batch] = self._height + np.arange(len(batch)), costs
            used = self.moves
            self._offsets = _written(self._offsets, self._height + 1, used + moves.degrees.cumsum())
            self._targets = _written(self._targets, used, targets)
            self._chances = _written(self._chances, used, moves.chances)
            self._height += len(batch)

    def follow(self, numbers: Ints, mass: Floats) -> tuple[Ints, Floats]:
        """Expand these open states, and say where the probability on them is one step later."""
        height = self._height
        self.expand(numbers)
        offsets = self._offsets[height : self._height + 1]
        new = slice(offsets[0], offsets[-1])
        reached, places = np.unique(self._targets[new], return_inverse=True)
        flows = np.repeat(mass, np.diff(offsets)) * self._chances[new]
        return reached.astype(np.int64), np.bincount(places, flows).astype(float)

    def _check_size(self, new_moves: int) -> None:
        self._expansions += 1
        most_states = min(MAX_STATES, _MAX_ENTRIES // self.states.shape[1])
        if len(self) > most_states:
            raise TooLargeError(f"the policy reaches more than {most_states:,} states")
        if self.moves + new_moves > self._most_moves:
            raise TooLargeError(f"the policy's states have over {self._most_moves:,} transitions")
        if self._expansions > _MAX_EXPANSIONS:
            raise TooLargeError(f"the policy's ages do not settle in {_MAX_EXPANSIONS:,} slots")


def _roomy(array: NDArray[Any], length: int) -> NDArray[Any]:
    """`array` if it has so many entries, else a copy with room for twice as many."""
    return array if len(array) >= length else padded(array, 2 * length)


def _written(array: NDArray[Any], place: int, entries: NDArray[Any]) -> NDArray[Any]:
    """`array`, or a larger copy, with these entries from this place on."""
    array = _roomy(array, place + len(entries))
    array[place : place + len(entries)] = entries
    return array


def whole_shares(chain: Chain, frames: int | None) -> Floats:
    """Each state's share of so many frames, or of the long run. It expands a new, finite chain."""
    done = 0
    while done < len(chain):
        found = len(chain)
        chain.expand(np.arange(done, found))
        done = found
    rows = chain.mdp
    first, offsets = np.arange(done + 1), rows.offsets[1:]
    whole = rows._replace(first=first, offsets=offsets, costs=chain.costs, start=chain.start)
    return occupancy(whole, frames)


def likely_cost(
    chain: Chain, frames: int | None, steps: int, power: float, watch: Callable[[int, States], None]
) -> float:
    """A step's mean cost, as ever rarer states are kept.

    Args:
        chain: A new chain, which may be infinite.
        frames: The episode's length, or None for the long run.
        steps: Those of a frame.
        power: That of the age in the cost, or 1 if it is less.
        watch: In the long run, it is shown how many steps probability has gone through open states,
            and where it is. It raises an error if that would go on for ever.
    """
    earlier, lost_earlier = np.nan, np.nan

    def trial(digits: Ints) -> Trial:
        nonlocal earlier, lost_earlier
        least = 0.1 ** int(digits[0])
        if frames is None:
            value, lost = _long_run_cost(chain, least, watch)
        else:
            value, lost = _episode_cost(chain, least, frames, steps)
        if chain.rows.all() or (frames is not None and lost == 0):
            return Trial(value, final=True)
        # What is still missing is about proportional to the probability that is still lost.
        missing = value - earlier
        if 0 < lost < lost_earlier / 2:
            missing *= lost / (lost_earlier - lost)
        earlier, lost_earlier = value, lost
        # Adding `missing` leaves a fraction of it. That margin is used only where states are dear.
        tolerance = 8e-5 / power if len(chain) > _LARGE else 5e-6
        settled = abs(missing) <= tolerance * value and lost <= _MOST_LOST
        deep = len(chain) > _SMALL or digits[0] >= _SMALL_DIGITS
        return Trial(value + missing, pressed=True, final=settled and deep)

    def deeper(digits: Ints, _: object) -> Ints:
        if digits[0] >= 100:
            raise TooLargeError("ever rarer ages keep adding to the cost, which may be infinite")
        return digits + (4 if 3 * len(chain) < _SMALL else 1)

    return float(settle(trial, np.array([8]), deeper).value)


def _episode_cost(chain: Chain, least: float, frames: int, steps: int) -> tuple[float, float]:
    """The mean cost, and the probability lost in a frame by dropping open states below `least`."""
    moved, losses = chain.start, []

    def next_frame() -> Floats:
        """Each state's share of its steps. A step can hold only a few of the states."""
        nonlocal moved
        visits, lost = np.zeros(len(chain)), 0.0
        for _ in range(steps):
            held = np.flatnonzero(moved > 0)
            opened = held[chain.rows[held] == 0]
            rare = moved[opened] < least
            chain.expand(opened[~rare])
            lost += moved[opened[rare]].sum()
            moved[opened[rare]] = 0
            mass = moved[held]
            mass /= mass.sum()
            visits = _roomy(visits, len(chain))
            visits[held] += mass
            moved = np.zeros(len(chain))
            push_mass(chain.mdp, chain.rows[held], mass, moved)
        losses.append(lost)
        return visits[: len(chain)] / steps

    def work() -> float:
        return chain.moves + (16 + steps) * len(chain) + 5 * CALL * steps

    def push(left: int, last: Floats) -> Floats:
        return next_frame() if left else last

    sizes, lag = functools.partial(_sizes, chain), max(2, _LAG // steps)
    shares = iteration.episode_occupancy(push, next_frame(), frames, work, sizes, lag=lag)
    return float(shares @ chain.costs), float(np.mean(losses))


def _long_run_cost(
    chain: Chain, least: float, watch: Callable[[int, States], None]
) -> tuple[float, float]:
    """The mean cost, and the probability lost in a sweep by dropping open states below `least`.

    Probability that lands on a later state moves again in the same sweep, so a sweep covers a whole
    wait for a delivery, however long. Once sweeps repeat, their visits are the stationary law.
    """
    waiting = _explored(chain, chain.start, least, watch)
    lost, visited = 0.0, 0

    def sweep(mass: Floats) -> tuple[Floats, Floats]:
        nonlocal waiting, lost, visited
        if (visited := visited + len(chain)) > _MAX_VISITS:
            raise TooLargeError("the policy's chain forgets its start too slowly")
        waiting, moved, visits = mass, mass.copy(), np.empty(len(chain))
        circulate(chain.mdp, chain.rows, moved, visits, 1e-250)
        opened = np.flatnonzero(chain.rows == 0)
        moved[opened], visits[opened] = visits[opened], 0
        moved = _explored(chain, moved, least, watch)
        lost = 1 - moved.sum()
        return moved, padded(visits, len(chain))

    shares = iteration.limit_occupancy(sweep, waiting, lambda: _sizes(chain), _MAX_SWEEPS)
    # A sweep covers more steps in some closed classes than in others.
    graph = chain.mdp._replace(costs=np.zeros(len(chain.mdp.offsets) - 1), start=chain.start)
    _, classes = csgraph.connected_components(graph.matrix()[chain.rows], connection="strong")
    steps, costs = np.bincount(classes, shares), np.bincount(classes, shares * chain.costs)
    chances, used = np.bincount(classes, padded(waiting, len(chain))), steps > 0
    return float(np.average(costs[used] / steps[used], weights=chances[used])), lost


def _explored(
    chain: Chain, mass: Floats, least: float, watch: Callable[[int, States], None]
) -> Floats:
    """`mass`, once its part on open states has moved on to expanded ones, or has been dropped."""
    opened = np.flatnonzero(chain.rows == 0)
    moving, mass[opened] = mass[opened], 0
    for depth in itertools.count():
        likely = moving >= least
        if not likely.any():
            break
        watch(depth, chain.states[opened[likely]])
        reached, moving = chain.follow(opened[likely], moving[likely])
        mass, known = _roomy(mass, len(chain)), chain.rows[reached] > 0
        mass[reached[known]] += moving[known]
        opened, moving = reached[~known], moving[~known]
    return mass[: len(chain)]


def _sizes(chain: Chain) -> Floats:
    return iteration.error_sizes(chain.costs, smallest(chain.costs[:10_000]))
