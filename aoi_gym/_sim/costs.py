"""The cost f of an age, and the sums of it that indices and the reward's scale need."""

import math

import numpy as np

from aoi_gym._sim.compiled import inlined, routine
from aoi_gym._sim.model import DEADLINE, DUE, NONLINEAR, POWER, RUNNING_SUM, TABLE, VALUE, Model


@inlined
def cost(model: Model, client: int, age: int) -> float:
    """f(age)."""
    if not model.options & NONLINEAR:
        return float(age)
    if model.options & DEADLINE:
        return 1.0 if age > model.client[DUE, client] else 0.0
    _, rows, width = model.table.shape
    if age > width and model.options & POWER:
        return float(age) ** model.power
    return model.table[VALUE, min(client, rows - 1), np.uint64(min(age, width) - 1)]


@routine
def cost_up_to(model: Model, client: int, age: float) -> float:
    """f(1) + ... + f(age). A power's is exact for 1, 2 and 3, and Euler-Maclaurin otherwise."""
    if model.options & DEADLINE:
        return max(age - model.client[DUE, client], 0.0)
    if model.options & TABLE:
        _, rows, width = model.table.shape
        row, last = min(client, rows - 1), min(int(age), width) - 1
        beyond = (age - last - 1) * model.table[VALUE, row, last]
        return model.table[RUNNING_SUM, row, last] + beyond
    x = model.power
    series = age**x * (age / (x + 1) + 0.5 + x / (12 * age))
    return series + 0.5 - 1 / (x + 1) - x / 12


@routine
def cost_after_wait(model: Model, client: int, age: float, rate: float) -> float:
    """E f(age + G), where G ≥ 1 counts frames up to a success of probability `rate`."""
    if model.options & DEADLINE:
        return (1 - rate) ** max(model.client[DUE, client] - age, 0.0)
    if model.options & TABLE:
        _, rows, width = model.table.shape
        row, total, waiting = min(client, rows - 1), 0.0, 1.0
        for column in range(int(age), width - 1):
            total += waiting * rate * model.table[VALUE, row, column]
            waiting *= 1 - rate
            if waiting < 1e-18:
                break
        return total + waiting * model.table[VALUE, row, width - 1]
    return power_after_wait(age, rate, model.power)


@inlined
def power_after_wait(age: float, rate: float, power: float) -> float:
    """E (age + G)^power by two-point Gauss quadrature, which is exact for powers 1, 2 and 3."""
    skew = 1 / rate - 0.5
    spread = np.sqrt((1 - rate) / (rate * rate) + skew * skew)
    middle, far = age + 1 / rate + skew, (1 - skew / spread) / 2
    return far * (middle + spread) ** power + (1 - far) * (middle - spread) ** power


@inlined
def frame_success(success: float, slots: int) -> float:
    """1 - (1 - p)^T, the chance of a delivery in a frame spent on one client."""
    return -math.expm1(slots * math.log1p(-success))
