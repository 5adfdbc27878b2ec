"""When a simulated figure, or its interval, cannot be taken at its word."""

import math
from typing import NamedTuple

import numpy as np

from aoi_gym._evaluation.statistics import interval
from aoi_gym._problem import AnyNetwork, Floats, Service

TOLERANCE = 0.01  # A limit counts as met if it is missed by no more than this fraction of it.
# By the Edgeworth expansion, skewness γ costs Student's interval about γ²/4n of its coverage.
_SKEW_A_ROOT_RUN, _LEAST_SKEW = 0.55, 4.0
_REMEDY = "use far more runs or frames, or theory.expected_cost for the exact value"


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
    """Why the 95% interval of `costs` covers less often than it claims, if it does."""
    problem, runs = network._problem, len(costs)
    if runs < 2:
        return None
    low, high = interval(costs)
    agree = np.ptp(costs) <= 1e-12 * np.abs(costs).max()
    if agree and acted and frames > 1 and problem.is_random:
        cause = "every run cost the same, so they may all have missed a rare, costly event"
    elif acted and problem.unseen_cost(service, runs, frames) > (high - low) / 8:
        cause = "much of the cost comes from events too rare for these runs to have met"
    elif not agree and abs(skew := skewness(costs)) > max(
        _SKEW_A_ROOT_RUN * math.sqrt(runs), _LEAST_SKEW
    ):
        cause = f"a few runs carry the cost (its skewness is {skew:.1f})"
    else:
        return None
    return f"the 95% interval is not reliable, since {cause}; {_REMEDY}"


def skewness(values: Floats) -> float:
    """The third standardized moment of a sample whose values are not all equal."""
    centred = values - values.mean()
    centred /= np.abs(centred).max()
    return float((centred**3).mean() / (centred**2).mean() ** 1.5)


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
