import json
import os
import subprocess
import sys

import pytest

# Two processes compile the same kernel for different games.
COSTS = """
import sys
from aoi_gym import evaluate
print([evaluate("greedy", name, frames=20, runs=8).mean for name in sys.argv[1:]])
"""


def test_kernels_cached_by_different_processes_work_together(tmp_path):
    def costs(*names):
        command = [sys.executable, "-c", COSTS, *names]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return json.loads(done.stdout), "compiling" in done.stderr

    (paper, compiled_paper), (markov, compiled_markov) = costs("two-clients"), costs("harq")
    assert (compiled_paper, compiled_markov) == (True, False)  # It is announced only once.
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}
    assert costs("two-clients", "harq") == (paper + markov, False)
    assert costs("harq", "two-clients") == (markov + paper, False)
    assert cached == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}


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


HOOKED = """
from typing import NamedTuple
from aoi_gym._compiled import implements
from aoi_gym._engine import hooks

class Toy(NamedTuple):
    unused: int = 0

@implements(hooks.age, Toy)
def _age(game, client, run):
    return {}
"""
ASKING = """
from aoi_gym._compiled import kernel
from aoi_gym._engine import hooks

@kernel
def scaled(game):
    return hooks.age(game, 0, 0)
"""


def test_the_cache_notices_a_change_to_a_hook_that_the_kernel_does_not_import(start, tmp_path):
    (tmp_path / "toy" / "kernels" / "own.py").write_text(ASKING, encoding="utf-8")
    for age, hits in ((5, 0), (5, 1), (7, 0)):
        (tmp_path / "toy" / "game.py").write_text(HOOKED.format(age), encoding="utf-8")
        assert printed(start("Toy()", first="from toy.game import Toy")) == f"[{age}] {hits}"
