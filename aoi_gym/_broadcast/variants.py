"""The broadcast game under its options: arrivals, on-off channels, other costs and prices."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _rng as rng
from aoi_gym._broadcast.constants import (
    Constants,
    age_cost,
    cost_after_wait,
    frame_success,
    new_constants,
)
from aoi_gym._broadcast.game import AGE, PENDING, SUCCESS, PaperGame, present_age, show
from aoi_gym._broadcast.network import BroadcastNetwork
from aoi_gym._broadcast.options import COLUMNS
from aoi_gym._broadcast.trace import Trace
from aoi_gym._compiled import (
    Index,
    Records,
    U,
    bare_kernel,
    by_run,
    implements,
    inlined,
    record,
    subroutine,
)
from aoi_gym._engine import hooks
from aoi_gym._engine.index import Columns
from aoi_gym._engine.sharing import Picks
from aoi_gym._problem import Floats, Ints, Observations, Seeds

MEAN_SUCCESS, ARRIVAL_RATE, PACKET_AGE, QUEUE_LENGTH, NEXT_AGE, FAILURES, ATTEMPTS = range(
    COLUMNS.index("mean_success"), len(COLUMNS)
)
_POINTS = 8  # Of a turn, at which the reward's scale takes the cost.
CELL = record(
    next_age="i4",  # The next frame's age, as things stand.
    packet_age="i4",
    queue="i4",
    on="i4",
    arrival_key="u8",
    on_probability="f8",  # In the slot to come.
    belief="f8",  # The same, as far as the feedback tells.
    failures="i8",  # In a row.
    peaks="i8",
)
# For a queue's packets from before its key changed: the frame of that change, whether each of the
# 64 frames up to it brought one, and the key of those before.
PAST = record(changed="i8", recent="u8", key="u8")


class Variant(NamedTuple):
    """The fields that `Paper` has too mean the same."""

    seen: Columns
    ages: NDArray[np.int32]
    weights: Floats  # [client, run]
    links: Records
    cells: Records  # [client, run], as is the `past`.
    past: Records
    shown: NDArray[np.uint64]
    frames: Ints  # [run]: how many have ended.
    rows: Ints  # [run]: of the trace.
    trace: Floats  # [slot, client]
    known: Constants


@implements(hooks.step, Variant)
def _step(game: Variant, slot: hooks.Slot, runs: range) -> bool:
    for pick in range(U(len(slot.picks.actions))):
        for run in runs:
            if pick < slot.picks.taken[run]:
                _transmit(game, U(slot.picks.actions[pick, run]), run)
    following = (slot.number + 1) % game.known.slots
    for run in runs:
        game.frames[run] += following == 0
    _begin_slot(game, runs, following)
    return True


@inlined
def _transmit(game: Variant, client: Index, run: Index) -> None:
    known, seen = game.known, game.seen.values
    link, cell = game.links[client, run], game.cells[client, run]
    link.attempts += 1
    arrived = cell.on if known.on_off else rng.bernoulli(link.key, link.attempts, link.success)
    link.deliveries += arrived
    cell.belief, cell.failures = arrived, (cell.failures + 1) * (1 - arrived)
    seen[FAILURES, client, run] = cell.failures
    if known.unknown_p:
        seen[ATTEMPTS, client, run] = link.attempts
        seen[SUCCESS, client, run] = (link.deliveries + 1) / (link.attempts + 2)
    if arrived:
        cell.peaks += cell.next_age - 1
        cell.next_age = cell.packet_age + 1
        seen[PENDING, client, run] = 0
        if known.arrivals:
            _remove_packet(game, client, run)


@subroutine
def _begin_slot(game: Variant, runs: range, slot: Index) -> None:
    known, seen = game.known, game.seen.values
    if known.traced:
        for run in runs:
            game.rows[run] = game.rows[run] + 1 if game.rows[run] + 1 < len(game.trace) else 0
    for client in range(U(len(game.ages))):
        if slot == 0:
            for run in runs:
                game.ages[client, run] = game.cells[client, run].next_age
                game.cells[client, run].next_age += 1
            for run in runs:
                seen[AGE, client, run], seen[PENDING, client, run] = game.ages[client, run], 1
        if slot == 0 and known.arrivals:
            _admit_packets(game, client, runs)
        if known.on_off:
            _switch_channels(game, client, runs, slot)


@inlined
def _admit_packets(game: Variant, client: Index, runs: range) -> None:
    """Age the waiting packets, and add the new one."""
    rate, keeps, queues = game.known.clients[client].rate, not game.known.no_buffer, game.known.fifo
    for run in runs:
        cell = game.cells[client, run]
        new = rng.bernoulli(cell.arrival_key, game.frames[run], rate)
        kept = cell.queue * (keeps & (queues | (1 - new)))
        cell.packet_age, cell.queue = (cell.packet_age + 1) * min(kept, 1), kept + new
        _show_buffer(game.seen.values, cell, client, run)


@inlined
def _remove_packet(game: Variant, client: Index, run: Index) -> None:
    cell, age = game.cells[client, run], 0
    cell.queue -= 1
    if cell.queue:
        # Arrivals can be drawn again, so a queue needs no memory: look for the next one.
        age, rate = cell.packet_age - 1, game.known.clients[client].rate
        past, frame = game.past[client, run], game.frames[run]
        while age >= cell.queue and not _has_arrival(cell, past, rate, frame - age):
            age -= 1
    cell.packet_age = age
    _show_buffer(game.seen.values, cell, client, run)


@inlined
def _has_arrival(cell: Records, past: Records, rate: float, frame: int) -> bool:
    back = past.changed - frame
    if 0 <= back < 64:
        return (past.recent >> U(back)) & U(1) > 0
    return rng.uniform(cell.arrival_key if back < 0 else past.key, frame) < rate


@inlined
def _show_buffer(seen: NDArray[np.float32], cell: Records, client: Index, run: Index) -> None:
    seen[PENDING, client, run] = min(cell.queue, 1)
    seen[QUEUE_LENGTH, client, run] = cell.queue
    seen[PACKET_AGE, client, run] = cell.packet_age
    seen[NEXT_AGE, client, run] = cell.next_age


@inlined
def _switch_channels(game: Variant, client: Index, runs: range, slot: int) -> None:
    """Switch a channel on or off for the slot that begins, and show what is known of it."""
    known, seen, rho = game.known, game.seen.values, game.known.clients[client].correlation
    shown, believes = seen[SUCCESS, client], known.correlated and not known.unknown_p
    for run in runs:
        cell, key = game.cells[client, run], game.links[client, run].key
        success, belief = game.links[client, run].success, cell.belief
        chance = game.trace[U(game.rows[run]), client] if known.traced else cell.on_probability
        on = rng.bernoulli(key, game.frames[run] * known.slots + slot, chance)
        belief = success + rho * (belief - success)
        cell.on, cell.belief, cell.on_probability = on, belief, success + rho * (on - success)
        if known.sees_state:
            shown[run] = on
        elif believes:
            shown[run] = belief


@implements(hooks.cost, Variant)
def _cost(game: Variant, client: Index, run: Index) -> float:
    age = np.int64(game.ages[client, run])
    return float(game.weights[client, run]) * age_cost(game.known, game.known.clients[client], age)


implements(hooks.age, Variant)(present_age)


@implements(hooks.price, Variant)
def _price(game: Variant, action: Index, run: Index) -> float:
    return game.known.clients[action].price


@implements(hooks.cost_to_go, Variant)
def _cost_to_go(game: Variant, picks: Picks, run: Index, step: int) -> float:
    """Σ α f(h) over the ages that the next frame would have, by the column `success`."""
    known, ahead, total = game.known, np.int64(step == game.known.steps), 0.0
    for client in range(U(len(game.ages))):
        age = game.cells[client, run].next_age + ahead
        total += game.weights[client, run] * age_cost(known, known.clients[client], age)
    for pick in range(picks.taken[run]):
        client = U(picks.actions[pick, run])
        cell, own = game.cells[client, run], known.clients[client]
        saved = age_cost(known, own, cell.next_age + ahead)
        saved -= age_cost(known, own, cell.packet_age + 1 + ahead)
        total -= game.seen.values[SUCCESS, client, run] * game.weights[client, run] * saved
    return total


@implements(hooks.observe, Variant)
def _observe(game: Variant, runs: range, observations: Observations) -> None:
    show(game.seen.values, game.shown, runs, observations)


class VariantGame(PaperGame):
    def __init__(self, network: BroadcastNetwork, runs: int) -> None:
        super().__init__(network, runs)
        known = new_constants(network)
        paper, shape = self.arrays, self.arrays.ages.shape
        self.arrays = Variant(
            Columns(by_run(runs, len(COLUMNS), network.clients, dtype=np.float32), PENDING),
            paper.ages,
            np.zeros(shape),
            paper.links,
            np.zeros(shape, CELL),
            np.zeros(shape, PAST),
            paper.shown,
            np.zeros(runs, np.int64),
            np.zeros(runs, np.int64),
            _writable(network.trace),
            known,
        )
        misleading = known.traced or (known.unknown_p and known.correlated)
        self.expects = known.sees_state or not misleading

    def reset(self, which: Any, seeds: Seeds, network_seeds: Seeds) -> None:
        super().reset(which, seeds, network_seeds)
        game, seen = self.arrays, self.arrays.seen.values
        cells = np.zeros((self.network.clients, len(seeds)), CELL)
        cells["next_age"], cells["arrival_key"] = self._initial_ages, self._keys(seeds, rng.ARRIVAL)
        cells["belief"] = cells["on_probability"] = game.links["success"][:, which]
        game.cells[:, which], game.past["changed"][:, which] = cells, -1
        game.frames[which], game.rows[which] = 0, self._first_rows(seeds)
        if game.known.unknown_p:
            seen[SUCCESS][:, which] = 0.5
        seen[MEAN_SUCCESS][:, which] = seen[SUCCESS][:, which]
        seen[ARRIVAL_RATE][:, which] = game.known.clients["rate"][:, None]
        seen[FAILURES][:, which] = seen[ATTEMPTS][:, which] = 0
        _begin_episodes(game, np.arange(self.runs, dtype=np.uint64)[which].copy())

    def redraw(self, seeds: Seeds) -> None:
        super().redraw(seeds)
        self.arrays.rows[:] = self._first_rows(seeds)
        _redraw(self.arrays, self._keys(seeds, rng.ARRIVAL).copy())

    def _first_rows(self, seeds: Seeds) -> Seeds:
        return rng.stream_keys(seeds, rng.TRACE_START, 1)[:, 0] % np.uint64(len(self.arrays.trace))

    def clients_of(self, which: Any) -> tuple[Floats, Floats]:
        """Where p is unknown it counts as ½, or the reward's scale would tell of it."""
        success, weights = super().clients_of(which)
        return np.full_like(success, 0.5) if self.arrays.known.unknown_p else success, weights

    def _peaks(self, frames: int) -> Ints:
        return self.arrays.cells["peaks"][:, : self.runs].copy()

    def reward_scales(self, which: Any) -> Floats:
        if self.network.options == ("knowledge",) and self.arrays.known.unknown_p:
            return super().reward_scales(which)
        return estimated_scales(self.arrays.known, *self.clients_of(which))


