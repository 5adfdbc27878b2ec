"""The state of a batch of runs, as records.

Runs come in blocks, and each field holds one value for each lane of its block. The number of
lanes is part of the type. So every offset is a constant, and a loop over lanes compiles to a
few vector instructions with no test for overlap. That holds within one record: a loop that
touches many fields of both a block and a client is left scalar, so such loops are split.
"""

import functools
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.observation import COLUMNS
from aoi_gym._compiled import only_if

LANES = 32

# Rows of a client's `seen`: the observation's columns. Policies read nothing else that moves.
(
    AGE,
    PENDING,
    SUCCESS,
    WEIGHT,
    MEAN_SUCCESS,
    ARRIVAL_RATE,
    PACKET_AGE,
    QUEUE_LENGTH,
    NEXT_AGE,
    FAILURES,
    ATTEMPTS,
) = range(len(COLUMNS))

# Bits of a block's `options`. They are tested at run time, so that one compilation serves every
# combination.
(
    ARRIVALS,
    NO_BUFFER,
    FIFO,
    CORRELATED,
    SEES_STATE,
    UNKNOWN_P,
    POWER,
    DEADLINE,
    TABLE,
    PRICED,
    CHANNELS,
    TRACED,
) = (1 << bit for bit in range(12))
# No option, but a caller's word that a baseline plays: it wastes no slot, and keeps an `index`.
ROLLOUT = 1 << 12
BOUNDED = DEADLINE | TABLE
NONLINEAR = POWER | BOUNDED
KEYED_BY_SLOT = CORRELATED | SEES_STATE | TRACED

Block: TypeAlias = Any  # A record of `block_type`.
ClientRecord: TypeAlias = Any  # A record of `client_type`.
ClientRecords: TypeAlias = NDArray[Any]  # A block's clients.
Lanes: TypeAlias = tuple[np.uint64, np.uint64]  # From, and up to. Unsigned: no wrap-around test.


@functools.cache
def client_type(lanes: int) -> np.dtype[Any]:
    """One client in each run of a block. What every frame touches comes first."""
    return _record(
        lanes,
        index="f8",  # A baseline's ranking.
        next_age="i4",  # The next frame's age, as things stand: at first, this frame's plus 1.
        seen=("f4", (len(COLUMNS), lanes)),
        gain="f8",  # The terms of the index that seldom change.
        offset="f8",
        outcomes="u8",  # Those of the next few transmissions, one bit each.
        channel_key="u8",
        threshold="u8",  # `success`, as the bound on random bits.
        attempts="i8",
        deliveries="i8",
        # The sum over deliveries of the fall in age times the frame's number, from 1. It gives the
        # sum of the ages with no work in each frame, and exactly on the longest episode.
        timed_cuts="i8",
        success="f8",
        weight="f8",
        share="f8",  # Randomized's probability of drawing this client.
        # The rest serves the options.
        arrival_key="u8",
        # For a queue's packets from before its key changed: the frame of that change, whether each
        # of the 64 frames up to it brought one, and the key of those before.
        changed="i8",
        recent="u8",
        earlier_key="u8",
        packet_age="i4",
        queue="i4",
        incoming="i4",  # Room for whether this frame brings a packet.
        channel_on="i4",
        in_flight="i4",
        abandoned="i4",  # Whether a baseline has given up on its queue.
        delivered_ages="i8",  # The sum of the delivered packets' ages.
        failures="i8",
        drawn="f8",  # Room for this slot's draws.
        on_probability="f8",  # In the slot to come.
        belief="f8",
        cost="f8",
        cost_total="f8",
        cost_rounding="f8",
        # The same in every lane, and known to the station.
        initial_age=("i8", ()),
        rate=("f8", ()),
        correlation=("f8", ()),
        price=("f8", ()),
        deadline=("f8", ()),
        table_row=("i8", ()),
        outage=("f8", ()),
        memory=("f8", ()),  # `correlation`, or that of the on-off channel fitted to a trace.
        on_off_share=("f8", ()),  # Of the outcomes' variance, that the channel's state explains.
        trace_mean=("f8", ()),
        given_share=("f8", ()),
    )


@functools.cache
def block_type(lanes: int, has_options: bool) -> np.dtype[Any]:
    """What the clients of a run share. The paper's model has a type, and kernels, of its own."""
    return _record(
        lanes,
        action="i8",
        best="f8",  # Room for a baseline's running maximum or draw.
        slot="i8",  # Steps played in this frame.
        frame="i8",  # Frames finished.
        wasted="i8",
        trace_row="i8",
        seed="u8",
        policy_key="u8",
        command="i8",
        reward="f8",
        reward_scale="f8",
        mean_cost="f8",
        frame_cost="f8",  # These three are sums over clients.
        total_cost="f8",  # Of the finished frames.
        total_price="f8",
        # The same in every lane.
        runs=("i8", ()),  # The lanes in use.
        options=("i8", ()),
        width=("i8", ()),  # The observation's columns, and the row of `seen` that each shows.
        columns=("u8", (len(COLUMNS),)),
        slots=("i8", ()),  # T
        steps=("i8", ()),  # Steps in a frame: T, or the number of channels.
        power=("f8", ()),
        overloaded=("i8", ()),  # Whether more packets arrive than a frame has steps.
        reward_kind=("i8", ()),
        discount=("f8", ()),
        policy=("i8", ()),
        alike=("i8", ()),  # Whether every lane has the same `gain` and `offset`.
        function=("i8", ()),  # The address of a user's compiled index.
        **{"has_options": ("i8", ())} if has_options else {},
    )


# For functions whose first argument is a block: they are left out of the paper's model.
under_options = only_if(lambda block: "has_options" in block.fields)


def _record(lanes: int, /, **fields: Any) -> np.dtype[Any]:
    shaped = {k: (v, (lanes,)) if isinstance(v, str) else v for k, v in fields.items()}
    layout = [(name, *form) for name, form in shaped.items()]
    spare = 64 - np.dtype(layout, align=True).itemsize % 64  # Whole cache lines.
    return np.dtype([*layout, ("spare", "u1", (spare,))], align=True)


class RunRecords(NamedTuple):
    blocks: NDArray[Any]  # [block]
    clients: NDArray[Any]  # [block, client]
    table: NDArray[np.float64]  # [row, age - 1, f or its running sum]
    trace: NDArray[np.float64]  # [slot, client]

    @property
    def runs(self) -> int:
        return int(self.blocks["runs"].sum())

    @property
    def lanes(self) -> int:
        return self.blocks.dtype["slot"].shape[0]

    def place(self, runs: Any) -> tuple[Any, Any]:
        """The blocks and the lanes of these runs."""
        return divmod(runs, self.lanes)

    def of_runs(self, field: str) -> NDArray[Any]:
        """A copy of a block's field, as `[run]`."""
        return self.blocks[field].flatten()[: self.runs]

    def of_clients(self, field: str) -> NDArray[Any]:
        """A client's field, as `[run, client]`."""
        return self.clients[field].swapaxes(1, 2).reshape(-1, self.clients.shape[1])[: self.runs]
