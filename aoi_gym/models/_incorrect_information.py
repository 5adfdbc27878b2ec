"""A monitor whose age grows only while its estimate is wrong."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from aoi_gym._checks import positive, probability
from aoi_gym.models._client import Client
from aoi_gym.models._fields import at_least, capped, check, fraction, optional_cap


@dataclass(frozen=True)
class IncorrectInformation(Client):
    """The Age of Incorrect Information, after Maatouk et al. It costs weight × age.

    The age counts the slots for which the monitor has been wrong about a Markov source. It starts
    at 0.

    Args:
        success: The probability that a transmission arrives.
        stay: The probability that the source keeps its value for a slot.
        values: How many values the source has. It moves to each other one equally often.
        weight: What multiplies the cost.
        max_age: A cap on the age. By default there is none.

    Examples:
        >>> IncorrectInformation(0.8, stay=0.8, values=4).tabulate().states[0]
        State(age=0)
    """

    success: float
    stay: float
    values: int = 2
    _: KW_ONLY
    weight: float = 1
    max_age: int | None = None

    class State(NamedTuple):
        age: int = 0

    def __post_init__(self) -> None:
        check(self, success=probability, stay=fraction, values=at_least(2))
        check(self, weight=positive, max_age=optional_cap(1))

    def step(self, state: State, action: int, rng: Any) -> State:
        jump = (1 - self.stay) / (self.values - 1)
        if state.age == 0:
            right = self.stay
        elif action:
            right = self.success * self.stay + (1 - self.success) * jump
        else:
            right = jump
        return self.State(0 if rng.bernoulli(right) else capped(state.age + 1, self.max_age))

    def cost(self, state: State, action: int) -> float:
        return self.weight * state.age

    def usage(self, state: State, action: int) -> dict[str, float]:
        return {"transmissions": action, "deliveries": action * self.success}
