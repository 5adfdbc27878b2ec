"""Network and trace files."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def read_network(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `Network` fields in a file."""
    return dict(json.loads(Path(path).read_text(encoding="utf-8")))


def read_trace(path: str | os.PathLike[str]) -> tuple[tuple[str, ...] | None, NDArray[np.float64]]:
    """The clients' names, if the file has them, and the values as [slot, client]."""
    names = Path(path).read_text(encoding="utf-8").partition("\n")[0].split(",")
    return tuple(names), np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
