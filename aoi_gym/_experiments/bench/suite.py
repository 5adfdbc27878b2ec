"""What the benchmark's suites are. A released suite never changes: a change is a new version."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._evaluation.evaluation import Evaluation, evaluate_on
from aoi_gym._policy import Policy
from aoi_gym._scenarios import SCENARIOS
from aoi_gym._seeds import episode_seeds

SEEDS = 5  # Trainings for each scenario and budget.
OVERSHOOT = 1.05  # Learners finish the rollout that they are in.


def training_record(seeds: Mapping[int, int]) -> dict[str, Any]:
    """The "budgets", and the "seeds": one number, or one for each budget where they differ."""
    counts = list(seeds.values())
    return {"budgets": list(seeds), "seeds": counts if len(set(counts)) > 1 else counts[0]}


@dataclass(frozen=True)
class Suite:
    version: int
    budgets: tuple[int, ...]  # The steps of training at which a learner is scored.
    runs: dict[str, int]  # The evaluation episodes of each scenario.

    @property
    def training(self) -> dict[int, int]:
        """The number of training seeds at each budget."""
        return dict.fromkeys(self.budgets, SEEDS)

    def choose(self, names: Iterable[str] | None) -> list[str]:
        """The named scenarios in the suite's order, or all of them."""
        names = self.runs if names is None else names
        chosen = {checks.one_of(f"scenario of suite {self.version}", n, self.runs) for n in names}
        if not chosen:
            raise ValueError(f"name at least one scenario of {', '.join(self.runs)}")
        return [name for name in self.runs if name in chosen]

    def scope(self, scenarios: int) -> str:
        """The suite's name for a title, and how much of it a result on so many scenarios covers."""
        subset = f", subset of {scenarios} of its {len(self.runs)} scenarios"
        return f"aoi-gym benchmark v{self.version}" + subset * (scenarios < len(self.runs))

    def number(self, scenario: str) -> int:
        return list(self.runs).index(scenario)

    def seeds(self, scenario: str) -> list[int]:
        """Each scenario has episodes of its own, so that their errors are independent."""
        return episode_seeds(f"bench-{self.version}", self.number(scenario), self.runs[scenario])

    def evaluate(
        self, policy: Policy | str, scenario: str, threads: int | None = None
    ) -> Evaluation:
        """`policy` on a scenario's evaluation episodes."""
        frames = SCENARIOS[scenario].frames
        return evaluate_on(policy, scenario, frames, self.seeds(scenario), threads=threads)


# baselines/reference_choice.py has the rule behind these scenarios. Each has enough episodes for
# a good policy's interval to be about one point wide.
SECOND = Suite(
    2,
    (10_000, 100_000, 1_000_000),
    {
        "weighted": 480,
        "grenoble": 560,
        "bursty": 560,
        "deadline": 1200,
        "harq8": 80,
        "harvesting8": 160,
        "aoii": 600,
        "estimation": 160,
        "conflicts": 80,
        "throughput": 40,
        "relay": 80,
        "mesh": 40,
    },
)
SUITES = {SECOND.version: SECOND}
