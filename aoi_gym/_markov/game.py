"""The game of Markov clients: each moves by its own table, whether it acts or waits.

Each client has one random number for each slot, whatever it does, so that all policies meet
common random numbers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym import _rng as rng
from aoi_gym._compiled import Index, Records, U, bare_kernel, implements, inlined, record
from aoi_gym._engine import hooks
from aoi_gym._engine.sharing import Picks, padded
from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._markov.tables import Chains, Tables
from aoi_gym._problem import Floats, Game, Ints, Observations, Seeds, Totals
from aoi_gym.models._table import Table

_LONGEST_TURN = 32
LARGEST_COST = 1e140  # In a potential, so that the square of a difference is a number.
_SATURATED = 1e6  # Ten million times a good policy's scaled reward.
# `previous` is its state in the last slot.
_CELL = record(key="u8", previous="u4", truncated="u4")
_DEBT = record(usage="u8", sign="f8", total="?")


class States(NamedTuple):
    """The observation determines each client's state, so the scheduler may know its number."""

    numbers: NDArray[np.uint32]  # [client, run]
    debts: NDArray[np.float32]  # [debt, client, run]: the usage so far beyond each limit.
    legal: NDArray[np.bool_]  # [state, action]


class Clients(NamedTuple):
    seen: States
    chains: Chains
    items: Records
    cells: Records  # [client, run]
    sums: Floats  # [the attempts and then each usage, client, run]
    debts: Records
    limits: Floats  # [debt, client], with NaN for none.
    rows: NDArray[np.float32]  # [state, column] at a slot's start, with at least 4 columns.
    width: int  # The columns of an observation.
    lookahead: Floats  # See `lookahead`.
    steps: int
    margin: int  # The slots that must lie between a state and its table's edge.


@implements(hooks.step, Clients)
def _step(game: Clients, slot: hooks.Slot, runs: range) -> bool:
    """Every client waits, and then those that were picked move by their actions instead."""
    chains, numbers, cells, sums = game.chains, game.seen.numbers, game.cells, game.sums
    headroom, usages = np.int32(2**31 - 1), U(chains.usage.shape[2])
    for client in range(U(len(numbers))):
        for run in runs:
            number, cell = numbers[client, run], cells[client, run]
            state = chains.states[number]
            following, truncated, headroom = (
                state.next,
                state.truncated,
                min(headroom, state.headroom),
            )
            cell.previous, cell.truncated = number, cell.truncated + truncated
            numbers[client, run] = following
        if chains.random_waiting:
            for run in runs:
                cell = cells[client, run]
                move = chains.moves[cell.previous, 0]
                numbers[client, run] = _draw(move, chains.outcomes, cell.key, slot.frames[run] + 1)
        if chains.waiting_usage:
            for name in range(usages):
                for run in runs:
                    used = chains.usage[cells[client, run].previous, 0, name]
                    sums[name + U(1), client, run] += used
    for run in runs:
        for pick in range(slot.picks.taken[run]):
            item = game.items[slot.picks.actions[pick, run]]
            client, action, cell = item.candidate, item.own, cells[item.candidate, run]
            move, amounts = chains.moves[cell.previous, action], chains.usage[cell.previous, action]
            numbers[client, run] = _draw(move, chains.outcomes, cell.key, slot.frames[run] + 1)
            sums[0, client, run] += 1
            for name in range(usages):
                sums[name + U(1), client, run] += amounts[name]
    for debt in range(U(len(game.debts))):
        for run in runs:
            _update_debt(game, debt, run, slot.frames[run] + 1)
    return bool(headroom > game.margin)


@inlined
def _draw(move: Records, outcomes: Records, key: np.uint64, count: Index) -> np.uint32:
    draw = np.int64(rng.mantissa(key, count))
    if not move.outcomes:
        return move.next[U(draw >= move.bound)]
    at = U(move.outcomes)
    while draw >= outcomes[at].bound:
        at += U(1)
    return outcomes[at].next


@inlined
def _update_debt(game: Clients, number: Index, run: Index, slots: int) -> None:
    debt, limits, total = game.debts[number], game.limits[number], 0.0
    used = game.sums[debt.usage + U(1)]
    if debt.total:
        for client in range(U(len(limits))):
            total += used[client, run]
    for client in range(U(len(limits))):
        excess = (total if debt.total else used[client, run]) - limits[client] * slots
        game.seen.debts[number, client, run] = debt.sign * excess + 0.0 if excess == excess else 0.0


