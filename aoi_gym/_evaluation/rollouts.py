"""Playing a baseline's episodes in compiled code, on every core."""

import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._evaluation.tally import Tally
from aoi_gym._model.network import AnyNetwork, Network
from aoi_gym._sim.blueprint import Blueprint
from aoi_gym._sim.draws import seed_runs
from aoi_gym._sim.rollouts import play
from aoi_gym.baselines._compiled import CompiledPolicy

# Work is counted in clients × runs × steps.
_CHUNK = 2**24  # Between two looks at Ctrl-C.
_WORTH_A_THREAD = 2**20
_WORTH_A_COMPILATION = 2**28
_BATCH_CELLS = 2**13  # Clients × runs that one thread plays at a time.
_BATCHES_A_THREAD = 2  # Under way at once. With spare ones, a fast core never waits for a slow one.


class Episodes(NamedTuple):
    """The episodes to play, and where their results go."""

    network: AnyNetwork
    frames: int
    seeds: NDArray[np.uint64]
    network_seeds: NDArray[np.uint64]
    tally: Tally
    progress: Callable[[float], None]

    @property
    def steps(self) -> int:
        return self.frames * self.network.steps_per_frame


def roll_out(policy: CompiledPolicy, episodes: Episodes, threads: int | None) -> None:
    """Play all episodes. Each run's result depends on its seed alone, whatever the threads."""
    network, steps, runs = episodes.network, episodes.steps, len(episodes.seeds)
    clients, blueprint = network.clients, Blueprint(network)
    work = (clients + 8) * steps  # Of one run. A step has a fixed cost of about eight clients.
    lanes = 1 if runs < 4 and work > _WORTH_A_COMPILATION else blueprint.lanes(runs)
    blocks = -(-runs // lanes)
    threads = min(threads or _usable_cores(), blocks, max(1, work * runs // _WORTH_A_THREAD))
    most = max(1, min(_BATCH_CELLS // clients, 16 * _CHUNK // work) // lanes)
    under_way = 1 if threads == 1 else _BATCHES_A_THREAD * threads
    size = lanes * min(most, -(-blocks // under_way))
    chunk = max(1, _CHUNK // ((clients + 8) * size * _effort(network)))

    def play_batch(first: int) -> Iterator[float]:
        """Plays a chunk at a time, and yields the share of all the work that it was."""
        part = slice(first, min(first + size, runs))
        count = part.stop - first
        state, counts = blueprint.state(count, lanes), episodes.tally.new_counts()
        seeds, drawn_from = episodes.seeds[part], episodes.network_seeds[part]
        seed_runs(network, state, np.arange(count), seeds, drawn_from)
        policy._install(state)
        state.blocks["alike"] = isinstance(network, Network) and network.knowledge != "none"
        for start in range(0, steps, chunk):
            end = min(start + chunk, steps)
            if not play(state, start, end, counts):
                policy._explain_failure(state)
            yield count * (end - start) / (runs * steps)
        episodes.tally.add(first, state, counts)

    batches = map(play_batch, range(0, runs, size))
    if threads == 1:
        for done in itertools.accumulate(itertools.chain.from_iterable(batches)):
            episodes.progress(min(done, 1.0))
        return
    # Compile in the main thread, which is the only one that Ctrl-C can stop.
    sample = blueprint.state(1, lanes)
    play(sample._replace(blocks=sample.blocks[:0]), 0, 0, episodes.tally.counts)
    _take_turns(batches, threads, episodes.progress)


def _take_turns(
    batches: Iterator[Iterator[float]], threads: int, progress: Callable[[float], None]
) -> None:
    """Exhaust the batches. Each chunk goes to whichever thread is free."""
    pool, done = ThreadPoolExecutor(threads), 0.0
    try:
        begun = itertools.islice(batches, _BATCHES_A_THREAD * threads)
        waiting = {pool.submit(next, batch, 0.0): batch for batch in begun}
        while waiting:
            # Without a timeout, Windows would not let Ctrl-C through.
            for future in wait(waiting, timeout=0.1, return_when=FIRST_COMPLETED).done:
                batch, share = waiting.pop(future), future.result()
                if following := batch if share else next(batches, None):
                    waiting[pool.submit(next, following, 0.0)] = following
                done += share
            progress(min(done, 1.0))
    finally:
        pool.shutdown(cancel_futures=True)


def _effort(network: AnyNetwork) -> int:
    """Roughly how many times dearer an index can be than in the paper's model."""
    width = len(network.cost.table[0]) if network.cost.table else 0
    return 4 + width // 8 if network.options else 1


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
