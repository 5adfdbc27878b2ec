"""Counting what a learner uses, so that a result records it and need not take it on trust."""

import contextlib
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from aoi_gym._evaluation import evaluation
from aoi_gym.envs import BroadcastEnv, BroadcastVectorEnv

EVALUATED = "evaluate"


@contextlib.contextmanager
def counting_steps() -> Iterator[Counter[str]]:
    """Gives the steps that this process's environments take meanwhile, by their reward.

    A learner makes its own environments, so their classes are the only place to count. Steps that
    `evaluate` takes without an environment have no reward, and come under EVALUATED.
    """
    steps: Counter[str] = Counter()

    def counted(step: Callable[..., Any]) -> Callable[..., Any]:
        def counted_step(env: Any, *arguments: Any, **keywords: Any) -> Any:
            steps[env._simulator.reward] += env._simulator.runs
            return step(env, *arguments, **keywords)

        return counted_step

    def counted_episodes(play: Callable[..., Any]) -> Callable[..., Any]:
        def counted_play(policy: Any, episodes: Any, *arguments: Any) -> Any:
            # Who called `evaluate_on`? The learning curve of `train` selects nothing.
            if not sys._getframe(2).f_globals.get("__name__", "").startswith("aoi_gym.agents."):
                steps[EVALUATED] += episodes.steps * len(episodes.seeds)
            return play(policy, episodes, *arguments)

        return counted_play

    with contextlib.ExitStack() as stack:
        for owner, name, wrap in (
            (BroadcastEnv, "step", counted),
            (BroadcastVectorEnv, "step", counted),
            (evaluation, "roll_out", counted_episodes),
            (evaluation, "play_batched", counted_episodes),
        ):
            original = getattr(owner, name)
            stack.callback(setattr, owner, name, original)
            setattr(owner, name, wrap(original))
        yield steps
