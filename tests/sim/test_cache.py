import json
import os
import subprocess
import sys

from aoi_gym import _rng

# Above 1,000 clients a block has fewer lanes, and so kernels of its own.
COSTS = """
import sys
from aoi_gym import Network, evaluate
networks = [Network([0.5] * int(clients)) for clients in sys.argv[1:]]
print([evaluate("randomized", network, frames=20, runs=8).mean for network in networks])
"""


def test_kernels_cached_by_different_processes_work_together(tmp_path):
    def costs(*clients):
        command = [sys.executable, "-c", COSTS, *map(str, clients)]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return json.loads(done.stdout), "compiling" in done.stderr

    (small, compiled_small), (large, compiled_large) = costs(3), costs(1_001)
    assert (compiled_small, compiled_large) == (True, False)  # It is announced only once.
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}
    assert costs(3, 1_001) == (small + large, False)
    assert costs(1_001, 3) == (large + small, False)
    assert cached == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}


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
