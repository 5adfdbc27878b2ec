import re
from pathlib import Path

import pytest

from aoi_gym._experiments.sweep.spec import read_spec

PAGE = Path(__file__).parents[2] / "docs" / "sweeps.md"
SOLAR = """
def solar(harvest, sensors=2):
    sensor = {"type": "energy-harvesting", "success": 0.9, "harvest": harvest, "capacity": 1}
    return {"models": [sensor] * sensors}
"""


@pytest.mark.parametrize(
    "spec", re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.S), ids=lambda _: "spec"
)
def test_every_point_of_a_documented_spec_is_a_network(tmp_path, spec):
    (tmp_path / "mine.py").write_text(SOLAR, encoding="utf-8")
    (tmp_path / "spec.toml").write_text(spec, encoding="utf-8")
    plan = read_spec(tmp_path / "spec.toml")[0]
    assert len({plan.key(index) for index in range(plan.size)}) > len(plan.methods)
