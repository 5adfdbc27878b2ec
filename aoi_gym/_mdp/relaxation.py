"""The long-run lower bound: every rule of sharing need only hold on average."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._mdp import single
from aoi_gym._mdp.coupling import Coupling, couple, infeasible
from aoi_gym._mdp.decomposition import Block, blame, decompose
from aoi_gym._mdp.sparse import client_mdp
from aoi_gym._mdp.system import System
from aoi_gym._problem import Floats
from aoi_gym.models._table import Table


class Relaxation(NamedTuple):
    """The bound, and what each client does at its prices. Equal clients share their arrays."""

    value: float  # In units of J. All prices are in units of one client's cost.
    multipliers: Floats  # Of each limit.
    charges: list[Floats]  # What the channels and cliques charge a client for each action.
    priced_costs: list[Floats]  # With the limits' usage priced, but without the charges.
    relative_values: list[Floats]  # Of the best policy under both.
    frequencies: list[Floats]  # `[state, action]`, which together meet every row.
    visits: list[Floats]  # Their sums over the actions.
    prices: Floats  # Of each row of the `Coupling`.
    tables: Sequence[Table]


def check_feasible(system: System) -> None:
    """Refuse limits that cannot be met even when the channels are shared only on average."""
    if system.limits or not system.idle:
        coupling = couple(system)
        if rows := blame(_blocks(coupling), coupling.rows):
            raise infeasible(system, [r - coupling.shared for r in rows if r >= coupling.shared])


def relax(system: System) -> Relaxation:
    """The optimum of the linear program over each client's state-action frequencies."""
    check_feasible(system)
    coupling = couple(system)
    mixture = decompose(
        _blocks(coupling), coupling.rows, 1e-10 if len(coupling.groups) <= 50 else 1e-5
    )
    prices = coupling.rows.matrix.T @ mixture.prices
    clients: list[Any] = [None] * len(system.tables)
    for group, best, parts in zip(coupling.groups, mixture.best, mixture.parts, strict=True):
        table = group.table
        charges, rates = np.split(prices[group.columns], [len(table.actions) - 1])
        costs = table.costs + sum(
            rate * table.usage[name] for rate, name in zip(rates, group.usages, strict=True)
        )
        frequencies: Any = sum(
            share * single.described(table, part.solution).frequencies for share, part in parts
        )
        values = best.solution.values[client_mdp(table).rank]
        own = np.append(0, charges), costs, values, frequencies, frequencies.sum(axis=1)
        for client in group.members:
            clients[client] = own
    charged, priced, relative, shares, visits = map(list, zip(*clients, strict=True))
    return Relaxation(
        value=mixture.value / len(clients),
        multipliers=mixture.prices[coupling.shared :] / coupling.units,
        charges=charged,
        priced_costs=priced,
        relative_values=relative,
        frequencies=shares,
        visits=visits,
        prices=mixture.prices,
        tables=system.tables,
    )


def _blocks(coupling: Coupling) -> list[Block]:
    blocks = []
    for group in coupling.groups:
        mdp, cells, _ = client_mdp(group.table)
        amounts = group.amounts().reshape(-1, group.table.costs.size)[:, cells]
        blocks.append(Block(mdp, amounts, len(group.members), single.TOLERANCE, eliminate=True))
    return blocks
