"""The Lagrangian bound where the station can foresee its channels, in part or in full."""

from typing import Any

import numpy as np

from aoi_gym._broadcast.network import Network
from aoi_gym._broadcast.solvers.bounds import finite_dual, long_run_dual
from aoi_gym._broadcast.solvers.clients import ClientArrays
from aoi_gym._broadcast.solvers.independent import own_channel_cost
from aoi_gym._broadcast.solvers.scope import MAX_TABLE

_FORGOTTEN = 0.02  # The correlation left in an outcome once it stops being followed.
_EFFORT_A_STATE, _STATES_A_TABLE = 8_000, 300  # The second is a table's fixed cost.
_DEAREST = 1e12  # The linear program fails on larger costs.


def foresight_dual(clients: ClientArrays, frames: int | None, effort: float) -> float:
    """The best of the bounds that about `effort` allows, in the unit of `finite_dual`.

    Two hold at any size: the cost if every channel were perfect, and if each client had its own.
    """
    fields = clients.network._fields()
    fields.update(success=[1] * clients.count, correlation=None, knowledge="statistics")
    perfect = ClientArrays(Network(**fields))
    bounds = [
        long_run_dual(perfect) if frames is None else finite_dual(perfect, frames, effort / 20),
        _own_channels(clients, frames, effort),
    ]
    if sizes := _table_sizes(clients, frames, effort / _EFFORT_A_STATE):
        bounds.append(_on_belief_states(clients, frames, sizes, effort))
    return float(max(bounds))


def _own_channels(clients: ClientArrays, frames: int | None, effort: float) -> float:
    """An age passes j only if the channel was off for j frames, or no packet came in them."""
    most = min(MAX_TABLE, effort / 1000) / clients.count
    oldest = int(max(min(40 / (clients.recovery * clients.arrivals).min(), most), 1))
    if clients.network.correlation is None:
        return own_channel_cost(clients, clients.frame_success, frames, oldest)
    waits = np.arange(min(oldest, frames or oldest))[:, None]
    slots = np.maximum(waits * clients.network.slots_per_frame - 1, 0)
    no_packet = (1 - clients.arrivals) ** waits
    older = 1 - (1 - (1 - clients.success) * (1 - clients.comes_on) ** slots) * (1 - no_packet)
    rises = np.diff(clients.cost_table(len(waits)), axis=0, prepend=0)
    return float((older * rises * (1 - waits / (frames or np.inf))).sum()) / clients.count


def _table_sizes(
    clients: ClientArrays, frames: int | None, states: float
) -> dict[tuple[int, ...], tuple[int, int]]:
    """The cap and the delay for each group of equal clients; none if `states` are far too few."""
    network = clients.network
    groups: dict[Any, list[int]] = {}
    if clients.count > states:
        return {}
    rho = np.abs(network.correlation or np.zeros(clients.count))
    shapes: Any = network.cost.deadline or network.cost.table or [None]
    parts = clients.success, clients.weights, clients.initial_ages, clients.prices
    for i, key in enumerate(zip(*parts, network.correlation or rho, strict=True)):
        groups.setdefault((*key, shapes[i % len(shapes)]), []).append(i)
    members = [group[0] for group in groups.values()]
    states -= _STATES_A_TABLE * len(members)

    cycles, power = clients.cycles, network.cost.power or 1.0
    caps = np.minimum(3 * cycles + (6 + 3 * power) / clients.recovery, clients.flat_from())
    caps = np.minimum(caps, clients.initial_ages + (frames or np.inf))
    if network.cost.power:
        caps = np.minimum(
            caps, (_DEAREST / clients.weights / network.slots_per_frame) ** (1 / power)
        )
    delays = np.log(_FORGOTTEN) / np.log(np.maximum(rho, 1e-9))
    delays = delays * (network.knowledge != "state")
    # Old outcomes matter less than old ages, so the delays shrink first.
    for fewer_ages, fewer_lags in [
        (1, 1),
        (1, 0.5),
        (1, 0.2),
        (0.6, 0.1),
        (0.5, 1e-9),
        (0.2, 1e-9),
    ]:
        cap, delay = np.ceil(caps * fewer_ages)[members], np.ceil(delays * fewer_lags)[members]
        if (
            network.slots_per_frame * ((cap + 1) * (delay + 2)).sum() <= states
            and delay.max() <= 200
        ):
            sizes = zip(groups.values(), cap, delay, strict=True)
            return {tuple(group): (int(c), int(d)) for group, c, d in sizes}
    return {}


def _on_belief_states(
    clients: ClientArrays,
    frames: int | None,
    sizes: dict[tuple[int, ...], tuple[int, int]],
    effort: float,
) -> float:
    # Imported here, so that only those who need them wait for SciPy.
    from aoi_gym._broadcast.solvers.belief_tables import belief_table
    from aoi_gym._mdp.episode_bound import episode_bound
    from aoi_gym._mdp.relax import relax
    from aoi_gym._mdp.system import System

    tables = []
    for group, (cap, delay) in sizes.items():
        tables += [belief_table(clients, group[0], cap, delay)] * len(group)
    if max(table.costs.max() for table in tables) > 2 * _DEAREST:
        return 0.0
    system = System(tables, clients.network.channels)
    relaxation = relax(system)
    if frames is None:
        return relaxation.value
    return episode_bound(system, relaxation, frames * clients.network.slots_per_frame, effort)
