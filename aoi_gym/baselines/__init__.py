"""The analytic policies. Each has Stable-Baselines3's `predict`, for one observation or a batch."""

from aoi_gym.baselines._index import Greedy, IndexPolicy, MaxWeight, Whittle
from aoi_gym.baselines._optimal import Optimal
from aoi_gym.baselines._randomized import Randomized

__all__ = ["Greedy", "IndexPolicy", "MaxWeight", "Optimal", "Randomized", "Whittle"]
