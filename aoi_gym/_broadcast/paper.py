"""The paper's closed forms: the bound, the index, the threshold and the four guarantees."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym import _checks as checks
from aoi_gym._broadcast.clients import BOUNDED, SIMULATE, ClientArrays, at_least_once, clients_of
from aoi_gym._broadcast.closed_forms import linear_thresholds, long_run_counting_bound, paper_bound
from aoi_gym._broadcast.settling import warn_if_unstable
from aoi_gym._networks import NetworkLike
from aoi_gym._problem import Floats

_GUARANTEED = ("greedy", "randomized", "max-weight", "whittle")


def lower_bound(network: NetworkLike) -> float:
    """The paper's lower bound (7) on the long-run cost J of every policy.

        J ≥ (Σ_i √(α_i / p_i))² / (2 M T) + mean(α) / 2

    With `channels=L`, L takes the place of T. Arrivals and transmission costs raise it. It is no
    bound on a finite episode, which may cost less because it starts from low ages; use
    `lagrangian_bound(network, frames)` there.

    Args:
        network: A broadcast network of M clients with T slots a frame, in any form.

    Returns:
        The bound, as a weighted age in frames.

    Raises:
        ValueError: For another kind of network, a cost that is not linear, or a station that can
            foresee a channel.

    Examples:
        >>> from aoi_gym import Network
        >>> lower_bound(Network(success=[1, 0.25]))
        2.75
    """
    clients = clients_of(network, BOUNDED, "lower_bound", f"(7) does not hold there; {SIMULATE}")
    if not clients.network.cost.linear:
        raise ValueError(
            "lower_bound does not cover a network with another cost than the linear one; "
            "use lagrangian_bound"
        )
    warn_if_unstable(clients.network)
    return long_run_counting_bound(clients)


def whittle_index(
    age: ArrayLike, success: ArrayLike, weight: ArrayLike, slots_per_frame: ArrayLike
) -> Any:
    """Whittle's index of a client in the paper's model, as their equation (57) prints it.

        p α h (h + (1 + (1 − p)^T) / (1 − (1 − p)^T))

    This is 2/T times the charge at which `threshold` moves from h to h + 1.

    Args:
        age: The client's age h, in frames.
        success: The probability p that a transmission arrives.
        weight: The weight α of the client's age.
        slots_per_frame: The number T of slots in a frame.

    Returns:
        A float for numbers. Arrays broadcast.

    Raises:
        ValueError: If an argument is outside its range.

    Examples:
        >>> whittle_index(age=3, success=0.5, weight=1, slots_per_frame=1)
        9.0
    """
    ages = _each("age", age, checks.non_negative)
    p, weights, slots = _client(success, weight, slots_per_frame)
    index = p * weights * ages * (ages + 2 / at_least_once(p, slots) - 1)
    return index if index.ndim else float(index)


def threshold(
    charge: ArrayLike, success: ArrayLike, weight: ArrayLike, slots_per_frame: ArrayLike
) -> Any:
    """The age from which a lone client is worth a charge for each transmission: the paper's (54).

        H = ⌊1 − z + √(z² + 2C / (p T α))⌋,  with z = 1 / (1 − (1 − p)^T) − 1/2

    Args:
        charge: The C of (45), which `Network(..., transmission_cost=C / T)` models.
        success: The probability p that a transmission arrives.
        weight: The weight α of the client's age.
        slots_per_frame: The number T of slots in a frame.

    Returns:
        The age H in frames, an int for numbers. Arrays broadcast.

    Raises:
        ValueError: If an argument is outside its range.

    Examples:
        >>> threshold(charge=5, success=0.5, weight=1, slots_per_frame=1)
        4
    """
    charges = _each("charge", charge, checks.non_negative)
    p, weights, slots = _client(success, weight, slots_per_frame)
    ages = linear_thresholds(charges / slots, p, weights, at_least_once(p, slots))
    return ages.astype(np.int64) if ages.ndim else int(ages)


def guarantee(policy_name: str, network: NetworkLike, *, asymptotic: bool = False) -> float:
    """The paper's performance guarantee ρ, for which long-run J ≤ ρ × `lower_bound(network)`.

    These are Theorems 8, 10, 12 and 17. Greedy's is Theorem 8 for a finite network, (87) divided
    by (7).

    Args:
        policy_name: `"greedy"`, `"randomized"` (with its default β), `"max-weight"` or
            `"whittle"`.
        network: A `Network` with no option, in any form.
        asymptotic: Gives Greedy's limit (22) for many clients, which on a small network can lie
            below its true cost. The other three hold at any size, and ignore this.

    Returns:
        The ratio ρ.

    Raises:
        ValueError: If the network is not the paper's model, or for Greedy if Σ 1/p ≤ T.

    Examples:
        >>> from aoi_gym import Network
        >>> round(guarantee("randomized", Network(success=[1, 0.25])), 3)
        1.636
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
            clients, clients.weights * (2 / clients.frame_success + 1) ** 2 / 2
        )
    return float(ceiling / paper_bound(clients))


def _randomized_ceiling(clients: ClientArrays, weights: Floats) -> float:
    """(94) for β = √(α/p). (37) and (58) are twice this, the latter with the weights (59)."""
    slots, needs = clients.network.slots_per_frame, weights / clients.success
    return float(np.sqrt(needs).sum() ** 2 + (slots - 1) * needs.sum()) / (slots * clients.count)


def _greedy_ceiling(clients: ClientArrays) -> float:
    """The upper bound (87) on Greedy's long-run J, with the factor Y of (88)."""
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


def _greedy_limit(clients: ClientArrays) -> float:
    """The limit (89) of that bound as the clients grow in number."""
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
