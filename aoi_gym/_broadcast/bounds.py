"""The Lagrangian bounds: which parts apply to a network, and how much work to spend on them."""

from collections.abc import Iterator, Sequence

import numpy as np

from aoi_gym._broadcast import closed_forms as forms
from aoi_gym._broadcast import foresight
from aoi_gym._broadcast.clients import (
    BOUNDED,
    FORESEEN,
    MAX_TABLE,
    SIMULATE,
    ClientArrays,
    clients_of,
    outside,
)
from aoi_gym._broadcast.game import draw_clients, drawn_network
from aoi_gym._broadcast.network import BroadcastNetwork, Network, RandomNetworks
from aoi_gym._broadcast.settling import warn_if_unstable
from aoi_gym._compiled import summing_kernel
from aoi_gym._mdp.prices import affordable_rounds, best_prices
from aoi_gym._problem import Bound, Floats, Ints

# Effort counts updates of one age's value: about two seconds, half a second and two milliseconds.
_FULL_EFFORT, _FLOOR_EFFORT, _DRAWN_EFFORT = 3e9, 8e8, 5e6
_ROUND_OVERHEAD = 100_000
_HURRIED_ROUNDS, _BATCH = 30, 500
_SETTLED = 100  # Frames. In a shorter episode the long run's price is a poor first guess.


def lagrangian_bound(network: BroadcastNetwork, frames: int | None) -> float:
    clients = clients_of(network, (*BOUNDED, *FORESEEN), "lagrangian_bound", SIMULATE)
    if frames is None:
        warn_if_unstable(network)
    return _dual(clients, frames, _FULL_EFFORT)


def episode_bound(network: Network, frames: int, effort: float = _FLOOR_EFFORT) -> Bound | None:
    """A bound for this horizon that takes a moment, if one is known."""
    if outside(network, (*BOUNDED, *FORESEEN)):
        return None
    return Bound(_dual(ClientArrays(network), frames, effort), "bound")


def long_run_bound(network: Network) -> float | None:
    """`lower_bound(network)` where that holds, else None."""
    if outside(network, BOUNDED) or not network.cost.linear:
        return None
    return forms.long_run_counting_bound(ClientArrays(network))


def drawn_floors(
    networks: RandomNetworks, frames: int, seeds: Sequence[int]
) -> Iterator[tuple[Bound | None, float | None]]:
    """For each seed's network, a bound that takes about a millisecond, and `long_run_bound`."""
    # In the paper's model with equal weights, a short search for prices beats the simpler bounds.
    if (
        frames >= _SETTLED
        and not outside(networks, ["knowledge='none'"])
        and len(set(networks.weights)) == max(networks.initial_ages) == 1
        and networks.steps_per_frame < networks.clients <= _DRAWN_EFFORT / 10 / (frames + 20) ** 2
    ):
        pattern = drawn_network(networks, 0)
        for first in range(0, len(seeds), _BATCH):
            drawn = ClientArrays(pattern, draw_clients(networks, seeds[first : first + _BATCH])[0])
            values = _hurried_duals(drawn, frames), forms.paper_bound(drawn)
            for value, long_run in np.transpose(values).tolist():
                yield Bound(value, "bound"), long_run
    else:
        for network in (drawn_network(networks, seed) for seed in seeds):
            yield episode_bound(network, frames, _DRAWN_EFFORT), long_run_bound(network)


def _dual(clients: ClientArrays, frames: int | None, effort: float) -> float:
    """The best of the bounds that about so much effort can find."""
    if not outside(clients.network, BOUNDED):
        return long_run_dual(clients) if frames is None else _episode_dual(clients, frames, effort)
    # A station that foresees its channels does no better than if they were perfect.
    fields = clients.network._fields()
    fields.update(success=[1] * clients.count, correlation=None, knowledge="statistics")
    return max(
        _dual(ClientArrays(Network(**fields)), frames, effort / 20),
        foresight.own_channels_bound(clients, frames, effort),
        foresight.belief_bound(clients, frames, effort),
    )


