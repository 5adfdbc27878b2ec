"""Making the layers that read a network, by its columns or by its kind's features."""

from typing import Any, TypeAlias

from aoi_gym._problem import AnyNetwork
from aoi_gym.agents._columns.layers import ColumnCritic, ColumnScorer
from aoi_gym.agents._layers import Critic, Scorer

AnyScorer: TypeAlias = Scorer | ColumnScorer


def new_scorer(network: AnyNetwork, width: int, by_columns: bool) -> AnyScorer:
    """What decides. A network whose kind has no features is always read by its columns."""
    features = None if by_columns else network._problem.learning().features
    return ColumnScorer(network, width) if features is None else Scorer(features, width)


def new_critic(scorer: AnyScorer, width: int) -> Any:
    """What values the inputs of `scorer`."""
    if isinstance(scorer, ColumnScorer):
        return ColumnCritic(scorer.reader, width)
    return Critic(scorer.features, width)
