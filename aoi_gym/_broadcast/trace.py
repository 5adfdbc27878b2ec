"""A measured channel: one probability of success for each slot and client."""

import copy
import hashlib
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym._files.reading import MAX_CELLS, read_trace


class Trace:
    """Read-only `values[slot, client]`, compared and hashed by content."""

    def __init__(self, source: Any) -> None:
        where = os.fspath(source) if isinstance(source, str | os.PathLike) else "trace"
        self.names, source = read_trace(source)
        self.values = _checked(where, source, self.names)
        self.values.flags.writeable = False
        digest = hashlib.sha256(str(self.values.shape).encode())
        digest.update(self.values.data)
        self.sha256 = digest.hexdigest()

    def for_clients(self, names: Any) -> "Trace":
        """This trace without its header; in the order of `names`, if they are the header's."""
        if self.names and names is not None and checks.is_list(names):
            wanted, place = list(map(str, names)), {x: i for i, x in enumerate(self.names)}
            if wanted != list(self.names) and sorted(wanted) == sorted(place):
                return Trace(self.values[:, [place[name] for name in wanted]])
            _refuse_crossed(self.names, wanted)
        plain = copy.copy(self)
        plain.names = None
        return plain

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Trace":
        return self

    def __repr__(self) -> str:
        return "<trace of {:,} slots and {:,} clients>".format(*self.values.shape)


def _refuse_crossed(columns: tuple[str, ...], names: list[str]) -> None:
    """Other names rename the columns in order, but must not give one client another's channel."""
    if len(names) != len(columns) or columns == tuple(map(str, range(len(columns)))):
        return
    known = set(map(str.casefold, columns))
    for name, column in zip(names, columns, strict=True):
        if name.casefold() in known and name.casefold() != column.casefold():
            raise ValueError(
                f"the trace has the clients {checks.shown(columns)}, but names is "
                f"{checks.shown(names)}, so {checks.shown(name)} would get the channel of "
                f"{checks.shown(column)}; use the same names in both"
            )


def _checked(where: str, source: Any, names: tuple[str, ...] | None) -> NDArray[np.float64]:
    shape = "one row for each slot and one column for each client"
    size = getattr(source, "size", 0)
    if isinstance(source, list | tuple) and source and checks.is_list(source[0]):
        size = len(source) * len(source[0])
    if size > MAX_CELLS:
        raise ValueError(f"{where} has {size:,} values, above the limit of {MAX_CELLS:,}")
    try:
        values = np.array(source, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{where} must be a table of numbers, with {shape}") from None
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"{where} must have {shape}, but its shape is {values.shape}")

    def column(index: int) -> str:
        return f"column {names[index]!r}" if names else f"the column of client {index}"

    bad = ~((values >= 0) & (values <= 1))
    if bad.any():
        row, index = np.unravel_index(bad.argmax(), bad.shape)
        raise ValueError(
            f"{where}: data row {row + 1}, {column(int(index))} is {values[row, index]:g}; "
            "each value must be a probability from 0 to 1"
        )
    dead = np.flatnonzero(~values.any(axis=0))
    if dead.size:
        raise ValueError(
            f"{where}: {column(dead[0])} is all zeros, so that client can never be reached; "
            "remove the column"
        )
    return values
