"""How lucky a step was, read from the observations before and after it.

Luck is an outcome minus its odds, so its mean is zero whatever the action. Taking any multiple of
it out of an advantage therefore removes noise and adds no bias: a control variate.
"""

from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from aoi_gym._model.network import AnyNetwork
from aoi_gym.agents._features import ARRIVAL_LUCK, CHANNEL_LUCK, Array


def record_luck(
    inputs: Array,
    network: AnyNetwork,
    before: SimpleNamespace,
    actions: NDArray[np.int64],
    after: SimpleNamespace,
) -> None:
    """Fill the rows of luck in `inputs`, where the observation shows the odds."""
    frame_ended = after.slot == 0
    if _shows_odds(network):
        sent = (np.arange(network.clients)[:, None] == actions) * before.pending
        if network.arrivals is None:
            delivered = np.where(frame_ended, after.age == 1, after.pending == 0)
        else:
            delivered = np.where(frame_ended, after.age, after.next_age) < before.next_age
        inputs[CHANNEL_LUCK] = sent * (delivered - before.success)
    if network.arrivals is not None and network.buffer != "fifo":
        arrived = after.pending * (after.packet_age == 0)
        inputs[ARRIVAL_LUCK] = frame_ended * (arrived - before.arrival_rate)


def _shows_odds(network: AnyNetwork) -> bool:
    """Whether `success` is the chance that this step delivers, and the outcome shows at once.

    Under `knowledge="none"` it is that chance for one who knows only the feedback.
    """
    hidden_bursts = network.correlation is not None and network.knowledge == "none"
    return network.trace is None and network.channels == 1 and not hidden_bursts