def long_run_dual(clients: ClientArrays) -> float:
    """The long-run Lagrangian bound, or a simpler one where that is higher.

    That happens under arrivals, and where a cost's table of ages has to be cut short.
    """
    oldest = int(max(min(forms.ages_needed(clients).max(), MAX_TABLE / clients.count), 1))
    bounds = [forms.decouple(clients, oldest).value]
    if clients.network.cost.power is not None:
        bounds.append(forms.long_run_counting_bound(clients))
    if clients.network.arrivals is not None:
        bounds.append(forms.own_channel_cost(clients, clients.frame_success, None, oldest))
    return max(bounds)


def _episode_dual(clients: ClientArrays, frames: int, effort: float) -> float:
    """Where the effort is too little for a price per frame, bounds that cost far less remain."""
    needed = forms.ages_needed(clients)
    table = min(MAX_TABLE, effort / 1000)
    oldest = int(max(min(needed.max(), frames, table / clients.count), 1))
    bounds = [forms.own_channel_cost(clients, clients.frame_success, frames, oldest)]
    if clients.network.cost.power is not None:
        bounds.append(forms.finite_counting_bound(clients, frames))
    if clients.count > table:
        return max(bounds)

    decoupled = forms.decouple(clients, oldest)
    bounds.append(_one_price(clients, frames, decoupled, oldest))
    caps = np.minimum(needed, oldest).astype(np.int64)
    rounds = affordable_rounds(effort / (frames * (caps + 20.0).sum() + _ROUND_OVERHEAD))
    if rounds and frames * clients.count <= MAX_TABLE:
        dual = _FrameDual(clients, frames, caps)
        bounds.append(dual.search(np.array([[decoupled.price]]), rounds)[0].item())
    return max(bounds)


def _one_price(
    clients: ClientArrays, frames: int, decoupled: forms.Decoupled, oldest: int
) -> float:
    """The long-run bound, less the most that starting young and ending old can save.

    With ages held level at A, a client's K frames cost at least K g + S(1) − S(A), where S is its
    differential cost (53). Sending until a delivery shows that S(A) − S(1) ≤ α f(A)/q + C/p.
    """
    # The linear closed form held no age level, but from this one on that changes only e^−30 of it.
    linear = clients.network.cost.linear
    level = np.ceil(decoupled.thresholds + 30 / clients.frame_success) if linear else oldest
    saved = clients.age_costs(level) / clients.frame_success
    saved += (decoupled.price + clients.prices) / clients.success
    return decoupled.value - float(saved.mean()) / frames


def _hurried_duals(drawn: ClientArrays, frames: int) -> Floats:
    """A bound on an episode for each of many networks.

    Only near an episode's ends do the best prices differ from the long run's. So they are sought on
    a shorter episode, whose middle is then stretched.
    """
    caps = np.minimum(forms.ages_needed(drawn), frames).astype(np.int64)
    steady = forms.best_price(drawn)
    prices = np.repeat(steady, frames, axis=1)
    # Lengths are rounded, so that many networks are searched at once.
    lengths = np.minimum(8 * np.ceil((12 + 3 * drawn.cycles.max(axis=1)) / 8), frames)
    for length in map(int, np.unique(lengths)):
        group, middle = lengths == length, 2 * length // 3
        dual = _FrameDual(ClientArrays(drawn.network, drawn.success[group]), length, caps[group])
        _, found = dual.search(steady[group], _HURRIED_ROUNDS, first_step=0.3)
        prices[group, :middle], prices[group, middle - length :] = np.hsplit(found, [middle])
    return _FrameDual(drawn, frames, caps)(prices)[0]


