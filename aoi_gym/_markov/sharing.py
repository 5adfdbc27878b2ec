"""Checks of how a network's clients share the channels: capacities, conflicts and limits."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym.models._table import Table

CONSTRAINTS = ("at_least", "at_most", "total_at_most")
MAX_CONFLICTS = 5_000_000


class Debt(NamedTuple):
    """One usage under one kind of constraint, which is one column of the observation."""

    column: str
    constraint: str  # One of CONSTRAINTS.
    usage: str
    levels: tuple[float | None, ...]  # Of each client. A total's is repeated.

    @property
    def sign(self) -> int:
        return -1 if self.constraint == "at_least" else 1

    @property
    def total(self) -> bool:
        return self.constraint == "total_at_most"

    @property
    def limited(self) -> list[int]:
        """The clients that have a limit. The first stands for all in a total."""
        own = [c for c, level in enumerate(self.levels) if level is not None]
        return own[:1] if self.total else own


def checked_names(names: Any, clients: int) -> tuple[str, ...]:
    if names is None:
        return tuple(map(str, range(clients)))
    names = [names] if isinstance(names, str) else names
    if not checks.is_list(names) or len(names) != clients:
        raise ValueError(
            f"names must list one name for each of the {clients} clients, not {checks.shown(names)}"
        )
    seen: dict[str, None] = {}
    for name in map(str, names):
        if name in seen:
            raise ValueError(f"names has {checks.shown(name)} twice; each client needs its own")
        seen[name] = None
    return tuple(seen)


def client_number(client: Any, numbers_by_name: Mapping[str, int]) -> int:
    """The number of a client that is given by number or by name."""
    count = len(numbers_by_name)
    if isinstance(client, numbers.Real) and not isinstance(client, bool):
        if 0 <= float(client) < count and float(client).is_integer():
            number = int(float(client))
            if numbers_by_name.get(str(number), number) == number:
                return number
            raise ValueError(
                f"{number} is ambiguous, since it is one client's number and another's name; give "
                f'a name in quotes, as in "{number}"'
            )
        advice = f"the numbers run from 0 to {count - 1}"
        if str(client) in numbers_by_name:
            advice += f', and a name goes in quotes, as in "{client}"'
    elif str(client) in numbers_by_name:
        return numbers_by_name[str(client)]
    else:
        advice = f"the names are {checks.shown(list(numbers_by_name))}"
    raise ValueError(f"unknown client {checks.shown(client)}; {advice}")


def checked_channels(channels: Any, tables: Iterable[Table]) -> int | dict[str, int]:
    if not isinstance(channels, Mapping):
        return checks.whole("channels", channels, checks.MAX_SLOTS)
    actions = dict.fromkeys(name for table in tables for name in table.actions[1:])
    for name in channels:
        checks.one_of("action in channels", name, actions)
    if missing := [name for name in actions if name not in channels]:
        raise ValueError(
            f"channels has no capacity for the action {missing[0]!r}; give one for each of "
            + ", ".join(actions)
        )
    sizes = {
        name: checks.whole(f"channels[{name!r}]", channels[name], checks.MAX_SLOTS, least=0)
        for name in actions
    }
    checks.whole("the sum of channels", sum(sizes.values()), checks.MAX_SLOTS)
    return sizes


def checked_conflicts(conflicts: Any, names: Sequence[str]) -> tuple[tuple[int, int], ...]:
    """Each conflict once, as numbers in order."""
    by_name = {name: number for number, name in enumerate(names)}
    if hasattr(conflicts, "edges") and hasattr(conflicts, "nodes"):
        named = set(map(str, conflicts.nodes)) == set(names)
        label = str if named else lambda node: node
        with checks.prefixed("the graph of conflicts"):
            for node in conflicts.nodes:
                client_number(label(node), by_name)
        conflicts = [(label(one), label(other)) for one, other in conflicts.edges()]
    if conflicts is None:
        return ()
    if isinstance(conflicts, str | bytes | dict) or not isinstance(conflicts, Iterable):
        raise ValueError(
            "conflicts must be pairs of clients, as in [(0, 1), (1, 2)], or a NetworkX graph, not "
            + checks.shown(conflicts)
        )
    pairs = set()
    for place, pair in enumerate(conflicts):
        checks.whole("the number of conflicts", place + 1, MAX_CONFLICTS)
        if not (checks.is_list(pair) or isinstance(pair, set | frozenset)) or len(pair) != 2:
            raise ValueError(
                f"conflicts[{place}] must be a pair of clients, as in [(0, 1)], not "
                + checks.shown(pair)
            )
        with checks.prefixed(f"conflicts[{place}]"):
            one, other = sorted(client_number(client, by_name) for client in pair)
            if one == other:
                raise ValueError(f"client {checks.shown(names[one])} cannot conflict with itself")
        pairs.add((one, other))
    return tuple(sorted(pairs))


def most_compatible(clients: int, conflicts: Iterable[tuple[int, int]]) -> int:
    """No more clients than this can act together: the number of cliques that cover them all."""
    neighbours: list[set[int]] = [set() for _ in range(clients)]
    for one, other in conflicts:
        neighbours[one].add(other)
        neighbours[other].add(one)
    left, cliques = set(range(clients)), 0
    for client in sorted(range(clients), key=lambda own: len(neighbours[own])):
        common = {client} & left
        cliques += len(common)
        while common:
            left.remove(member := min(common))
            common = neighbours[member] & (left if member == client else common)
    return cliques


def check_never_idle(
    tables: Sequence[Table], channels: int | dict[str, int], conflicts: Sequence[Any]
) -> None:
    """Refuse `idle=False` where a slot could run out of legal actions."""
    if conflicts:
        raise ValueError("idle=False cannot go with conflicts, which may leave a channel unused")
    steps = sum(channels.values()) if isinstance(channels, dict) else channels
    if steps > len(tables):
        raise ValueError(
            f"idle=False needs a client for each of the {steps} channels, but there are only "
            f"{len(tables)}"
        )
    for table in dict.fromkeys(tables):
        for state in np.flatnonzero(~table.allowed[:, 1:].any(axis=1))[:1]:
            raise ValueError(
                f"idle=False needs clients that can always act, but {table.name} can only wait "
                f"in {table.states[state]}"
            )
        if isinstance(channels, dict) and not (
            table.allowed.all() and set(table.actions[1:]) == set(channels)
        ):
            raise ValueError(
                "idle=False with a capacity for each action needs clients that can always take "
                f"every one of those actions, but {table.name} cannot"
            )


def checked_debts(given: Mapping[str, Any], usages: Sequence[str], clients: int) -> list[Debt]:
    """The long-run constraints, from the arguments that CONSTRAINTS names."""
    found = []
    for constraint, limits in given.items():
        if limits is not None and not isinstance(limits, Mapping):
            example = "deliveries" if constraint == "at_least" else "transmissions"
            raise ValueError(
                f'{constraint} must be a dict from a usage to its limit, as in {{"{example}": '
                f"0.2}}, not {checks.shown(limits)}"
            )
        limits = limits or {}
        for usage in limits:
            checks.one_of(f"usage in {constraint}", usage, usages)
        for usage in (usage for usage in usages if usage in limits):
            where = f"{constraint}[{usage!r}]"
            if constraint == "total_at_most" and checks.is_list(limits[usage]):
                raise ValueError(
                    f"{where} must be one number for the sum over the clients; at_most takes a list"
                )
            levels = checks.per_client(where, limits[usage], clients, _level)
            if any(level is not None for level in levels):
                found.append(Debt(f"{usage}_debt", constraint, usage, levels))
    columns = [debt.column for debt in found]
    return [
        debt._replace(column=f"{debt.usage}_{debt.constraint}_debt")
        if columns.count(debt.column) > 1
        else debt
        for debt in found
    ]


def _level(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if abs(level := checks.number(name, value)) > checks.HUGE:
        raise ValueError(f"{name} is {level:g}, beyond the limit of {checks.HUGE:g}")
    return level
