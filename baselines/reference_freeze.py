"""Rewrite the baselines' costs in the benchmark's suite2.json: python baselines/reference_freeze.py

The best known policy's costs and Randomized's are frozen, and stay as they are: a better policy is
a new record, with a negative excess, and no reason to move every published figure. The best known
policy is the optimal one where that fits. Elsewhere it was the best of the feasible baselines and
the scenario's shipped agent, on the episodes that are scored.
"""

import json
import warnings
from typing import Any

import numpy as np

from aoi_gym._experiments.bench import suite
from aoi_gym._experiments.bench.running import is_feasible
from aoi_gym._experiments.bench.suite import FROZEN, frozen, grouped
from aoi_gym._networks import resolve
from aoi_gym.baselines._names import usual_baselines


def entry(scenario: str) -> dict[str, Any]:
    old, names = frozen()[scenario], usual_baselines(resolve(scenario))
    policies = dict(old["policies"])
    for name in set(names) - {"randomized"}:
        result = suite.evaluate(name, scenario)
        policies[name] = {"feasible": is_feasible(result), "costs": grouped(result.per_run)}
    feasible = (name for name in names if policies[name]["feasible"])
    best = min(feasible, key=lambda name: np.mean(policies[name]["costs"]))
    kept = {name: policies[name] for name in ("best_known", *names)}
    return old | {"best_baseline": best, "policies": kept}


def main() -> None:
    warnings.simplefilter("ignore")
    lines = [f"{json.dumps(name)}: {json.dumps(entry(name))}" for name in suite.RUNS]
    FROZEN.write_text('{"format": 1, "scenarios": {\n' + ",\n".join(lines) + "\n}}\n", "utf-8")


if __name__ == "__main__":
    main()
