"""The game of Kadota et al. (2018), on any number of channels. Other options make a variant."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym import _rng as rng
from aoi_gym._broadcast.network import BroadcastNetwork, Network, RandomNetworks
from aoi_gym._broadcast.options import COLUMNS
from aoi_gym._compiled import Index, Records, U, by_run, implements, inlined, of_run, record
from aoi_gym._engine import hooks
from aoi_gym._engine.index import Columns
from aoi_gym._engine.sharing import Picks, Sharing, new_sharing
from aoi_gym._problem import Floats, Game, Ints, Observations, Seeds, Totals

AGE, PENDING, SUCCESS, WEIGHT = map(COLUMNS.index, ("age", "pending", "success", "weight"))
LINK = record(key="u8", success="f8", attempts="i8", deliveries="i8")


class Paper(NamedTuple):
    seen: Columns
    ages: NDArray[np.int32]  # [client, run], as are the `links`.
    weights: Floats  # See `of_run`.
    links: Records
    shown: NDArray[np.uint64]  # The columns of `seen` that an observation has.
    slots: int  # T
    steps: int  # In a frame: T, or the number of channels.


@implements(hooks.step, Paper)
def _step(game: Paper, slot: hooks.Slot, runs: range) -> bool:
    ages, shown, pending = game.ages, game.seen.values[AGE], game.seen.values[PENDING]
    taken, actions = slot.picks.taken, slot.picks.actions
    for pick in range(U(len(actions))):
        for run in runs:
            if pick < taken[run]:
                client = actions[pick, run]
                link = game.links[client, run]
                link.attempts += 1
                # A client's n-th transmission has the same outcome under every policy.
                arrived = rng.bernoulli(link.key, link.attempts, link.success)
                link.deliveries += arrived
                pending[client, run] = 1 - arrived
    if slot.number + 1 == game.slots:
        for client in range(U(len(ages))):
            for run in runs:
                older = np.int32(ages[client, run] + 1)
                age = older if pending[client, run] > 0 else np.int32(1)
                ages[client, run], shown[client, run], pending[client, run] = age, age, 1
    return True


@implements(hooks.cost, Paper)
def _cost(game: Paper, client: Index, run: Index) -> float:
    return float(of_run(game.weights, client, run) * game.ages[client, run])


@implements(hooks.age, Paper)
def present_age(game: Any, client: Index, run: Index) -> int:
    return game.ages[client, run]


@implements(hooks.cost_to_go, Paper)
def _cost_to_go(game: Paper, picks: Picks, run: Index, step: int) -> float:
    """Σ α h over the ages that the next frame would have, as things stand."""
    seen, ahead, total = game.seen.values, step == game.steps, 0.0
    for client in range(U(len(game.ages))):
        kept = game.ages[client, run] if seen[PENDING, client, run] > 0 else 0
        total += of_run(game.weights, client, run) * (kept + 1 + ahead)
    for pick in range(picks.taken[run]):
        client = picks.actions[pick, run]
        total -= (
            seen[SUCCESS, client, run] * of_run(game.weights, client, run) * game.ages[client, run]
        )
    return total


@implements(hooks.observe, Paper)
def _observe(game: Paper, runs: range, observations: Observations) -> None:
    show(game.seen.values, game.shown, runs, observations)


@inlined
def show(seen: NDArray[np.float32], shown: Any, runs: range, observations: Observations) -> None:
    """Four columns at a time, which are stored as one vector. The last four may overlap."""
    width = len(shown)
    for client in range(seen.shape[1]):
        for column in range(0, width, 4):
            first = min(column, width - 4)
            a, b, c, d = shown[first], shown[first + 1], shown[first + 2], shown[first + 3]
            own, at = U(client), U(client * width + first)
            for run in runs:
                four = seen[a, own, run], seen[b, own, run], seen[c, own, run], seen[d, own, run]
                for offset in range(4):
                    observations[run, at + U(offset)] = four[offset]


class PaperGame(Game):
    network: BroadcastNetwork

    def __init__(self, network: BroadcastNetwork, runs: int) -> None:
        self.network, self.runs = network, runs
        self.sharing = channel_sharing(network)
        zeros = functools.partial(by_run, runs, network.clients)
        shown = np.array([COLUMNS.index(name) for name in network._layout.columns], np.uint64)
        self.arrays = Paper(
            Columns(by_run(runs, int(shown[-1]) + 1, network.clients, dtype=np.float32), PENDING),
            zeros(dtype=np.int32),
            zeros() if isinstance(network, RandomNetworks) else np.array(network.weights),
            zeros(dtype=LINK),
            shown,
            network.slots_per_frame,
            network.steps_per_frame,
        )
        self._initial_ages = np.array(network.initial_ages)[:, None]

    def reset(self, which: Any, seeds: Seeds, network_seeds: Seeds) -> None:
        game, seen = self.arrays, self.arrays.seen.values
        success, weights = (values.T for values in draw_clients(self.network, network_seeds))
        links = np.zeros((self.network.clients, len(seeds)), LINK)
        links["key"], links["success"] = self._keys(seeds, rng.CHANNEL), success
        game.links[:, which] = links
        game.ages[:, which] = seen[AGE][:, which] = self._initial_ages
        if game.weights.ndim > 1:
            game.weights[:, which] = weights
        seen[WEIGHT][:, which] = weights
        seen[SUCCESS][:, which], seen[PENDING][:, which] = success, 1

    def redraw(self, seeds: Seeds) -> None:
        self.arrays.links["key"][:, : self.runs] = self._keys(seeds, rng.CHANNEL)

    def _keys(self, seeds: Seeds, stream: np.uint64) -> Seeds:
        return rng.stream_keys(seeds, stream, self.network.clients).T

    def reward_scales(self, which: Any) -> Floats:
        """Ten times the bound (7)."""
        success, weights = self.clients_of(which)
        demand = np.sqrt(weights / success).sum(axis=1)
        waiting = demand**2 / self.network.steps_per_frame
        return 10 * (waiting + weights.sum(axis=1)) / (2 * self.network.clients)

    def clients_of(self, which: Any) -> tuple[Floats, Floats]:
        """The p and the α of these runs, as `[run, client]`; one row if they are fixed."""
        if isinstance(self.network, Network):
            return np.array([self.network.success]), np.array([self.network.weights])
        game = self.arrays
        return game.links["success"][:, which].T.copy(), game.weights[:, which].T.copy()

    def totals(self, totals: Totals, frames: int) -> Totals:
        network, links = self.network, self.arrays.links[:, : self.runs]
        counts = {name: links[name].sum(axis=1) for name in ("attempts", "deliveries")}
        counts["peaks"] = self._peaks(frames).sum(axis=1)
        totals = totals._replace(counts={**totals.counts, **counts})
        if not network.cost.linear or network.transmission_cost:
            return totals
        weight = self.clients_of(slice(self.runs))[1].mean(axis=1)
        return totals._replace(ewsaoi=network.slots_per_frame * (weight / 2 + totals.costs))

    def _peaks(self, frames: int) -> Ints:
        """The sums of the ages just before the deliveries, each of which cut so much off."""
        return self._initial_ages + frames - self.arrays.ages[:, : self.runs]


def channel_sharing(network: BroadcastNetwork) -> Sharing:
    """Any clients may be sent to together, one on each channel."""
    masked = network.slots_per_frame > 1 or network.arrivals is not None
    return new_sharing(network._action_candidates, [network.channels])._replace(masked=masked)


def drawn_network(network: BroadcastNetwork, seed: int) -> Network:
    """The network of the episode with this seed."""
    if isinstance(network, Network):
        return network
    success, weights = draw_clients(network, [seed])
    return Network(success[0], weights[0], **network._shared_fields())


def draw_clients(network: BroadcastNetwork, seeds: ArrayLike) -> list[Floats]:
    """The p and the α of these seeds' networks as `[seed, client]`; one row if they are fixed."""
    if not isinstance(network, RandomNetworks):
        return [np.array([network.success]), np.array([network.weights])]
    values = []
    ranges = {rng.SUCCESS_DRAW: network.success, rng.WEIGHT_DRAW: network.weights}
    for stream, (low, high) in ranges.items():
        fraction = (rng.stream_keys(seeds, stream, network.clients) >> np.uint64(11)) * 2.0**-53
        values.append(np.maximum(high - (high - low) * fraction, low))
    return values
