"""Record Whittle's decisions as a Minari dataset, then learn from the dataset alone.

Minari stores it in ~/.minari/datasets, or in the folder that MINARI_DATASETS_PATH names.
"""

import gymnasium as gym
import minari
import numpy as np
from scipy.spatial import KDTree

from aoi_gym import Comparison, compare
from aoi_gym.baselines import Whittle

NETWORK, DATASET = "four-clients", "aoi/four-clients/whittle-v0"


def record(episodes: int) -> None:
    env = gym.make("aoi_gym:AoI/Broadcast-v0", network=NETWORK, reward="age")
    collector, whittle = minari.DataCollector(env, record_infos=True), Whittle(NETWORK)
    for seed in range(episodes):
        observation, _ = collector.reset(seed=seed)
        truncated = False
        while not truncated:
            observation, _, _, truncated, _ = collector.step(whittle.predict(observation)[0])
    collector.create_dataset(
        DATASET,
        eval_env=env,
        algorithm_name="Whittle's index policy",
        description="Whittle on four clients. An episode's mean reward is minus its cost J.",
    )


def main(episodes: int = 20) -> Comparison:
    if DATASET not in minari.list_local_datasets():
        record(episodes)
    recorded = list(minari.load_dataset(DATASET))
    # In logarithms, a pending flag counts for more than one frame of an old age.
    states = KDTree(np.log1p(np.concatenate([episode.observations[:-1] for episode in recorded])))
    actions = np.concatenate([episode.actions for episode in recorded])

    def imitate(observation: np.ndarray) -> int:
        """The action that was taken in the nearest recorded state."""
        return actions[states.query(np.log1p(observation))[1]]

    return compare({"imitation": imitate, "randomized": "randomized"}, NETWORK)


if __name__ == "__main__":
    print(main())
