"""The baseline against which a verdict is given, chosen by pilot runs."""

import contextlib
from collections.abc import Callable

from aoi_gym._evaluation.contrasts import paired
from aoi_gym._evaluation.evaluation import evaluate_on
from aoi_gym._evaluation.lengths import affordable_runs
from aoi_gym._networks import long_run_frames
from aoi_gym._problem import AnyNetwork
from aoi_gym._seeds import episode_seeds
from aoi_gym.baselines._names import usual_baselines

_MARGIN = 0.01


def strongest_baseline(
    network: AnyNetwork, frames: int, seed: int, progress: Callable[[float], None]
) -> str:
    """The kind's usual reference, unless a feasible baseline is clearly over 1% cheaper."""
    usual, names, results = network._problem.reference(), usual_baselines(network), {}
    frames = min(frames, long_run_frames(network, network._own_frames))
    seeds = episode_seeds("pilot", seed, affordable_runs(network, 4 * frames))
    for done, name in enumerate(names):
        progress(done / len(names))
        with contextlib.suppress(ValueError):  # One that cannot be played is no rival.
            results[name] = evaluate_on(name, network, frames, seeds, counted=False, exact=False)
    if usual not in results:
        return usual
    costs = {name: result._judged.mean() for name, result in results.items()}
    rivals = [name for name in results if results[name].feasible and results[name].reliable]
    if results[usual].feasible is not False:
        rivals = [
            name
            for name in rivals
            if costs[name] < costs[usual] - _MARGIN * abs(costs[usual])
            and paired(results[name]._judged, results[usual]._judged).verdict == "better"
        ]
    return min(rivals, key=costs.__getitem__, default=usual)
