"""`compare`: several policies on the same luck, beside Whittle and what theory allows."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aoi_gym._evaluation import comparison_formats as formats
from aoi_gym._evaluation.comparison_plot import comparison_figure
from aoi_gym._evaluation.contrasts import Difference, Floor, Gap, difference, floors, gap
from aoi_gym._evaluation.evaluation import Evaluation, evaluate_on
from aoi_gym._evaluation.plots import PLOT_SUFFIXES, save_figure
from aoi_gym._evaluation.provenance import provenance
from aoi_gym._evaluation.tables import csv_text, json_text
from aoi_gym._model import checks
from aoi_gym._model.network import AnyNetwork, NetworkLike, resolve, resolve_frames
from aoi_gym._model.seeds import episode_seeds
from aoi_gym._model.storage import write_atomically
from aoi_gym._policy import Actor, Policy, Wrapped, check_fit
from aoi_gym._solvers.cautions import cautions
from aoi_gym.baselines import Greedy, MaxWeight, Optimal, Randomized, Whittle
from aoi_gym.baselines._names import NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".json", ".csv", ".md", ".tex", *PLOT_SUFFIXES)
_LABELS: dict[type, str] = {
    Greedy: "greedy",
    Randomized: "randomized",
    MaxWeight: "max-weight",
    Whittle: "whittle",
    Optimal: "optimal",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, Evaluation]):
    """What `compare` returns: a mapping from each policy's label to its `Evaluation`.

    It prints as a table and shows as one in a notebook.

    Attributes:
        reference: The label of the built-in Whittle policy, from which differences are taken.
        floor: The optimum, or else a lower bound, for episodes of this length: its `value` in
            units of J, and its `kind`, "optimum" or "bound". None where neither is known.
        lower_bound: The paper's (7), which holds only in the long run; None where it does not
            hold at all. On `RandomNetworks`, this and `floor` are means over the runs' networks.
        provenance: The `command` and the package `versions` that made this result.
    """

    _evaluations: dict[str, Evaluation]
    network: AnyNetwork
    frames: int
    runs: int
    seed: int
    reference: str
    floor: Floor | None
    lower_bound: float | None
    provenance: dict[str, Any]

    def __getitem__(self, label: str) -> Evaluation:
        if label not in self._evaluations:
            raise KeyError(f"no policy {checks.shown(label)}; {checks.suggestion(label, self)}")
        return self._evaluations[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._evaluations)

    def __len__(self) -> int:
        return len(self._evaluations)

    def difference(self, label: str) -> Difference:
        """A policy's cost minus Whittle's: `mean`, `interval`, `verdict` and `runs_to_decide`."""
        return difference(self[label].per_run, self[self.reference].per_run)

    def gap(self, label: str) -> Gap | None:
        """A policy's excess over `floor`, as a fraction of it: `mean`, `interval`, `by_chance`.

        None if there is no floor, or if it is zero.
        """
        return gap(self[label].per_run, self.floor)

    def __repr__(self) -> str:
        return formats.table(self).to_text()

    def _repr_html_(self) -> str:
        return formats.table(self).to_html()

    def to_json(self) -> str:
        """Everything, at full precision, as strict JSON: an unbounded interval's ends are null."""
        return json_text(formats.record(self))

    def to_csv(self) -> str:
        """One row for each policy, at full precision."""
        return csv_text(formats.rows(self))

    def to_markdown(self) -> str:
        """The table and its notes in Markdown."""
        return formats.table(self).to_markdown()

    def to_latex(self) -> str:
        """The table and its notes as a LaTeX float that needs no package."""
        return formats.table(self).to_latex()

    def plot(self) -> "Figure":
        """A Matplotlib figure of the costs and the differences, with their intervals."""
        return comparison_figure(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the suffix names: .json, .csv, .md, .tex, .png, .pdf or .svg."""
        writers = (self.to_json, self.to_csv, self.to_markdown, self.to_latex)
        suffix = Path(path).suffix.lower()
        if suffix not in SUFFIXES:
            raise ValueError(f"cannot write {path}: its name must end in {' or '.join(SUFFIXES)}")
        if suffix in PLOT_SUFFIXES:
            save_figure(self.plot(), path, self.provenance)
        else:
            write_atomically(path, writers[SUFFIXES.index(suffix)]())


def compare(
    policies: Mapping[str, Policy | str] | Iterable[Policy | str],
    network: NetworkLike,
    *,
    frames: int | None = None,
    runs: int = 100,
    seed: int = 0,
) -> Comparison:
    """Run each policy on the same seeds, and set it beside Whittle and the optimum or a bound.

    Each result equals what `evaluate` gives with these arguments. Whittle is added if absent.

    Args:
        policies: A dict from labels to policies, or a list. A baseline's name counts as a policy.
        network: A network, a scenario's name, a file's path or a dict of fields.
        frames: The frames in a run; by default the scenario's own, else 200.
        runs: The number of runs of each policy.
        seed: The seed from which the runs' seeds derive.
    """
    return run_comparison(policies, resolve(network), resolve_frames(network, frames), runs, seed)


def run_comparison(
    policies: Any,
    network: AnyNetwork,
    frames: int,
    runs: int,
    seed: int,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Comparison:
    """`compare`, calling `progress(fraction done)` now and then."""
    runs, seed = checks.whole("runs", runs, checks.MAX_RUNS), checks.seed_value(seed)
    labelled = _labelled(policies)
    for label, policy in labelled.items():
        with _naming(label):
            _check(policy, network)
    reference = next((k for k, policy in labelled.items() if _is_whittle(policy, network)), None)
    if reference is None:
        # A user's own policy may be called "whittle", but is not the reference for that.
        reference = _unused("whittle (built-in)" if "whittle" in labelled else "whittle", labelled)
        labelled[reference] = "whittle"
    for caution in cautions(network):
        warnings.warn(caution, stacklevel=3)

    def stage(index: int) -> Callable[[float], None]:
        return lambda fraction: progress((index + fraction) / (len(labelled) + 1))

    seeds, results = episode_seeds("evaluate", seed, runs), {}
    for index, (label, policy) in enumerate(labelled.items()):
        with _naming(label):
            results[label] = evaluate_on(policy, network, frames, seeds, progress=stage(index))
    floor, long_run = floors(network, frames, seeds, stage(len(labelled)))
    return Comparison(
        results, network, frames, runs, seed, reference, floor, long_run, provenance()
    )


def _labelled(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        pairs = [(str(label), policy) for label, policy in policies.items()]
    else:
        several = isinstance(policies, Iterable) and not isinstance(policies, str)
        pairs = [(_label(policy), policy) for policy in (policies if several else [policies])]
    if not pairs:
        raise ValueError('there is no policy to compare; give some, as in ["greedy", my_policy]')
    labelled: dict[str, Any] = {}
    for label, policy in pairs:
        labelled[_unused(label, labelled)] = policy
    return labelled


def _label(policy: Any) -> str:
    if isinstance(policy, Wrapped):
        return _label(policy.policy)
    if isinstance(policy, str):
        return policy
    return _LABELS.get(type(policy)) or str(getattr(policy, "__name__", type(policy).__name__))


def _unused(label: str, taken: Mapping[str, Any]) -> str:
    numbered = (f"{label} ({n})" for n in range(2, len(taken) + 2))
    return next(name for name in (label, *numbered) if name not in taken)


def _is_whittle(policy: Any, network: AnyNetwork) -> bool:
    if isinstance(policy, str):
        return policy == "whittle"
    return type(policy) is Whittle and policy.network == network


def _check(policy: Any, network: AnyNetwork) -> None:
    """Refuse a wrong policy before the others have had their long runs."""
    if isinstance(policy, str):
        checks.one_of("baseline", policy, NAMES)
    elif not isinstance(policy, Wrapped):
        Actor(policy)
        check_fit(policy, network)


@contextlib.contextmanager
def _naming(label: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if type(error) is ValueError:
            error.args = (f"policy {checks.shown(label)}: {error}",)
        raise
