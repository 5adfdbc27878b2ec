"""A sparse linear program, built a block of rows at a time."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array

from aoi_gym._linprog import linprog
from aoi_gym._problem import Floats, Ints

_SIMPLEX_SIZE = 12_000  # Nonzero coefficients.


class Program:
    """The least `costs @ x` with `x >= least` and `A @ x <= limits`."""

    def __init__(self, degenerate: bool) -> None:
        """With many equally good routes, the simplex method is some ten times the slower."""
        self._degenerate = degenerate
        self._variables: list[Floats] = [np.zeros((2, 0))]  # Their least values, and their costs.
        self._limits: list[Floats] = []
        self._entries: list[Any] = []
        self._width = self._height = self.size = 0

    def variables(self, count: int, least: Any = 0.0, costs: Any = 0.0) -> Ints:
        """The numbers of some new variables."""
        self._variables.append(np.array([np.zeros(count) + least, np.zeros(count) + costs]))
        self._width += count
        return np.arange(self._width - count, self._width)

    def add(self, limits: Floats, *entries: tuple[Any, Any, Any]) -> None:
        """New rows. Each entry is (rows, from 0; variables; coefficients), which broadcast."""
        for rows, variables, values in entries:
            entry = np.broadcast_arrays(np.atleast_1d(rows) + self._height, variables, values)
            self._entries.append(entry)
            self.size += len(entry[0])
        self._limits.append(limits)
        self._height += len(limits)

    def add_pairs(self, first: tuple[Ints, Any], second: tuple[Ints, Any], limits: Any) -> None:
        """A row for each place in two arrays of (variables, coefficients)."""
        rows = np.arange(len(first[0]))
        self.add(np.zeros(len(rows)) + limits, (rows, *first), (rows, *second))

    def add_sums(self, sums: Ints, groups: Ints, parts: Ints) -> None:
        """Make each of `sums` the sum of the `parts` in its group."""
        for sign in (1.0, -1.0):
            rows = np.arange(len(sums))
            self.add(np.zeros(len(sums)), (rows, sums, -sign), (groups, parts, sign))

    def solve(self) -> tuple[float, Floats] | None:
        """The least cost and where it is reached; None if the solver fails."""
        rows, variables, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix: Any = coo_array((values, (rows, variables)), shape=(self._height, self._width))
        least, costs = np.concatenate(self._variables, axis=1)
        bounds: Any = np.column_stack([least, np.full(len(least), np.inf)])
        method: Any = "highs-ipm" if self._degenerate and self.size > _SIMPLEX_SIZE else "highs"
        result = linprog(costs, matrix, np.concatenate(self._limits), bounds=bounds, method=method)
        return (float(result.fun), np.asarray(result.x)) if result.success else None
