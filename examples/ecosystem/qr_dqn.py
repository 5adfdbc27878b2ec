"""sb3-contrib's QR-DQN, which learns the distribution of returns."""

from sb3_contrib import QRDQN

from aoi_gym import Comparison, compare
from aoi_gym.agents import BroadcastVecEnv

NETWORK, DISCOUNT = "weighted", 0.9


def main(steps: int = 60_000) -> Comparison:
    model = QRDQN(
        "MlpPolicy",
        BroadcastVecEnv(16, NETWORK, reward="shaped", discount=DISCOUNT),
        learning_rate=lambda remaining: 2e-3 * remaining,
        buffer_size=steps,
        batch_size=128,
        gamma=DISCOUNT,
        train_freq=1,
        target_update_interval=1000,
        exploration_fraction=0.3,
        exploration_final_eps=0.1,
        policy_kwargs={"n_quantiles": 10},
        seed=0,
    ).learn(steps)
    return compare({"qr-dqn": model, "randomized": "randomized"}, NETWORK)


if __name__ == "__main__":
    print(main())
