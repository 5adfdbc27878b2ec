"""Learning curves: the excess against the budget, with the finished policies drawn in as levels."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_gym._checks import counted
from aoi_gym._evaluation import plots, text
from aoi_gym._experiments.bench.results import ALL, BEST_BASELINE, Entry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXCESS = "excess over the best known (%)"
_LINEAR = 2  # Within so many percent of zero the scale is linear, and beyond it logarithmic.
_LEVELS = ((0, (6, 2)), (0, (1, 1.5)), (0, (4, 1.5, 1, 1.5)), (0, (2, 2)), (0, (4, 1, 1, 1, 1, 1)))


def curves(entries: list[Entry]) -> "Figure":
    """The overall excess. Without a learner, each entry gets a row."""
    figure, axes = plots.new_figure(size=(5.6, 4.4))
    # Whittle's figure, say, would show little but the scenarios that have no such baseline.
    entries = [e for e in entries if not (e.is_frozen and e.not_run) or e.label == "greedy"]
    if any(entry.steps for entry in entries):
        _panel(axes, entries, ALL)
        axes.set(xlabel="training steps", ylabel=_EXCESS)
        _legend(figure)
        return figure
    for row, entry in enumerate(entries):
        _, mean, low, high, _ = _points(entry, ALL)
        color = "0.45" if entry.is_frozen else "black"
        axes.errorbar(mean, row, xerr=plots.bars(mean, low, high), fmt="o", ms=4, color=color)
    axes.set_yticks(range(len(entries)), [_label(entry) for entry in entries])
    axes.set(xlabel=f"{_EXCESS}, with its 95% interval", ylim=(len(entries) - 0.5, -0.5))
    axes.axvline(0, color="black", linewidth=0.6)
    figure.set_size_inches(5.6, 1.0 + 0.3 * len(entries))
    return figure


def curves_by_scenario(entries: list[Entry]) -> "Figure":
    """A panel for each scenario, with fewer baselines."""
    scenarios = entries[0].scenarios
    entries = [e for e in entries if not e.is_frozen or e.label in ("randomized", BEST_BASELINE)]
    columns = min(4, len(scenarios))
    rows = math.ceil(len(scenarios) / columns)
    figure, _ = plots.new_figure(columns, (7.2, 1.1 + 1.75 * rows), rows=rows)
    for axes, scenario in zip(figure.axes, scenarios, strict=False):
        _panel(axes, entries, scenario)
        axes.set_title(scenario, fontsize="small", loc="left")
        axes.tick_params(labelsize="x-small")
    for axes in figure.axes[len(scenarios) :]:
        axes.remove()
    figure.supxlabel("training steps", fontsize="medium")
    figure.supylabel(_EXCESS, fontsize="medium")
    _legend(figure)
    return figure


def _legend(figure: "Figure") -> None:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    handles = {label: handle for panel in pairs for handle, label in panel}
    style = {"ncols": 2, "frameon": False, "fontsize": "small", "handlelength": 3}
    figure.legend(handles.values(), handles, loc="outside upper center", **style)


def _panel(axes: Any, entries: list[Entry], scenario: str) -> None:
    levels, ends = 0, [0.0]
    for index, entry in enumerate(entries):
        steps, mean, low, high, flagged = _points(entry, scenario)
        style, ends = plots.series_style(index), [*ends, *low, *high]
        if entry.steps:
            bars, style = plots.bars(mean, low, high), style | {"linestyle": "-", "capsize": 2}
            axes.errorbar(steps, mean, bars, label=_label(entry), **style)
            if flagged.any():
                label = "counts as Randomized for some seed"
                axes.errorbar(
                    steps[flagged > 0], mean[flagged > 0], label=label, **plots.INFEASIBLE
                )
            continue
        color = "0.4" if entry.is_frozen else style["color"]
        dashes = "-" if entry.label == BEST_BASELINE else _LEVELS[levels % len(_LEVELS)]
        axes.axhline(mean[0], color=color, linestyle=dashes, linewidth=1, label=_label(entry))
        axes.axhspan(low[0], high[0], color=color, alpha=0.12, linewidth=0)
        levels += 1
    budgets = sorted({steps for entry in entries for steps in entry.stages if steps})
    axes.set(xscale="log", xlim=(budgets[0] / 1.5, budgets[-1] * 1.5))
    axes.set_xticks(budgets, [_power(steps) for steps in budgets])
    axes.set_yscale("symlog", linthresh=_LINEAR, linscale=0.6)
    ticks = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
    axes.set_yticks([sign * tick for tick in ticks for sign in (-1, 1)] + [0])
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    axes.set_ylim(1.2 * min(ends) - 0.2, 1.5 * max(ends) + 0.2)
    axes.minorticks_off()


def _points(entry: Entry, scenario: str) -> Any:
    """The steps; the excess, low and high in percent; and 1 where it counts as Randomized."""
    own = [entry.rows[steps, scenario] for steps in entry.stages]
    values = [[100 * r[name] for name in ("excess", "excess_low", "excess_high")] for r in own]
    flags = [bool(record["counts_as_randomized"]) for record in own]
    return np.column_stack([[r["steps"] or 0 for r in own], values, flags]).T


def _label(entry: Entry) -> str:
    notes = []
    if entry.steps:
        seeds = [entry.seeds(steps) for steps in entry.stages]
        listed = f"{'/'.join(map(str, seeds))} seeds"
        notes.append(listed if len(set(seeds)) > 1 else counted(seeds[0], "seed"))
    if entry.reads_model:
        notes.append("reads the model")
    if entry.not_run:
        notes.append(f"not run on {len(entry.not_run)}")
    name, remark = text.plot(entry.label, 24), ", ".join(notes)
    gap = " " if len(name + remark) <= 40 else "\n"  # Two columns must fit above the plot.
    return f"{name}{gap}({remark})" if notes else name


def _power(steps: int) -> str:
    exponent = round(math.log10(steps))
    return f"$10^{{{exponent}}}$" if 10**exponent == steps else f"{steps:,}"
