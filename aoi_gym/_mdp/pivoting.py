"""The optimal policy of one client, followed as the charge for acting rises.

Under a fixed policy, what another action would add to the cost is linear in the charge:
`extra[row, COST] + charge * extra[row, SENDS]`. The policy is optimal until the first of these
reaches 0, and then that one row enters it. This is the parametric simplex method.

As the discount tends to 1, that extra cost is a Laurent series in the interest rate (Puterman,
8.2 and 10.3). Its terms compare the gains, then the relative values, and then how early the costs
fall. A row is judged by its first term that is not 0 at every charge. So the policy is Blackwell
optimal between pivots, and the indices are the limits of the discounted ones.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aoi_gym._compiled import U, step_kernel
from aoi_gym._mdp.elimination import COST, COST_SIZE, SENDS, SENDS_SIZE
from aoi_gym._mdp.sparse import MDP
from aoi_gym._problem import Floats, Ints

TERMS = 8  # Of the series, from the relative values on. Rows that agree in all of them are equal.
_ROUNDING = 1e-13  # Relative to a size.
_CLEARLY = 1e3  # So many times the rounding error is no accident.


class ActsAgainError(Exception):
    """A state waited over some range of charges, and acted at higher ones."""

    def __init__(self, state: int) -> None:
        self.state = state


class Path:
    """How far the charge has risen from −∞, and what each state has done on the way.

    Attributes:
        rows: The policy. A state's first row is waiting, and at first it takes its last.
        states: Each row's state.
        amounts: Each row's cost and transmissions in a slot, with their sizes.
        extra: For each row, the first term of its series that is not known to be 0.
        entries: The charge at which each row would enter.
        tied: Whether each row needs the next term.
        moved: The state that changed in the last pivot and the row that it left, or None if any
            number of states may have changed.
        indices: The charge up to which each state acted.
        acted: The row with which it last did so.
    """

    def __init__(self, mdp: MDP) -> None:
        self.rows, self.states, self.waits = mdp.first[1:] - 1, mdp.row_states(), mdp.first[:-1]
        self.amounts = np.ones((len(mdp.costs), 4))
        self.amounts[self.waits] = 0
        self.amounts[:, COST], self.amounts[:, COST_SIZE] = mdp.costs, abs(mdp.costs)
        self.extra, self.tied = np.zeros(self.amounts.shape), np.zeros(len(mdp.costs), bool)
        self.moved: tuple[int, int] | None = None
        self.indices, self.acted = [-np.inf] * mdp.size, self.waits.tolist()
        self.charge, self._error = -np.inf, 0.0
        self.entries = np.zeros(len(mdp.costs))
        self._rises = 0  # How often the charge has risen by clearly more than its error.
        self._since = [0] * mdp.size  # How often it had risen when each state took its row.
        self._waited = [False] * mdp.size  # Whether it has waited over some range of charges.

    def pivot(self, terms: Iterator[int]) -> None:
        """Raise the charge until a row enters, or to ∞ if none ever will.

        Each of `terms` fills `extra` for the `tied` rows, and is its order: −1 for the gains.
        """
        self.tied.fill(True)
        patient = (
            True  # Ties between two ways of acting need one term more than those with waiting.
        )
        for order in terms:
            row, charge, error, with_waiting, any_tie = first_to_enter(
                self.rows,
                self.states,
                self.waits,
                self.extra,
                self.charge,
                self.tied,
                self.entries,
            )
            if not (with_waiting or (any_tie and patient)):
                break
            patient = with_waiting or order < 0
        if charge == np.inf:
            self.charge, self._rises = np.inf, self._rises + 1
            for state, held in enumerate(self.rows.tolist()):
                self._leave(state, held)
        elif charge == self.charge == -np.inf:
            self._improve_all()
        else:
            state = self.states.item(row)
            self.note(state, self.rows.item(state), charge, error)
            self.rows[state] = row

    def note(self, state: int, left: int, charge: float, error: float) -> None:
        """Record that a state gives up a row at this charge."""
        if charge > self.charge:
            self._rises += charge - self.charge > _CLEARLY * (error + self._error)
            self.charge, self._error = charge, error
        self.moved = state, left
        self._leave(state, left)

    def _leave(self, state: int, row: int) -> None:
        lasted, self._since[state] = self._since[state] < self._rises, self._rises
        if row == self.waits.item(state):
            self._waited[state] |= lasted
        elif not self._waited[state]:
            self.indices[state] = self.charge
            if lasted:
                self.acted[state] = row
        elif lasted:
            raise ActsAgainError(state)

    def _improve_all(self) -> None:
        """A step of policy iteration at a charge of −∞, where the path has yet to begin."""
        better = np.flatnonzero(self.entries == -np.inf)
        cost, sends, _, sends_size = self.extra[better].T
        better = better[
            np.lexsort((cost, np.where(abs(sends) > _ROUNDING * sends_size, -sends, 0)))
        ]
        changed, firsts = np.unique(self.states[better], return_index=True)
        self.rows[changed] = better[firsts]


@step_kernel
def first_to_enter(
    rows: Ints, states: Ints, waits: Ints, extra: Floats, charge: float, tied: Any, entries: Floats
) -> tuple[int, float, float, bool, bool]:
    """Fill `tied` and `entries`, where −∞ is for a row that is better already, and ∞ for never.

    Returns the row that enters first, its charge and that charge's error; and then whether a tie is
    between waiting and acting, and whether there is any.
    """
    first, entering, with_waiting, any_tie = np.inf, 0, False, False
    for row in range(len(states)):
        state, entry = U(states[row]), np.inf
        tied[row] = False
        if row != rows[state]:
            cost, sends = extra[row, COST], extra[row, SENDS]
            cost_error = _ROUNDING * extra[row, COST_SIZE]
            sends_error = _ROUNDING * extra[row, SENDS_SIZE]
            if abs(sends) <= sends_error:
                if abs(cost) <= _CLEARLY * cost_error:
                    tied[row] = any_tie = True
                    with_waiting |= row == waits[state] or rows[state] == waits[state]
                elif cost < 0:
                    entry = -np.inf
            elif sends < 0:
                entry = cost / -sends
            else:
                error = cost_error + abs(charge) * sends_error
                if charge == -np.inf or cost + charge * sends < -_CLEARLY * error:
                    entry = -np.inf
        entries[row] = entry
        if entry < first:
            first, entering = entry, row
    size = extra[entering, COST_SIZE] + abs(first) * extra[entering, SENDS_SIZE]
    return entering, first, _ROUNDING * size / -extra[entering, SENDS], with_waiting, any_tie
