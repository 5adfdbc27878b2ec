"""One frame of dynamic programming on a grid of ages, with a decision in every slot.

The grid has an axis for each client. Within a frame, position 0 of an axis means that the packet
has been delivered, and position h that it is pending at age h. So a delivery is a move to the
grid's face, and no separate record of who is pending is needed.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from aoi_gym._solvers.clients import Clients, Floats, Ints

_CALL_OVERHEAD = 3000  # What a call into numpy costs, in array elements.


def frame_work(clients: Clients, caps: Floats) -> float:
    """The work of one frame, in updates of one state by one action (about 2 ns each)."""
    network, count = clients.network, clients.count
    choices = count * network.slots_per_frame
    if network.channels > 1:
        choices = sum(math.comb(count, n + 1) for n in range(min(network.channels, count)))
    return (grid_size(caps) + _CALL_OVERHEAD) * (choices + 4)


def grid_size(caps: Floats) -> float:
    """The number of states within a frame."""
    return math.exp(min(float(np.log(caps + 1).sum()), 600))


class Grid:
    """Ages 1..cap for each client; an older client counts as being at its cap.

    With `unserved`, a client whose initial age is above 1 has one more position, for as long as
    it has had no delivery. Its initial age then adds nothing to the size of the grid.
    """

    def __init__(self, clients: Clients, caps: Ints, unserved: bool = False) -> None:
        self.clients, self.caps = clients, caps
        self.extra = (clients.initial_ages > 1) & unserved
        self.shape = tuple(map(int, caps + self.extra))
        self._ages = clients.cost_table(int(caps.max())) / clients.count
        # Where each position within a frame leads when the frame ends.
        self._next = [
            np.array([*range(cap), cap - 1, *[cap] * int(extra)])
            for cap, extra in zip(caps, self.extra, strict=True)
        ]

    def costs(self, frame: int = 0) -> Floats:
        """The mean of α f(h) in each state at the start of a frame, counted from 0."""
        unserved = self.clients.age_costs(self.clients.initial_ages + frame) / self.clients.count
        total = np.zeros(())
        for i, (cap, size) in enumerate(zip(self.caps, self.shape, strict=True)):
            total = np.add.outer(total, np.append(self._ages[:cap, i], unserved[i])[:size])
        return total

    def to_go(self, values: Floats) -> Floats:
        """From the values at the next frame's start, the least expected value in each state."""
        within = self.frame_end(values)
        for _ in range(self.clients.network.slots_per_frame):
            within = self.best(within)
        return within[(slice(1, None),) * within.ndim]

    def frame_end(self, values: Floats) -> Floats:
        """The values within a frame after its last slot, from those at the next frame's start."""
        for axis in reversed(range(values.ndim)):
            values = values.take(self._next[axis], axis)
        return values

    def best(self, after: Floats) -> Floats:
        """The values before a slot, from those after it."""
        best = after.copy()
        for _, values in self.choices(after):
            np.minimum(best, values, out=best)
        return best

    def choices(self, after: Floats, chosen: Sequence[int] = ()) -> Iterator[tuple[int, Floats]]:
        """Each set of clients that one slot can send to, as a bit mask, with its values."""
        clients = self.clients
        for i in range(chosen[-1] + 1 if chosen else 0, clients.count):
            face = after[(slice(None),) * i + (slice(1),)]
            values = after * (1 - clients.success[i])
            values += face * clients.success[i] + clients.prices[i] / clients.count
            group = (*chosen, i)
            yield sum(1 << member for member in group), values
            if len(group) < clients.network.channels:
                yield from self.choices(values, group)
