"""One client under the options, as the solvers see it: its belief states, and each move's chance.

The simulator draws one outcome, but a solver needs all of them. Given the action, clients move
independently, so one client's rule is enough.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias, TypeVar

from aoi_gym._broadcast.network import Network

T = TypeVar("T")
Chances: TypeAlias = list[tuple[float, T]]


class Sight(NamedTuple):
    """The latest that the station knows of a channel."""

    on: float  # The probability that it was on: 0 or 1, once it has been seen.
    lag: int  # So many slots ago.


class Channel(NamedTuple):
    """A Gilbert–Elliott channel, whose state the station is told after `delay` slots."""

    success: float
    correlation: float
    delay: float

    @classmethod
    def of(cls, network: Network, client: int) -> "Channel":
        correlation = network.correlation[client] if network.correlation else 0.0
        delay = 0 if network.knowledge == "state" else math.inf
        return cls(network.success[client], correlation, delay)

    def belief(self, sight: Sight) -> float:
        """The probability that a transmission in this slot arrives."""
        if sight.lag == 0:
            return sight.on
        return self.success + self.correlation**sight.lag * (sight.on - self.success)

    def first_sights(self) -> Chances[Sight]:
        if self.delay == math.inf:
            return [(1.0, Sight(self.success, 0))]
        return _either(self.success, Sight(1, int(self.delay)), Sight(0, int(self.delay)))

    def next_sights(self, sight: Sight) -> Chances[Sight]:
        """What is known one slot later."""
        if sight.lag == self.delay:
            on = self.belief(Sight(sight.on, 1))
            return _either(on, Sight(1, sight.lag), Sight(0, sight.lag))
        if self.delay == math.inf and (not self.correlation or sight.on == self.success):
            return self.first_sights()  # It says nothing, however old it is.
        return [(1.0, Sight(sight.on, sight.lag + 1))]


class BeliefState(NamedTuple):
    """All that the station knows of a client at the start of a step."""

    slot: int
    age: int
    next_age: int
    packets: tuple[int, ...]  # The ages of the waiting packets, oldest first.
    sight: Sight
    in_flight: bool = False  # With several channels: chosen, with the outcome still to come.

    @property
    def pending(self) -> bool:
        return bool(self.packets) and not self.in_flight


class ClientRule:
    """The moves of client `index`."""

    def __init__(self, network: Network, index: int) -> None:
        self.network, self.index = network, index
        self._channel = Channel.of(network, index)
        self._rate = network.arrivals[index] if network.arrivals else 1.0
        self._keeps_packets = network.arrivals is not None and network.buffer != "none"

    def start(self) -> Chances[BeliefState]:
        """The states in which an episode may begin."""
        age = self.network.initial_ages[self.index]
        return [
            (seen * arrival, state)
            for seen, sight in self._channel.first_sights()
            for arrival, state in self._new_frame(BeliefState(0, 0, age, (), sight))
        ]

    def moves(self, state: BeliefState, chosen: bool) -> Chances[BeliefState]:
        """The states after one step. Choosing a client that is not pending changes nothing."""
        sends = state.in_flight or (chosen and state.pending)
        slot = (state.slot + 1) % self.network.steps_per_frame
        if self.network.channels > 1 and slot:
            return [(1.0, state._replace(slot=slot, in_flight=sends))]
        merged: dict[BeliefState, float] = {}
        for outcome, after in self._send(state) if sends else [(1.0, state)]:
            for arrival, begun in [(1.0, after)] if slot else self._new_frame(after):
                for seen, sight in self._channel.next_sights(begun.sight):
                    final = BeliefState(slot, begun.age, begun.next_age, begun.packets, sight)
                    merged[final] = merged.get(final, 0.0) + outcome * arrival * seen
        return [(chance, final) for final, chance in merged.items()]

    def shown(self, state: BeliefState) -> dict[str, float]:
        """The client's row of the observation, by column."""
        return {
            "age": state.age,
            "pending": state.pending,
            "success": self._channel.belief(state.sight),
            "weight": self.network.weights[self.index],
            "mean_success": self._channel.success,
            "arrival_rate": self._rate,
            "packet_age": state.packets[0] if state.packets else 0,
            "queue_length": len(state.packets),
            "next_age": state.next_age,
        }

    def _send(self, state: BeliefState) -> Chances[BeliefState]:
        delivered = state._replace(
            next_age=state.packets[0] + 1, packets=state.packets[1:], sight=Sight(1, 0)
        )
        failed = state._replace(sight=Sight(0, 0))
        return _either(self._channel.belief(state.sight), delivered, failed)

    def _new_frame(self, state: BeliefState) -> Chances[BeliefState]:
        kept = tuple(age + 1 for age in state.packets) if self._keeps_packets else ()
        quiet = BeliefState(0, state.next_age, state.next_age + 1, kept, state.sight)
        packets = (*kept, 0) if self.network.buffer == "fifo" else (0,)
        return _either(self._rate, quiet._replace(packets=packets), quiet)


def transitions(rows: Iterable[Chances[T]], numbers: dict[T, int]) -> Any:
    """These moves as a sparse matrix. A state that has no number yet is given the next."""
    from scipy.sparse import csr_array  # Slow to import.

    offsets, targets, chances = [0], [], []
    for moves in rows:
        for chance, state in moves:
            targets.append(numbers.setdefault(state, len(numbers)))
            chances.append(chance)
        offsets.append(len(targets))
    return csr_array((chances, targets, offsets), shape=(len(offsets) - 1, len(numbers)))


def _either(chance: float, yes: T, no: T) -> Chances[T]:
    return [(p, state) for p, state in ((chance, yes), (1 - chance, no)) if p > 0]
