"""When a simulated figure, or its interval, cannot be taken at its word."""

import math
from typing import NamedTuple

import numpy as np

from aoi_gym._evaluation.statistics import interval, skewness
from aoi_gym._problem import AnyNetwork, Floats, Service

TOLERANCE = 0.01  # A limit counts as met if it is missed by no more than this fraction of it.
# By the Edgeworth expansion, skewness γ costs Student's interval about γ²/4n of its coverage.
_SKEW_A_ROOT_RUN, _LEAST_SKEW = 0.55, 4.0


class Violation(NamedTuple):
    """The constraint that a policy misses by most, or comes nearest to missing.

    Attributes:
        mean: How far its usage is on the wrong side of the limit, as a fraction of the limit.
            It is negative if every limit is met with room to spare.
        interval: The 95% interval of `mean`.
        constraint: Which constraint that is.
    """

    mean: float
    interval: tuple[float, float]
    constraint: str


def interval_doubt(
    network: AnyNetwork, costs: Floats, frames: int, service: Service | None, acted: bool
) -> str | None:
    """Why these runs alone give no upper end that covers the expected cost, if they do not."""
    problem, runs = network._problem, len(costs)
    if runs < 2:
        return None
    if not np.isfinite(costs).all():
        return "the cost is too large for a float"
    low, high = interval(costs)
    agree = np.ptp(costs) <= 1e-12 * np.abs(costs).max()
    if agree and acted and frames > 1 and problem.is_random:
        return "every run cost the same, so they may all have missed a rare, costly event"
    if acted and problem.unseen_cost(service, runs, frames) > (high - low) / 8:
        return "much of the cost comes from events too rare for these runs to have met"
    if not agree and abs(skew := skewness(costs)) > max(
        _SKEW_A_ROOT_RUN * math.sqrt(runs), _LEAST_SKEW
    ):
        return f"a few runs carry the cost (its skewness is {skew:.1f})"
    return None


def feasibility(network: AnyNetwork, violations: Floats) -> tuple[bool | None, Violation]:
    """Whether every limit is met, and the worst violation, from `violations[run, constraint]`.

    Calling a policy infeasible takes any one constraint, so there the level is Bonferroni's.
    """
    from scipy.special import stdtrit

    (runs, count), means = violations.shape, violations.mean(axis=0)
    at = int(means.argmax())
    worst = Violation(
        float(means[at]), interval(violations[:, at]), network._problem.constraints[at]
    )
    if runs < 2:
        return (None if network._problem.is_random else worst.mean <= TOLERANCE), worst
    errors = violations.std(axis=0, ddof=1) / math.sqrt(runs)
    if (means - stdtrit(runs - 1, 1 - 0.025 / count) * errors > TOLERANCE).any():
        return False, worst
    met = (means + stdtrit(runs - 1, 0.975) * errors <= TOLERANCE).all()
    return (True if met else None), worst
