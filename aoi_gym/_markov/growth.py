"""The tables that a network's simulators share, which grow as clients get older."""

import threading
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._markov.tables import Tables
from aoi_gym._problem import Floats, Ints, Observations
from aoi_gym.models._ladder import Ladder

MAX_STATES = 20_000_000  # Of all clients together, at about 250 bytes each.


class Growth:
    """A table is exact except at its edge, so no result depends on how far it has grown.

    Attributes:
        ladders: Each client's.
        tables: The largest so far.
    """

    def __init__(self, network: MarkovNetwork) -> None:
        own = dict(zip(network._tables, network.models, strict=True))
        ladders = {table: Ladder(model, table) for table, model in own.items()}
        self.network, self.ladders = network, [ladders[table] for table in network._tables]
        self.tables = Tables(network, network._tables)
        self._lock = threading.Lock()

    def beyond(self, tables: Tables, short: Any, ages: Floats) -> Tables:
        """Tables larger than these for the clients that are `short` of room.

        `ages` has each client's greatest. Those that are well on their way to the edge grow too,
        since each growth costs a pass over all the tables.
        """
        highest = np.array([ladder.highest for ladder in self.ladders])
        for client in np.flatnonzero(short & (tables.caps >= highest))[:1]:
            raise self._starved(client, tables.caps[client])
        caps = np.where(short | (2 * ages > tables.caps), 2 * tables.caps, tables.caps)
        try:
            return self.cover(np.minimum(caps, highest))
        except checks.TooLargeError as error:
            oldest = np.argmax(ages * short)
            raise self._starved(oldest, tables.caps[oldest]) from error

    def cover(self, caps: Ints) -> Tables:
        """Tables that reach at least these ages."""
        with self._lock:
            own: dict[Ladder, int] = {}
            for ladder, cap in zip(self.ladders, np.maximum(caps, self.tables.caps), strict=True):
                own[ladder] = max(own.get(ladder, 0), int(cap))
            if sum(ladder.states(cap) for ladder, cap in own.items()) > MAX_STATES:
                raise checks.TooLargeError(f"its clients need over {MAX_STATES:,} states in all")
            grown = tuple(ladder.table(own[ladder]) for ladder in self.ladders)
            if grown != self.tables.of:
                self.tables = Tables(self.network, grown)
            return self.tables

    def with_room(self, tables: Tables, states: Ints, margin: int) -> Tables:
        """Tables in which these `states[run, client]` are at least `margin` slots from the edge."""
        while (short := (tables.headroom[states] < margin).any(axis=0)).any():
            grown = self.beyond(tables, short, tables.ages[states].max(axis=0))
            tables, states = grown, grown.renumbered(tables, states)
        return tables

    def locate(self, observations: Observations) -> tuple[Tables, Ints]:
        """Tables that hold these observations, and the number of each state `[row, client]`."""
        tables = self.tables
        while tables.grows and len(observations):
            ages = tables.seen(observations)[..., tables.age_field].max(axis=0)
            if not (short := (tables.caps > 0) & (ages > tables.caps)).any():
                states = tables.states(observations)
                if (grown := self.with_room(tables, states, 1)) is tables:
                    return tables, states
                tables = grown
            elif (late := short & (ages > [ladder.highest for ladder in self.ladders])).any():
                raise self._starved(int(late.argmax()), ages[late.argmax()])
            else:
                tables = self.beyond(tables, short, ages)
        return tables, tables.states(observations)

    def _starved(self, client: Any, age: float) -> checks.TooLargeError:
        return checks.TooLargeError(
            f"client {checks.shown(self.network.names[client])} is starved: its age has reached "
            f"{age:,.0f}, and older ages would outgrow the limit on states; serve it sooner, play "
            "fewer frames, or cap its age with max_age"
        )
