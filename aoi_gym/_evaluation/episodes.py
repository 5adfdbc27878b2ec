"""Playing the episodes of a policy that Python must call at every step."""

from typing import Any

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from aoi_gym._evaluation.rollouts import Episodes
from aoi_gym._model.network import AnyNetwork
from aoi_gym._policy import Actor, Wrapped, check_wrapped_fit
from aoi_gym._sim.histogram import count_ages
from aoi_gym._sim.simulator import Simulator
from aoi_gym.baselines import Randomized
from aoi_gym.baselines._names import resolve_policy
from aoi_gym.envs import BroadcastEnv

_BATCH_CELLS = 2**16  # Clients × runs in one call of `predict`.
_BATCH_ENVIRONMENTS = 128


def play_batched(policy: Any, episodes: Episodes) -> None:
    """Play many episodes side by side, with one call of `predict` a step."""
    network, steps, runs = episodes.network, episodes.steps, len(episodes.seeds)
    size = max(1, _BATCH_CELLS // network.clients)
    for first in range(0, runs, size):
        seeds = episodes.seeds[first : first + size]
        actor, simulator = actor_for(policy, seeds), Simulator(network, len(seeds))
        drawn_from = episodes.network_seeds[first : first + size]
        view = simulator.reset(np.arange(len(seeds)), seeds, network_seeds=drawn_from)
        counts = episodes.tally.new_counts()
        for step in range(steps):
            if counts.size and step % network.steps_per_frame == 0:
                count_ages(simulator.state, counts)
            view = simulator.step(actor(view.observations, view.masks))
            if step % 64 == 0:
                episodes.progress((first + len(seeds) * step / steps) / runs)
        episodes.tally.add(first, simulator.state, counts)


def play_in_environments(policy: Any, episodes: Episodes) -> None:
    """Play each episode in an environment of its own, behind the policy's wrappers if any.

    A plain function may keep state of its own, so it gets one whole episode after another.
    """
    policy, wrappers = unwrapped(policy, episodes.network)
    runs, size = len(episodes.seeds), 1
    if Actor(policy).batched:
        size = max(1, min(_BATCH_ENVIRONMENTS, _BATCH_CELLS // (8 * episodes.network.clients)))
    for first in range(0, runs, size):
        seeds = episodes.seeds[first : first + size]
        actor, counts = actor_for(policy, seeds), episodes.tally.new_counts()
        players = [_Player(episodes, wrappers, seed, counts) for seed in seeds.tolist()]
        try:
            _play_together(actor, players, episodes, first)
        finally:
            for player in players:
                player.env.close()
        for run, player in enumerate(players, first):
            episodes.tally.add(run, player.base.state, counts)
            counts = episodes.tally.new_counts()


def _play_together(actor: Actor, players: list["_Player"], episodes: Episodes, first: int) -> None:
    space, step = players[0].env.observation_space, 0
    check_wrapped_fit(actor.policy, episodes.network, players[0].env)
    while any(player.playing for player in players):
        observations: Any = [player.observation for player in players]
        if actor.batched:
            batch: Any = create_empty_array(space, len(players))
            observations = concatenate(space, observations, batch)
        masks: Any = players
        if actor.masked:
            masks = np.array([player.env.get_wrapper_attr("action_masks")() for player in players])
        actions = actor(observations, masks)
        if actions.ndim == 0 or len(actions) != len(players):
            actions = _one_each(actions, len(players))
        for player, action in zip(players, actions, strict=True):
            player.step(action)
        if step % 256 == 0:
            part = min(step / episodes.steps, 1)
            episodes.progress((first + len(players) * part) / len(episodes.seeds))
        step += 1


def _one_each(actions: Any, count: int) -> Any:
    if actions.size != count:
        raise ValueError(f"expected {count} actions, one for each observation, not {actions.size}")
    return actions.reshape(count)


class _Counting(BroadcastEnv):
    """Keeps the results below the wrappers, where none can alter them."""

    counts: Any

    @property
    def state(self) -> Any:
        return self._simulator.state

    def step(self, action: Any) -> Any:
        if self.counts.size and self.state.blocks["slot"][0, 0] == 0:
            count_ages(self.state, self.counts)
        return super().step(action)


class _Player:
    def __init__(self, episodes: Episodes, wrappers: list[Any], seed: int, counts: Any) -> None:
        self.base = _Counting(episodes.network, episodes.frames)
        self.base.counts = counts
        self.env: Any = self.base
        for wrapper in wrappers:
            self.env = wrapper(self.env)
        if getattr(self.env, "unwrapped", None) is not self.base:
            raise ValueError("a wrapper must return the environment that it is given, wrapped")
        self.observation, self.playing = self.env.reset(seed=seed)[0], True

    def step(self, action: Any) -> None:
        if not self.playing:
            return
        self.observation, _, terminated, truncated, _ = self.env.step(action)
        self.playing = not (terminated or truncated)
        if self.playing:
            return
        if (played := self.base.state.of_runs("frame")[0]) != self.base.frames:
            raise ValueError(
                f"a wrapper ended the episode after {played} of {self.base.frames} frames, so its "
                "cost is not comparable; remove the time limit, or evaluate fewer frames"
            )


def unwrapped(policy: Any, network: AnyNetwork) -> tuple[Any, list[Any]]:
    """The policy inside any `Wrapped`, and its wrappers in the order in which to apply them."""
    wrappers = []
    while isinstance(policy, Wrapped):
        wrappers.append(policy.wrapper)
        policy = policy.policy
    return resolve_policy(policy, network), wrappers


def actor_for(policy: Any, seeds: Any) -> Actor:
    """What plays the episodes with these seeds, from which Randomized takes its own."""
    return Actor(policy._for_runs(seeds) if isinstance(policy, Randomized) else policy)
