"""Lagrange multipliers for long-run constraints, learned from the debts in the observations.

Training shows the policy prices that scatter around the multipliers, and charges usage at those
prices. A trained agent sets its prices from its debts, which steers it back within the limits.
This is the state augmentation of Calvo-Fullana, Paternain, Chamon and Ribeiro (arXiv:2102.11941).
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from aoi_gym._learning import Array, Constraint, Seen
from aoi_gym._problem import Floats, Ints

_SCATTER = 0.2  # Of the prices in training, relative to 1 + the multiplier.
_DEBT_PER_PRICE = 40.0  # The debt, in uses, that raises a price by 1 + the multiplier.
_PULL = 4.0  # What such a rise adds to the score of an action that repays one use.


class Prices(nn.Module):
    """Arrays are `[constraint, candidate, batch]`.

    At a price of 1, using the whole limit costs about as much as one client does (or all of them,
    for a limit on the total). So multipliers are near 1 whatever the usage's unit.
    """

    multipliers: Tensor
    uses: Tensor  # The size of one use.
    effects: Tensor  # What each action adds to the debt, in uses.

    def __init__(self, constraints: Sequence[Constraint], candidates: int, actions: int) -> None:
        super().__init__()
        self.constraints = constraints
        self.columns = [constraint.column for constraint in constraints]
        shape = (len(constraints), candidates, 1)
        self._limits = np.reshape([each.limits for each in constraints], shape).astype("f")
        self._limited = ~np.isnan(self._limits)
        self.register_buffer("multipliers", torch.zeros(shape))
        self.register_buffer("uses", torch.ones(shape))
        self.register_buffer("effects", torch.zeros(*shape[:2], actions, 1))

    def measure(self, given: Ints, usage: Mapping[str, Floats]) -> None:
        """Learn from a pilot run's `[slot, candidate]` actions (0 to wait) what each one uses."""
        for number, constraint in enumerate(self.constraints):
            amounts = usage[constraint.usage]
            spread = np.ptp(amounts) or np.abs(amounts).max() or 1.0
            self.uses[number] = float(spread)
            taken = given == np.arange(self.effects.shape[2] + 1)[:, None, None]
            counts = taken.sum(axis=1)
            means = (taken * amounts).sum(axis=1) / np.maximum(counts, 1)
            effects = constraint.sign * (means[1:] - means[0]) * (counts[1:] > 0) / spread
            self.effects[number, :, :, 0] = torch.from_numpy(effects.T)
            if not constraint.total:
                own = np.ptp(amounts, axis=0)
                own = np.where(own > 0, own, spread)
                self.uses[number, :, 0] = torch.from_numpy(own)
                self.effects[number] *= torch.from_numpy(spread / own)[:, None, None]

    def debts(self, seen: Seen) -> Array:
        shape = (len(self.columns), *seen["pending"].shape)
        return np.array([seen[name] for name in self.columns], "f").reshape(shape)

    def of_debts(self, seen: Seen) -> Array:
        return self._around(self.debts(seen) / (_DEBT_PER_PRICE * self.uses.numpy()))

    def scattered(self, copies: int) -> Array:
        noise = _SCATTER * torch.randn(*self._limits.shape[:2], copies).numpy()
        for number, constraint in enumerate(self.constraints):
            if constraint.total:
                noise[number] = noise[number, 0]
        return self._around(noise)

    def relative(self, prices: Array) -> Array:
        """Prices as the layers read them. A multiplier that moves leaves their meaning alone."""
        return prices / np.float32(2)

    def pull(self, prices: Array) -> Array:
        """What prices add to the scores `[choice, batch]`, so that no debt can grow for ever."""
        raised = (prices - self.multipliers.numpy()) / (1 + self.multipliers.numpy())
        pull = -_PULL * (raised[:, :, None] * self.effects.numpy()).sum(axis=0)
        return pull.reshape(-1, prices.shape[-1])

    def excess(self, before: Array, after: Array) -> Array:
        """How far debts have grown, in slots' worth of their limits."""
        rates = np.fmax(np.abs(self._limits), self.uses.numpy() / 200)
        return self._limited * (after - before) / rates

    def ascend(self, excess: Array, step: float) -> None:
        """One step of dual ascent, from the mean excess a slot."""
        multipliers = self.multipliers.numpy()
        multipliers += step * (0.5 + multipliers) * np.clip(excess, -1, 1)
        np.clip(multipliers, 0, 1e3, out=multipliers)

    def _around(self, change: Array) -> Array:
        multipliers = self.multipliers.numpy()
        return self._limited * np.maximum(multipliers + (1 + multipliers) * change, 0)
