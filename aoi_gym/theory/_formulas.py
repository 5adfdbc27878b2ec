"""The paper's closed forms: the index, the threshold and the four guarantees."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym._model import checks
from aoi_gym._model.network import NetworkLike
from aoi_gym._solvers.clients import Clients, Floats, at_least_once
from aoi_gym._solvers.counting import paper_bound
from aoi_gym._solvers.decoupled import linear_thresholds
from aoi_gym.theory._arguments import clients_of

_GUARANTEED = ("greedy", "randomized", "max-weight", "whittle")


def whittle_index(
    age: ArrayLike, success: ArrayLike, weight: ArrayLike, slots_per_frame: ArrayLike
) -> Any:
    """Whittle's index (57) as printed: p α h (h + (1 + (1−p)^T) / (1 − (1−p)^T)).

    This is 2/T times the charge at which `threshold` moves from h to h + 1. A float for numbers;
    arrays broadcast.
    """
    ages = _each("age", age, checks.non_negative)
    p, weights, slots = _client(success, weight, slots_per_frame)
    index = p * weights * ages * (ages + 2 / at_least_once(p, slots) - 1)
    return index if index.ndim else float(index)


def threshold(
    charge: ArrayLike, success: ArrayLike, weight: ArrayLike, slots_per_frame: ArrayLike
) -> Any:
    """The age H (54), in frames, from which a lone client is worth `charge` per transmission.

    `charge` is the C of (45), which `Network(..., transmission_cost=C / T)` models. An int for
    numbers; arrays broadcast.
    """
    charges = _each("charge", charge, checks.non_negative)
    p, weights, slots = _client(success, weight, slots_per_frame)
    ages = linear_thresholds(charges / slots, p, weights, at_least_once(p, slots))
    return ages.astype(np.int64) if ages.ndim else int(ages)


def guarantee(policy_name: str, network: NetworkLike, *, asymptotic: bool = False) -> float:
    """The ρ for which the policy's long-run J is at most ρ × `lower_bound(network)`.

    Theorems 8, 10, 12 and 17, for the paper's model only. Randomized has its default β.

    Greedy's ρ is Theorem 8 for a finite network, (87) divided by (7), and needs Σ 1/p > T. With
    `asymptotic=True` it is the limit (22) for many clients, which on a small network can lie
    below Greedy's true cost. The other three hold at any size, and ignore `asymptotic`.
    """
    name = checks.one_of("policy with a guarantee", policy_name, _GUARANTEED)
    clients = clients_of(network, (), "guarantee", "the theorems are for the paper's model")
    if name == "greedy":
        ceiling = _greedy_limit(clients) if asymptotic else _greedy_ceiling(clients)
    elif name == "randomized":
        ceiling = _randomized_ceiling(clients, clients.weights)
    elif name == "max-weight":
        ceiling = 2 * _randomized_ceiling(clients, clients.weights)
    else:
        ceiling = 2 * _randomized_ceiling(
            clients, clients.weights * (2 / clients.reach + 1) ** 2 / 2
        )
    return ceiling / paper_bound(clients)


def _randomized_ceiling(clients: Clients, weights: Floats) -> float:
    """(94) for β = √(α/p). (37) and (58) are twice this, the latter with the weights (59)."""
    slots, needs = clients.network.slots_per_frame, weights / clients.success
    return float(np.sqrt(needs).sum() ** 2 + (slots - 1) * needs.sum()) / (slots * clients.count)


def _greedy_ceiling(clients: Clients) -> float:
    """(87) with (88)."""
    count, slots, tries = clients.count, clients.network.slots_per_frame, 1 / clients.success
    spare = tries.sum() / slots - 1
    if spare <= 1e-12:
        raise ValueError(
            f"Greedy's guarantee (87) needs the sum of 1/success, here {tries.sum():.4g}, to "
            f"exceed slots_per_frame, here {slots}; expected_cost gives Greedy's exact cost"
        )
    y = 1 + 1 / count + (4 - 1 / slots + 2 / count) / spare
    y += (4 - 1 / slots + 1 / count + count * tries.var() / slots**2) / spare**2
    return float(clients.weights.mean() * (spare * y + 1) / 2)


def _greedy_limit(clients: Clients) -> float:
    """(89)."""
    tries = 1 / clients.success
    spread = 1 + tries.var() / tries.mean() ** 2 / clients.count
    round_length = tries.sum() / clients.network.slots_per_frame
    return float(clients.weights.mean() * (round_length * spread + 1) / 2)


def _client(success: ArrayLike, weight: ArrayLike, slots: ArrayLike) -> tuple[Floats, ...]:
    return (
        _each("success", success, checks.probability),
        _each("weight", weight, checks.positive),
        _each("slots_per_frame", slots, lambda name, n: checks.whole(name, n, checks.MAX_SLOTS)),
    )


def _each(name: str, values: ArrayLike, check: Callable[[str, Any], float]) -> Floats:
    """`values` as floats, if `check` accepts the extremes and a value that is not whole."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a number or an array of them, not {checks.shown(values)}")
    if array.size:
        for value in (array.min(), array.max(), array.flat[np.argmax(array != np.floor(array))]):
            check(name, value)
    return array.astype(np.float64)
