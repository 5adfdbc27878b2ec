"""Reading networks, traces and settings from files as people save them."""

from aoi_gym._model.files.networks import read_network
from aoi_gym._model.files.traces import read_trace

__all__ = ["read_network", "read_trace"]