@implements(hooks.cost, Clients)
def _cost(game: Clients, client: Index, run: Index) -> float:
    return game.chains.states[game.seen.numbers[client, run]].cost


@implements(hooks.age, Clients)
def _age(game: Clients, client: Index, run: Index) -> int:
    return game.chains.states[game.seen.numbers[client, run]].age


@implements(hooks.price, Clients)
def _price(game: Clients, action: Index, run: Index) -> float:
    if not game.chains.priced:
        return 0.0
    item = game.items[action]
    return game.chains.moves[game.seen.numbers[item.candidate, run], item.own].cost


@implements(hooks.allowed, States)
def _allowed(seen: States, item: Records, run: Index) -> bool:
    return seen.legal[seen.numbers[item.candidate, run], item.own]


@implements(hooks.cost_to_go, Clients)
def _cost_to_go(game: Clients, picks: Picks, run: Index, step: int) -> float:
    """It moves evenly to the next slot's, so that no one step pays for that."""
    ahead, numbers, now, later = game.lookahead, game.seen.numbers, 0.0, 0.0
    for client in range(U(len(numbers))):
        now += ahead[numbers[client, run], 0, 0]
        later += ahead[numbers[client, run], 0, 1]
    for pick in range(picks.taken[run]):
        item = game.items[picks.actions[pick, run]]
        own = ahead[numbers[item.candidate, run]]
        now += own[item.own, 0] - own[0, 0]
        later += own[item.own, 1] - own[0, 1]
    return (1 - step / game.steps) * now + step / game.steps * later


@implements(hooks.observe, Clients)
def _observe(game: Clients, runs: range, observations: Observations) -> None:
    """Four columns at a time, which are copied as one vector.

    A row of three runs one entry past its place, and that entry is written afterwards.
    """
    (numbers, debts, _), rows = game.seen, game.rows
    first_debt = game.width - len(debts) - 2  # The debts come before "pending" and "chosen".
    for client in range(len(numbers)):
        for column in range(0, rows.shape[1], 4):
            first = min(column, rows.shape[1] - 4)
            start, at = U(first), U(client * game.width + first)
            for run in runs:
                row = rows[numbers[U(client), run]]
                four = row[start], row[start + U(1)], row[start + U(2)], row[start + U(3)]
                for offset in range(4):
                    observations[run, at + U(offset)] = four[offset]
        for debt in range(len(debts)):
            at = U(client * game.width + first_debt + debt)
            for run in runs:
                observations[run, at] = debts[U(debt), U(client), run]


