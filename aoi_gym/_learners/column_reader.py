"""From observations to the layers' inputs, knowing nothing of what the columns mean."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from aoi_gym._learners.column_prices import Prices
from aoi_gym._learners.layers import FORBIDDEN
from aoi_gym._learning import Array, Flags, Seen
from aoi_gym._problem import AnyNetwork

_USUAL_SIZE = 4.0  # Of a column, until a pilot run has measured it.
_MOST_LINEAR = 64.0


class Reader(nn.Module):
    """Packs a batch of observations into one array `[row, batch]`, which `unpack` splits.

    A *choice* is a place in the scores: each candidate has `per_candidate` of them, and idling is
    the last. `actions` gives the environment's action for each choice.
    """

    origin: Tensor
    unit: Tensor
    reward_gain: Tensor  # Only training reads it.

    def __init__(self, network: AnyNetwork) -> None:
        super().__init__()
        self.learning, self._layout = network._problem.learning(), network._layout
        self._steps = network.steps_per_frame
        chosen = self.learning.candidates
        self._rows = np.arange(self._layout.candidates) if chosen is None else chosen
        self.candidates = len(self._rows)
        owners = network._action_candidates
        first = np.searchsorted(owners, self._rows)[:, None]
        counts = np.bincount(owners, minlength=self._layout.candidates)[self._rows, None]
        self.per_candidate = int(counts.max())
        self._real = np.append(np.arange(self.per_candidate) < counts, True)[:, None]
        self.actions = np.append(
            first + np.arange(self.per_candidate) % counts, network.idle_action
        )
        self.prices = Prices(self.learning.constraints, self.candidates, self.per_candidate)
        unread = {"pending", "chosen", *self.learning.constants(), *self.prices.columns}
        self._read = [name for name in self._layout.columns if name not in unread]
        self._levels = self.learning.levels()
        sample = self.view(np.ones((1, self._layout.size), np.float32))
        measured = len(self.columns(sample))
        self.register_buffer("origin", torch.zeros(measured, 1, 1))
        self.register_buffer("unit", torch.full((measured, 1, 1), _USUAL_SIZE))
        self.register_buffer("reward_gain", torch.ones(()))
        self.numbers = measured + len(self.prices.columns)
        self.bounded = 2 * self.numbers + len(self._flags(sample))

    def view(self, observations: Array) -> dict[str, Array]:
        """The columns by name as `[candidate, batch]`, and `slot` as `[batch]`."""
        rows = observations[:, :-2].reshape(len(observations), self._layout.candidates, -1)
        if self.candidates < self._layout.candidates:
            rows = rows[:, self._rows]
        seen = dict(zip(self._layout.columns, np.ascontiguousarray(rows.T), strict=True))
        return seen | {"slot": observations[:, -2]}

    def columns(self, seen: Seen) -> Array:
        """What changes and is measured in units of its own, as `[column, candidate, batch]`."""
        return np.stack([seen[name] for name in self._read] + self.learning.derived(seen))

    def measure(self, columns: Array) -> None:
        """Take each column's origin and unit from a sample, so that its scale does not matter."""
        for number, values in enumerate(columns):
            origin = np.clip(0, values.min(), values.max())
            sizes = np.abs(values - origin)
            self.origin[number] = float(origin)
            self.unit[number] = float(np.median(sizes[sizes > 0])) if sizes.any() else _USUAL_SIZE

    def allowed(self, seen: Seen, masks: Any) -> Flags:
        """The choices `[choice, batch]` that are worth making, among those that `masks` allows."""
        legal = np.ones((len(self.actions), len(seen["slot"])), bool)
        if masks is not None:
            legal = masks.T[self.actions].astype(bool)
        wanted = seen["pending"] > 0
        if (useful := self.learning.useful(seen)) is not None:
            wanted &= useful
        if self._steps > 1 and self.learning.may_idle and "chosen" in seen:
            # The order of a slot's picks does not matter, so idling can wait until the last.
            wanted &= ((seen["chosen"] > 0).sum(axis=0) >= seen["slot"]) | ~legal[-1]
        legal[:-1] &= wanted.repeat(self.per_candidate, axis=0) & self._real[:-1]
        nothing = ~legal[:-1].any(axis=0)
        legal[-1] = nothing | (legal[-1] & self.learning.may_idle)
        return legal

    def inputs(self, seen: Seen, allowed: Flags, prices: Array) -> Array:
        """For each candidate, bounded functions of its columns, and then unbounded ones."""
        numbers = (self.columns(seen) - self.origin.numpy()) / self.unit.numpy()
        if len(prices):
            numbers = np.concatenate([numbers, self.prices.relative(prices)])
        count, batch, size = self.numbers, allowed.shape[1], np.abs(numbers)
        inputs = np.empty((self.candidates * (self.bounded + 2 * count) + len(allowed), batch), "f")
        bounded, unbounded, offsets = self.unpack(inputs)
        bounded, unbounded = bounded.swapaxes(0, 1), unbounded.swapaxes(0, 1)
        bounded[:count] = 3 * numbers / (size + 0.4) - 1.5
        bounded[count : 2 * count] = 4 * numbers / (size + 2) - 1
        for row, flag in zip(bounded[2 * count :], self._flags(seen), strict=True):
            row[...] = flag
        unbounded[:count] = np.arcsinh(2 * numbers) - 1
        np.clip(numbers, -_MOST_LINEAR, _MOST_LINEAR, out=unbounded[count:])
        offsets[...] = ~allowed * np.float32(FORBIDDEN)
        if len(prices):
            offsets[:-1] += self.prices.pull(prices)
        return inputs

    def unpack(self, inputs: Any) -> tuple[Any, Any, Any]:
        """Two blocks `[candidate, feature, batch]`, and what to add to each choice's score."""
        shape = (self.candidates, -1, inputs.shape[1])
        middle, end = self.candidates * self.bounded, len(inputs) - len(self.actions)
        return inputs[:middle].reshape(shape), inputs[middle:end].reshape(shape), inputs[end:]

    def forward(self, observations: Array, masks: Any = None) -> Array:
        """The inputs of a trained agent, whose prices follow the debts that it observes."""
        seen, allowed = self.choices(observations, masks)
        return self.inputs(seen, allowed, self.prices.of_debts(seen))

    def choices(self, observations: Array, masks: Any) -> tuple[Seen, Flags]:
        """A batch's columns, and what is `allowed` in it. The masks may be left out."""
        seen = self.view(observations)
        if masks is None:
            masks = self.learning.masks(observations)
        return seen, self.allowed(seen, masks)

    def _flags(self, seen: Seen) -> list[Array]:
        flags: list[Any] = [2 * seen["pending"] - 1]
        for name, values in self._levels.items():
            flags += [np.float32(2) * (seen[name] == value) for value in values]
        if self._steps > 1:
            flags.append(2 * seen["slot"] / self._steps - 1)
        if self._steps > 1 and "chosen" in seen:
            actions = range(1, self.per_candidate + 1)
            flags += [2 * (seen["chosen"] == action).astype("f") for action in actions]
        return flags
