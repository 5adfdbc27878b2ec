"""Confidence intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike

_LONGEST = 3.0  # The most by which skewness may stretch one side of Student's interval.


def interval(values: ArrayLike) -> tuple[float, float]:
    """The 95% interval for the mean. One value says nothing of it: (-inf, inf).

    It is Student's, with the side of the longer tail stretched by Hall's (1992) transformation.
    The skewness first loses one standard error, so that a normal sample's interval stays narrow.
    """
    from scipy.special import stdtrit  # scipy.stats takes a second to import.

    sample = np.asarray(values, dtype=np.float64)
    count, size = sample.size, np.abs(sample).max(initial=0)
    if count < 2 or size == math.inf:
        return -math.inf, math.inf
    unit = 2.0 ** math.frexp(size)[1]  # So that a vast cost has a square.
    mean, quantile = float(sample.mean()), stdtrit(count - 1, 0.975)
    half = float(quantile * (sample / unit).std(ddof=1) / math.sqrt(count) * unit)
    skew = skewness(sample)
    tilt = max(abs(skew) - math.sqrt(6 / count), 0) / math.sqrt(count)
    root = np.cbrt(1 - tilt * (quantile + tilt / 6))
    stretch = min(3 * (1 - root) / (tilt * quantile), _LONGEST) if tilt > 1e-9 else 1.0
    below, above = (1.0, float(stretch)) if skew > 0 else (float(stretch), 1.0)
    return mean - below * half, mean + above * half


def skewness(values: ArrayLike) -> float:
    """The third standardized moment of a sample; 0 if its values are all equal."""
    centred = np.array(values, dtype=np.float64)
    centred -= centred.mean()
    if not centred.any():
        return 0.0
    centred /= np.abs(centred).max()
    return float((centred**3).mean() / (centred**2).mean() ** 1.5)