class MarkovGame(Game):
    network: MarkovNetwork

    def __init__(self, tables: Tables, runs: int, shaped: bool) -> None:
        network = self.network = tables.network
        self.tables, self.sharing, self.runs, self._shaped = tables, tables.sharing, runs, shaped
        self.reports_usage = bool(network._debts)
        # Where costs can be vast, scaled rewards saturate, so that training survives.
        if any(t.cap is not None or abs(t.costs).max() > checks.HUGE for t in set(network._tables)):
            self.largest_reward = _SATURATED
        shape, debts = (network.clients, padded(runs)), network._debts
        numbers = np.repeat(tables.first_states.astype(np.uint32)[:, None], shape[1], axis=1)
        cells = np.zeros(shape, _CELL)
        cells["previous"] = numbers
        self.arrays = Clients(
            seen=States(numbers, np.zeros((len(debts), *shape), np.float32), tables.legal),
            items=self.sharing.items,
            cells=cells,
            sums=np.zeros((1 + len(network._usages), *shape)),
            debts=np.array(
                [(network._usages.index(d.usage), d.sign, d.total) for d in debts], _DEBT
            ),
            limits=np.array([debt.levels for debt in debts], float).reshape(-1, network.clients),
            width=len(network._layout.columns),
            steps=network.steps_per_frame,
            margin=1 + turn(network) if shaped else 1,
            **self._of_tables(),
        )

    def _of_tables(self) -> dict[str, Any]:
        tables, ahead = self.tables, np.zeros((0, 0, 0))
        if self._shaped:
            ahead = tables.each(lambda table: lookahead(table, turn(self.network)))
        return {"chains": tables.chains, "rows": tables.rows, "lookahead": ahead}

    def reset(self, which: Any, seeds: Seeds, network_seeds: Seeds) -> None:
        game, cells = self.arrays, np.zeros((self.network.clients, len(seeds)), _CELL)
        cells["key"] = rng.stream_keys(seeds, rng.CHANNEL, self.network.clients).T
        _draw_starts(game.chains.starts, game.chains.outcomes, cells)
        game.cells[:, which], game.seen.numbers[:, which] = cells, cells["previous"]
        game.sums[..., which] = game.seen.debts[..., which] = 0

    def redraw(self, seeds: Seeds) -> None:
        keys = rng.stream_keys(seeds, rng.CHANNEL, self.network.clients)
        self.arrays.cells["key"][:, : self.runs] = keys.T

    def reward_scales(self, which: Any) -> float:
        return self.network._problem.reward_scale

    def make_room(self, margin: int = 1) -> bool:
        game, tables = self.arrays, self.tables
        margin, states = max(margin, game.margin), game.seen.numbers[:, : self.runs].T
        self.tables = self.network._problem.growth.with_room(tables, states, margin)
        if self.tables is tables and margin == game.margin:
            return False
        if self.tables is not tables:
            for numbers in (game.seen.numbers, game.cells["previous"]):
                numbers[:] = self.tables.renumbered(tables, numbers.T).T
        seen = game.seen._replace(legal=self.tables.legal)
        self.arrays = game._replace(seen=seen, margin=margin, **self._of_tables())
        return True

    def place(self, tables: Tables, states: Ints) -> None:
        """Put the runs into these `states[run, client]` of other tables."""
        self.arrays.seen.numbers[:, : self.runs] = self.tables.renumbered(tables, states).T

    def usage(self, actions: Ints) -> dict[str, Floats]:
        amounts = self.tables.usage[self.arrays.cells["previous"][:, : self.runs].T, actions]
        return {name: amounts[..., place] for place, name in enumerate(self.network._usages)}

    def totals(self, totals: Totals, frames: int) -> Totals:
        network, cells = self.network, self.arrays.cells[:, : self.runs].T
        attempts, *used = (sums[:, : self.runs].T.copy() for sums in self.arrays.sums)
        counts = {"attempts": attempts.astype(int), "truncated": cells["truncated"].astype(int)}
        if self.tables.has_ages:
            counts["ages"] = totals.counts["ages"]
        usage = {name: own / frames for name, own in zip(network._usages, used, strict=True)}
        violations = _violations(network, usage) if network._debts else None
        return totals._replace(counts=counts, usage=usage, violations=violations)


@bare_kernel
def _draw_starts(starts: Records, outcomes: Records, cells: Records) -> None:
    for client in range(len(cells)):
        for cell in cells[client]:
            cell.previous = _draw(starts[client], outcomes, cell.key, np.int64(0))


def _violations(network: MarkovNetwork, usage: dict[str, Floats]) -> Floats:
    """The excess over each limit as a fraction of it; over a limit of 0, the excess itself."""
    columns = []
    for debt in network._debts:
        levels = np.array([debt.levels[c] for c in debt.limited], float)
        used = usage[debt.usage]
        used = used.sum(axis=1, keepdims=True) if debt.total else used[:, debt.limited]
        columns.append(debt.sign * (used - levels) / np.where(levels, abs(levels), 1))
    return np.hstack(columns)


def turn(network: MarkovNetwork) -> int:
    """A decision matters until about the client's next turn, so many slots away."""
    return min(-(-network.clients // network.steps_per_frame), _LONGEST_TURN)


def clipped_costs(table: Table) -> Floats:
    return np.clip(table.costs, -LARGEST_COST, LARGEST_COST)


def lookahead(table: Table, turn: int) -> Floats:
    """`[state, action, 0]` is the expected cost of the next `turn` slots, if it then only waits.

    `[state, action, 1]` is the mean over the next state of that state's `[0, 0]`.
    """
    waiting = costs = clipped_costs(table)[:, 0]
    for _ in range(turn - 1):
        waiting = costs + table.expected(waiting)[:, 0]
    now = table.expected(waiting)
    return np.stack([now, table.expected(now[:, 0])], axis=-1)
