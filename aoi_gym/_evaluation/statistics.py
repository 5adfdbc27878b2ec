"""Confidence intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike


def interval(values: ArrayLike) -> tuple[float, float]:
    """Student's 95% interval for the mean. One value says nothing of it: (-inf, inf)."""
    from scipy.special import stdtrit  # scipy.stats takes a second to import.

    sample = np.asarray(values, dtype=np.float64)
    if sample.size < 2:
        return -math.inf, math.inf
    half = stdtrit(sample.size - 1, 0.975) * sample.std(ddof=1) / math.sqrt(sample.size)
    return float(sample.mean() - half), float(sample.mean() + half)
