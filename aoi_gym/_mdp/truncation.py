"""The warning that a policy leans on a client's cap, which makes starving that client cheap."""

from collections.abc import Sequence

from aoi_gym import _checks as checks
from aoi_gym._problem import Floats

MAX_TRUNCATED = 0.01


def truncation_warning(shares: Floats | None, names: Sequence[str]) -> str | None:
    """What to say if a client spends over 1% of its slots in truncated states; else None.

    `shares` has that share for each client, or is None where no state is truncated.
    """
    if shares is None or not (over := int((shares > MAX_TRUNCATED).sum())):
        return None
    worst, others = int(shares.argmax()), checks.counted(over - 1, "other client")
    also = f" (over 1%, as {'do' if over > 2 else 'does'} {others})" if over > 1 else ""
    starved = ", though no cap is high enough if this policy starves it" * bool(shares[worst] > 0.5)
    return (
        f"client {checks.shown(names[worst])} spends {shares[worst]:.1%} of its slots in truncated "
        f"states{also}, where its cost stops growing, so J is understated; raise its max_age"
        + starved
    )
