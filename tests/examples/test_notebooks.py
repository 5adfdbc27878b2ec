from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[2] / "examples" / "notebooks"
# What each notebook's text says of its results, as a last cell.
CLAIMS = {
    "tour": """
assert baselines["whittle"].mean < baselines["randomized"].interval[0]
assert bound < optimum < exact
assert learned["learned"].interval[1] < learned["greedy"].interval[0]
""",
    "own_model": """
assert comparison.difference("mine", "greedy").verdict == "better"
assert all(low < best < greedy for greedy, best, low in zip(*costs.values()))
assert np.ptp(costs["optimum"]) > np.ptp(costs["Greedy"])
""",
    "own_network": """
assert abs(costs["optimal"] / optimum - 1) < 1e-4
assert optimum < better < costs["mine"]
assert comparison["optimal"].mean < comparison["mine"].interval[0]
slow = [(policies[name].predict(observations)[0] == 1).sum() for name in ("mine", "optimal")]
assert 0 < slow[0] < slow[1]
""",
}


def test_notebooks_are_valid_and_stored_without_outputs():
    paths = list(NOTEBOOKS.glob("*.ipynb"))
    assert {path.stem for path in paths} == set(CLAIMS)
    for path in paths:
        notebook = nbformat.read(path, 4)
        nbformat.validate(notebook)
        assert not any(
            cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells
        )


@pytest.mark.parametrize("name", CLAIMS)
def test_a_notebook_shows_a_table_and_a_picture_and_its_claims_hold(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # The kernel then draws inline.
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    # As in conftest.py, since the kernel loads torch and numba too.
    notebook.cells.insert(0, nbformat.v4.new_code_cell("import gc; gc.set_threshold(50_000)"))
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    client = NotebookClient(notebook, timeout=None, startup_timeout=600)
    client.shutdown_kernel = "immediate"
    client.execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert {"text/html", "image/png"} <= {kind for o in outputs for kind in o.get("data", {})}
