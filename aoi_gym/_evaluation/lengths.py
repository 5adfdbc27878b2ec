"""How many runs of how many frames a simulation plays."""

from aoi_gym import _checks as checks
from aoi_gym._networks import NetworkLike, own_frames, resolve_frames
from aoi_gym._problem import AnyNetwork

RUNS, FEWEST_RUNS = 100, 10
# Work is counted in steps times candidates, and a step's own is that of so many candidates.
MOST_WORK, _USUAL_WORK, _A_STEP = 5e9, 2e8, 40


def resolve_lengths(
    given: NetworkLike | None, network: AnyNetwork, frames: int | None, runs: int | None
) -> tuple[int, int]:
    """The frames in a run and the number of runs: those given, else their defaults."""
    runs = None if runs is None else checks.whole("runs", runs, checks.MAX_RUNS)
    if frames is not None:
        return resolve_frames(given, network, frames), runs or RUNS
    return long_run_lengths(
        network, own_frames(given, network), resolve_frames(given, network), runs
    )


def long_run_lengths(
    network: AnyNetwork, own: int, frames: int, runs: int | None
) -> tuple[int, int]:
    """The lengths where the long run needs `frames`, and the network has `own`."""
    if frames == own:
        return frames, runs or RUNS
    if work(network, frames) > MOST_WORK:
        raise checks.TooLargeError(
            f"this network needs {frames:,} frames to show its long-run cost, which is too much "
            "work to do unasked; give frames (--frames), either those or fewer for the cost of a "
            "shorter episode"
        )
    return frames, runs or affordable_runs(network, frames)


def affordable_runs(network: AnyNetwork, frames: int) -> int:
    """As many runs as keep the wait short."""
    return int(min(max(_USUAL_WORK / work(network, frames) // 10 * 10, FEWEST_RUNS), RUNS))


def work(network: AnyNetwork, frames: int) -> float:
    """The work of one run. Several channels share one look at the candidates."""
    looks = getattr(network, "slots_per_frame", 1)
    return frames * (looks * network._layout.candidates + network.steps_per_frame * _A_STEP)
