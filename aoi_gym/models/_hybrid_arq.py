"""A link whose receiver combines the attempts at one packet."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from aoi_gym._checks import positive
from aoi_gym.models._client import Client
from aoi_gym.models._fields import at_least, capped, check, fraction, optional_cap

WAIT, FRESH, RETRY = range(3)


@dataclass(frozen=True)
class HybridARQ(Client):
    """Hybrid ARQ, after Ceran, Gündüz and György. It costs weight × age.

    After a failure the client may send a fresh packet, or retry the old one, which is more
    likely to arrive but is staler. `tries` counts the failed attempts at the packet in hand, and
    waiting drops that packet.

    Args:
        error: The probability that a fresh packet fails.
        decay: A retry fails with probability error × decay^tries.
        max_retries: The retries after which a packet is dropped, at least 1.
        weight: What multiplies the cost.
        max_age: A cap on the age. By default there is none.

    Examples:
        >>> HybridARQ(0.5, 0.5, max_age=10).tabulate()
        <HybridARQ: 34 states, actions wait, fresh, retry>
    """

    error: float
    decay: float
    max_retries: int = 3
    _: KW_ONLY
    weight: float = 1
    max_age: int | None = None

    actions = ("wait", "fresh", "retry")

    class State(NamedTuple):
        age: int = 1
        tries: int = 0

    def __post_init__(self) -> None:
        check(self, error=fraction, decay=fraction, max_retries=at_least(1))
        check(self, weight=positive, max_age=optional_cap())

    def allowed(self, state: State, action: int) -> bool:
        return action == FRESH or state.tries > 0

    def step(self, state: State, action: int, rng: Any) -> State:
        older = capped(state.age + 1, self.max_age)
        if action == WAIT:
            return self.State(older, 0)
        tries = state.tries if action == RETRY else 0
        if rng.bernoulli(1 - self.error * self.decay**tries):
            return self.State(capped(tries + 1, self.max_age), 0)
        return self.State(older, tries + 1 if tries < self.max_retries else 0)

    def cost(self, state: State, action: int) -> float:
        return self.weight * state.age

    def usage(self, state: State, action: int) -> dict[str, float]:
        tries = state.tries if action == RETRY else 0
        sent = action != WAIT
        return {"transmissions": sent, "deliveries": sent * (1 - self.error * self.decay**tries)}
