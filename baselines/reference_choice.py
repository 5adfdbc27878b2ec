"""How the second suite's scenarios were chosen: python baselines/reference_choice.py

The rule looks at baselines and bounds only, never at a learner. "Room" is how far a policy's cost
is above the optimum, or above the lower bound where the optimum does not fit.

1. Of the broadcast scenarios, the four where Greedy is furthest above the best baseline.
2. Of the four small scenarios of Markov clients, the two that leave the best baseline the most
   room over the optimum. The formulas have nearly solved the others, so each gives way to eight
   clients on two channels: of ten random draws, that which leaves Greedy the most room, provided
   that no baseline but Randomized reaches a cap on age.
3. Of the two small multi-hop scenarios, that which leaves the best baseline the most room.
4. `conflicts`, `throughput` and `mesh`, which are the only scenarios of their kinds.
"""

import warnings
from typing import Any

import numpy as np

from aoi_gym import evaluate, theory
from aoi_gym._networks import resolve
from aoi_gym._scenarios.broadcast import BROADCAST
from aoi_gym.baselines._names import usual_baselines

CLIENTS, CHANNELS, DRAWS, WEIGHTS = 8, 2, 10, (1, 2, 4, 8)
# The fields that all clients share, and the range from which each other field is drawn.
MODELS: dict[str, tuple[dict[str, Any], dict[str, tuple[float, float]]]] = {
    "harq": (
        {"type": "hybrid-arq", "max_retries": 2, "max_age": 80},
        {"error": (0.1, 0.9), "decay": (0.2, 0.8)},
    ),
    "harvesting": (
        {"type": "energy-harvesting", "capacity": 2, "max_age": 80},
        {"success": (0.3, 1), "harvest": (0.15, 0.6)},
    ),
    "aoii": (
        {"type": "incorrect-information", "values": 8, "max_age": 80},
        {"success": (0.3, 1), "stay": (0.4, 0.95)},
    ),
    "estimation": (
        {"type": "remote-estimation", "max_age": 40},
        {"success": (0.7, 1), "dynamics": (1.0, 1.2)},
    ),
}


def greedy_lag(scenario: str) -> float:
    costs = {
        name: evaluate(name, scenario, runs=500).mean for name in usual_baselines(resolve(scenario))
    }
    return costs["greedy"] / min(costs.values()) - 1


def best_baseline_room(scenario: str) -> float:
    """Paired with the optimal policy, so that little sampling error is left."""
    costs = [evaluate(name, scenario).mean for name in usual_baselines(resolve(scenario))]
    return min(costs) / evaluate("optimal", scenario).mean - 1


def drawn(model: str, seed: int) -> dict[str, Any]:
    (shared, ranges), random = MODELS[model], np.random.RandomState(seed)
    models = [
        shared
        | {field: round(random.uniform(*ends), 2) for field, ends in ranges.items()}
        | {"weight": int(random.choice(WEIGHTS))}
        for _ in range(CLIENTS)
    ]
    return {"models": models, "channels": CHANNELS}


def larger(model: str) -> dict[str, Any]:
    networks = [resolve(drawn(model, seed)) for seed in range(DRAWS)]
    rooms = [evaluate("greedy", one).mean / theory.lagrangian_bound(one) - 1 for one in networks]
    for seed in np.argsort(rooms)[::-1]:
        names = set(usual_baselines(networks[seed])) - {"randomized"}
        told = [w for name in names for w in evaluate(name, networks[seed]).warnings]
        if not any("truncated" in warning for warning in told):
            print(f"{model}{CLIENTS}: draw {seed}, which leaves Greedy {rooms[seed]:.0%}")
            return drawn(model, seed)
    raise SystemExit(f"every draw of {model} reaches a cap")


def most(count: int, rooms: dict[str, float]) -> list[str]:
    ranked = sorted(rooms, key=rooms.get, reverse=True)
    print(", ".join(f"{name} {rooms[name]:.1%}" for name in ranked), "->", *ranked[:count])
    return ranked[:count]


def main() -> None:
    warnings.simplefilter("ignore")
    most(4, {name: greedy_lag(name) for name in BROADCAST})
    kept = most(2, {name: best_baseline_room(name) for name in MODELS})
    for model in (model for model in MODELS if model not in kept):
        print(*larger(model)["models"], sep="\n")
    most(1, {name: best_baseline_room(name) for name in ("line", "relay")})


if __name__ == "__main__":
    main()
