"""The error of a remote estimate of a linear system."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.models._fields import nested, numbers

_BLOCK = 128  # A power of 2. So many ages are followed one by one.


def matrix(name: str, value: Any) -> Any:
    """`value` as a float, or as a tuple of rows. A flat list is one row."""
    array = numbers(name, value)
    if array.ndim > 2:
        raise ValueError(f"{name} must be a number or a matrix, but has {array.ndim} axes")
    return nested(np.atleast_2d(array) if array.ndim else array)


class EstimationError:
    """tr g^age(P) as a function of the age. A number stands for that multiple of the identity."""

    def __init__(self, dynamics: Any, measurement: Any, process: Any, noise: Any) -> None:
        from scipy.linalg import solve_discrete_are

        size = next((len(m[0]) for m in (dynamics, measurement, process) if np.ndim(m)), 1)
        outputs = len(measurement) if np.ndim(measurement) else size
        a = _shaped("dynamics", dynamics, size, size)
        c = _shaped("measurement", measurement, outputs, size)
        w = _covariance("process_noise", process, size)
        v = _covariance("measurement_noise", noise, outputs)
        try:
            with np.errstate(all="ignore"):
                prior = solve_discrete_are(a.T, c.T, w, v)
                filtered = prior - prior @ c.T @ np.linalg.pinv(c @ prior @ c.T + v) @ c @ prior
        except ValueError:
            raise ValueError(
                "the sensor's Kalman filter has no steady state; measurement must reveal every "
                "unstable mode of dynamics"
            ) from None
        self.radius = float(abs(np.linalg.eigvals(a)).max())
        self._dynamics, self._noise, self._powers = a, w, dict[int, Any]()
        self._covariances = [filtered]
        with np.errstate(all="ignore"):
            for _ in range(_BLOCK):
                self._covariances.append(a @ self._covariances[-1] @ a.T + w)

    def __call__(self, age: int) -> float:
        blocks, rest = divmod(age, _BLOCK)
        covariance = self._covariances[rest]
        with np.errstate(all="ignore"):
            for bit in range(blocks.bit_length()):
                if blocks >> bit & 1:
                    dynamics, noise = self._over_blocks(bit)
                    covariance = dynamics @ covariance @ dynamics.T + noise
            trace = float(covariance.trace())
        return trace if trace == trace else np.inf

    def _over_blocks(self, bit: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The dynamics and the noise of 2^bit blocks of slots, by repeated squaring."""
        a, w = self._dynamics, self._noise
        if bit not in self._powers:
            for _ in range(bit + _BLOCK.bit_length() - 1):
                a, w = a @ a, a @ w @ a.T + w
            self._powers[bit] = a, w
        return self._powers[bit]


def _shaped(name: str, value: Any, rows: int, columns: int) -> NDArray[np.float64]:
    array = np.array(value) if np.ndim(value) else value * np.eye(rows, columns)
    if array.shape != (rows, columns):
        raise ValueError(
            f"{name} is {len(array)} by {len(array[0])}, but must be {rows} by {columns}"
        )
    return array


def _covariance(name: str, value: Any, size: int) -> NDArray[np.float64]:
    array = _shaped(name, value, size, size)
    rounding = 1e-9 * abs(array).max()
    if abs(array - array.T).max() > rounding or np.linalg.eigvalsh(array)[0] < -rounding:
        raise ValueError(f"{name} must be a covariance: symmetric, with no negative eigenvalue")
    return (array + array.T) / 2
