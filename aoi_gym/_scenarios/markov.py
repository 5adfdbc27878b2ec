"""The scenarios of Markov clients."""

from typing import Any

from aoi_gym._scenarios.scenario import Scenario


def _models(kind: str, shared: dict[str, Any], **own: list[Any]) -> list[dict[str, Any]]:
    rows = (dict(zip(own, values, strict=True)) for values in zip(*own.values(), strict=True))
    return [{"type": kind, **row, **shared} for row in rows]


# These four are small enough for `compare` to show the optimum. Their weights are uneven, since
# that is where the index policies fall short of it.
_HARQ = _models(
    "hybrid-arq",
    {},
    error=[0.7, 0.1, 0.3],
    decay=[0.3, 0.3, 0.1],
    max_retries=[2, 1, 1],
    weight=[1, 12, 1],
    max_age=[36, 12, 26],
)
_HARVESTING = _models(
    "energy-harvesting",
    {"capacity": 2, "max_age": 60},
    success=[0.9, 1.0],
    harvest=[0.3, 0.7],
    weight=[1, 8],
)
_AOII = _models(
    "incorrect-information",
    {"values": 4, "max_age": 40},
    success=[0.3, 1.0, 0.9],
    stay=[0.95, 0.7, 0.9],
    weight=[1, 8, 1],
)
_ESTIMATION = _models(
    "remote-estimation",
    {"max_age": 40},
    success=[0.5, 0.99, 0.9],
    dynamics=[1.1, 1.05, 1.02],
    weight=[2, 8, 1],
)
# After Kadota, Sinha and Modiano (2019).
_THROUGHPUT = {
    "models": _models(
        "bernoulli-link",
        {"max_age": 600},
        success=[i / 10 for i in range(1, 11)],
        weight=[(11 - i) / 10 for i in range(1, 11)],
    ),
    "at_least": {"deliveries": [9 * i / 1000 for i in range(1, 11)]},
}
# Twelve links in a ring. Each conflicts with its neighbours and with the link opposite.
_CONFLICTS = {
    "models": _models(
        "bernoulli-link",
        {"max_age": 100},
        success=[0.9, 0.4, 0.7, 0.3, 0.95, 0.6, 0.5, 0.8, 0.35, 1.0, 0.45, 0.75],
        weight=[1, 4, 1, 2, 8, 1, 2, 1, 1, 4, 2, 1],
    ),
    "channels": 5,
    "conflicts": [[i, (i + 1) % 12] for i in range(12)] + [[i, i + 6] for i in range(6)],
}

MARKOV = {
    "harq": Scenario("three links that may retry a lost packet", 1000, {"models": _HARQ}),
    "harvesting": Scenario("two sensors that harvest their energy", 1000, {"models": _HARVESTING}),
    "aoii": Scenario(
        "three sources, and the age of incorrect information", 1000, {"models": _AOII}
    ),
    "estimation": Scenario(
        "three unstable plants, estimated remotely", 1000, {"models": _ESTIMATION}
    ),
    "throughput": Scenario("ten links, each with a least rate of deliveries", 50_000, _THROUGHPUT),
    "conflicts": Scenario("twelve links that interfere, on five channels", 1000, _CONFLICTS),
}
