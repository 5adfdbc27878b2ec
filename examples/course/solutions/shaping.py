"""Assignment (c): a shaped reward for bursty channels. Import nothing from aoi_gym.

A frame has one slot. Both functions work on a batch of N states at once:

    ages      (N, M)   h
    beliefs   (N, M)   b: the probability that a transmission to each client would arrive now
    weights   (M,)     α
    actions   (N,)     the client that the station sends to, from 0 to M - 1
"""

import numpy as np
from numpy.typing import NDArray

# What `run.py c` passes to Stable-Baselines3's PPO. Change it as you like.
SETTINGS = {"gamma": 0.9, "gae_lambda": 0.5, "learning_rate": 3e-3, "n_epochs": 3}


def potential(ages: NDArray, weights: NDArray) -> NDArray:
    """Φ(s) = -mean over clients of α (h + 1): minus the next frame's cost, if nobody is served."""
    # BEGIN SOLUTION
    return -np.mean(weights * (ages + 1), axis=1)
    # END SOLUTION


def shaped_reward(
    ages: NDArray, beliefs: NDArray, weights: NDArray, actions: NDArray, discount: float
) -> NDArray:
    """r(s) + discount · E[Φ(s') | s, a] - Φ(s), where r(s) = -mean over clients of α h.

    In s', the chosen client's age is 1 with the probability that its belief gives.
    Every other age has grown by 1.
    """
    # BEGIN SOLUTION
    rows = np.arange(len(actions))
    expected_ages = ages + 1.0
    expected_ages[rows, actions] -= beliefs[rows, actions] * ages[rows, actions]
    reward = -np.mean(weights * ages, axis=1)
    # Φ is linear in the ages, so its expectation is Φ of the expected ages.
    return reward + discount * potential(expected_ages, weights) - potential(ages, weights)
    # END SOLUTION
