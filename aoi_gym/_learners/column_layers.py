"""Neural networks with weights shared across candidates, and a learned embedding for each."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from aoi_gym._learners.column_reader import Reader
from aoi_gym._learners.layers import FORBIDDEN
from aoi_gym._learning import Array
from aoi_gym._problem import AnyNetwork

_SCORE_GAIN = 4.0  # Scores must spread over many nats before a policy is decided.
_VALUE_UNIT = 0.5  # In scaled reward. Values well beyond it grow exponentially with the output.
_OWN_GAIN = 0.5  # What is not shared sees fewer samples, and so learns more slowly.
_JOINT_GAIN = 0.5
_MOST_JOINED = 128  # Among more candidates, each one's own state says nearly all that matters.


class Shared(nn.Module):
    """A linear map for each candidate: one that all share, plus a correction of its own."""

    def __init__(self, candidates: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.shared = nn.Parameter(torch.zeros(outputs, inputs))
        self.own = nn.Parameter(torch.zeros(candidates, outputs, inputs))

    def forward(self, base: Tensor, values: Tensor) -> Tensor:
        return torch.baddbmm(base, torch.add(self.shared, self.own, alpha=_OWN_GAIN), values)


class CandidateLayers(nn.Module):
    """Gives each candidate some outputs, as the sum of three terms that all start at zero.

    One is linear in the unbounded features, and so decides in states too rare to have been met.
    One comes from two layers on the candidate's own row and embedding, and its neighbours' mean.
    One comes from two layers that see all rows at once.
    """

    constants: Tensor
    relations: Tensor

    def __init__(self, reader: Reader, width: int, outputs: int, unbounded: int) -> None:
        super().__init__()
        count, self._unbounded = reader.candidates, unbounded
        self.register_buffer("constants", _standardized(reader), persistent=False)
        self.embedding = Shared(1, self.constants.shape[1], 2 * width + outputs)
        self.own_embedding = nn.Parameter(torch.zeros(count, 2 * width + outputs, 1))
        self.first = _orthogonal(width, reader.bounded, 1.0)
        self.second = _orthogonal(width, width, 2**0.5)
        self.last = Shared(count, width, outputs)
        self.direct = Shared(count, unbounded, outputs)
        self.joined = 1 < count <= _MOST_JOINED
        related = reader.learning.relations() if self.joined else []
        self.related = bool(related)
        if self.related:
            relations = np.array(related[0], "f")
            relations /= np.maximum(relations.sum(axis=1).mean(), 1)
            self.register_buffer("relations", torch.from_numpy(relations), persistent=False)
            self.neighbours = _orthogonal(width, width, 0.5)
        if self.joined:
            wide = 2 * width
            self._fan = min(1, (24 / (count * reader.bounded)) ** 0.5)
            self.joint_first = _orthogonal(wide, count * reader.bounded, 1 / self._fan)
            self.joint_second = _orthogonal(wide, wide, 2**0.5)
            self.joint_biases = nn.Parameter(torch.zeros(2, wide, 1))
            self.joint_last = nn.Parameter(torch.zeros(count * outputs, wide))

    def forward(self, bounded: Tensor, unbounded: Tensor) -> Tensor:
        """Maps blocks `[candidate, feature, batch]` to `[candidate, output, batch]`."""
        count, width, batch = len(bounded), len(self.first), bounded.shape[-1]
        embedding = self.own_embedding + self.embedding.shared @ self.constants
        first, second, last = embedding.split([width, width, embedding.shape[1] - 2 * width], 1)
        hidden = torch.baddbmm(first, self.first.expand(count, -1, -1), bounded).relu_()
        if self.related:
            around = self.relations.mm(hidden.view(count, -1)).view(hidden.shape)
            second = torch.baddbmm(second, self.neighbours.expand(count, -1, -1), around)
        hidden = torch.baddbmm(second, self.second.expand(count, -1, -1), hidden).relu_()
        outputs = self.last(self.direct(last, unbounded[:, : self._unbounded]), hidden)
        if not self.joined:
            return outputs
        first, second = self.joint_biases
        joint = torch.addmm(first, self.joint_first, bounded.reshape(-1, batch), alpha=self._fan)
        joint = torch.addmm(second, self.joint_second, joint.relu_()).relu_()
        joint = torch.addmm(outputs.view(-1, batch), self.joint_last, joint, alpha=_JOINT_GAIN)
        return joint.view(outputs.shape)


class ColumnScorer(nn.Module):
    """Scores each choice against idling, whose score is 0. All scores start equal."""

    def __init__(self, network: AnyNetwork, width: int) -> None:
        super().__init__()
        self.reader = reader = Reader(network)
        self.actions = reader.actions
        # It reads logarithms only, so that no two of its unbounded terms pull against each other.
        self.layers = CandidateLayers(reader, width, reader.per_candidate, reader.numbers)

    def read(self, observations: Array, masks: Any = None) -> Tensor:
        return torch.from_numpy(self.reader(observations, masks))

    def scores(self, observations: Array, masks: Any) -> Array:
        """Scores without gradients. The layers skip observations that leave only one choice."""
        reader = self.reader
        seen, allowed = reader.choices(observations, masks)
        scores, deciding = ~allowed * np.float32(FORBIDDEN), allowed.sum(axis=0) > 1
        if deciding.any():
            seen = {name: values[..., deciding] for name, values in seen.items()}
            inputs = reader.inputs(seen, allowed[:, deciding], reader.prices.of_debts(seen))
            scores[:, deciding] = self(torch.from_numpy(inputs)).numpy()
        return scores

    def forward(self, inputs: Tensor) -> Tensor:
        """Scores `[choice, batch]`, near `FORBIDDEN` for choices that are not allowed."""
        bounded, unbounded, offsets = self.reader.unpack(inputs)
        scores = nn.functional.pad(self.layers(bounded, unbounded).flatten(0, 1), (0, 0, 0, 1))
        return torch.add(offsets, scores, alpha=_SCORE_GAIN)


class ColumnCritic(nn.Module):
    """A state's value, as a sum over candidates, and the scale of its likely errors.

    Each term is a hyperbolic sine, so that a cost which grows exponentially is as easy to fit as
    one which grows linearly.
    """

    def __init__(self, reader: Reader, width: int) -> None:
        super().__init__()
        self._unpack = reader.unpack
        self.layers = CandidateLayers(reader, width, 1, 2 * reader.numbers)
        self._gain = min(1, (4 / reader.candidates) ** 0.5)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        outputs = self._gain * self.layers(*self._unpack(inputs)[:2])[:, 0]
        grown = outputs.clamp(-40, 40).exp()
        parts = (grown - grown.reciprocal()) * (_VALUE_UNIT / 2)
        return parts.sum(0), (parts.detach().square().sum(0) + _VALUE_UNIT**2).sqrt()


def _orthogonal(outputs: int, inputs: int, gain: float) -> nn.Parameter:
    return nn.Parameter(nn.init.orthogonal_(torch.empty(outputs, inputs), gain))


def _standardized(reader: Reader) -> Tensor:
    """`[candidate, constant, 1]`: a one, and each constant column on a logarithmic scale."""
    rows = [np.ones(reader.candidates)]
    for values in reader.learning.constants().values():
        logs = np.arcsinh(4 * values / (np.abs(values).mean() or 1))
        rows.append((logs - logs.mean()) / max(logs.std(), 0.1))
    return torch.from_numpy(np.array(rows, "f").T[:, :, None].copy())
