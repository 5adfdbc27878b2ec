import json
import os
import subprocess
import sys

from aoi_gym import Network, _rng, evaluate

# Each number of lanes has kernels of its own. This is the quickest to compile that calls another.
COUNTS = """
import sys
import numpy as np
from aoi_gym import Network
from aoi_gym._broadcast.sim.blueprint import Blueprint
from aoi_gym._broadcast.sim.histogram import count_ages
def counted(lanes):
    state, counts = Blueprint(Network([0.5] * 2)).state(8, lanes), np.zeros((2, 3), np.int64)
    state.clients["next_age"] = [[2], [3]]
    count_ages(state, counts)
    return counts.tolist()
print([counted(int(lanes)) for lanes in sys.argv[1:]])
"""


def test_kernels_cached_by_different_processes_work_together(tmp_path):
    def counts(*lanes):
        command = [sys.executable, "-c", COUNTS, *map(str, lanes)]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return json.loads(done.stdout), "compiling" in done.stderr

    right = [[0, 8, 0], [0, 0, 8]]
    assert (counts(32), counts(8)) == (([right], True), ([right], False))  # Announced only once.
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}
    assert counts(32, 8) == counts(8, 32) == ([right, right], False)
    assert cached == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}


SIZES = 3, 1_001  # Above 1,000 clients a block has fewer lanes.
COSTS = f"""
from numba.core import event
from aoi_gym import Network, evaluate
with event.install_recorder("numba:compile") as compiled:
    costs = [evaluate("randomized", Network([0.5] * n), frames=20, runs=8).mean for n in {SIZES}]
print([costs, len(compiled.buffer)])
"""


def test_another_process_gets_the_same_costs_and_compiles_nothing():
    costs = [evaluate("randomized", Network([0.5] * n), frames=20, runs=8).mean for n in SIZES]
    done = subprocess.run([sys.executable, "-c", COSTS], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == [costs, 0]


WITHOUT_THE_COUNTER = """
import numba.core.bytecode as bytecode, numba
class Counter:
    def __init__(self):
        self.count = 0
    def __next__(self):
        self.count += 1
        return self.count
identity = bytecode.FunctionIdentity
del identity._unique_ids
from aoi_gym import _rng
identity._unique_ids = Counter()  # As if numba had come to keep it in another form.
print(_rng.next_seeds([1]).tolist(), type(identity._unique_ids).__name__)
"""


def test_a_numba_without_its_private_counter_still_imports_and_compiles(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT_THE_COUNTER]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout == f"{_rng.next_seeds([1]).tolist()} Counter\n"
