"""Whittle indices, and whether a client has them."""

from typing import NamedTuple

import numpy as np

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp import elimination as el
from aoi_gym._mdp import laurent, pivoting
from aoi_gym._mdp.sparse import MDP, client_mdp
from aoi_gym._mdp.tableau import Tableau
from aoi_gym._problem import Floats, Ints
from aoi_gym.models._table import Table

MAX_STATES = 50_000  # The time grows with their square.
MAX_DENSE = 25_000_000  # Entries of a tableau.
_STEEP = 1e7  # Over a wider range of costs, a tableau would lose the cheap states' digits.


class NotIndexableError(ValueError):
    """Some state waits at one charge, and acts at a higher one."""


class Indices(NamedTuple):
    indices: Floats  # −∞ where waiting is always best, and ∞ where it never is.
    actions: Ints  # The best just below the index.


def whittle_indices(
    table: Table, discount: float | None = None, costs: Floats | None = None, oldest: float = np.inf
) -> Indices:
    """The charge at which waiting becomes best in each state, under the table's costs or these.

    Without a discount, it is the limit of the discounted index as the discount tends to 1. The
    indices of states above the age `oldest` are not wanted, and may be wrong.
    """
    if table.size > MAX_STATES:
        raise TooLargeError(
            f"{table.name} has {table.size:,} states, and Whittle indices are found for at most "
            f"{MAX_STATES:,}"
        )
    mdp, cells, rank = client_mdp(table)
    if costs is not None:
        mdp = mdp._replace(costs=costs.ravel()[cells] * 1.0)
    path = pivoting.new_path(mdp)
    wanted = rank[table.ages <= oldest]
    status = _walk(mdp, path, 1.0 if discount is None else float(discount), wanted, table.name)
    if status == pivoting.NOT_INDEXABLE:
        state = path.last[0]
        raise NotIndexableError(
            f"{table.name} is not indexable: in {table.states[np.argmax(rank == state)]}, waiting "
            f"is best at charges just above {path.indices[state]:.6g}, but not at all higher ones"
        )
    indices = path.indices[rank] + 0.0
    return Indices(indices, cells[path.acted[rank]] % len(table.actions) * (indices > -np.inf))


def _walk(mdp: MDP, path: pivoting.Path, discount: float, wanted: Ints, name: str) -> int:
    """Raise the charge from −∞, by sparse elimination while that is cheap and else densely."""
    size, rows = mdp.size, len(mdp.costs)
    fits_densely = size < rows and size * max(size, rows - size) <= MAX_DENSE
    most, batch = 1e11 / size, max(10, min(rows, 20_000_000 // len(mdp.targets)))
    cheap = 2e4 + 100.0 * size if fits_densely and not _is_steep(mdp.costs) else most
    dense, ties = fits_densely and len(mdp.targets) > cheap, False
    factors = el.new_factors(size, 16 * size)
    work, extra = np.zeros((4, size, 4)), np.zeros((rows, 4))
    left = 20 * (rows + 5 * batch)  # Pivots. More would mean that they run in a circle.
    while (left := left - (1 + batch // 20 if dense else batch)) > 0:
        status = Tableau(mdp, path, discount, ties).follow(rows, extra) if dense else None
        if status in (None, pivoting.MULTICHAIN):  # A tableau needs a single recurrent class.
            budget = most if dense else cheap
            status = laurent.follow(mdp, path, factors, discount, budget, batch, work, extra)
        waiting = path.rises[0] > 0 and (path.rows[wanted] == mdp.first[wanted]).all()
        if len(wanted) < size and waiting:
            return pivoting.FINISHED
        if status in (pivoting.FINISHED, pivoting.NOT_INDEXABLE):
            return status
        if status in (pivoting.TIED_WITH_WAITING, pivoting.TIED_ACTIONS):
            ties = True
        elif status == el.NO_ROOM:
            factors = el.new_factors(size, 4 * len(factors.places))
        elif status == el.OVER_BUDGET:
            if dense or not fits_densely:
                raise TooLargeError(
                    f"the {size:,} states of {name} are too entangled for Whittle indices"
                )
            dense = True
    raise TooLargeError(f"rounding errors hide the Whittle indices of {name}")


def _is_steep(costs: Floats) -> bool:
    sizes = abs(costs[costs != 0])
    return bool(len(sizes) and sizes.max() > _STEEP * np.quantile(sizes, 0.01))
