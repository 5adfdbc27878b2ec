"""The least expected cost of any policy."""

from aoi_gym._model.network import NetworkLike
from aoi_gym._solvers.optimum import finite_optimum, long_run_optimum
from aoi_gym._solvers.plan import Thresholds, uncontended
from aoi_gym._solvers.product import product_optimum
from aoi_gym._solvers.scope import AGES_ONLY, BOUNDED, TRACKED, outside, require, within_limits
from aoi_gym.theory._arguments import SIMULATE, clients_of, horizon


def optimum(network: NetworkLike, frames: int | None = None) -> float:
    """The least expected J, by dynamic programming with a decision in every slot.

    The result is right to 1e-4 relative. With `frames` it is for that many frames from the
    initial ages. The number of states grows exponentially with the clients: a network that is too
    large is refused with a ValueError. Arrivals, correlation and `knowledge="state"` need `frames`.
    """
    clients, frames = clients_of(network, TRACKED, "optimum", SIMULATE), horizon(frames)
    network = clients.network
    remedy = "use fewer clients or frames"
    if not outside(network, BOUNDED):
        remedy = "lagrangian_bound gives a lower bound at any size"
    with within_limits("optimum", remedy):
        if frames is None:
            require(network, AGES_ONLY, "the long-run optimum", "give a small number of frames")
            if uncontended(clients):
                return Thresholds(clients).cost
            return long_run_optimum(clients).value
        if outside(network, AGES_ONLY):
            return product_optimum(clients, frames)
        return finite_optimum(clients, frames)
