"""The `rng` that a client is given: it replays each sequence of outcomes in turn."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym import _checks as checks

MAX_DRAWS = 1_000  # In one call.
MAX_SEQUENCES = 200_000  # Of outcomes, from one state and action.
ROUNDING = 1e-12  # How far arithmetic may carry a probability outside [0, 1].
SUM_TOLERANCE = 1e-6
ONLY_RNG = "all chance must come from rng.bernoulli(p) and rng.choice(probabilities)"


class ModelError(ValueError):
    """A client broke a rule. The message is what it did, to follow the method's name."""


class _Rng:
    """What a client sees of a `Replay`."""

    def __init__(self, replay: "Replay") -> None:
        self.bernoulli, self.choice = replay.bernoulli, replay.choice

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise ModelError(f"used rng.{name}, but {ONLY_RNG}")


class Replay:
    """A depth-first walk over the tree of a function's draws."""

    def __init__(self) -> None:
        # For each draw so far, the outcomes that remain, with the current one last. Each has the
        # probability of the whole sequence up to it.
        self._path: list[list[tuple[Any, float]]] = []
        self._depth = 0
        self._rng = _Rng(self)

    def bernoulli(self, p: float) -> bool:
        """True with probability `p`."""
        path, depth = self._path, self._depth
        if depth == len(path):
            if type(p) is float and 0 < p < 1 and not depth:  # Most draws are so.
                path.append([(False, 1 - p), (True, p)])
            else:
                p = _probability(p)
                self._branch(((False, 1 - p), (True, p)))
        self._depth = depth + 1
        return path[depth][-1][0]

    def choice(self, probabilities: Any, *others: Any, **keywords: Any) -> int:
        """A position in `probabilities`, each with its probability."""
        if self._depth == len(self._path):
            if others or keywords or not checks.is_list(probabilities):
                raise ModelError("must give rng.choice one list, of probabilities")
            shares = [_probability(p) for p in probabilities]
            total = math.fsum(shares)
            if abs(total - 1) > SUM_TOLERANCE:
                raise ModelError(f"gave rng.choice probabilities that sum to {total:.8g}, not 1")
            self._branch([(k, p / total) for k, p in enumerate(shares)][::-1])
        self._depth += 1
        return self._path[self._depth - 1][-1][0]

    def _branch(self, outcomes: Any) -> None:
        if self._depth == MAX_DRAWS:
            raise ModelError(f"drew more than {MAX_DRAWS:,} times; a loop of draws needs a cap")
        before = self._path[-1][-1][1] if self._path else 1.0
        self._path.append([(outcome, before * p) for outcome, p in outcomes if p > 0])

    def law(self, function: Callable[..., Any], kind: type, *arguments: Any) -> dict[Any, float]:
        """Every state that `function(*arguments, rng)` can return, with its probability."""
        path, sequences = self._path, 0
        law: dict[Any, float] = {}
        arguments += (self._rng,)
        path.clear()
        while sequences < MAX_SEQUENCES:
            self._depth, sequences = 0, sequences + 1
            state = function(*arguments)
            if type(state) is not kind:
                raise ModelError(
                    f"returned {checks.shown(state)}, a {type(state).__name__}; return "
                    "self.State(...)"
                )
            try:
                if not path:
                    return {state: 1.0}
                if probability := path[-1].pop()[1]:  # A product of many may round to 0.
                    law[state] = law.get(state, 0.0) + probability
            except TypeError:
                check_numbers(state)
                raise
            if self._depth < len(path):
                raise ModelError(f"did not repeat itself given the same draws; {ONLY_RNG}")
            while not path[-1]:
                path.pop()
                if not path:
                    return law
                path[-1].pop()
        raise ModelError(
            f"has more than {MAX_SEQUENCES:,} sequences of outcomes; draw their result at once "
            "with rng.choice"
        )


def _probability(value: Any) -> float:
    if type(value) is float and 0 <= value <= 1:
        return value
    if not is_number(value) or not -ROUNDING <= value <= 1 + ROUNDING:
        raise ModelError(f"gave rng the probability {checks.shown(value)}, outside [0, 1]")
    return min(max(float(value), 0.0), 1.0)


def is_number(value: Any) -> bool:
    """Whether `value` is one real number, of any library. A bool counts."""
    if isinstance(value, int | float):
        return True
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim == 0 and value.dtype.kind in "biuf"
    return hasattr(value, "__float__") and not hasattr(value, "__len__")


def check_numbers(state: Any) -> None:
    """Refuse a state with a field that an observation could not show."""
    for value in state:
        if type(value) is not int or abs(value) > 3e38:
            break
    else:
        return
    for name, value in zip(state._fields, state, strict=True):
        if type(value).__hash__ is None:
            cause = f"is an unhashable {type(value).__name__}; each field must be one number"
        elif not is_number(value):
            cause = f"is a {type(value).__name__}; each field must be one number"
        elif value != value:
            cause = "is NaN; each field must be a finite number"
        elif not -3e38 < value < 3e38:
            cause = "is too large for float32; if it keeps growing, cap it with min()"
        else:
            continue
        raise ModelError(f"returned {state_text(state)}, whose field {name!r} {cause}")


def state_text(state: Any) -> str:
    """A state as a message shows it."""
    pairs = zip(state._fields, state, strict=True)
    return f"State({', '.join(f'{name}={checks.shown(value)}' for name, value in pairs)})"
