"""The probability with which Randomized picks each client, from the observation."""

import numpy as np

from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import routine
from aoi_gym._sim.indices import SHARE, Seen, Work, believed_success
from aoi_gym._sim.model import Model
from aoi_gym._sim.state import Runs


@routine
def prepare_shares(model: Model, seen: Seen, work: Work, runs: Runs) -> None:
    """Fill SHARE: β = √(α/p) normalized, and its best known form under each option."""
    clients, options, power = seen.shape[1], model.options, model.power
    for r in range(*runs):
        total = load = 0.0
        for c in range(clients):
            p = believed_success(model, seen, c, r)
            load += model.client[m.RATE, c] / (p * model.steps)
            p *= model.client[m.RATE, c] if options & m.NO_BUFFER else 1.0
            work[SHARE, c, r] = (seen[s.SEEN_WEIGHT, c, r] / p**power) ** (1 / (power + 1))
            total += work[SHARE, c, r]
        for c in range(clients):
            share, p = work[SHARE, c, r] / total, believed_success(model, seen, c, r)
            needed = 0.0
            if options & m.FIFO:  # First what keeps the queue stable, then a part of the rest.
                needed = model.client[m.RATE, c] / (p * model.steps * max(load, 1.0))
                share *= max(1 - load, 0.0)
            if model.client[m.PRICE, c]:  # No more than pays for itself.
                paying = (power / model.client[m.PRICE, c]) ** (1 / (power + 1)) / model.steps
                share = min(share, work[SHARE, c, r] * paying)
            work[SHARE, c, r] = needed + share
        if options & m.CHANNELS:
            _cap(work, r, 1 / model.steps)


@routine
def _cap(work: Work, r: np.uint64, most: float) -> None:
    """A client can use one channel only: hand what is over to the others, in proportion."""
    while True:
        over = rest = 0.0
        for c in range(work.shape[1]):
            over += max(work[SHARE, c, r] - most, 0.0)
            rest += work[SHARE, c, r] if work[SHARE, c, r] < most else 0.0
        if not over > 0:
            return
        for c in range(work.shape[1]):
            share = work[SHARE, c, r]
            work[SHARE, c, r] = share * (1 + over / rest) if share < most else most
