"""Lower bounds on the cost of every policy."""

import warnings

from aoi_gym._model.network import NetworkLike
from aoi_gym._solvers.bounds import finite_dual, long_run_dual
from aoi_gym._solvers.cautions import cautions
from aoi_gym._solvers.clients import Clients
from aoi_gym._solvers.counting import long_run_counting_bound
from aoi_gym._solvers.scope import BOUNDED
from aoi_gym.theory._arguments import SIMULATE, clients_of, horizon

_EFFORT = 3e9  # About two seconds.


def lower_bound(network: NetworkLike) -> float:
    """The paper's lower bound (7) on J in the long run: (Σ √(α/p))² / (2MT) + mean(α)/2.

    It is no bound on a finite episode, which may cost less because it starts from low ages; use
    `lagrangian_bound(network, frames)` there. With `channels=L`, L takes the place of T. Arrivals
    and transmission costs raise it. It does not hold for another cost, nor where the station can
    foresee a channel.
    """
    clients = clients_of(network, BOUNDED, "lower_bound", f"(7) does not hold there; {SIMULATE}")
    if not clients.network.cost.linear:
        raise ValueError(
            "lower_bound does not cover a network with another cost than the linear one; "
            "use lagrangian_bound"
        )
    _warn_if_unstable(clients)
    return long_run_counting_bound(clients)


def lagrangian_bound(network: NetworkLike, frames: int | None = None) -> float:
    """A lower bound on J, from pricing transmissions and letting each client decide for itself.

    In the long run there is one price, and the bound is at least (7). With `frames` there is a
    price for each frame, and the bound holds for that many frames from the initial ages. Where a
    network is too large for that, a weaker bound for the same horizon is returned.
    """
    remedy = f"a station that foresees a channel can beat this bound; {SIMULATE}"
    clients, frames = clients_of(network, BOUNDED, "lagrangian_bound", remedy), horizon(frames)
    if frames is not None:
        return finite_dual(clients, frames, _EFFORT)
    _warn_if_unstable(clients)
    return long_run_dual(clients)


def _warn_if_unstable(clients: Clients) -> None:
    for caution in cautions(clients.network):
        warnings.warn(caution, stacklevel=3)
