"""sb3-contrib's RecurrentPPO. `compare` carries the LSTM's state from step to step."""

from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

from aoi_gym import Comparison, compare
from aoi_gym.agents import BroadcastVecEnv

NETWORK, DISCOUNT = "weighted", 0.9


def main(steps: int = 60_000) -> Comparison:
    env = BroadcastVecEnv(32, NETWORK, reward="shaped", discount=DISCOUNT)
    model = RecurrentPPO(
        "MlpLstmPolicy",
        VecNormalize(env, norm_obs=False, gamma=DISCOUNT),
        learning_rate=3e-3,
        n_steps=16,
        batch_size=256,
        n_epochs=4,
        gamma=DISCOUNT,
        gae_lambda=0.5,
        policy_kwargs={"lstm_hidden_size": 32, "net_arch": [32]},
        seed=0,
    ).learn(steps)
    return compare({"recurrent-ppo": model, "randomized": "randomized"}, NETWORK)


if __name__ == "__main__":
    print(main())
