import json
import os
import subprocess
import sys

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
    assert compiled_small
    assert compiled_large
    assert costs(3, 1_001) == (small + large, False)
    assert costs(1_001, 3) == (large + small, False)
