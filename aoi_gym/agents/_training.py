"""`train`."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib.util
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from aoi_gym import _checks as checks
from aoi_gym._learners.agent import Agent
from aoi_gym._learners.loading import check_wrapper, isolated
from aoi_gym._learners.recipes import Recipe, Wrapper, as_policy, build, deciding_part
from aoi_gym._learners.run_folder import CHECKPOINT, PLOT, Progress, RunFolder
from aoi_gym._learners.settings import ALGORITHMS, candidates_of, settings_in, tuned_settings
from aoi_gym._networks import NetworkLike, own_frames, resolve
from aoi_gym._policy import Wrapped
from aoi_gym._problem import AnyNetwork
from aoi_gym.agents._monitor import Monitor, reporter

MAX_CLIENTS = 10_000
_MAX_KEPT = 50_000_000  # About 250 bytes each.


def train(
    network: NetworkLike,
    *,
    algorithm: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    reward: str | None = None,
    wrapper: Wrapper | None = None,
    mixture: Sequence[NetworkLike] = (),
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | Callable[[float], None] = True,
    tensorboard: str | os.PathLike[str] | None = None,
    settings_file: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Agent | Wrapped:
    """Learn a scheduler for `network` from reward. On one machine, one seed gives one agent.

    Args:
        network: The network, in any form, with up to 10,000 clients.
        algorithm: `"ppo"`, the default, or `"dqn"`.
        steps: The environment's steps to learn from, rounded up to whole rollouts. By default,
            as many as take a minute or two on one core.
        seed: Decides the first weights, the exploration and the episodes. By default 0.
        out: A folder for the run, with a checkpoint every few seconds, for `load` and `resume`.
        reward: `"shaped"` (tuned), `"scaled"` or `"age"`.
        wrapper: Maps an environment to one with other observations or rewards. The learner is then
            Stable-Baselines3's plain network, and the result is `Wrapped`.
        mixture: Further networks, with any numbers of clients and slots, that PPO learns at once.
        resume: Go on from the checkpoint in `out`, with that run's settings. `steps` may change.
        overwrite: Replace a run that is already in `out`.
        progress: Whether to draw a bar on a terminal, or a function that is told the share done.
        tensorboard: A folder for TensorBoard's logs.
        settings_file: A file in the form of the package's `agents/settings.toml`.
        **settings: Any entry of that file, or `frames`, the length of a training episode.

    Returns:
        A policy for `evaluate` and `compare`, with `predict` and `network`.

    Raises:
        ValueError: If a setting is unknown or out of range, `out` already holds a run, or a
            resumed run was made with other settings.

    Examples:
        >>> from aoi_gym import evaluate
        >>> agent = train("two-clients", steps=2_000, progress=False)
        >>> evaluate(agent, "two-clients", runs=2).wasted_share
        0.0
    """
    if wrapper is not None:
        Wrapped(None, wrapper)  # Refuses what cannot be called.
    folder, first = _folder(out, resume, overwrite), resolve(network)
    saved = folder.recipe(first) if folder and resume and folder.has(CHECKPOINT) else None
    recipe = _recipe(first, algorithm, seed, mixture, wrapper, saved)
    given = {"steps": steps, "reward": reward}
    given = {name: value for name, value in given.items() if value is not None} | settings
    if settings_file is not None:
        given = settings_in(settings_file, recipe.algorithm, first, recipe.case) | given
    recipe = _with_settings(recipe, own_frames(network, first), given)
    done = Progress()
    if folder and saved:
        check_wrapper(saved, wrapper, folder)
        recipe, done = _continued(saved, recipe, given, folder), folder.progress()
    held = folder.held() if folder else contextlib.nullcontext()
    replacing = folder.replacing() if folder and not saved else contextlib.nullcontext()
    with held, isolated(), replacing, reporter(progress) as report:
        model = build(recipe, wrapper, done.steps_done)
        model.set_logger(_logger(tensorboard))
        if folder and saved:
            folder.restore(model)
        elif folder:
            folder.start(recipe)
        policy = as_policy(deciding_part(model), recipe.network, wrapper)
        monitor = Monitor(recipe, policy, folder, done, report)
        _learn(model, monitor, done.steps_done, recipe.settings["steps"])
    if folder:
        folder.drop_replaced()
        monitor.validation.plot(done, folder.path / PLOT)
    if message := monitor.validation.truncation_warning(policy):
        warnings.warn(message, stacklevel=2)
    return policy


def _learn(model: Any, monitor: Monitor, done: int, total: int) -> None:
    model.num_timesteps = done
    monitor.init_callback(model)
    try:
        model.learn(total - done, monitor, log_interval=None, reset_num_timesteps=False)
    except KeyboardInterrupt:
        monitor.save()
        raise
    finally:
        model.logger.close()


def _folder(out: Any, resume: bool, overwrite: bool) -> RunFolder | None:
    if resume and overwrite:
        raise ValueError("resume and overwrite contradict each other; give one of them")
    if out is None:
        if resume:
            raise ValueError("resume needs out, the folder of the run to go on with")
        return None
    folder = RunFolder(out)
    if resume and not folder.has(CHECKPOINT):
        if folder.is_trained():
            raise ValueError(f"{out} has no {CHECKPOINT} to resume from; choose another folder")
        warnings.warn(f"{out} has no checkpoint, so training starts afresh", stacklevel=2)
    elif folder.is_used() and not (resume or overwrite):
        raise ValueError(
            f"{out} already holds a run; resume it, overwrite it, or choose another folder"
        )
    return folder


def _recipe(
    network: AnyNetwork,
    algorithm: str | None,
    seed: int | None,
    mixture: Sequence[NetworkLike],
    wrapper: Wrapper | None,
    saved: Recipe | None,
) -> Recipe:
    """What is asked for, without its settings. What is left out is as in the `saved` run."""
    usual = saved or Recipe(network, "ppo", 0, {})
    algorithm = usual.algorithm if algorithm is None else algorithm
    checks.one_of("algorithm", algorithm, ALGORITHMS)
    seed = usual.seed if seed is None else checks.seed_value(seed)
    if not checks.is_list(mixture):
        raise ValueError(f"mixture must be a list of networks, not {checks.shown(mixture)}")
    others = tuple(map(resolve, mixture)) or usual.mixture
    if others and (algorithm != "ppo" or wrapper is not None):
        raise ValueError('mixture needs algorithm="ppo" and no wrapper')
    learning = network._problem.learning()
    for each in (network, *others) if others else ():
        features = each._problem.learning().features
        if features is None or learning.features is None:
            raise ValueError(
                f"mixture does not cover a {type(each).__name__}, whose agent learns an embedding "
                "for each candidate; train one agent for each network"
            )
        if features.names != learning.features.names:
            raise ValueError("the networks of a mixture must have the same options as the first")
    by_columns = learning.by_columns and not others and wrapper is None
    if saved and learning.features is not None:
        by_columns = saved.by_columns
    name = None if wrapper is None else getattr(wrapper, "__name__", type(wrapper).__name__)
    return Recipe(network, algorithm, seed, {}, others, name, by_columns)


def _with_settings(recipe: Recipe, frames: int, given: dict[str, Any]) -> Recipe:
    network = recipe.network
    size = max(candidates_of(each, recipe.case) for each in (network, *recipe.mixture))
    if size > MAX_CLIENTS:
        remedy = "use a baseline, or fewer of them"
        if not recipe.by_columns:
            remedy = 'train on small RandomNetworks and load the run for this one, or "generalist"'
        raise ValueError(f"train takes up to {MAX_CLIENTS:,} clients, not {size:,}; {remedy}")
    frames = network._problem.learning().episode_frames(frames)
    settings = tuned_settings(recipe.algorithm, network, frames, recipe.case, given)
    if settings.get("critic") == "joint" and (
        recipe.mixture or recipe.case in ("columns", "wrapped")
    ):
        raise ValueError(
            'critic="joint" is for one broadcast network, with no mixture, wrapper or steep cost; '
            "leave it out"
        )
    rollout = settings["copies"] * settings.get("n_steps", 1) * (1 + len(recipe.mixture))
    kept = max(settings.get("buffer_size", rollout), settings["batch_size"])
    if kept * candidates_of(network, recipe.case) > _MAX_KEPT:
        raise ValueError(
            f"these settings would keep over {_MAX_KEPT:,} clients' rows in memory; lower copies, "
            "n_steps, batch_size or buffer_size"
        )
    return dataclasses.replace(recipe, settings=settings)


def _continued(saved: Recipe, asked: Recipe, given: dict[str, Any], folder: RunFolder) -> Recipe:
    """The saved run's recipe, if nothing that was asked for contradicts it."""
    fields = ("network", "algorithm", "seed", "mixture")
    changed = [name for name in fields if getattr(saved, name) != getattr(asked, name)]
    changed += [] if folder.same_network(asked.network) else ["network"]
    changed += [name for name in given if saved.settings.get(name) != asked.settings[name]]
    if changed := [name for name in changed if name != "steps"]:
        raise ValueError(
            f"the run in {folder.path} has another {' and '.join(changed)}; resume it as its "
            "run.json describes, or choose another folder"
        )
    steps = (asked if "steps" in given else saved).settings["steps"]
    if steps < min(saved.settings["steps"], done := folder.steps_done()):
        raise ValueError(
            f"the run in {folder.path} has already taken {done:,} steps, more than {steps:,}"
        )
    return dataclasses.replace(saved, settings=saved.settings | {"steps": steps})


def _logger(tensorboard: str | os.PathLike[str] | None) -> Logger:
    if not tensorboard:
        return Logger(None, [])
    if not isinstance(tensorboard, str | os.PathLike):
        raise ValueError(f"tensorboard must be a folder's path, not {checks.shown(tensorboard)}")
    if importlib.util.find_spec("tensorboard") is None:
        raise ValueError('TensorBoard is not installed; run pip install "aoi-gym[tensorboard]"')
    try:
        return Logger(None, [TensorBoardOutputFormat(os.path.expanduser(tensorboard))])
    except OSError as error:
        raise ValueError(f"cannot write logs to {tensorboard}: {error.strerror}") from None
