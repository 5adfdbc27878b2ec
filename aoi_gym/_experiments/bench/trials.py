"""A benchmark's jobs: one evaluation of a finished policy, or one training and its evaluation."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from aoi_gym._evaluation.evaluation import Evaluation
from aoi_gym._evaluation.reliability import TOLERANCE
from aoi_gym._experiments.bench.excess import grouped
from aoi_gym._experiments.bench.suite import Suite
from aoi_gym._experiments.jobs.project import Project
from aoi_gym._experiments.jobs.reads import Reads
from aoi_gym._experiments.jobs.store import digest, software
from aoi_gym._experiments.jobs.work import Result
from aoi_gym._experiments.makers import REWARD, load_maker, make_policy, seed_globals
from aoi_gym._experiments.policies import load_policy
from aoi_gym._networks import resolve
from aoi_gym._policy import Policy
from aoi_gym._scenarios import SCENARIOS
from aoi_gym._step_count import EVALUATED, counting_steps

UNSEEN = "unseen"  # Steps that a learner reports, but that were not taken in its own process.


class Trial(NamedTuple):
    scenario: str
    spec: str
    steps: int | None = None  # A learner's budget.
    seed: int = 0


@dataclass(frozen=True)
class Trials:
    """Trials as `Work`."""

    suite: Suite
    trials: list[Trial]
    project: Project

    @property
    def size(self) -> int:
        return len(self.trials)

    def key(self, index: int) -> str:
        return digest(
            "bench", self.suite.version, software(), self.trials[index], self.project.listed
        )

    def effort(self, index: int) -> float:
        return 1.0

    def run(self, index: int, reads: Reads) -> Result:
        """The "costs" by group, "feasible", "warnings", and a learner's "steps"."""
        trial, result = self.trials[index], {}
        with self.project.running(trial.spec, reads) as spec:
            if trial.steps is None:
                seed_globals(0)
                policy = load_policy(spec, trial.scenario)
                seed_globals(0)  # Loading may have imported torch.
            else:
                policy, result["steps"] = _trained(spec, trial)
            found = self.suite.evaluate(policy, trial.scenario, threads=1)
        costs, warnings = grouped(found.per_run), list(found.warnings)
        return result | {"costs": costs, "feasible": is_feasible(found), "warnings": warnings}


def is_feasible(found: Evaluation) -> bool:
    """Where sampling error leaves feasibility open, a score has to go by what was measured."""
    return found.violation is None or found.violation.mean <= TOLERANCE


def _trained(spec: str, trial: Trial) -> tuple[Policy, Counter[str]]:
    make, frames = load_maker(spec), SCENARIOS[trial.scenario].frames
    offered = {"steps": trial.steps, "reward": REWARD, "frames": frames}
    with counting_steps() as counted:
        policy = make_policy(make, resolve(trial.scenario), trial.seed, **offered)
    # Steps in other processes go uncounted, but Stable-Baselines3 keeps its own count.
    reported = getattr(getattr(policy, "policy", None), "num_timesteps", 0)
    reported = int(getattr(policy, "num_timesteps", reported))
    if reported > (seen := counted.total() - counted[EVALUATED]):
        counted[UNSEEN] = reported - seen
    return policy, counted
