"""A sensor whose packets keep a remote estimate of a linear system accurate."""

from __future__ import annotations

import warnings
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

from aoi_gym._checks import positive, prefixed, probability
from aoi_gym.models._client import Client
from aoi_gym.models._fields import capped, check, optional_cap
from aoi_gym.models._kalman import EstimationError, matrix


@dataclass(frozen=True)
class RemoteEstimation(Client):
    """A sensor that runs a Kalman filter on x' = A x + w, y = C x + v, and sends its estimate.

    It costs weight × tr g^age(P), the receiver's mean squared error, where g(X) = A X Aᵀ + W and
    P is the sensor's steady filtered covariance. Each of A, C, W and V is a matrix or a number,
    which stands for that multiple of the identity.

    Args:
        success: The probability that a transmission arrives.
        dynamics: A.
        measurement: C.
        process_noise: W, the covariance of w.
        measurement_noise: V, the covariance of v.
        weight: What multiplies the cost.
        max_age: A cap on the age. By default there is none.

    Warns:
        UserWarning: If ρ(A)² (1 − success) ≥ 1, when no policy keeps the mean error finite.

    Examples:
        >>> RemoteEstimation(0.95, 1.3).tabulate().costs[:3, 0].round(2).tolist()
        [2.15, 4.64, 8.84]
    """

    success: float
    dynamics: Any
    measurement: Any = 1
    process_noise: Any = 1
    measurement_noise: Any = 1
    _: KW_ONLY
    weight: float = 1
    max_age: int | None = None

    class State(NamedTuple):
        age: int = 1

    def __post_init__(self) -> None:
        check(self, success=probability, weight=positive, dynamics=matrix, measurement=matrix)
        check(self, process_noise=matrix, measurement_noise=matrix)
        with prefixed(type(self).__name__):
            growth = self._error.radius * self._error.radius * (1 - self.success)
        check(self, max_age=optional_cap())
        if growth >= 1:
            warnings.warn(
                f"{type(self).__name__} is unstable: ρ(dynamics)² × (1 − success) is {growth:.3g}, "
                "not below 1, so the mean error is infinite under every policy, unless max_age "
                "caps it",
                stacklevel=2,
            )

    @cached_property
    def _error(self) -> EstimationError:
        return EstimationError(
            self.dynamics, self.measurement, self.process_noise, self.measurement_noise
        )

    def step(self, state: State, action: int, rng: Any) -> State:
        delivered = action and rng.bernoulli(self.success)
        return self.State(1 if delivered else capped(state.age + 1, self.max_age))

    def cost(self, state: State, action: int) -> float:
        return self.weight * self._error(state.age)

    def usage(self, state: State, action: int) -> dict[str, float]:
        return {"transmissions": action, "deliveries": action * self.success}
