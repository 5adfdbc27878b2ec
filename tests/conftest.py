import gc
import os
import pickle

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, so each keeps to one thread; none needs a screen.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# With torch and numba loaded, the default's frequent collections of garbage are slow.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cells_run_here(monkeypatch):
    """Cells run in this process, as a new one takes seconds to start. Not for use with Dask."""
    from aoi_gym._experiments.jobs.workers import Processes, attempt

    def run(processes, batch):
        _, pickled_work = processes._arguments
        return [attempt(pickle.loads(pickled_work), *job) for job in batch.items()]

    monkeypatch.setattr(Processes, "run", run)
