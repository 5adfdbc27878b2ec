"""From a client's methods to its table."""

import contextlib
import functools
import itertools
import math
from array import array
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._progress import waiting
from aoi_gym.models import _rules as rules
from aoi_gym.models._replay import ModelError, Replay, check_numbers, is_number
from aoi_gym.models._table import Table

MAX_STATES = 1_200_000
MAX_TRANSITIONS = 20_000_000
LISTED_AGES = 100
INFINITE_COST = 1e300  # A larger cost counts as infinite.
_PLAIN = (float, int, bool)


def derive(client: Any, cap: int, audit: bool) -> Table:
    """The table of all that `client` can reach, up to the age `cap` if its age has no end.

    `audit` also looks for other sources of chance than `rng`.
    """
    rules.check_class(client)
    generators = rules.generator_states() if audit else None
    search = _Search(client, cap)
    # How many states there are is known only at the end, so there is no fraction to report.
    with waiting(f"Deriving the states of {type(client).__name__}"):
        try:
            search.run()
        except checks.TooLargeError:
            # Another generator's numbers would explain the endless states.
            rules.check_repeats(client, search.states[:100], generators)
            raise
        if audit:
            rules.check_repeats(client, search.states, generators)
        with np.errstate(over="ignore"):
            return search.table()


class _Search:
    """The states in the order in which they are found, and each action's moves from them."""

    def __init__(self, client: Any, cap: int) -> None:
        self.client = client
        self.cap: float = cap if "age" in client.State._fields else math.inf
        self.edge: set[Any] = set()  # The states that can lead past the cap.
        self.states: list[Any] = []
        self.numbers: dict[Any, int] = {}
        self.start: dict[Any, float] = {}
        # For each action: how many outcomes each state has, which is 0 if it is not allowed.
        self.counts = [array("i") for _ in client.actions]
        self.targets = [array("i") for _ in client.actions]
        self.probabilities = [array("d") for _ in client.actions]

    def run(self) -> None:
        try:
            self.start = Replay().law(self.client.start, self.client.State)
            for state in self.start:
                check_numbers(state)
                self._add(state)
        except Exception as error:
            raise rules.blamed(self.client, "start", error) from error
        if self.cap < math.inf:
            self.cap = max(self.cap, *(math.ceil(state.age) for state in self.start))
        # Waiting goes first and as far as it can, which soon exposes a field with no bound.
        while any(len(counts) < len(self.states) for counts in self.counts):
            for action in range(len(self.counts)):
                self._follow(action)

    def _add(self, state: Any) -> int:
        self.numbers[state] = number = len(self.states)
        self.states.append(state)
        return number

    def _new(self, state: Any, action: int, outcome: Any) -> int:
        """The number of an outcome that is not yet listed. Past the cap it grows no older."""
        check_numbers(outcome)
        if self.cap < math.inf and outcome.age > self.cap:
            if self.edge or rules.keeps_growing(self.client, state, action, "age"):
                self.edge.add(state)
                outcome = outcome._replace(age=state.age)
            else:
                self.cap = math.inf  # The client has a cap of its own.
        return self.numbers[outcome] if outcome in self.numbers else self._add(outcome)

    def _follow(self, action: int) -> None:
        """Take `action` from every state that it has not been taken from, new ones included."""
        client, states, known = self.client, self.states, self.numbers.get
        law, step, kind = Replay().law, client.step, client.State
        counts, targets = self.counts[action], self.targets[action]
        probabilities = self.probabilities[action]
        room = MAX_TRANSITIONS - sum(map(len, self.targets)) + len(targets)
        try:
            while len(counts) < len(states) <= MAX_STATES and len(targets) <= room:
                state, method = states[len(counts)], "allowed"
                if action and not rules.truth(client.allowed(state, action)):
                    counts.append(0)
                    continue
                method = "step"
                outcomes = law(step, kind, state, action)
                for outcome, probability in outcomes.items():
                    number = known(outcome)
                    targets.append(self._new(state, action, outcome) if number is None else number)
                    probabilities.append(probability)
                counts.append(len(outcomes))
        except Exception as error:
            raise rules.blamed(client, method, error, state, action) from error
        if len(states) > MAX_STATES:
            raise rules.too_large(client, states, f"{MAX_STATES:,} states")
        if len(targets) > room:
            raise rules.too_large(client, states, f"{MAX_TRANSITIONS:,} transitions")

    def table(self) -> Table:
        client, size = self.client, len(self.states)
        values = np.fromiter(itertools.chain.from_iterable(self.states), float).reshape(size, -1)
        order = np.lexsort(values.T[::-1])
        rank = np.argsort(order).astype(np.int32)
        states, values = tuple(map(self.states.__getitem__, order.tolist())), values[order]
        rules.check_distinct(client, states, values)

        counts = np.array(self.counts, np.int64)
        firsts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)
        allowed = np.ascontiguousarray(counts.T[order] > 0)
        taken = allowed * np.arange(len(counts))
        lengths = counts[taken, order[:, None]].ravel()
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        shifts = firsts[taken, order[:, None]].ravel() - offsets[:-1]
        source = np.repeat(shifts, lengths) + np.arange(offsets[-1])

        start = np.zeros(size)
        start[rank[[self.numbers[state] for state in self.start]]] = list(self.start.values())
        costs, usage, truncated = _amounts(client, states, allowed)
        edge = np.zeros(size, bool)
        edge[rank[[self.numbers[state] for state in self.edge]]] = True
        # Where each state and action is among the allowed ones.
        place = (np.cumsum(allowed) - 1).reshape(allowed.shape)[np.arange(size)[:, None], taken]
        return Table(
            name=type(client).__name__,
            fields=tuple(client.State._fields),
            states=states,
            values=values,
            actions=tuple(client.actions),
            start=start,
            allowed=allowed,
            costs=costs[place],
            usage={name: amounts[place] for name, amounts in usage.items()},
            truncated=edge | truncated,
            offsets=offsets,
            targets=rank[np.concatenate(self.targets)[source].astype(np.int32)],
            probabilities=np.concatenate(self.probabilities)[source],
            cap=int(self.cap) if self.edge else None,
            edge=edge,
        )


