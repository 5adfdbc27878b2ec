"""The function f in J = mean of α f(h)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym import _checks as checks

MAX_POWER = 8
MAX_TABLE = 1_000_000
_POWERS = {"linear": 1.0, "quadratic": 2.0}
_FORMS = '"linear", "quadratic", {"power": x}, {"deadline": d} or {"table": [f(1), f(2), ...]}'


@dataclass(frozen=True)
class Cost:
    """A non-decreasing cost of age. Exactly one of the fields is set.

    `deadline` and `table` have one entry if all clients share it, else one for each client.
    The rows of `table` have equal lengths.
    """

    power: float | None = None
    deadline: tuple[int, ...] | None = None
    table: tuple[tuple[float, ...], ...] | None = None

    @property
    def linear(self) -> bool:
        return self.power == 1

    def __call__(self, ages: ArrayLike) -> NDArray[np.float64]:
        """f(ages), for whole ages whose last axis is the clients (or broadcasts to them)."""
        ages = np.asarray(ages)
        if self.deadline is not None:
            return (ages > np.array(self.deadline)).astype(np.float64)
        if self.table is not None:
            table = np.array(self.table)
            columns = np.minimum(ages, table.shape[1]).astype(np.int64) - 1
            return table[np.arange(len(table)), columns]
        assert self.power is not None
        return ages.astype(np.float64) ** self.power

    def plain(self) -> str | dict[str, Any]:
        """The form in which a user writes this cost."""
        if self.deadline is not None:
            shared = len(self.deadline) == 1
            return {"deadline": self.deadline[0] if shared else list(self.deadline)}
        if self.table is not None:
            rows = [list(row) for row in self.table]
            return {"table": rows[0] if len(rows) == 1 else rows}
        named = [name for name, power in _POWERS.items() if power == self.power]
        return named[0] if named else {"power": self.power}


def parse_cost(value: Any, clients: int) -> Cost:
    """The `Cost` that a user's value describes."""
    if isinstance(value, Cost):
        value = value.plain()
    if isinstance(value, str) and value in _POWERS:
        return Cost(power=_POWERS[value])
    if not isinstance(value, Mapping) or len(value) != 1:
        raise ValueError(f"cost must be {_FORMS}, not {checks.shown(value)}")
    ((kind, setting),) = value.items()
    checks.one_of("kind of cost", kind, ("power", "deadline", "table"))
    if kind == "power":
        power = checks.positive("the cost's power", setting)
        if power > MAX_POWER:
            raise ValueError(f"the cost's power is {power:g}, above the limit of {MAX_POWER}")
        return Cost(power=power)
    if kind == "deadline":
        deadlines = checks.per_client("the cost's deadline", setting, clients, checks.age)
        return Cost(deadline=_shared(deadlines))
    if _has_rows(setting):
        rows = _shared(checks.per_client("the cost's table", setting, clients, _row))
    else:
        rows = (_row("the cost's table", setting),)
    width = max(map(len, rows))
    checks.whole("the size of the cost's table", width * len(rows), MAX_TABLE)
    return Cost(table=tuple(row + row[-1:] * (width - len(row)) for row in rows))


def per_client_part(cost: Any) -> Any:
    """The part of a user's `cost` that may be a list with one entry for each client."""
    if not isinstance(cost, Mapping):
        return None
    return cost["table"] if _has_rows(cost.get("table")) else cost.get("deadline")


def _has_rows(table: Any) -> bool:
    return checks.is_list(table) and len(table) > 0 and checks.is_list(table[0])


def _shared(values: tuple[checks.T, ...]) -> tuple[checks.T, ...]:
    return values[:1] if len(set(values)) == 1 else values


def _row(name: str, values: Any) -> tuple[float, ...]:
    if not checks.is_list(values) or not len(values):
        raise ValueError(f"{name} must be a list [f(1), f(2), ...], not {checks.shown(values)}")
    checks.whole(f"the length of {name}", len(values), MAX_TABLE)
    row = checks.per_client(name, values, len(values), checks.non_negative)
    for age in range(1, len(row)):
        if row[age] < row[age - 1]:
            raise ValueError(f"{name} falls from age {age} to {age + 1}; it must never decrease")
    return row
