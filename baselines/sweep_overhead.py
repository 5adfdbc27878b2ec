"""What a sweep costs beyond its cells: python baselines/sweep_overhead.py [--dask]

Times whole `aoi-gym sweep` commands on one worker, and the same evaluations in a plain loop.
It needs psutil, which comes with the dask extra. Run it on a quiet machine.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from aoi_gym import Network, evaluate

SLOTS, POLICIES, RUNS, FRAMES = (1, 2, 3, 4, 5), ("greedy", "whittle"), 2, 10
SIZES = (1_000, 10_000, 30_000)


def loop_seconds(cells: int) -> float:
    """The time of the cells' evaluations alone."""
    networks = [Network.load("two-clients", slots_per_frame=slots) for slots in SLOTS]
    start = time.perf_counter()
    for network in networks:
        for seed in range(cells // (len(SLOTS) * len(POLICIES))):
            for policy in POLICIES:
                evaluate(policy, network, frames=FRAMES, runs=RUNS, seed=seed)
    return time.perf_counter() - start


def sweep(cells: int, where: list[str]) -> tuple[float, float, float]:
    """The command's seconds, and the peak MB of its driver and of its largest local worker."""
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "spec.toml")
        spec.write_text(
            f'network = "two-clients"\npolicies = {list(POLICIES)}\nruns = {RUNS}\n'
            f"frames = {FRAMES}\nseeds = {cells // (len(SLOTS) * len(POLICIES))}\n"
            f"[grid]\nslots_per_frame = {list(SLOTS)}\n",
            encoding="utf-8",
        )
        command = [sys.executable, "-m", "aoi_gym", "sweep", spec, "--out", folder, *where]
        start, driver, worker = time.perf_counter(), 0, 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                driver = max(driver, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children())])
            time.sleep(0.1)
        if process.returncode:
            raise SystemExit(f"the sweep of {cells:,} cells failed")
        return time.perf_counter() - start, driver / 1e6, worker / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dask", action="store_true", help="use a Dask cluster on this machine")
    parser.add_argument("--cells", type=int, nargs="+", default=SIZES, help="multiples of 10")
    arguments = parser.parse_args()
    loop_seconds(10)  # Compiles.
    with contextlib.ExitStack() as stack:
        where = ["--workers", "1"]
        if arguments.dask:
            from distributed import LocalCluster

            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            where = ["--dask", stack.enter_context(cluster).scheduler_address]
        print("| cells | sweep (s) | loop (s) | overhead (ms a cell) | driver (MB) | worker (MB) |")
        print("|--:|--:|--:|--:|--:|--:|")
        for cells in arguments.cells:
            (seconds, driver, worker), loop = sweep(cells, where), loop_seconds(cells)
            print(
                f"| {cells:,} | {seconds:.1f} | {loop:.1f} | {(seconds - loop) / cells * 1e3:.2f} "
                f"| {driver:.0f} | {f'{worker:.0f}' if worker else ''} |"
            )


if __name__ == "__main__":
    main()
