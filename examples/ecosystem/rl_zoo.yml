# python -m rl_zoo3.train --algo ppo --env AoI/Weighted-v0 --gym-packages aoi_gym \
#     --conf-file examples/ecosystem/rl_zoo.yml --seed 0 --log-folder runs/zoo
# aoi-gym compare weighted --policy runs/zoo/ppo/AoI-Weighted-v0_1/AoI-Weighted-v0.zip
AoI/Weighted-v0:
  env_kwargs: {reward: shaped, discount: 0.9}
  # Normalized observations would have to be normalized again wherever the model is used.
  normalize: "dict(norm_obs=False, norm_reward=True)"
  policy: MlpPolicy
  n_envs: 16
  n_timesteps: 100000
  n_steps: 64
  batch_size: 256
  n_epochs: 4
  gamma: 0.9
  gae_lambda: 0.5
  learning_rate: lin_0.003