class _FrameDual:
    """The bound on J as a function of `prices[network, frame]`.

    Ages are held level at a cap for each client, which can only lower it.
    """

    def __init__(self, clients: ClientArrays, frames: int, caps: Ints) -> None:
        self._clients, self._frames = clients, frames
        self._table = np.ascontiguousarray(clients.cost_table(int(caps.max())).T)
        ages = clients.initial_ages + np.arange(frames)[:, None]
        self._unserved = np.ascontiguousarray(clients.age_costs(ages).T)
        # Without a buffer a client can use a frame only if a packet arrives in it.
        offered = clients.arrivals if clients.network.buffer == "none" else 1
        self._caps, self._success = np.atleast_2d(caps, clients.success)
        self._chances = np.atleast_2d(clients.frame_success * offered)
        self._room = np.empty((4, frames + caps.max() + 1))

    def __call__(self, prices: Floats) -> tuple[Floats, Floats]:
        """Each network's bound, and how many transmissions each frame is asked for too many."""
        totals, excess = np.zeros(len(prices)), np.zeros_like(prices)
        costs = self._table, self._unserved, self._clients.prices
        _respond(
            *costs, self._caps, self._success, self._chances, self._room, prices, totals, excess
        )
        slots = self._clients.network.steps_per_frame
        excess -= slots
        return (totals - slots * prices.sum(axis=1)) / (self._clients.count * self._frames), excess

    def search(self, steady: Floats, rounds: int, **options: float) -> tuple[Floats, Floats]:
        """The best bounds and their prices, from the long run's prices `[network, 1]`."""
        clients, table, elapsed = self._clients, self._table, np.arange(self._frames)
        # Slots are cheap while ages are still low, and when little of the episode is left.
        cycle = np.reshape(clients.cycles @ clients.weights / clients.weights.sum(), (-1, 1))
        grown = np.minimum((elapsed + clients.initial_ages.mean()) / cycle, 1)
        guess = steady * grown * np.minimum(elapsed[::-1] / cycle, 1)
        gains = clients.success * (self._unserved[:, -1] - table[:, 0] + table[:, -1])
        typical = np.maximum(steady, gains.mean(axis=-1, keepdims=True) / self._frames)
        return best_prices(self, guess, rounds, 1e-3 * typical + 1e-100, **options)


@summing_kernel
def _respond(
    table: Floats,
    unserved: Floats,
    fees: Floats,
    caps: Ints,
    success: Floats,
    chances: Floats,
    room: Floats,
    prices: Floats,
    totals: Floats,
    demand: Floats,
) -> None:
    """Add each client's least cost at `prices` to `totals`, and its transmissions to `demand`.

    `table[i, j]` is client i's cost at age j + 1, and `unserved[i, k]` is its cost in frame k if it
    has had no delivery yet. `chances` are those of a delivery in a frame in which it asks.
    """
    frames, one = prices.shape[1], np.uint64(1)
    values, earlier, idle_ages, asks_unserved = room[0], room[1], room[2], room[3]
    for n in range(len(prices)):
        for i in range(len(fees)):
            cap, chance, costs = caps[n, i], chances[n, i], table[i]
            for j in range(cap + 1):
                values[j] = 0.0
            first = 0.0
            for k in range(frames - 1, -1, -1):
                # Sending pays if the next frame's value without a delivery is above this.
                bar = values[0] + (prices[n, k] + fees[i]) / success[n, i]
                idle = 0
                for age in range(np.uint64(cap)):
                    later = values[age + one]
                    idle += later <= bar
                    earlier[age] = costs[age] + later - chance * max(later - bar, 0.0)
                earlier[cap] = earlier[cap - 1]
                values, earlier = earlier, values
                idle_ages[k], asks_unserved[k] = idle, first > bar
                first += unserved[i, k] - chance * max(first - bar, 0.0)
            totals[n] += first

            # The probability of each age from 1, oldest first, and that of no delivery yet.
            by_age, waiting = values, 1.0
            for j in range(cap + frames):
                by_age[j] = 0.0
            for k in range(frames):
                first_idle, idling = np.uint64(k + cap - idle_ages[k]), 0.0
                for place in range(np.uint64(k), first_idle):
                    by_age[place] *= 1 - chance
                for place in range(first_idle, np.uint64(k + cap)):
                    idling += by_age[place]
                served = chance * (1 - waiting * (1 - asks_unserved[k]) - idling)
                waiting *= 1 - chance * asks_unserved[k]
                # As the window moves on, every age rises by one, up to the cap.
                by_age[k + cap] = served
                by_age[k + 1] += by_age[k]
                demand[n, k] += served / success[n, i]
