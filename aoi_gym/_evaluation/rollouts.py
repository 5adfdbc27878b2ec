"""Playing a baseline's episodes in compiled code, on every core."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._evaluation.tally import Tally
from aoi_gym._model.network import AnyNetwork
from aoi_gym._sim import luck
from aoi_gym._sim.draws import draw_networks, stream_keys
from aoi_gym._sim.model import build_model
from aoi_gym._sim.rollouts import play
from aoi_gym._sim.state import build_state
from aoi_gym.baselines._compiled import CompiledPolicy

_CHUNK_CELLS = 2**22  # Clients × runs × steps between two looks at Ctrl-C.
_WORTH_A_THREAD = 2**20
_LANES = 16  # A batch is a multiple of this, so that whole vectors cover it.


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
    clients, model = network.clients, build_model(network)
    threads = min(threads or _usable_cores(), max(1, clients * runs * steps // _WORTH_A_THREAD))
    size = _batch_size(clients, runs, threads)
    stop, done = threading.Event(), dict.fromkeys(range(0, runs, size), 0.0)

    def play_batch(first: int) -> None:
        count = min(size, runs - first)
        # Spare lanes replay the batch's first runs. That is faster than a ragged last vector.
        padded = count > 2 and size >= _LANES and not episodes.tally.counts.size
        lanes = np.arange(-(-count // _LANES) * _LANES if padded else count)
        seeds = episodes.seeds[first + lanes % count]
        state, decider = build_state(network, len(lanes)), policy._decider(len(lanes))
        draw_networks(network, state, episodes.network_seeds[first + lanes % count], lanes)
        decider.keys[:] = stream_keys(seeds, luck.POLICY)[0]
        counts, totals = episodes.tally.new_counts(), np.empty(len(lanes))
        chunk = max(1, _CHUNK_CELLS // ((clients + 4) * len(lanes) * _effort(network)))
        for start in range(0, steps, chunk):
            if stop.is_set():
                return
            end = min(start + chunk, steps)
            if not play(model, state, decider, seeds, (start, end), counts, totals):
                policy._explain_failure(model, state.seen, decider)
            done[first] = count * end / (runs * steps)
            if threads == 1:
                episodes.progress((first + count * end / steps) / runs)
        episodes.tally.add(first, totals[:count] / (episodes.frames * clients), state, counts)

    if threads > 1 and not play.signatures:  # type: ignore[attr-defined]
        _load_kernel(policy, episodes)
    if threads == 1:
        for first in done:
            play_batch(first)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        waiting = {pool.submit(play_batch, first) for first in done}
        while waiting:
            finished, waiting = wait(waiting, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in finished:
                future.result()
            episodes.progress(min(sum(done.values()), 1.0))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _load_kernel(policy: CompiledPolicy, episodes: Episodes) -> None:
    """Compile in the main thread, which is the only one that Ctrl-C can stop."""
    network, nothing = episodes.network, np.zeros(0, dtype=np.uint64)
    arguments = build_model(network), build_state(network, 1), policy._decider(1), nothing
    play(*arguments, (1, 1), episodes.tally.counts[:0], np.zeros(0))


def _batch_size(clients: int, runs: int, threads: int) -> int:
    """Runs in a batch: enough to fill the vectors, few enough to stay in cache."""
    if clients > 2**15:
        return max(1, 2**19 // clients)
    largest = min(max(2**13 // clients, _LANES), 128) // _LANES * _LANES
    batches = -(-runs // (largest * threads)) * threads
    return -(-runs // (batches * _LANES)) * _LANES


def _effort(network: AnyNetwork) -> int:
    """Roughly how many times dearer an index can be than in the paper's model."""
    width = len(network.cost.table[0]) if network.cost.table else 0
    return 4 + width // 8 if network.options else 1


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
