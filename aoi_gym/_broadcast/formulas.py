"""The four policies of Kadota et al. (2018). `adapted.py` has their forms under options."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.constants import frame_success
from aoi_gym._broadcast.game import AGE, PENDING, SUCCESS, WEIGHT
from aoi_gym._compiled import U, implements, inlined
from aoi_gym._engine import hooks
from aoi_gym._engine.index import Columns
from aoi_gym._problem import Floats

GREEDY, MAX_WEIGHT, WHITTLE, RANDOMIZED = range(4)
TIE = 1e-6  # Indices within this fraction of the largest are tied.


class PaperIndex(NamedTuple):
    """Greedy's index is h. Max-Weight's and Whittle's are both p α h (h + offset)."""

    policy: int
    slots: int
    gains: Floats  # [client, run], as are the offsets.
    offsets: Floats


class PaperShares(NamedTuple):
    unused: int = 0


@inlined
def whittle_offset(success: float, slots: int) -> float:
    """From equation (57): (1 + (1 − p)^T) / (1 − (1 − p)^T)."""
    return 2 / frame_success(success, slots) - 1


@implements(hooks.prepare, PaperIndex)
def _prepare_index(rule: PaperIndex, seen: Columns, runs: range, scores: Floats) -> None:
    for client in range(U(len(scores))):
        for run in runs:
            p = np.float64(seen.values[SUCCESS, client, run])
            rule.gains[client, run] = p * seen.values[WEIGHT, client, run]
            offset = whittle_offset(p, rule.slots) if rule.policy == WHITTLE else 2.0
            rule.offsets[client, run] = offset


@implements(hooks.score, PaperIndex)
def _score(rule: PaperIndex, seen: Columns, runs: range, scores: Floats) -> None:
    if rule.policy == GREEDY:
        return score_ages(seen.values, runs, scores)
    ages, pending = seen.values[AGE], seen.values[PENDING]
    for client in range(U(len(scores))):
        for run in runs:
            age = np.float64(ages[client, run])
            index = rule.gains[client, run] * age * (age + rule.offsets[client, run])
            scores[client, run] = index if pending[client, run] > 0 else -np.inf


@inlined
def score_ages(seen: NDArray[np.float32], runs: range, scores: Floats) -> None:
    for client in range(U(len(scores))):
        for run in runs:
            age = seen[AGE, client, run]
            scores[client, run] = age if seen[PENDING, client, run] > 0 else -np.inf


@implements(hooks.prepare, PaperShares)
def _add_up_shares(rule: PaperShares, seen: Columns, runs: range, scores: Floats) -> None:
    """Randomized draws a client with probability β / Σβ, where β = √(α/p)."""
    values = seen.values
    for run in runs:
        total = 0.0
        for client in range(U(len(scores))):
            total += math.sqrt(
                np.float64(values[WEIGHT, client, run]) / values[SUCCESS, client, run]
            )
            scores[client, run] = total
        for client in range(U(len(scores))):
            scores[client, run] /= total
