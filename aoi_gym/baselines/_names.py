"""The baselines by name."""

from typing import Any

from aoi_gym._model import checks
from aoi_gym._model.network import NetworkLike
from aoi_gym.baselines._index import Greedy, MaxWeight, Whittle
from aoi_gym.baselines._optimal import Optimal
from aoi_gym.baselines._randomized import Randomized

_CLASSES = {
    "greedy": Greedy,
    "randomized": Randomized,
    "max-weight": MaxWeight,
    "whittle": Whittle,
    "optimal": Optimal,
}
NAMES = tuple(_CLASSES)


def by_name(name: str, network: NetworkLike) -> Any:
    """The baseline called `name`, made for `network`."""
    return _CLASSES[checks.one_of("policy", name, NAMES)](network)


def resolve_policy(policy: Any, network: NetworkLike) -> Any:
    """`policy`, or if that is a name, the baseline that it stands for."""
    return by_name(policy, network) if isinstance(policy, str) else policy
