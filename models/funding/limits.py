"""All of a table's constraints as linear rows, and the small linear programs that they lead to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Mask
from pensopt.core.errors import InputError, join_names
from pensopt.models.funding.table import Knots, Policy, fill_from_neighbours
from pensopt.models.terms import Declaration, as_declaration, assemble_program
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Term

_ROUNDING = 1e-9


def _no_objective(knots: Knots) -> Iterator[Term]:
    yield Objective({})


@dataclass(frozen=True, eq=False)
class TableLimits:
    """The `constraints` on the weights at some `knots`, beside their being shares that sum to 1."""

    knots: Knots
    constraints: Sequence[Declaration]

    @cached_property
    def program(self) -> MatrixProgram:
        """The constraints' rows, over the variables `weight`."""
        program = assemble_program(self.knots, as_declaration(_no_objective), self.constraints)
        if program.form != "lp" or len(program.variables) > 1:
            raise InputError(
                "a constraint of funding-policy can only be linear Rows on the variables `weight`. "
                "Remove its own variables and cones, or state it as a cost."
            )
        return program

    @cached_property
    def on_a_mix(self) -> Array:
        """The rows' coefficients where every knot has the same weights, as rows x assets."""
        repeat = sparse.kron(np.ones((self.knots.count, 1)), sparse.eye_array(self.knots.shape[2]))
        return np.asarray((self.program.matrix @ repeat).toarray())

    @cached_property
    def corner_mixes(self) -> Array:
        """For each asset, a fixed mix within the limits that holds the most of it."""
        corners = np.eye(len(self.knots.assets))
        every_row = np.ones(len(self.on_a_mix), bool)
        if not every_row.any():
            return corners
        mixes = [self._best_mix(-corner, every_row) for corner in corners]
        if any(mix is None for mix in mixes):
            raise InputError(
                f"no mix of {join_names(self.knots.assets)} sums to 1 within "
                f"{join_names(self._conflict())}. Relax a limit, or add an asset."
            )
        return np.array(mixes)

    def _best_mix(self, cost: Array, rows: Mask) -> Array | None:
        matrix = np.vstack([self.on_a_mix[rows], np.ones(len(cost))])
        lower, upper = self.program.row_lower[rows], self.program.row_upper[rows]
        return _minimize(cost, matrix, np.append(lower, 1), np.append(upper, 1), (0, 1))

    def _conflict(self) -> list[str]:
        """The names of limits that cannot hold together, by a deletion filter."""
        is_kept, cost = np.ones(len(self.on_a_mix), bool), np.zeros(len(self.knots.assets))
        for block in self.program.rows:
            is_kept[block.span] = False
            is_kept[block.span] = self._best_mix(cost, is_kept) is not None
        return [block.name for block in self.program.rows if is_kept[block.span].any()]

    def fill_unused(self, policy: Policy, is_used: Mask) -> Policy:
        """The `policy` with each unused knot as near its neighbours as the limits allow."""
        filled = fill_from_neighbours(policy, is_used).ravel()
        rows, own = self.program, policy.weights.ravel()
        # The used knots stay as they are, so a row may be missed by as much as it already is.
        lower = np.minimum(rows.row_lower, rows.matrix @ own)
        upper = np.maximum(rows.row_upper, rows.matrix @ own)
        activity = rows.matrix @ filled
        if (abs(activity - np.clip(activity, lower, upper)) <= _ROUNDING).all():
            return Policy(self.knots, filled.reshape(self.knots.shape))
        is_free = np.repeat(~is_used.ravel(), len(self.knots.assets))
        matrix = sparse.vstack([rows.matrix, self.knots.joint_share(self.knots.assets)], "csc")
        moving, level = matrix[:, np.flatnonzero(is_free)], np.zeros(self.knots.count)
        room = np.concatenate([1 - filled[is_free], filled[is_free]])
        moves = _minimize(  # the least sum of rises and falls
            np.ones(len(room)),
            sparse.hstack([moving, -moving]),
            np.append(lower - activity, level),
            np.append(upper - activity, level),
            (0, room),
        )
        if moves is None:
            return policy
        filled[is_free] += np.subtract(*np.split(moves, 2))
        return Policy(self.knots, np.clip(filled, 0, 1).reshape(self.knots.shape))


def _minimize(cost: Array, matrix: Any, lower: Array, upper: Array, bounds: Any) -> Array | None:
    """The optimum of a linear program, or None if it has none."""
    from scipy.optimize import milp

    outcome = milp(cost, constraints=(matrix, lower, upper), bounds=bounds)
    return np.asarray(outcome.x) if outcome.success else None
