"""The joint MDP of several clients: its actions, its size, and two forms of its transitions.

They are written out over the states that can be reached. Where clients have so many outcomes that
this is too much, an expectation is taken over one client at a time, since they move independently.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import bare_kernel, inlined
from aoi_gym._mdp.sparse import MDP, STEP, smallest
from aoi_gym._mdp.system import System
from aoi_gym._problem import Floats, Ints

MAX_CLIENTS = 62
MAX_JOINT_ACTIONS = 20_000
MAX_STATES = 5_000_000
MAX_ROWS = 25_000_000
MAX_MOVES = 60_000_000
MAX_BACKUP = 5e8  # Operations.
FORBIDDEN = 1e280  # The cost of an action that is not allowed. Infinity times 0 would be NaN.


def strides(system: System) -> Ints:
    """What numbers the joint states: `states @ strides`. The last client's state runs fastest."""
    sizes = [table.size for table in system.tables[: MAX_CLIENTS + 1]]
    if len(sizes) > MAX_CLIENTS or math.prod(sizes) >= 2**62:
        digits = sum(math.log10(table.size) for table in system.tables)
        raise TooLargeError(
            f"its {len(system.tables):,} clients have about 1e{digits:.0f} joint states"
        )
    return np.array([math.prod(sizes[i + 1 :]) for i in range(len(sizes))], np.int64)


def joint_actions(system: System) -> Ints:
    """Every feasible `[joint action, client]`, in lexicographic order."""
    sizes = np.array([capacity.size for capacity in system.capacities])
    actions, used = np.zeros((1, 0), np.int64), np.zeros((1, len(sizes)), np.int64)
    for client, table in enumerate(system.tables):
        needs = np.zeros((len(table.actions), len(sizes)), np.int64)
        for row, capacity in enumerate(system.capacities):
            needs[capacity.covers(table), row] = 1
        rivals = [min(pair) for pair in system.conflicts if max(pair) == client]
        after = used[:, None] + needs
        fits: Any = (after <= sizes).all(axis=2) & table.allowed.any(axis=0)
        fits[actions[:, rivals].any(axis=1), 1:] = False
        if not system.idle:
            fits &= (sizes - after).sum(axis=2) < len(system.tables) - client
        earlier, action = np.nonzero(fits)
        actions, used = np.column_stack([actions[earlier], action]), after[fits]
        if len(actions) > MAX_JOINT_ACTIONS:
            raise TooLargeError(f"a slot has over {MAX_JOINT_ACTIONS:,} joint actions")
    if not len(actions):
        raise ValueError("no policy can keep every channel busy; use idle=True")
    return actions


class Size(NamedTuple):
    """Upper bounds on the joint MDP, which count states that cannot be reached too."""

    states: float
    rows: float
    moves: float
    factored: float  # The operations of one backup that goes client by client.


def joint_size(system: System, actions: Ints) -> Size:
    states = float(math.prod(table.size for table in system.tables))
    rows, moves, factored = np.ones(len(actions)), np.ones(len(actions)), 0.0
    new = np.arange(len(actions)) == 0
    for table, own in zip(system.tables, actions.T, strict=True):
        outcomes = np.diff(table.offsets).reshape(table.allowed.shape)
        rows *= table.allowed.sum(axis=0)[own]
        moves *= (outcomes * table.allowed).sum(axis=0)[own]
        new[1:] |= own[1:] != own[:-1]  # Joint actions that begin alike share that work.
        factored += (states * (6 + outcomes.mean(axis=0)[own[new]] / 4) + 10_000).sum()
    return Size(states, float(rows.sum()), float(moves.sum()), factored)


class Joint(NamedTuple):
    """States are numbered in the order in which a breadth-first search finds them."""

    mdp: MDP  # Its costs are sums over the clients.
    codes: Ints  # Each state as `states @ strides`.
    labels: NDArray[np.int32]  # Which of its state's options each row is.


class _Clients(NamedTuple):
    """All tables end to end. Client i's state s and action a are cell `bases[i] + s * A + a`."""

    sizes: Ints
    strides: Ints
    widths: Ints
    bases: Ints
    allowed: NDArray[np.bool_]
    costs: Floats
    offsets: Ints
    shifts: Ints  # Each outcome's state times its client's stride.
    probabilities: Floats


def local_states(system: System, codes: Ints) -> Ints:
    """Each client's state, `[code, client]`."""
    return codes[:, None] // strides(system) % [table.size for table in system.tables]


