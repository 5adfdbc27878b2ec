"""Counting what a learner uses, so that a result records it and need not take it on trust."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from aoi_gym.envs import BroadcastEnv, BroadcastVectorEnv


@contextlib.contextmanager
def counting_steps() -> Iterator[Counter[str]]:
    """Gives the steps that this process's environments take meanwhile, by their reward.

    A learner makes its own environments, so their classes are the only place to count.
    """
    steps: Counter[str] = Counter()

    def counted(step: Callable[..., Any]) -> Callable[..., Any]:
        def counted_step(env: Any, *arguments: Any, **keywords: Any) -> Any:
            steps[env._simulator.reward] += env._simulator.runs
            return step(env, *arguments, **keywords)

        return counted_step

    originals: dict[Any, Any] = {kind: kind.step for kind in (BroadcastEnv, BroadcastVectorEnv)}
    try:
        for kind, step in originals.items():
            kind.step = counted(step)
        yield steps
    finally:
        for kind, step in originals.items():
            kind.step = step
