"""The baselines that only a `MultiHopNetwork` has."""

from __future__ import annotations

from aoi_gym.baselines._base import Baseline


class AgeDifference(Baseline):
    """Send where a receiver lags furthest behind its sender, after Tripathi, Talak and Modiano.

    In each slot it takes the feasible set of links, each with one flow, that has the largest

        Σ weight · success · (the receiver's age − the sender's age).

    Where a flow has several routes, pilot runs choose the links that it may use.

    Args:
        network: A `MultiHopNetwork`, in any form.

    Raises:
        ValueError: If the network is of another kind.

    Examples:
        >>> from aoi_gym import theory
        >>> round(theory.expected_cost(AgeDifference("relay"), "relay"), 2)
        8.78
    """

    _name = "age-difference"


class AgeDebt(Baseline):
    """A form of the age-debt policy of Tripathi, Talak and Modiano, whose targets tune themselves.

    Each destination has a debt Q ← max(0, Q + age − target), and each slot takes the feasible set
    that promises to lower the weighted squared debts most. The target follows the destination's
    mean age, and rises with its debt. Where the authors keep further debts at the relays, a link
    here gets a fixed share of the credit, which pilot runs tune. They also choose the routes.

    The debts are the `state` of `predict`: pass each call's state to the next. Since it has
    memory, `theory.expected_cost` does not cover it.

    Args:
        network: A `MultiHopNetwork`, in any form.

    Raises:
        ValueError: If the network is of another kind.

    Examples:
        >>> from aoi_gym import compare
        >>> compare([AgeDebt("relay")], "relay").difference("age-debt", "max-weight").verdict
        'better'
    """

    _name = "age-debt"
