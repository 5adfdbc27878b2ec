"""The four policies of Kadota et al. (2018). `adapted.py` has their forms under options."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.game import AGE, PENDING
from aoi_gym._compiled import U, implements, inlined, of_run
from aoi_gym._engine import hooks
from aoi_gym._engine.index import Columns
from aoi_gym._problem import Floats

GREEDY, MAX_WEIGHT, WHITTLE, RANDOMIZED = range(4)
TIE = 1e-6  # Indices within this fraction of the largest are tied.
_NEVER = np.float32(-np.inf)


class PaperIndex(NamedTuple):
    """Greedy's index is h. Max-Weight's and Whittle's are both p α h (h + offset).

    Like the observation they are in single precision, so that a vector holds twice as many.
    """

    policy: int
    gains: Floats  # See `of_run`.
    offsets: Floats


def paper_shares(success: Floats, weights: Floats) -> Floats:
    """Randomized draws a client with probability β / Σβ, where β = √(α/p)."""
    with np.errstate(all="ignore"):
        beta = np.sqrt(weights.astype(float) / success)
        return beta / beta.sum(axis=0)


def whittle_offset(success: Floats, slots: int) -> Floats:
    """From equation (57): (1 + (1 − p)^T) / (1 − (1 − p)^T)."""
    with np.errstate(all="ignore"):
        return -2 / np.expm1(slots * np.log1p(-success)) - 1


def paper_index(policy: int, success: Floats, weights: Floats, slots: int) -> PaperIndex:
    if policy != WHITTLE:
        return PaperIndex(policy, success * weights, np.full_like(success, 2.0))
    return PaperIndex(policy, success * weights, whittle_offset(success, slots))


@implements(hooks.score, PaperIndex)
def _score(rule: PaperIndex, seen: Columns, runs: range, scores: Floats) -> None:
    if rule.policy == GREEDY:
        return score_ages(seen.values, runs, scores)
    if rule.policy == RANDOMIZED:
        return None
    ages, pending = seen.values[AGE], seen.values[PENDING]
    for client in range(U(len(scores))):
        for run in runs:
            age = ages[client, run]
            index = (
                of_run(rule.gains, client, run) * age * (age + of_run(rule.offsets, client, run))
            )
            scores[client, run] = index if pending[client, run] > 0 else _NEVER


@inlined
def score_ages(seen: NDArray[np.float32], runs: range, scores: Floats) -> None:
    for client in range(U(len(scores))):
        for run in runs:
            age = seen[AGE, client, run]
            scores[client, run] = age if seen[PENDING, client, run] > 0 else _NEVER
