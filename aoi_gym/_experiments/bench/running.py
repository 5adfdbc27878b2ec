"""Running a finished policy, or a learner, over a suite."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aoi_gym._experiments.bench.entries import Entry
from aoi_gym._experiments.bench.excess import Outcome
from aoi_gym._experiments.bench.result import record
from aoi_gym._experiments.bench.suite import OVERSHOOT, SEEDS, Suite, training_record
from aoi_gym._experiments.bench.trials import UNSEEN, Trial, Trials
from aoi_gym._experiments.jobs.loop import Loop
from aoi_gym._experiments.jobs.pools import Where
from aoi_gym._experiments.jobs.project import Project
from aoi_gym._experiments.jobs.store import Store
from aoi_gym._experiments.jobs.work import Result
from aoi_gym._experiments.makers import REWARD
from aoi_gym._experiments.policies import is_own
from aoi_gym._step_count import EVALUATED

SPECIALISTS = "specialists"


@dataclass(frozen=True)
class Benchmark:
    """Which scenarios of a suite to run, and where. `files` are the code's listed data files."""

    suite: Suite
    scenarios: Sequence[str]
    store: Store
    where: Where = field(default_factory=Where)
    files: Sequence[str] = ()
    tell: Callable[[str], None] = lambda _: None
    progress: Callable[[float], None] = lambda _: None

    def policy(self, spec: str) -> dict[str, Any]:
        """The result for a finished policy. "{scenario}" in `spec` stands for each one's name."""
        pattern = "{scenario}" if spec == SPECIALISTS else spec
        stages = self._run([Trial(n, pattern.replace("{scenario}", n)) for n in self.scenarios])
        return record(self.suite, {"policy": spec}, Entry(spec, stages))

    def learner(
        self, spec: str, seeds: Mapping[int, int], reads_model: bool = False
    ) -> dict[str, Any]:
        """The result for a learner, with so many `seeds` at each budget."""
        stages = self._run(
            [Trial(n, spec, b, s) for b in seeds for n in self.scenarios for s in range(seeds[b])]
        )
        subject = {"agent": spec, "training": training_record(seeds), "reads_model": reads_model}
        departed = departures(self.suite, stages, [*seeds.values()])
        return record(self.suite, subject, Entry(spec, stages, reads_model, departed))

    def _run(self, trials: list[Trial]) -> dict[Any, dict[str, Outcome]]:
        """Each scenario's outcome, by the budget: None for a finished policy."""
        specs = tuple(filter(is_own, {trial.spec for trial in trials}))
        work = Trials(self.suite, trials, Project(Path.cwd(), specs, tuple(sorted(self.files))))
        failed: set[str] = set()

        def stored(index: int, result: Result) -> None:
            scenario, _, steps, seed = trials[index]
            if steps and "error" in result and scenario not in failed:
                failed.add(scenario)
                counts = f"Randomized at {steps:,} steps"
                cause = f"seed {seed}: {result['error']}"
                self.tell(f"Warning: {scenario} failed, and counts as {counts}: {cause}")

        loop = Loop(work, self.store, self.where, self.tell, self.progress, stored)
        if reused := loop.run().reused:
            noun = "trainings" if trials[0].steps else "evaluations"
            self.tell(f"Reused {reused} of {work.size} {noun} from {self.store.path}")
        stages: dict[Any, dict[str, Any]] = {trial.steps: {} for trial in trials}
        for index, (scenario, _, steps, seed) in enumerate(trials):
            outcome, result = stages[steps].setdefault(scenario, []), loop.result(index)
            if isinstance(outcome, list) and "error" in result:
                stages[steps][scenario] = f"seed {seed}: " * bool(steps) + result["error"]
            elif isinstance(outcome, list):
                outcome.append({key: result[key] for key in result if key != "files"})
        if all(isinstance(o, str) for stage in stages.values() for o in stage.values()):
            scenario, _, steps, _ = trials[0]
            raise ValueError(f"no scenario could be run; on {scenario}: {stages[steps][scenario]}")
        return stages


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
