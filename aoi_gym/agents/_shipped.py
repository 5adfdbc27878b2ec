"""The agents that come with the package. Each is a run folder without its checkpoint."""

from pathlib import Path

from aoi_gym._model.scenarios import SCENARIOS

SHIPPED = (*SCENARIOS, "generalist")
SHIPPED_FOLDER = Path(__file__).with_name("weights")
