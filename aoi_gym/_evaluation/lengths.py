"""How many runs of how many frames a simulation plays."""

from aoi_gym import _checks as checks
from aoi_gym._networks import NetworkLike, resolve_frames
from aoi_gym._problem import AnyNetwork

RUNS = 100


def resolve_lengths(
    given: NetworkLike, network: AnyNetwork, frames: int | None, runs: int | None
) -> tuple[int, int]:
    """The frames in a run and the number of runs: those given, else their defaults."""
    runs = RUNS if runs is None else checks.whole("runs", runs, checks.MAX_RUNS)
    return resolve_frames(given, network, frames), runs
