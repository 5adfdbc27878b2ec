"""What the public functions do with their arguments."""

from collections.abc import Collection

from aoi_gym._model import checks
from aoi_gym._model.network import NetworkLike, fixed
from aoi_gym._solvers.clients import Clients
from aoi_gym._solvers.scope import require

SIMULATE = "simulate a policy with evaluate"


def clients_of(network: NetworkLike, handled: Collection[str], user: str, remedy: str) -> Clients:
    """The clients of a fixed network whose options are all among `handled`."""
    network = fixed(network, user)
    require(network, handled, user, remedy)
    return Clients(network)


def horizon(frames: int | None) -> int | None:
    return None if frames is None else checks.whole("frames", frames, checks.MAX_FRAMES)
