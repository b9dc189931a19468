"""All of a table's constraints as linear rows, and the small linear programs that they lead to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Mask
from pensopt.core.errors import InputError, join_names
from pensopt.models.funding.table import Knots, Policy, PolicyTable, fill_from_neighbours, knots_of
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
    def corner_mixes(self) -> list[Policy]:
        """For each asset, a fixed mix within the limits that holds the most of it.

        There are none if the limits make the weights differ between knots.
        """
        return self._corners(knots_of(PolicyTable(), self.knots.assets), self.on_a_mix)

    @cached_property
    def centre(self) -> Policy:
        """A policy well within the limits, which is a fixed mix if they allow one."""
        if not (corners := self.corner_mixes or self._corners(self.knots, self.program.matrix)):
            raise InputError(
                f"no mix of {join_names(self.knots.assets)} sums to 1 within "
                f"{join_names(self._conflict())}. Relax a limit, or add an asset."
            )
        return Policy(corners[0].knots, np.mean([each.weights for each in corners], axis=0))

    def _corners(self, knots: Knots, matrix: Any) -> list[Policy]:
        """For each asset, the policy at these `knots` with the most of it, if any is allowed."""
        corners, every_row = [], np.ones(matrix.shape[0], bool)
        for held in np.tile(np.eye(len(knots.assets)), knots.count):
            weights = self._cheapest(-held, knots, matrix, every_row) if every_row.any() else held
            if weights is None:
                return []
            corners.append(Policy(knots, weights.reshape(knots.shape)))
        return corners

    def _cheapest(self, cost: Array, knots: Knots, matrix: Any, rows: Mask) -> Array | None:
        """The weights at the `knots` with the least linear `cost`, within some of the `rows`."""
        ones = np.ones(knots.count)
        return _minimize(
            cost,
            sparse.vstack([sparse.csr_array(matrix)[rows], knots.joint_share(knots.assets)]),
            np.append(self.program.row_lower[rows], ones),
            np.append(self.program.row_upper[rows], ones),
            (0, 1),
        )

    def _conflict(self) -> list[str]:
        """The names of limits that cannot hold together, by a deletion filter."""
        matrix = self.program.matrix
        is_kept, cost = np.ones(matrix.shape[0], bool), np.zeros(matrix.shape[1])
        for block in self.program.rows:
            is_kept[block.span] = False
            is_kept[block.span] = self._cheapest(cost, self.knots, matrix, is_kept) is not None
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
