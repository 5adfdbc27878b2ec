"""A network under a policy, as moves between joint states.

A joint state is a row with one number for each client. Each number stands for a `BeliefState`, and
is given out when that state is first met.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.solvers.client_states import BeliefState, ClientRule, Moves, pending
from aoi_gym._broadcast.solvers.clients import ClientArrays
from aoi_gym._checks import TooLargeError
from aoi_gym._problem import Decide, Floats, Ints

Rows: TypeAlias = NDArray[np.int32]

MAX_ENTRIES = 60_000_000  # Joint states times clients.
_MOST_MOVES = 8  # The outcome, an arrival and the channel each have two cases.
_BATCH = 16_384


class Dynamics:
    """Observations, actions, costs and next states, for many joint states at once."""

    def __init__(self, clients: ClientArrays, decide: Decide) -> None:
        self.clients, self.decide = clients, decide
        self._rules = [ClientRule(clients.network, i) for i in range(clients.count)]
        self._columns = clients.network._layout.columns
        self._numbers: dict[tuple[int, BeliefState], int] = {}
        self._states: list[tuple[int, BeliefState]] = []
        self._shown = np.zeros((0, len(self._columns)), np.float32)
        self._facts = np.zeros((0, 3), np.int64)  # Age, slot, and whether pending.
        # Row 2n holds the moves from state n if it is passed over, row 2n + 1 if it is chosen.
        self._counts = np.zeros(0, np.int64)
        self._targets = np.zeros((0, _MOST_MOVES), np.int32)
        self._chances = np.zeros((0, _MOST_MOVES))
        # Before an episode, each client is in a state whose moves lead to its first states.
        unborn = BeliefState(0, 0, 0, (), 0.0)
        self.origin = np.array([[self._number(i, unborn) for i in range(clients.count)]], np.int32)
        for number, rule in zip(self.origin[0], self._rules, strict=True):
            for key in (2 * number, 2 * number + 1):
                self._store(key, rule.start())

    def ages(self, rows: Rows) -> Ints:
        return self._facts[rows, 0]

    def actions(self, rows: Rows) -> Ints:
        """The client that is sent to in each state; the number of clients if the slot is unused."""
        count, actions = self.clients.count, []
        for first in range(0, len(rows), _BATCH):
            batch = rows[first : first + _BATCH]
            observations = np.empty((len(batch), count * len(self._columns) + 2), np.float32)
            observations[:, :-2] = self._shown[batch].reshape(len(batch), -1)
            observations[:, -2] = self._facts[batch[:, 0], 1]
            observations[:, -1] = self.clients.network.steps_per_frame
            masks = np.ones((len(batch), count + 1), bool)
            masks[:, :-1] = self._facts[batch, 2]
            chosen = self.decide(observations, masks)
            actions.append(np.where(masks[np.arange(len(batch)), chosen], chosen, count))
        return np.concatenate(actions)

    def costs(self, rows: Rows, actions: Ints) -> Floats:
        """What each step adds, such that J is the mean over an episode's steps."""
        clients = self.clients
        fees = np.append(clients.prices, 0)[actions] * clients.network.steps_per_frame
        return (clients.age_costs(self.ages(rows)).sum(axis=1) + fees) / clients.count

    def successors(self, rows: Rows, actions: Ints) -> tuple[Ints, Floats, Rows]:
        """Every next state: the number of them for each row, their chances, and the states."""
        keys = self._keys(rows, actions)
        counts = self._counts[keys]
        totals = counts.prod(axis=1, dtype=np.float64)
        if totals.sum() * self.clients.count > MAX_ENTRIES:
            raise TooLargeError(f"one step alone leads to {totals.sum():.1e} states")
        degrees = totals.astype(np.int64)
        parents = np.repeat(np.arange(len(rows)), degrees)
        # Each successor's rank among its siblings, read as digits, picks a move for each client.
        rank = np.arange(len(parents)) - (degrees.cumsum() - degrees)[parents]
        places = degrees[:, None] // counts.cumprod(axis=1)
        moves = keys[parents] * _MOST_MOVES + rank[:, None] // places[parents] % counts[parents]
        return degrees, self._chances.take(moves).prod(axis=1), self._targets.take(moves)

    def sample(self, rows: Rows, actions: Ints, rng: np.random.Generator, bias: Any = 1) -> Rows:
        """One next state for each row, drawn with probabilities raised to the power `bias`."""
        keys = self._keys(rows, actions)
        chances = self._chances[:, : self._counts[keys].max()][keys]
        sums = np.power(chances, bias, out=np.zeros_like(chances), where=chances > 0).cumsum(axis=2)
        moves = (sums < rng.random((*keys.shape, 1)) * sums[..., -1:]).sum(axis=2)
        return self._targets[keys, moves]

    def aged(self, rows: Rows, client: int, extra: int) -> Rows:
        """`rows`, with one client's age raised by `extra`."""
        rows = rows.copy()
        for row in rows:
            _, state = self._states[row[client]]
            older = state._replace(age=state.age + extra, next_age=state.next_age + extra)
            row[client] = self._number(client, older)
        return rows

    def _keys(self, rows: Rows, actions: Ints) -> Ints:
        """The row of the table of moves for each client, filled in where it was still empty."""
        keys = 2 * rows.astype(np.int64) + (actions[:, None] == np.arange(self.clients.count))
        for key in set(keys[self._counts[keys] == 0].tolist()):
            client, state = self._states[key // 2]
            self._store(key, self._rules[client].moves(state, bool(key % 2)))
        return keys

    def _store(self, key: int, moves: Moves) -> None:
        client, _ = self._states[key // 2]
        for move, (chance, state) in enumerate(moves):
            number = self._number(client, state)
            self._targets[key, move], self._chances[key, move] = number, chance
        self._counts[key] = len(moves)

    def _number(self, client: int, state: BeliefState) -> int:
        number = self._numbers.setdefault((client, state), len(self._states))
        if number == len(self._states):
            if number > 1_000_000:
                raise TooLargeError("single clients alone reach more than a million states")
            self._states.append((client, state))
            self._shown, self._facts = (grown(a, number + 1) for a in (self._shown, self._facts))
            self._counts = grown(self._counts, 2 * number + 2)
            self._targets = grown(self._targets, 2 * number + 2)
            self._chances = grown(self._chances, 2 * number + 2)
            shown = self._rules[client].shown(state)
            self._shown[number] = [shown[name] for name in self._columns]
            self._facts[number] = state.age, state.slot, pending(state)
        return number


def grown(array: NDArray[Any], length: int) -> NDArray[Any]:
    """`array` if it has `length` rows, else a copy padded with zeros to twice that."""
    if len(array) >= length:
        return array
    larger = np.zeros((2 * length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
