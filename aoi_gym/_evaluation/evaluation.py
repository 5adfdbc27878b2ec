"""`evaluate`: a policy's cost by simulation, with its interval."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._evaluation.episodes import play_batched, play_in_environments
from aoi_gym._evaluation.rollouts import Episodes, roll_out
from aoi_gym._evaluation.statistics import interval
from aoi_gym._evaluation.tally import Tally
from aoi_gym._model import checks
from aoi_gym._model.network import AnyNetwork, NetworkLike, resolve, resolve_frames
from aoi_gym._model.seeds import episode_seeds
from aoi_gym._policy import Actor, Policy, Wrapped, check_fit
from aoi_gym._sim import histogram
from aoi_gym._solvers.cautions import cautions
from aoi_gym.baselines import MaxWeight, Optimal, Randomized, Whittle
from aoi_gym.baselines._compiled import CompiledPolicy
from aoi_gym.baselines._names import resolve_policy


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What a policy cost in simulation. Arrays for clients average over all runs.

    Attributes:
        mean: The cost J, averaged over the runs.
        interval: The 95% interval of `mean`, as (low, high). Infinite for a single run.
        per_run: Each run's J.
        ewsaoi: The paper's expected weighted sum age (2), in slots: T·mean(α)/2 + T·J. It is
            None under another cost or a transmission cost, where J is not an age.
        frames: The frames in each run.
        seeds: Each run's seed: `env.reset(seed=seeds[r])` replays run r.
        network: The network that was simulated.
        mean_age: Each client's age at the start of a frame, in frames.
        peak_age: Each client's age just before a delivery; NaN if it never had one.
        delivery_rate: Each client's deliveries in a frame.
        slot_share: The share of steps in which each client was sent to.
        wasted_share: The share of steps spent on a client that was not pending.
        age_quantiles: On request, the ages `[level, client]`. Those above 1,023 are rounded down
            by less than 0.2%.
    """

    mean: float
    interval: tuple[float, float]
    per_run: NDArray[np.float64]
    ewsaoi: float | None
    frames: int
    seeds: list[int]
    network: AnyNetwork
    mean_age: NDArray[np.float64]
    peak_age: NDArray[np.float64]
    delivery_rate: NDArray[np.float64]
    slot_share: NDArray[np.float64]
    wasted_share: float
    age_quantiles: NDArray[np.int64] | None

    def to_dict(self) -> dict[str, Any]:
        """Everything but the network as plain data, with None for what is not finite."""
        names = (field.name for field in dataclasses.fields(self) if field.name != "network")
        return {name: _plain(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"Evaluation(mean={self.mean:.6g}, interval=({low:.6g}, {high:.6g}), "
            f"runs={len(self.seeds)}, frames={self.frames})"
        )


def evaluate(
    policy: Policy | str,
    network: NetworkLike,
    *,
    frames: int | None = None,
    runs: int = 100,
    seed: int = 0,
    quantiles: Sequence[float] | None = None,
) -> Evaluation:
    """Simulate `policy`. Under one `seed`, every policy meets the same luck.

    Args:
        policy: A baseline's name, an object with Stable-Baselines3's `predict`, a function from
            one observation to an action, or a `Wrapped` policy.
        network: A `Network`, `RandomNetworks`, a scenario's name, a file's path or a dict.
        frames: The frames in each run; by default the scenario's own, else 200.
        runs: The number of episodes.
        seed: What the episodes' seeds derive from. Training never uses those seeds.
        quantiles: Levels from 0 to 1 at which to report each client's age.
    """
    frames = resolve_frames(network, frames)
    seeds = episode_seeds("evaluate", seed, checks.whole("runs", runs, checks.MAX_RUNS))
    network = resolve(network)
    for caution in cautions(network):
        warnings.warn(caution, stacklevel=2)
    return evaluate_on(policy, network, frames, seeds, quantiles=quantiles)


def evaluate_on(
    policy: Any,
    network: NetworkLike,
    frames: int,
    seeds: Sequence[int],
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    quantiles: Sequence[float] | None = None,
    network_seeds: Sequence[int] | None = None,
) -> Evaluation:
    """`evaluate` on given seeds. `network_seeds` draws `RandomNetworks` apart from the luck."""
    network = resolve(network)
    levels = None if quantiles is None else _levels(quantiles, network)
    policy = resolve_policy(policy, network)
    runs, tally = len(seeds), Tally(network.clients, len(seeds), ages=levels is not None)
    luck = np.array(seeds, dtype=np.uint64)
    drawn_from = luck if network_seeds is None else np.array(network_seeds, dtype=np.uint64)
    episodes = Episodes(network, frames, luck, drawn_from, tally, progress or (lambda _: None))
    if isinstance(policy, Wrapped) or not Actor(policy).batched:
        assert network_seeds is None, "an environment draws its network from its own seed"
        play_in_environments(policy, episodes)
    else:
        check_fit(policy, network)
        _warn_if_misplaced(policy, network)
        if isinstance(policy, CompiledPolicy) and policy._rolls_out(network):
            roll_out(policy, episodes, threads)
        else:
            play_batched(policy, episodes)
    episodes.progress(1.0)
    mean, deliveries = float(tally.costs.mean()), tally.total("deliveries")
    slots, is_age = network.slots_per_frame, network.cost.linear and not network.transmission_cost
    return Evaluation(
        mean=mean,
        interval=interval(tally.costs),
        per_run=tally.costs,
        ewsaoi=slots * (tally.mean_weight / 2 + mean) if is_age else None,
        frames=frames,
        seeds=luck.tolist(),
        network=network,
        mean_age=tally.total("age_total") / (runs * frames),
        peak_age=tally.total("peaks") / np.where(deliveries, deliveries, np.nan),
        delivery_rate=deliveries / (runs * frames),
        slot_share=tally.total("attempts") / (runs * episodes.steps),
        wasted_share=tally.wasted / (runs * episodes.steps),
        age_quantiles=None if levels is None else histogram.age_quantiles(tally.counts, levels),
    )


def _warn_if_misplaced(policy: Any, network: AnyNetwork) -> None:
    """A baseline that is adapted to another network would pass for a weak one."""
    if isinstance(policy, Optimal):
        own = policy.network._fields() | {"names": None, "initial_ages": None}
        given = network._fields() | {"names": None, "initial_ages": None}
        others = [name for name in own | given if own.get(name) != given.get(name)]
    elif isinstance(policy, MaxWeight | Randomized | Whittle):
        others = policy._differences(network)
    else:
        return
    if others:
        warnings.warn(
            f"this {type(policy).__name__} was made for a network with another "
            f"{' and '.join(others)}, so it is not at its best; pass its name, or make it for "
            "this network",
            stacklevel=4,
        )


def _levels(quantiles: Any, network: AnyNetwork) -> list[float]:
    checks.whole("the number of clients for quantiles", network.clients, histogram.MAX_CLIENTS)
    given = quantiles if checks.is_list(quantiles) else [quantiles]
    levels = [checks.number("a quantile", level) for level in given]
    if not all(0 <= level <= 1 for level in levels):
        raise ValueError(f"quantiles must be from 0 to 1, not {checks.shown(quantiles)}")
    return levels


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | tuple | list):
        return [_plain(item) for item in (value.tolist() if hasattr(value, "tolist") else value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
