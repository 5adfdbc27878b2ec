"""The search for an episode's Lagrangian bound, in which each frame has its own prices.

Any prices give a true bound, so the search may stop whenever its work is spent.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from aoi_gym._problem import Floats

# From `prices[problem, price]` to each problem's value, and its supergradient.
Dual: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_LEAST_ROUNDS, _MOST_ROUNDS = 5, 300


def affordable_rounds(rounds: float) -> int:
    """How many of the rounds that the work allows to take; 0 if they are too few to help."""
    return int(min(rounds, _MOST_ROUNDS)) if rounds >= _LEAST_ROUNDS else 0


def best_prices(
    dual: Dual,
    prices: Floats,
    rounds: int,
    floor: Floats | float,
    lowest: Floats | float = 0.0,
    first_step: float = 0.5,
) -> tuple[Floats, Floats]:
    """Each problem's best value in so many rounds of supergradient ascent, and its prices.

    Prices span many magnitudes, so each changes by factors, with a step scaled to the recent slopes
    as in Adam (Kingma and Ba, 2015). The `floor` is added first, so that a price can leave 0.
    """
    best, found = np.full(len(prices), -np.inf), prices.copy()
    momentum, scale = np.zeros_like(prices), np.zeros_like(prices)
    for done in range(rounds):
        values, slopes = dual(prices)
        np.copyto(found, prices, where=(values > best)[:, None])
        best = np.maximum(best, values)
        momentum += 0.3 * (slopes - momentum)
        scale += max(0.1, 1 / (done + 1)) * (slopes * slopes - scale)
        # Most frames' prices are right from the start. A share of all slopes keeps them still.
        sizes = np.sqrt(scale + 2 / scale.shape[1] * scale.sum(axis=1, keepdims=True) + 1e-18)
        step = first_step * max(0.01, 1 / rounds) ** (done / rounds)
        changes = np.expm1(step * momentum / sizes)
        earlier, prices = prices, np.maximum(prices + (abs(prices) + floor) * changes, lowest)
        if (prices == earlier).all():  # As where no frame is ever full.
            break
    return best, found
