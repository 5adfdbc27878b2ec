"""Running a finished policy, or a learner, over a suite."""

import contextlib
import secrets
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aoi_gym._experiments.bench import second
from aoi_gym._experiments.bench.result import Outcome, header
from aoi_gym._experiments.bench.suite import OVERSHOOT, SECOND, SEEDS, Suite, training_record
from aoi_gym._experiments.bench.trials import UNSEEN, Trial, Trials
from aoi_gym._experiments.execution.driver import compute
from aoi_gym._experiments.execution.pools import Where
from aoi_gym._experiments.execution.work import Result
from aoi_gym._experiments.makers import REWARD
from aoi_gym._experiments.policies import BUILT_IN
from aoi_gym._experiments.portable import Portable, pack
from aoi_gym._experiments.store import Store, open_store
from aoi_gym._step_count import EVALUATED

SPECIALISTS = "specialists"
_MISSING_ON_DASK = "; only a file in your code's folder, whose name it holds as text, is sent along"


@dataclass(frozen=True)
class Benchmark:
    """Which scenarios of a suite to run, and where."""

    suite: Suite = SECOND
    scenarios: Iterable[str] | None = None
    where: Where = field(default_factory=Where)
    store: Store | None = None
    tell: Callable[[str], None] = lambda _: None
    progress: Callable[[float], None] = lambda _: None

    def policy(self, spec: str) -> dict[str, Any]:
        """The result for a finished policy. "{scenario}" in `spec` stands for each one's name."""
        pattern = "{scenario}" if spec == SPECIALISTS else spec
        trials = [
            Trial(name, self._code(pattern.replace("{scenario}", name), finished=True))
            for name in self.suite.choose(self.scenarios)
        ]
        stages = self._run(trials, self.store)
        return self._summary({"policy": spec}, stages, [])

    def learner(
        self, spec: str, training: Mapping[int, int] | None = None, reads_model: bool = False
    ) -> dict[str, Any]:
        """The result for a learner, trained for each budget, scenario and seed not yet stored.

        `training` gives the number of seeds at each budget, in place of the suite's.
        """
        seeds = training or self.suite.training
        code, names = self._code(spec, finished=False), self.suite.choose(self.scenarios)
        trials = [Trial(n, code, b, seed) for b in seeds for n in names for seed in range(seeds[b])]
        stages = self._run(trials, self.store)
        subject = {"agent": spec, "training": training_record(seeds), "reads_model": reads_model}
        return self._summary(subject, stages, departures(self.suite, stages, [*seeds.values()]))

    def _code(self, spec: str, finished: bool) -> Portable:
        """Code runs where it lies, unless it has to travel to a cluster."""
        if finished and spec in BUILT_IN:
            return Portable(spec, spec)
        try:
            packed = pack(spec, Path(), [] if finished or self._on_dask else None)
        except ValueError:
            if not finished:
                raise
            return Portable(spec, secrets.token_hex())  # Loading it will say what is wrong.
        # A learner may write to files that it names, so those are no part of its key.
        key = packed.key if finished else pack(spec, Path()).key
        return Portable(packed.spec, key, packed.files) if self._on_dask else Portable(spec, key)

    @property
    def _on_dask(self) -> bool:
        return bool(self.where.dask)

    def _run(self, trials: list[Trial], store: Store | None) -> dict[Any, dict[str, Outcome]]:
        """Each scenario's outcome, by the budget: None for a finished policy."""
        work = Trials(self.suite, trials, _MISSING_ON_DASK * self._on_dask)
        stages: dict[Any, dict[str, Any]] = {trial.steps: {} for trial in trials}
        failed: set[str] = set()

        def stored(index: int, result: Result) -> None:
            scenario, _, steps, seed = trials[index]
            if steps and "error" in result and scenario not in failed:
                failed.add(scenario)
                counts = f"Randomized at {steps:,} steps"
                cause = f"seed {seed}: {result['error']}"
                self.tell(f"Warning: {scenario} failed, and counts as {counts}: {cause}")

        with contextlib.ExitStack() as stack:
            if store is None:
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                store = stack.enter_context(open_store(Path(folder)))
            reused = sum(store.has(work.key(index)) for index in range(work.size))
            compute(work, store, self.where, self.tell, self.progress, stored)
            if reused:
                noun = "trainings" if trials[0].steps else "evaluations"
                self.tell(f"Reused {reused} of {work.size} {noun} from {store.path}")
            for index, (scenario, _, steps, seed) in enumerate(trials):
                outcome, result = stages[steps].setdefault(scenario, []), store.get(work.key(index))
                if isinstance(outcome, list) and result and "error" in result:
                    stages[steps][scenario] = f"seed {seed}: " * bool(steps) + result["error"]
                elif isinstance(outcome, list):
                    outcome.append(result)
        if all(isinstance(o, str) for stage in stages.values() for o in stage.values()):
            scenario, _, steps, _ = trials[0]
            raise ValueError(f"no scenario could be run; on {scenario}: {stages[steps][scenario]}")
        return stages

    def _summary(
        self, subject: dict[str, Any], stages: dict[Any, Any], departed: list[str]
    ) -> dict[str, Any]:
        return header(self.suite, subject, second.summarize(stages), departed)


def departures(suite: Suite, stages: dict[int, dict[str, Outcome]], seeds: list[int]) -> list[str]:
    """How the training differed from what the suite states, in sentences."""
    counts: dict[int, list[Counter[str]]] = {
        steps: [Counter(run["steps"]) for o in stage.values() if isinstance(o, list) for run in o]
        for steps, stage in stages.items()
    }
    every = [count for found in counts.values() for count in found]
    rewards = sum(every, Counter())
    others = sorted(rewards.keys() - {REWARD, UNSEEN, EVALUATED})
    offered, stated = (" / ".join(f"{n:,}" for n in some) for some in (stages, suite.budgets))
    used = " / ".join(map(str, seeds if len(set(seeds)) > 1 else seeds[:1]))
    sentences: list[tuple[Any, str]] = [
        (set(seeds) != {SEEDS}, f"The number of training seeds was {used}, not {SEEDS}."),
        (offered != stated, f"The budget offered was {offered} steps, not {stated}."),
    ]
    for steps, found in counts.items():
        most = max((count.total() for count in found), default=0)
        sentence = f"Training took up to {most:,} steps, above the budget of {steps:,}."
        sentences.append((most > steps * OVERSHOOT, sentence))
    sentences += [
        (others, f"Training used the reward {' and '.join(others)}, not only {REWARD}."),
        (UNSEEN in rewards, "Training ran in other processes, so its reward is unchecked."),
        (not all(every), "No steps were seen in some trainings, so their budget is unchecked."),
    ]
    return [sentence for applies, sentence in sentences if applies]
