"""The arrays that the kernels read and write.

The states of all distinct clients are numbered in one sequence. An *item* is a client with one of
its actions other than waiting, and its number is the environment's action.
"""

from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

from aoi_gym._problem import Floats, Ints, Seeds

Records: TypeAlias = Any  # A structured array, whose fields compiled code reads as attributes.
CERTAIN = 2**52  # Above every draw.
PRIORITY_UNIT = 2**20  # Above every client's number.
RANK, DRAW_SET, DRAW_SYSTEMATIC = range(3)  # How a policy decides.
LARGEST, MATCHING, SEARCH, GREEDY = range(4)  # How the best feasible set is found.


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


# `cost` is that of waiting, and `next` is where waiting leads if that is certain.
STATE = _record(cost="f8", age="u4", truncated="u4", next="u4")
# A draw below `bound` leads to `next[0]` and any other to `next[1]`, unless the move has more than
# two outcomes, which then begin at `outcomes`. `cost` is what the action adds to that of waiting.
# `played` is the action itself if it is allowed, and otherwise the one that stands in for it.
MOVE = _record(bound="i8", next="2u4", cost="f8", outcomes="u4", played="u4")
OUTCOME = _record(bound="i8", next="u4")
# `states`, `start` and `items` are where its own begin. It has `actions` items.
CLIENT = _record(states="u4", start="u4", items="u4", actions="u4")
ITEM = _record(client="u4", action="u4", channel="u4")
DEBT = _record(usage="i8", sign="f8", total="?")
# `picked` counts this slot's items, and `acted` the last slot's.
RUN = _record(
    seed="u8",
    slots="i8",
    wasted="i8",
    cost="f8",
    extra="f8",
    command="i4",
    step="i4",
    picked="i4",
    acted="i4",
)
# One client in one run. `previous` is its state in the last slot.
CELL = _record(key="u8", state="u4", previous="u4", ages="i8", truncated="u4", attempts="u4")
MARK = _record(chosen="u2", blocked="u2")  # One client within a slot.


class Chains(NamedTuple):
    """How the clients move."""

    clients: Records
    states: Records
    moves: Records  # [state, action]
    outcomes: Records
    usage: Floats  # [state, action, name], over that of waiting; padded to an even length.
    random_waiting: bool  # Whether waiting is ever left to chance.
    waiting_usage: bool  # Whether waiting ever uses anything.


class Sharing(NamedTuple):
    """Who may act together, and the long-run limits."""

    items: Records
    first_item: NDArray[np.uint32]  # Of each client, and then their number.
    capacities: Ints  # Of each kind of channel.
    first_neighbour: NDArray[np.uint32]  # The conflicts, as compressed sparse rows.
    neighbours: NDArray[np.uint32]
    debts: Records
    limits: Floats  # [debt, client], with NaN for none.
    steps: int
    idle: bool
    method: int


class Runs(NamedTuple):
    """A batch of episodes."""

    runs: Records
    cells: Records  # [run, client]
    marks: Records  # [run, client]
    used: Floats  # [run, client, name], so far.
    picks: NDArray[np.uint32]  # [run, step]: the items of this slot.
    room: Ints  # [run, channel]


class Display(NamedTuple):
    """What an environment shows and pays."""

    rows: NDArray[np.float32]  # [state, column] at a slot's start, padded to at least 4 columns.
    masks: NDArray[np.int8]  # [state, action but waiting], padded to an even length.
    lookahead: Floats  # [state, action, 0 for this slot and 1 for the next]; see `rewards.py`.
    debts: NDArray[np.float32]  # Working space, [client, debt].
    columns: int
    shaped: bool
    scale: float
    limit: float  # On a reward's size.
    discount: float


class State(NamedTuple):
    chains: Chains
    sharing: Sharing
    runs: Runs
    display: Display


class Ranking(NamedTuple):
    """A policy that scores every item, and takes the best feasible set."""

    shifts: Ints  # What to add to a client's state to find its row below.
    scores: Floats  # [row, action], with -inf where it is not to be taken.
    priorities: Ints  # PRIORITY_UNIT × the rank of each row's largest score; 0 if it would wait.
    best_actions: NDArray[np.uint32]
    effects: Floats  # [row, action, debt]: what the action adds to the debt.
    prices: Floats  # [client, debt, (the price that `scores` hold, the multiplier, the gain)]
    work_conserving: bool  # Whether it also takes items with scores of 0 or less.


class Sampler(NamedTuple):
    """A policy that draws a set of items, from a distribution that may depend on the state."""

    strides: Ints  # Of each client's digit in a joint state's code. Empty if it is blind.
    shifts: Ints  # What to add to a client's state to find its digit below.
    digits: Ints
    codes: Ints  # In order.
    cumulative: Floats  # [joint state, option]. Under DRAW_SYSTEMATIC the options are the items.
    sets: Ints  # [joint state, option]
    first_item: Ints  # Of each set.
    items: NDArray[np.uint32]
    keep: Floats  # The probability that each item is taken once drawn. Empty if all are.


class Policy(NamedTuple):
    kind: int
    ranking: Ranking
    sampler: Sampler


class Scratch(NamedTuple):
    """Working space for one decision."""

    scores: Floats  # Of each item.
    order: NDArray[np.uint32]
    picks: NDArray[np.uint32]
    stack: Ints
    sums: Floats
    blocked: Ints  # For each client, the picks that rule it out.
    room: Ints
    debts: NDArray[np.float32]


def new_runs(chains: Chains, sharing: Sharing, seeds: Seeds) -> Runs:
    count, clients = len(seeds), len(chains.clients)
    runs = np.zeros(count, RUN)
    runs["seed"] = seeds
    return Runs(
        runs,
        np.zeros((count, clients), CELL),
        np.zeros((count, clients), MARK),
        np.zeros((count, clients, chains.usage.shape[2])),
        np.zeros((count, min(sharing.steps, clients)), np.uint32),
        np.tile(sharing.capacities, (count, 1)),
    )


def halted(chains: Chains, stops: NDArray[np.bool_]) -> Chains:
    """The same chains, except that a client stays for ever in any of the states `stops`."""
    states, moves, numbers = chains.states.copy(), chains.moves.copy(), np.flatnonzero(stops)
    states["next"][numbers], moves["next"][numbers] = numbers, numbers[:, None, None]
    moves["outcomes"][numbers] = 0
    return chains._replace(states=states, moves=moves)


def new_scratch(chains: Chains, sharing: Sharing) -> Scratch:
    items, clients = len(sharing.items), len(chains.clients)
    depth = max(len(sharing.capacities), clients) + 2
    return Scratch(
        np.zeros(items),
        np.zeros(items, np.uint32),
        np.zeros(depth, np.uint32),
        np.zeros(depth, np.int64),
        np.zeros(depth),
        np.zeros(clients, np.int64),
        sharing.capacities.copy(),
        np.zeros((clients, len(sharing.debts)), np.float32),
    )


def linked(kernel: Any, *arguments: Any) -> Any:
    """`kernel` for arguments of just these types, without numba's costly look at each call's."""
    return kernel.compile(tuple(map(numba.typeof, arguments)))
