import json
import os
import subprocess
import sys

import pytest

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


KERNELS = """
from aoi_gym._compiled import kernel
from toy.constants import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""
USE = """
import sys
from toy.kernels.own import scaled
found = [scaled(eval(x)) for x in sys.argv[1:]]
print(found, sum(scaled.stats.cache_hits.values()))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


@pytest.fixture
def start(tmp_path):
    """Starts a process that calls a kernel, and prints the results and the cache's hits."""
    (tmp_path / "toy" / "kernels").mkdir(parents=True)
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 2", encoding="utf-8")
    (tmp_path / "toy" / "kernels" / "own.py").write_text(KERNELS, encoding="utf-8")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def start(*values, first=""):
        command = [sys.executable, "-B", "-c", first + USE, *values]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE)

    return start


def printed(process):
    return process.communicate()[0].decode().strip()


def test_the_cache_survives_rival_processes_damaged_files_and_a_changed_constant(start, tmp_path):
    assert list(map(printed, [start("3"), start("0.25")])) == ["[6] 0", "[0.5] 0"]
    assert printed(start("3", "0.25")) == "[6, 0.5] 2"
    one, other = (tmp_path / "cache").rglob("*.nbc")
    one.write_bytes(b"")
    other.write_bytes(other.read_bytes()[:-100] + bytes(100))
    assert printed(start("3", "0.25")) == "[6, 0.5] 0"
    assert printed(start("3", "0.25")) == "[6, 0.5] 2"
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 4", encoding="utf-8")
    assert printed(start("3")) == "[12] 0"


@pytest.mark.skipif(os.name == "nt", reason="It has no limit on a file's size.")
def test_a_full_disk_costs_only_another_compilation(start):
    assert printed(start("3", first=FULL_DISK)) == "[6] 0"
    assert printed(start("3")) == "[6] 0"
