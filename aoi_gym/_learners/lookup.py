"""Scoring large batches quickly, where a client has few enough rows to list them.

The first layer, and both of its products in the second, depend on one client's row alone. With
those looked up, only a sum over clients, the ReLU and the last layer are left to compute.
"""

import numpy as np
from numpy.typing import NDArray
from torch import nn

from aoi_gym._compiled import summing_kernel
from aoi_gym._learners.layers import CORRECTION, FORBIDDEN, Scorer
from aoi_gym._learning import FIRST_FEATURE, LOG_AGE, PENDING, SHARE, Array, Flags, RowNumbering


class Lookup:
    """Gives the scores of a `Scorer` with the weights that it had when this was made."""

    def __init__(self, scorer: Scorer, numbering: RowNumbering) -> None:
        self.weights = nn.utils.parameters_to_vector(scorer.parameters())
        self._numbering, self._may_idle = numbering, scorer.features.may_idle
        inputs, layers = scorer.read(numbering.observations()).permute(2, 1, 0), scorer.layers
        inputs = inputs.flatten(0, 1)
        hidden = layers.first(inputs[:, FIRST_FEATURE:]).relu_()
        own = layers.own(hidden) + layers.context.bias
        context = (hidden * inputs[:, SHARE, None]) @ layers.context.weight.T
        slope = scorer.sharpness()
        last = slope * CORRECTION * layers.last.weight[0]
        rest = slope * (inputs[:, LOG_AGE] + CORRECTION * layers.last.bias)
        rest += (1 - inputs[:, PENDING]) * FORBIDDEN
        self._tables = [table.contiguous().numpy() for table in (own, context, last, rest)]

    def __call__(self, observations: Array) -> tuple[Array, Flags]:
        """Scores `[action, batch]`, and for which observations they are right."""
        numbers, known = self._numbering.numbers(observations)
        own, context, last, rest = self._tables
        scores = np.empty((len(numbers) + 1, len(observations)), np.float32)
        _score(numbers, own, context, last, rest, np.empty_like(last), scores)
        someone = scores[:-1].max(axis=0) > FORBIDDEN / 2
        scores[-1] = someone * np.float32(0 if self._may_idle else FORBIDDEN)
        return scores, known


@summing_kernel
def _score(
    numbers: NDArray[np.int32],
    own: Array,
    context: Array,
    last: Array,
    rest: Array,
    total: Array,
    scores: Array,
) -> None:
    """Fill each client's `scores` from the tables' rows. `total` is room for the summed context."""
    clients, batch = numbers.shape
    for run in range(batch):
        for unit in range(len(last)):
            total[unit] = 0
        for client in range(clients):
            row = np.uint32(numbers[client, run])
            for unit in range(len(last)):
                total[unit] += context[row, unit]
        for client in range(clients):
            row, score = np.uint32(numbers[client, run]), np.float32(0)
            for unit in range(len(last)):
                hidden = own[row, unit] + total[unit]
                score += last[unit] * (hidden if hidden > 0 else np.float32(0))
            scores[client, run] = score + rest[row]
