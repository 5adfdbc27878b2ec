"""A comparison as a table for people, and as a record and rows for programs."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

from aoi_gym._evaluation import text
from aoi_gym._evaluation.contrasts import Difference, Gap
from aoi_gym._evaluation.provenance import provenance_lines, versions_line
from aoi_gym._evaluation.tables import Table, plain
from aoi_gym._model.checks import MAX_RUNS
from aoi_gym._model.network import AnyNetwork, Network

if TYPE_CHECKING:
    from aoi_gym._evaluation.comparison import Comparison

FORMAT = 1
_ADAPTED_TO = ("arrivals", "transmission_cost", "channels")
_DETAILS = ("ewsaoi", "wasted_share", "mean_age", "peak_age", "delivery_rate", "slot_share")


def table(comparison: "Comparison") -> Table:
    """The results, rounded to what their intervals justify, with the notes that they need."""
    floor, reference = comparison.floor, comparison.reference
    columns, cells, remarks = ["policy", "cost J", f"vs {reference}", "verdict"], [], []
    for label, result in comparison.items():
        row = [label, text.plus_minus(result.mean, result.interval), "", "reference"]
        if label != reference:
            difference = comparison.difference(label)
            row[2:] = text.plus_minus(*difference[:2], sign=True), difference.verdict
            remarks += _difference_remarks(label, difference, comparison)
        if floor and (gap := comparison.gap(label)):
            row.append(_gap_cell(gap))
            columns[4:] = [f"gap to {floor.kind}"]
            if gap.mean < 0 and not gap.by_chance:
                remarks.append(
                    f"{label}: a mean this far below the {floor.kind} is no win. Either these runs "
                    "missed rare, costly events, or the policy knows what the station cannot."
                )
        cells.append(row)
    if comparison.runs == 1:
        legend = "Lower is better. One run gives no interval and decides nothing; use more runs."
    else:
        legend = "Lower is better. ± gives a 95% interval; differences are paired by seed."
    notes = [*_bounds(comparison), legend, *remarks]
    comments = provenance_lines(comparison.provenance)
    comments.append(f"Network: {textwrap.shorten(repr(comparison.network), 2000)}")
    return Table(columns, cells, "lrrlr"[: len(columns)], title(comparison), notes, comments)


def title(comparison: "Comparison") -> str:
    """What was run, in one line."""
    network = comparison.network
    clients = _count(network.clients, "client" if isinstance(network, Network) else "random client")
    options = f" ({', '.join(network.options)})" if network.options else ""
    return (
        f"{clients}, {_count(network.slots_per_frame, 'slot')} a frame{options}: "
        f"{_count(comparison.runs, 'run')} of {_count(comparison.frames, 'frame')}, "
        f"seed {comparison.seed}"
    )


def exact(value: float) -> str:
    """An optimum or a bound, to the four digits that the solvers vouch for."""
    return text.number(value, text.decimals(value, 0) - 1)


def long_run_name(network: AnyNetwork) -> str:
    """What to call the long-run bound, which is not the paper's formula under some options."""
    adapted = [name for name in network.options if name in _ADAPTED_TO]
    return f"bound (7) adapted to {' and '.join(adapted)}" if adapted else "bound (7)"


def record(comparison: "Comparison") -> dict[str, Any]:
    """The object that `to_json` writes."""
    floor, policies = comparison.floor, {}
    for label, result in comparison.items():
        gap = comparison.gap(label)
        policies[label] = {
            "mean": result.mean,
            "interval": result.interval,
            "difference": comparison.difference(label)._asdict(),
            "gap": gap._asdict() if gap else None,
            **{name: getattr(result, name) for name in (*_DETAILS, "per_run")},
        }
        if label == comparison.reference:
            policies[label]["difference"] = None
    return {
        "format": FORMAT,
        "network": _network_record(comparison.network),
        "frames": comparison.frames,
        "runs": comparison.runs,
        "seed": comparison.seed,
        "lower_bound": comparison.lower_bound,
        "floor": floor and {"value": floor.value, "kind": floor.kind, "label": floor.label},
        "reference": comparison.reference,
        "policies": policies,
        **comparison.provenance,
    }


