"""Figures fit for a paper. Matplotlib is loaded on first use, and pyplot never."""

import functools
import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym._evaluation.text import terminal
from aoi_gym._files.storage import write_atomically
from aoi_gym._provenance import provenance, provenance_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_SUFFIXES = (".png", ".pdf", ".svg")

# Okabe and Ito's colours. Markers and dashes tell series apart in grey; as the three lists have
# coprime lengths, no style repeats.
_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>PX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
# Marks to draw over a point that must not pass for a plain one.
_FLAG = {"linestyle": "", "color": "black", "markerfacecolor": "none", "markeredgewidth": 0.9}
INFEASIBLE = _FLAG | {"marker": "x", "markersize": 9}
DOUBTFUL = _FLAG | {"marker": "o", "markersize": 11, "color": "0.4"}


def new_figure(
    columns: int = 1, size: tuple[float, float] = (5.0, 3.4), rows: int = 1, **subplots: Any
) -> tuple["Figure", Any]:
    """A figure of `size` inches, and its axes: one, or an array of them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **subplots)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.9", linewidth=0.6)
        panel.set_axisbelow(True)
    # A notebook draws a bare Figure only once pyplot is in use, unless it has this hook.
    vars(figure)["_repr_png_"] = functools.partial(_png, figure)
    return figure, axes


def series_style(index: int) -> dict[str, Any]:
    """Keywords for `plot` or `errorbar` that set series number `index` apart, in grey too."""
    return {
        "color": _COLORS[index % len(_COLORS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",
        "markersize": 5,
        "linewidth": 1.2,
    }


def bars(mean: Any, low: Any, high: Any) -> Any:
    """The lengths that `errorbar` takes. An unbounded interval gets no bar."""
    return np.nan_to_num([mean - low, high - mean], posinf=0).clip(0)


def spans_decades(values: ArrayLike) -> bool:
    """Whether all finite values are positive, and the largest is ten times the least or more."""
    finite = np.extract(np.isfinite(values), values)
    return bool(finite.size) and 0 < 10 * finite.min() <= finite.max()


def logarithmic(axes: Any, which: str, values: Any = None) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers as labels.

    An interval that reaches zero would stretch it without end, so `values` may set its low end.
    """
    from matplotlib import ticker

    axes.set(**{f"{which}scale": "log"})
    axis, (low, high) = getattr(axes, f"{which}axis"), getattr(axes, f"get_{which}lim")()
    if values is not None:
        low = max(low, np.nanmin(values) / 3)
        axes.set(**{f"{which}lim": (low, high)})
    if high < 500 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if which == "y" else (1, 3)))
    if high < 1e6:
        axis.set_major_formatter(lambda value, _: f"{value:,.8g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def save_figure(
    figure: "Figure", path: str | os.PathLike[str], record: dict[str, Any] | None = None
) -> None:
    """Write PNG, PDF or SVG by the suffix, with a `provenance()` in the file's metadata."""
    suffix = Path(path).suffix.lower()
    if suffix not in PLOT_SUFFIXES:
        raise ValueError(f"cannot save a plot as {path}; end its name in .png, .pdf or .svg")
    write_atomically(path, figure_bytes(figure, suffix, record))


def figure_bytes(figure: "Figure", suffix: str, record: dict[str, Any] | None = None) -> bytes:
    """What `save_figure` writes."""
    import matplotlib

    origin = "; ".join(map(terminal, provenance_lines(record or provenance())))
    # Without dates and random ids, the same figure gives the same bytes.
    metadata: dict[str, dict[str, Any]] = {
        ".png": {"Description": origin},
        ".pdf": {"Subject": origin, "CreationDate": None},
        ".svg": {"Description": origin, "Date": None},
    }
    out = io.BytesIO()
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "aoi-gym"}):
        figure.savefig(out, format=suffix[1:], dpi=200, metadata=metadata[suffix])
    return out.getvalue()


def _png(figure: "Figure") -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format="png")
    return out.getvalue()
