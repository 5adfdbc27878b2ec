"""Checking actions against the action space."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._model import checks


def checked_actions(actions: Any, count: int, clients: int) -> NDArray[np.int64]:
    """`actions` as `count` whole numbers, each a client or `clients` for idling."""
    values = np.asarray(actions)
    if values.size != count:
        raise ValueError(f"expected {count} action(s), one for each observation, not {values.size}")
    values = values.reshape(count)
    if values.dtype.kind not in "iu":
        raise ValueError(action_message(values[0], clients))
    if values.min() < 0 or values.max() > clients:
        raise ValueError(action_message(values[(values < 0) | (values > clients)][0], clients))
    return np.ascontiguousarray(values, dtype=np.int64)


def action_message(action: Any, clients: int) -> str:
    return (
        f"action {checks.shown(action)} is outside the action space: give an integer from 0 to "
        f"{clients - 1} for a client, or {clients} to idle"
    )
