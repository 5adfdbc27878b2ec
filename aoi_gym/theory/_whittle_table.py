"""The Whittle index of any client model."""

from __future__ import annotations

from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._mdp.caps import LARGEST_COST, TOLERANCE, Tail, Trial, ceiling, last_step, settle
from aoi_gym._mdp.sparse import smallest
from aoi_gym._mdp.whittle import MAX_STATES, whittle_indices
from aoi_gym._problem import Floats, Ints
from aoi_gym.models import Client
from aoi_gym.models._derivation import LISTED_AGES
from aoi_gym.models._ladder import Ladder

# An index that still doubles with the cap, so far beyond the listed ages, has no limit in sight.
_DOUBLING, _FAR = 1.95, 500


def whittle_table(
    client: Client, discount: float | None = None, max_age: int = LISTED_AGES
) -> dict[Any, float]:
    """The Whittle index of each of a client's states.

    Let the client be alone, and pay a charge λ for every action but waiting. A state's index is
    the charge at which waiting becomes best there,

        W(s) = inf { λ : Q_λ(s, wait) ≤ λ + Q_λ(s, a) for every other action a },

    where Q_λ is the cost of an action followed by the best policy at that charge. The client is
    indexable if waiting then stays best at every higher charge. For a `BernoulliLink`, the
    index is half of (57).

    Args:
        client: A model from `aoi_gym.models`, or one's own, with at most 50,000 states.
        discount: The discount a slot, in (0, 1). None or 1 means the long-run average cost,
            whose index is the limit of the discounted one.
        max_age: How much of a client to list, if its age has no cap. The indices are still those
            of the uncapped client.

    Returns:
        A dict from each `State` to its index, in cost per transmission. It is −∞ where waiting
        is best at any charge, as in a state that can only wait, and ∞ where it never is.

    Raises:
        ValueError: If the client is not indexable, or has too many states.

    Examples:
        >>> from aoi_gym.models import BernoulliLink
        >>> link = BernoulliLink(0.5)
        >>> round(whittle_table(link)[link.State(age=3)], 6)
        4.5
    """
    if not isinstance(client, Client):
        raise ValueError(
            "whittle_table needs one client, such as aoi_gym.models.BernoulliLink(0.5), not "
            + checks.shown(client)
        )
    if discount is not None and not 0 < checks.number("discount", discount) <= 1:
        raise ValueError(f"discount must be in (0, 1], or None, not {checks.shown(discount)}")
    discount, listed = None if discount == 1 else discount, client.tabulate(max_age)
    indices = (
        whittle_indices(listed, discount).indices
        if listed.cap is None
        else _uncapped(Ladder(client, listed), discount)
    )
    return dict(zip(listed.states, indices.tolist(), strict=True))


def _uncapped(ladder: Ladder, discount: float | None) -> Floats:
    """The indices of the listed states, under a cap that is doubled until they stand still."""
    listed, found = ladder.base, [np.full(ladder.base.size, np.nan)]
    tail, oldest = Tail(ladder.model, listed), int(listed.ages.max())
    # Indices can stand still short of a far deadline, so the cap must pass the cost's last step.
    first = max(oldest, 0 if tail.is_unbounded else tail.level_from) + LISTED_AGES // 2
    top = min(
        tail.last_age_below(LARGEST_COST), max(MAX_STATES // listed.edge.sum() - 1, 2 * first)
    )

    def solve(caps: Ints) -> Trial:
        table = ladder.table(int(caps[0]))
        indices = whittle_indices(table, discount, oldest=oldest).indices
        found.append(indices[table.nearest(listed.values)])
        tolerance, noise = TOLERANCE if caps[0] == top else 1e-6, 1e-9 * smallest(table.costs)
        return Trial(0.0, None, True, np.allclose(found[-2], found[-1], tolerance, noise))

    def raised(caps: Ints, _: Any) -> Ints:
        with np.errstate(all="ignore"):
            doubles = bool((abs(found[-1] / found[-2]) > _DOUBLING).any())
        if caps[0] >= top or (doubles and caps[0] > oldest + _FAR):
            raise checks.TooLargeError(
                f"the indices of {listed.name} have not settled by age {caps[0]:,}, and they may "
                "be infinite; give a discount, list fewer ages with max_age, or cap the client"
            )
        return np.minimum(caps + np.maximum(caps - oldest, caps // 4), ceiling(top, caps[0]))

    settle(solve, np.array([min(first, last_step(top))]), raised)
    return found[-1]