def rows(comparison: "Comparison") -> list[list[Any]]:
    """A header, then one row for each policy. Rows stand alone, so that files can be joined."""
    floor, lines = comparison.floor, []
    for label, result in comparison.items():
        gap = comparison.gap(label)
        difference = None if label == comparison.reference else comparison.difference(label)
        lines.append(
            {
                "policy": label,
                **_estimate("mean", "", result),
                "ewsaoi": result.ewsaoi,
                **_estimate("difference", "difference_", difference),
                "verdict": difference.verdict if difference else "reference",
                "runs_to_decide": difference and difference.runs_to_decide,
                **_estimate("gap", "gap_", gap),
                "gap_by_chance": gap and gap.by_chance,
                "floor": floor and floor.value,
                "floor_kind": floor and floor.kind,
                "long_run_lower_bound": comparison.lower_bound,
                "frames": comparison.frames,
                "runs": comparison.runs,
                "seed": comparison.seed,
                "command": comparison.provenance["command"],
                "versions": versions_line(comparison.provenance),
                "format": FORMAT,
            }
        )
    return plain([list(lines[0]), *(list(line.values()) for line in lines)])


def _estimate(name: str, prefix: str, estimate: Any) -> dict[str, float | None]:
    values = (None,) * 3 if estimate is None else (estimate.mean, *estimate.interval)
    return dict(zip((name, f"{prefix}low", f"{prefix}high"), values, strict=True))


def _network_record(network: AnyNetwork) -> dict[str, Any]:
    fields = network._fields() | {"weights": network.weights, "names": network.names}
    if network.trace is not None:
        # A trace may have millions of rows; the digest says which one it was.
        fields["trace"] = {"slots": len(network.trace.values), "sha256": network.trace.sha256}
    return fields


def _bounds(comparison: "Comparison") -> list[str]:
    floor, frames = comparison.floor, _count(comparison.frames, "frame")
    averaged = "" if isinstance(comparison.network, Network) else ", mean over the runs' networks"
    if floor is None:
        lines = ["No optimum or lower bound is available for this network and length."]
    else:
        name = "Optimum" if floor.kind == "optimum" else "Lower bound"
        lines = [f"{name} for {frames}{averaged}: {exact(floor.value)}."]
    if comparison.lower_bound is not None:
        lines.append(
            f"Long-run lower {long_run_name(comparison.network)}{averaged}: "
            f"{exact(comparison.lower_bound)}; a finite episode may cost less."
        )
    return lines


def _difference_remarks(label: str, difference: Difference, comparison: "Comparison") -> list[str]:
    if difference.verdict == "identical":
        return [f"{label}: the same cost as {comparison.reference} in each of these runs."]
    if difference.verdict != "undecided" or comparison.runs == 1:
        return []
    runs = difference.runs_to_decide
    if runs is None:
        advice = "these runs give no hint of how many would decide"
    elif runs > MAX_RUNS:
        advice = f"a difference this small needs over {MAX_RUNS:,} runs"
    else:
        advice = f"about {runs:,} runs would decide"
    return [f"{label}: the difference's interval covers zero; {advice}."]


def _gap_cell(gap: Gap) -> str:
    if gap.mean < 0:
        return "within sampling error" if gap.by_chance else "see below"
    percent, error = 100 * gap.mean, 50 * (gap.interval[1] - gap.interval[0])
    # An optimum is known to 0.01% only.
    places = min(2, text.decimals(percent, error))
    if not math.isfinite(error) or error < 1e-7:
        return f"{text.number(percent, places)}%"
    return f"{text.number(percent, places)}% ± {text.number(max(error, 0.01), places)}%"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
