"""A link on which each transmission succeeds with a fixed probability."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from aoi_gym._checks import positive, probability
from aoi_gym.models._age_costs import age_function, checked_age_cost
from aoi_gym.models._client import Client
from aoi_gym.models._fields import capped, check, optional_cap


@dataclass(frozen=True)
class BernoulliLink(Client):
    """The client of Kadota et al. (2018) with one slot a frame. It costs weight × f(age).

    Args:
        success: The probability that a transmission arrives, which returns the age to 1.
        age_cost: The function f, by default the age itself. It is a Python function,
            `"quadratic"`, `{"power": x}`, `{"deadline": d}`, `{"table": [f(1), f(2), ...]}`, or
            `{"exponential": b}` for b to the power of the age.
        weight: What multiplies the cost.
        max_age: A cap on the age. By default there is none.

    Examples:
        >>> BernoulliLink(0.9, {"exponential": 3}).tabulate().costs[:3, 0].tolist()
        [3.0, 9.0, 27.0]
    """

    success: float
    age_cost: Any = field(default=None, hash=False)
    _: KW_ONLY
    weight: float = 1
    max_age: int | None = None

    class State(NamedTuple):
        age: int = 1

    def __post_init__(self) -> None:
        check(self, success=probability, age_cost=checked_age_cost, weight=positive)
        check(self, max_age=optional_cap())

    @cached_property
    def _penalty(self) -> Callable[[int], float]:
        return age_function(self.age_cost)

    def step(self, state: State, action: int, rng: Any) -> State:
        delivered = action and rng.bernoulli(self.success)
        return self.State(1 if delivered else capped(state.age + 1, self.max_age))

    def cost(self, state: State, action: int) -> float:
        return self.weight * self._penalty(state.age)

    def usage(self, state: State, action: int) -> dict[str, float]:
        return {"transmissions": action, "deliveries": action * self.success}