def explore(system: System, actions: Ints, bounds: Size) -> Joint:
    """Follow the allowed ones of these joint actions from the start."""
    clients = _packed(system)
    states, rows = int(min(bounds.states, MAX_STATES)), int(min(bounds.rows, MAX_ROWS))
    moves = int(min(bounds.moves, MAX_MOVES))
    first_codes, start = _start(system, clients.strides)
    # These take memory only as far as they are written.
    indices = np.zeros(states + 1, np.int64), np.zeros(rows + 1, np.int64)
    mdp = MDP(*indices, np.empty(moves, np.int32), np.empty(moves), np.empty(rows), start)
    out = Joint(mdp, np.empty(states, np.int64), np.empty(rows, np.int32))
    direct = bounds.states <= 2 * MAX_STATES
    slots = np.zeros(int(bounds.states) if direct else 2 * MAX_STATES + 19, np.int32)
    out.codes[: len(start)] = first_codes
    widest = math.prod(int(np.diff(table.offsets).max()) for table in system.tables)
    scratch = np.empty(min(widest, states) + 2 * len(system.tables), np.int64)
    actions, done, found = np.array(actions, np.int64, order="C"), 0, len(start)
    while done < found:
        end = done + 262_144  # Between two looks at Ctrl-C.
        found = _expand(clients, actions, out, slots, direct, scratch, done, end, found)
        if found < 0:
            raise TooLargeError(
                f"it reaches over {MAX_STATES:,} joint states, or {MAX_MOVES:,} transitions"
            )
        done = min(end, found)
    rows = mdp.first[found]
    moves = mdp.offsets[rows]
    parts = mdp.offsets[: rows + 1], mdp.targets[:moves], mdp.probabilities[:moves]
    start = np.concatenate([start, np.zeros(found - len(start))])
    mdp = MDP(mdp.first[: found + 1], *parts, mdp.costs[:rows], start)
    return Joint(mdp, out.codes[:found], out.labels[:rows])


def _packed(system: System) -> _Clients:
    tables, steps = system.tables, strides(system)
    cells = np.array([table.costs.size for table in tables])
    lengths = np.concatenate([np.diff(table.offsets) for table in tables])
    return _Clients(
        sizes=np.array([table.size for table in tables]),
        strides=steps,
        widths=np.array([len(table.actions) for table in tables]),
        bases=np.cumsum(cells) - cells,
        allowed=np.concatenate([table.allowed.ravel() for table in tables]),
        costs=np.concatenate([table.costs.ravel() for table in tables]),
        offsets=np.concatenate([[0], np.cumsum(lengths)]),
        shifts=np.concatenate([t.targets * step for t, step in zip(tables, steps, strict=True)]),
        probabilities=np.concatenate([table.probabilities for table in tables]),
    )


def _start(system: System, steps: Ints) -> tuple[Ints, Floats]:
    codes, probabilities = np.zeros(1, np.int64), np.ones(1)
    for table, step in zip(system.tables, steps, strict=True):
        own = np.flatnonzero(table.start)
        if len(codes) * len(own) > MAX_STATES:
            raise TooLargeError(f"it may start in over {MAX_STATES:,} joint states")
        codes = np.add.outer(codes, own * step).ravel()
        probabilities = np.outer(probabilities, table.start[own]).ravel()
    return codes, probabilities


@inlined
def _slot(slots: Any, codes: Ints, direct: bool, code: int) -> int:
    """Where a state's number plus 1 is kept, or is to be: by its code, or in a hash table."""
    if direct:
        return code
    slot = np.int64(np.uint64(code) * np.uint64(0x9E3779B97F4A7C15) % np.uint64(len(slots)))
    while slots[slot] and codes[slots[slot] - 1] != code:
        slot = slot + 1 if slot + 1 < len(slots) else np.int64(0)
    return slot  # type: ignore[return-value]


