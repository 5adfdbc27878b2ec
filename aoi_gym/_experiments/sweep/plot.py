"""Cost against the swept field."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._evaluation import plots, text
from aoi_gym._evaluation.statistics import interval
from aoi_gym._experiments.sweep.plan import Cell, Plan

PLOTS = ("plot.png", "plot.pdf", "plot.svg")
MAX_LINES = 16
_MAX_MARKS = 30  # With more points, markers and bars would hide the line.
_MAX_TICKS = 12


class Curves:
    """One line for each policy and each combination of the other swept fields."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._along = plan, _plotted_axis(plan)
        self._costs = np.full((plan.size, 3), np.nan, dtype=np.float32)
        length = len(plan.axes[self._along].values) if plan.axes else 1
        self._clients = np.zeros(length, dtype=np.int32)  # -1 where the other fields change it.

    @staticmethod
    def lines(plan: Plan) -> int:
        others = (axis for i, axis in enumerate(plan.axes) if i != _plotted_axis(plan))
        return len(plan.entrants) * math.prod(len(axis.values) for axis in others)

    def add(self, index: int, cell: Cell, result: dict[str, Any]) -> None:
        self._costs[index] = result["mean"], result["low"], result["high"]
        place = cell.position[self._along] if cell.position else 0
        agrees = self._clients[place] in (0, result["clients"])
        self._clients[place] = result["clients"] if agrees else -1

    def save(self, folder: Path) -> None:
        """Write PLOTS, unless no cell has a result."""
        plan = self._plan
        if np.isnan(self._costs).all():
            return
        figure, axes = plots.new_figure()
        x, joined = self._horizontal(axes)
        # Among points that no line joins, a legend's markers would pass for data.
        wide = not joined or self.lines(plan) > 5
        figure.set_figwidth(6.5 if wide else 5.0)
        others = [axis for i, axis in enumerate(plan.axes) if i != self._along]
        shape = [len(axis.values) for axis in plan.axes] or [1]
        costs = self._costs.reshape(*shape, len(plan.seeds), len(plan.entrants), 3)
        costs = np.moveaxis(costs, (-2, self._along), (0, -3)).reshape(
            -1, len(x), len(plan.seeds), 3
        )
        names = [[e.label for e in plan.entrants]]
        names += [
            [f"{a.name} = {label}" for label in a.labels] if len(a.labels) > 1 else [""]
            for a in others
        ]
        order = np.argsort(x)
        for line, parts in enumerate(itertools.product(*names)):
            mean, low, high = np.array([_over_seeds(point) for point in costs[line][order]]).T
            style = plots.series_style(line)
            style["label"] = text.plot(", ".join(filter(None, parts)), 50)
            if not joined:
                # Categories have no order, so their points stand side by side.
                offset = 0.6 * ((line + 0.5) / len(costs) - 0.5)
                axes.errorbar(x + offset, mean, _bars(mean, low, high), **style | {"linestyle": ""})
            elif len(x) <= _MAX_MARKS:
                axes.errorbar(x[order], mean, _bars(mean, low, high), **style)
            else:
                axes.plot(x[order], mean, **style, markevery=len(x) // 10)
                axes.fill_between(x[order], low, high, color=style["color"], alpha=0.2, lw=0)
        over = f"{len(plan.seeds):,} seeds" if len(plan.seeds) > 1 else f"{plan.runs:,} runs"
        axes.set_ylabel("cost J")
        axes.set_title(f"Mean and 95% interval over {over}", loc="left", fontsize="small")
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if wide else {}
        axes.legend(frameon=False, fontsize="small", handlelength=3, **beside)
        for name in PLOTS:
            plots.save_figure(figure, folder / name)

    def _horizontal(self, axes: Any) -> tuple[NDArray[np.float64], bool]:
        """Label the axis. Returns each value's place on it, and whether lines join the places."""
        from matplotlib.ticker import MaxNLocator

        name, labels = self._plan.axes[self._along][:2] if self._plan.axes else ("", [""])
        numeric = all(isinstance(label, int | float) for label in labels)
        if not numeric and len(labels) == len(set(self._clients[self._clients > 0])) > 1:
            name, labels, numeric = "clients", self._clients.tolist(), True
        axes.set_xlabel(name.replace("_", " ").replace("cost.", ""))
        if numeric:
            if all(isinstance(label, int) for label in labels):
                axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
            return np.array(labels, dtype=np.float64), True
        ticks = range(0, len(labels), math.ceil(len(labels) / _MAX_TICKS))
        shown = [text.plot(labels[i], 24) for i in ticks]
        crowded = len(shown) * max(map(len, shown)) > 45
        axes.set_xticks(ticks, shown, **({"rotation": 30, "ha": "right"} if crowded else {}))
        axes.set_xlim(-0.5, len(labels) - 0.5)
        return np.arange(len(labels), dtype=np.float64), False


def _plotted_axis(plan: Plan) -> int:
    """The axis that the spec chose, else the first of those with the most values."""
    ranks = [(axis.name == plan.plot, len(axis.values)) for axis in plan.axes]
    return ranks.index(max(ranks)) if ranks else 0


def _over_seeds(cells: NDArray[np.float32]) -> tuple[float, ...]:
    """The mean, low and high of one point, from the [seed, 3] results that it has."""
    means = cells[~np.isnan(cells[:, 0]), 0]
    if len(cells) == 1 or not len(means):
        return tuple(cells[0])
    return float(means.mean()), *interval(means)


def _bars(mean: Any, low: Any, high: Any) -> Any:
    """An unbounded interval gets no bar."""
    return np.nan_to_num([mean - low, high - mean], posinf=0).clip(0)