def _amounts(client: Any, states: Any, allowed: Any) -> tuple[Any, dict[str, Any], list[bool]]:
    """The cost and usage of each allowed state and action, and which states are truncated."""
    numbers, actions = (own.tolist() for own in np.nonzero(allowed))
    pairs = list(map(states.__getitem__, numbers)), actions

    def mapped(method: str, function: Callable[..., Any], *columns: Any) -> list[Any]:
        """`function` of each row of `columns`. An error is blamed on that row's call."""
        results: list[Any] = []
        try:
            for row in zip(*columns, strict=True):
                results.append(function(*row))
        except Exception as error:
            call = [states] if method == "truncated" else pairs
            raise rules.blamed(client, method, error, *(c[len(results)] for c in call)) from error
        return results

    costs = None
    with contextlib.suppress(Exception):  # Asked one by one, the client shows where it fails.
        costs = _plain([client.cost(s, a) for s, a in zip(*pairs, strict=True)], INFINITE_COST)
    if costs is None:
        costs = np.array(mapped("cost", functools.partial(cost_of, client), *pairs), float)
    usages, usage = mapped("usage", client.usage, *pairs), {}
    if set(map(type, usages)) != {dict} or set(map(type, set().union(*usages))) != {str}:
        mapped("usage", _check_usage, usages)
    for name in dict.fromkeys(itertools.chain.from_iterable(usages)):
        amounts = [own.get(name, 0) for own in usages]
        usage[name] = _plain(amounts, checks.HUGE)
        if usage[name] is None:
            usage[name] = np.array(
                mapped("usage", functools.partial(_amount, what=name), amounts), float
            )
    return (
        costs,
        usage,
        mapped("truncated", lambda state: rules.truth(client.truncated(state)), states),
    )


def _plain(values: list[Any], limit: float) -> Any:
    """`values` as an array if all are Python's own numbers within a limit, and otherwise None."""
    if not set(map(type, values)).issubset(_PLAIN):
        return None
    with contextlib.suppress(OverflowError):
        numbers = np.array(values, float)
        if (abs(numbers) <= limit).all():
            return numbers
    return None


def _check_usage(amounts: Any) -> None:
    if not isinstance(amounts, Mapping):
        raise ModelError(f"returned {checks.shown(amounts)}, not a dict of amounts by name")
    for name in amounts:
        if not isinstance(name, str):
            raise ModelError(f"returned the key {checks.shown(name)}, not a name")


def cost_of(client: Any, state: Any, action: int) -> float:
    """A client's cost as a float, which is infinite where it is too large for one."""
    try:
        value = client.cost(state, action)
    except OverflowError:
        return math.inf
    if (type(value) in _PLAIN or is_number(value)) and value > INFINITE_COST:
        return math.inf
    return _amount(value, "a cost", INFINITE_COST)


def _amount(value: Any, what: str, limit: float = checks.HUGE) -> float:
    if type(value) in _PLAIN and -limit <= value <= limit:
        return value
    if not is_number(value) or value != value:
        shown = "NaN" if is_number(value) else checks.shown(value)
        raise ModelError(f"returned {shown} as {what}, which must be a number")
    if abs(value) > limit:
        raise ModelError(
            f"returned {checks.shown(value)} as {what}, beyond the limit of {limit:g} in size; "
            "use a larger unit"
        )
    return float(value)
