"""A policy's expected cost, where that takes only a moment."""

import contextlib
import copy
import functools
import warnings
from typing import Any

from aoi_gym._checks import TooLargeError
from aoi_gym._policy import Wrapped, stationary
from aoi_gym._problem import AnyNetwork, Problem
from aoi_gym.baselines._base import own_rule
from aoi_gym.baselines._names import CLASSES, resolve_policy

_ROWS, _A_CALL = 300_000, 100  # Observations that a policy may be asked, and what a call counts.
_MOVES, _SETTLED = 300_000_000, 3_000  # States times frames, of which most chains need no more.


def cheap_cost(policy: Any, network: AnyNetwork, frames: int) -> float | None:
    """`theory.expected_cost`, or None where that is refused or would take long."""
    if isinstance(policy, str) and policy in CLASSES:
        return _of_baseline(policy, network._problem, frames)
    if isinstance(policy, Wrapped):
        return None
    policy = resolve_policy(policy, network)
    rule = own_rule(policy)
    left = min(_ROWS, _MOVES // min(frames, _SETTLED))

    def rationed(observations: Any, masks: Any) -> Any:
        nonlocal left
        if (left := left - len(masks) - _A_CALL) < 0:
            raise TooLargeError("it reaches too many states")
        return decide(observations, masks)

    # A policy need not work in states that its runs never met.
    with contextlib.suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        decide = stationary(policy if rule else copy.deepcopy(policy), network)  # It may learn.
        return network._problem.expected_cost(rationed, rule, frames)
    return None


@functools.lru_cache(maxsize=64)
def _of_baseline(name: str, problem: Problem, frames: int) -> float | None:
    return cheap_cost(resolve_policy(name, problem.network), problem.network, frames)