@functools.lru_cache(maxsize=1)
def _writable(trace: Trace | None) -> Floats:
    """A copy of its values, since numba would compile everything again for a read-only array."""
    return np.zeros((1, 1)) if trace is None else trace.values.copy()


@bare_kernel
def _begin_episodes(game: Variant, which: Seeds) -> None:
    for run in which:
        _begin_slot(game, range(run, run + U(1)), np.int64(0))


@bare_kernel
def _redraw(game: Variant, arrival_keys: Seeds) -> None:
    """Draw later arrivals from new keys, but remember when the waiting packets came.

    Unless it is seen, a channel's present state is drawn again from what the feedback says of it.
    """
    known = game.known
    for client in range(len(game.ages)):
        own = known.clients[client]
        for run in range(len(game.frames)):
            link, cell = game.links[client, run], game.cells[client, run]
            past, frame, recent = game.past[client, run], game.frames[run], U(0)
            for back in range(min(64, frame + 1)):
                recent |= U(_has_arrival(cell, past, own.rate, frame - back)) << U(back)
            if frame - cell.packet_age > past.changed:
                past.key = cell.arrival_key
            past.changed, past.recent, cell.arrival_key = frame, recent, arrival_keys[client, run]
            if not known.sees_state:
                chance = game.trace[game.rows[run], client] if known.traced else cell.belief
                cell.on = rng.uniform(link.key, -1) < chance
                cell.on_probability = link.success + own.correlation * (cell.on - link.success)


