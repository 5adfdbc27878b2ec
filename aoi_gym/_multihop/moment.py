"""What a multi-hop scene shows at one moment, as text or as a picture."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._drawing.timeline import Outcome

OUTCOMES: dict[Outcome, str] = {
    "delivered": "delivered",
    "lost": "lost",
    "wasted": "nothing fresher",
    "sent": "to be sent",
}


class Moment(NamedTuple):
    status: str
    oldest: int  # The age of a copy that has never been updated.
    ages: NDArray[np.int32]  # Of each copy.
    transmissions: list[tuple[int, Outcome]]  # By candidate.
