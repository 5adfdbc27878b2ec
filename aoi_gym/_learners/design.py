"""Making the layers that read a network, by its columns or by its kind's features."""

from typing import Any, TypeAlias

from aoi_gym._learners.column_layers import ColumnCritic, ColumnScorer
from aoi_gym._learners.layers import Critic, Scorer
from aoi_gym._problem import AnyNetwork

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