def estimated_scales(known: Constants, success: Floats, weights: Floats) -> Floats:
    """Ten times an estimate of a good policy's J, for each row of p and α."""
    scales = np.empty(len(success))
    _estimate_scales(known, success, weights, scales)
    return scales


@bare_kernel
def _estimate_scales(known: Constants, success: Floats, weights: Floats, scales: Floats) -> None:
    for run in range(len(scales)):
        demand = load = total = 0.0
        for c, client in enumerate(known.clients):
            demand += math.sqrt(weights[run, c] / success[run, c])
            load += client.rate / (success[run, c] * known.steps)
        for c, client in enumerate(known.clients):
            total += _typical_cost(known, client, success[run, c], weights[run, c], demand, load)
        scales[run] = 10 * total / len(known.clients) if total > 0 else 1.0


@inlined
def _typical_cost(
    known: Constants, client: Records, p: float, weight: float, demand: float, load: float
) -> float:
    """A client's age is a turn, spread evenly over its period, plus a geometric wait."""
    rate, rho, power = client.rate, max(client.correlation, 0.0), known.power
    wait = 1 / frame_success(p, known.slots)
    paying = ((power + 1) * client.price / (power * weight * p)) ** (1 / (power + 1))
    period = max(demand / (known.steps * math.sqrt(weight * p)), paying, wait)
    turn = period - wait
    wait = wait / rate if known.no_buffer else wait + 1 / rate - 1
    wait += ((1 - p) * rho / (p * (1 - rho)) + client.outage) / known.slots
    if known.fifo:
        # A load reckoned from p = ½ is too rough a guess to call a queue nearly full.
        busy = min(load, 0.7 if known.unknown_p else 0.95)
        wait += busy / (2 * p * (1 - busy))
    ageing = 0.0
    for point in range(_POINTS):
        age = np.floor(turn * (point + 0.5) / _POINTS + 0.5)
        ageing += cost_after_wait(known, client, age, 1 / wait) / _POINTS
    if known.bounded:  # A good policy may pay nothing at all.
        ageing = max(ageing, age_cost(known, client, np.int64(2**31)) / 100)
    return weight * ageing + client.price / (p * max(period, 1 / rate))


class ChannelsGame(PaperGame):
    """Several channels change only the reward's scale."""

    def reward_scales(self, which: Any) -> Floats:
        return estimated_scales(new_constants(self.network), *self.clients_of(which))
