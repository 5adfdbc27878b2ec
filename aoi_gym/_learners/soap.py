"""SOAP: Adam in the eigenbases of each weight matrix's gradients (Vyas et al., arXiv:2409.11321).

A layer's inputs are strongly correlated, so Adam, which scales each weight on its own, is slow to
fit the small differences that decide between two clients. SOAP removes those correlations first.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9
_MEMORY = 0.99  # Of the squared gradients and the covariances.
_STEPS_PER_BASIS = 10
_LARGEST_SIDE = 128  # A longer side is not rotated, since its eigenbasis costs too much.
_EPSILON = 1e-9


class Soap(torch.optim.Optimizer):
    """Its state holds only tensors, so that a checkpoint can store it."""

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None:
                    _update(weights, weights.grad, self.state[weights], group["lr"])


def _update(weights: Tensor, gradient: Tensor, state: dict[str, Tensor], rate: float) -> None:
    if gradient.dim() > 2:
        gradient = gradient.flatten(0, -2)
    if not state:
        state |= _first_state(gradient)
    step = int(state["step"].add_(1))
    # The moments are kept in the rotated coordinates.
    mean, square = state["mean"], state["square"]
    renew = step < 3 or step % _STEPS_PER_BASIS == 0
    rotated = gradient
    if "rows" in state:
        _follow(state["rows"], state["row_basis"], gradient, mean, square, renew)
        rotated = state["row_basis"].mm(rotated)
    if "columns" in state:
        _follow(state["columns"], state["column_basis"], gradient.T, mean.T, square.T, renew)
        rotated = rotated.mm(state["column_basis"].T)
    mean.lerp_(rotated, 1 - _MOMENTUM)
    square.lerp_(rotated.square(), 1 - _MEMORY)
    direction = mean / square.sqrt().add_(_EPSILON)
    if "rows" in state:
        direction = state["row_basis"].T.mm(direction)
    if "columns" in state:
        direction = direction.mm(state["column_basis"])
    unbiased = (1 - _MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
    weights.sub_(direction.view_as(weights), alpha=rate * unbiased)


def _first_state(gradient: Tensor) -> dict[str, Tensor]:
    state = {"step": torch.zeros((), dtype=torch.int64)}
    state |= {"mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
    if gradient.dim() == 2:
        for side, size in zip(("row", "column"), gradient.shape, strict=True):
            if 1 < size <= _LARGEST_SIDE:
                state |= {f"{side}s": torch.zeros(size, size), f"{side}_basis": torch.eye(size)}
    return state


def _follow(
    covariance: Tensor, basis: Tensor, gradient: Tensor, mean: Tensor, square: Tensor, renew: bool
) -> None:
    """Update the covariance of the gradient's rows, and if `renew`, turn to its eigenvectors."""
    covariance.addmm_(gradient, gradient.T, beta=_MEMORY)
    if renew and covariance.isfinite().all():
        new = torch.linalg.eigh(covariance.double()).eigenvectors.T.float()
        turn = new.mm(basis.T)
        mean.copy_(turn.mm(mean))
        square.copy_(turn.square().mm(square))
        basis.copy_(new)