@bare_kernel
def _expand(
    c: _Clients,
    actions: Ints,
    out: Joint,
    slots: Any,
    direct: bool,
    scratch: Ints,
    done: int,
    end: int,
    found: int,
) -> int:
    """Write the rows of the states from `done` to `end`. Returns how many are known, or −1."""
    mdp, codes, count = out.mdp, out.codes, len(c.sizes)
    cells, random, ends = scratch[:count], scratch[count : 2 * count], scratch[2 * count :]
    for state in range(0 if done else found):
        slots[_slot(slots, codes, direct, codes[state])] = state + 1
    state, row = done, mdp.first[done]
    used = mdp.offsets[row]
    while state < min(end, found):
        rest = np.uint64(codes[state])
        for i in range(count - 1, -1, -1):
            size = np.uint64(c.sizes[i])
            cells[i], rest = c.bases[i] + np.int64(rest % size) * c.widths[i], rest // size
        for option in range(len(actions)):
            cost, code, branching, outcomes, allowed = 0.0, 0, 0, 1, True
            for i in range(count):
                cell = np.uint64(cells[i] + actions[option, i])
                allowed &= c.allowed[cell]
                cost += c.costs[cell]
                low, high = c.offsets[cell], c.offsets[cell + np.uint64(1)]
                if high - low == 1:
                    code += c.shifts[np.uint64(low)]
                else:
                    random[branching], branching = cell, branching + 1
                    outcomes = min(outcomes * (high - low), 2**40)
            if not allowed:
                continue
            if used + outcomes > len(mdp.targets) or outcomes > len(ends) or row == len(mdp.costs):
                return -1
            ends[0], mdp.probabilities[used], outcomes = code, 1.0, 1
            for i in range(branching):
                low, high = c.offsets[random[i]], c.offsets[random[i] + 1]
                for old in range(outcomes - 1, -1, -1):
                    code, p = ends[old], mdp.probabilities[used + old]
                    for k in range(low, high):
                        new = np.uint64(old * (high - low) + k - low)
                        ends[new] = code + c.shifts[np.uint64(k)]
                        mdp.probabilities[np.uint64(used) + new] = p * c.probabilities[np.uint64(k)]
                outcomes *= high - low
            for k in range(outcomes):
                slot = np.uint64(_slot(slots, codes, direct, ends[k]))
                if not slots[slot]:
                    if found == len(codes):
                        return -1
                    codes[found], slots[slot], found = ends[k], found + 1, found + 1
                mdp.targets[np.uint64(used + k)] = slots[slot] - 1
            used += outcomes
            mdp.costs[row], out.labels[row], mdp.offsets[row + 1] = cost, option, used
            row += 1
        state += 1
        mdp.first[state] = row
    return found


class Factored:
    """A `Model` over the whole product of the clients' states, numbered by their codes."""

    def __init__(self, system: System, actions: Ints, work: float) -> None:
        tables = system.tables
        self.actions, self.work = actions, work
        self.start = np.ones(1)
        for table in tables:
            self.start = np.outer(self.start, table.start).ravel()
        self.unit = smallest(np.concatenate([table.costs.ravel() for table in tables]))
        self._matrices = [
            [m.toarray() if table.size**2 < 30 * m.nnz else m for m in table.transitions]
            for table in tables
        ]
        self._costs = [np.where(table.allowed, table.costs, FORBIDDEN) for table in tables]

    def backup(self, values: Floats) -> tuple[Floats, Any]:
        best, policy = np.full(len(values), np.inf), np.zeros(len(values), np.uint16)
        for k, totals in action_values(self._matrices, self._costs, self.actions, values):
            policy[totals < best] = k
            np.minimum(best, totals, out=best)
        return best, policy

    def push(self, policy: Any, mass: Floats) -> Floats:
        return self.spread(lambda k: mass * (policy == k))

    def settle(self, policy: Any, values: Floats, change: Floats) -> Floats:
        return values + STEP * change

    def spread(self, taking: Callable[[int], Any], client: int = 0, among: Any = None) -> Floats:
        """The next distribution, from the mass `taking(k)` that takes each joint action."""
        among = range(len(self.actions)) if among is None else among
        if client == len(self._matrices):
            return taking(among[0])
        total: Any = 0.0
        for action, group in itertools.groupby(among, lambda k: self.actions[k, client]):
            matrix = self._matrices[client][action]
            # Each client in turn, from the last, is the last axis, and leaves as the first.
            later = self.spread(taking, client + 1, list(group)).reshape(-1, matrix.shape[0])
            total = total + matrix.T @ later.T
        return total.ravel()


def action_values(
    matrices: Sequence[Any],
    costs: Sequence[Any],
    actions: Ints,
    values: Floats,
    client: int = 0,
    among: Any = None,
) -> Iterator[tuple[int, Floats]]:
    """Each of the sorted joint `actions` by its number, with its cost plus the mean of `values`.

    `matrices[client][action]` need not be square, and `costs[client]` is `[state, action]`.
    """
    among = range(len(actions)) if among is None else among
    if client == len(matrices):
        yield among[0], values.ravel()
        return
    for action, group in itertools.groupby(among, lambda k: actions[k, client]):
        matrix = matrices[client][action]
        # Each client in turn is the first axis, and leaves as the last.
        means = values.reshape(matrix.shape[1], -1).T @ matrix.T
        means = np.add(means, costs[client][:, action], order="C")
        yield from action_values(matrices, costs, actions, means, client + 1, list(group))
