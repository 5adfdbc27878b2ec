"""What all kinds of network share: stepping, rewards, rollouts and the choice of a feasible set."""
