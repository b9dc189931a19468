"""Constraint aggregation, for an LP with a penalty on each of very many rows, as CVaR has.

A row is *soft* if it has a slack of its own that makes up its shortfall at a cost. The mean of a
group of soft rows is one soft row. That is a relaxation, which understates their cost only if some
fall short and others do not. So such groups are split, until none is left. See Espinoza and Moreno
(2014), "A primal-dual aggregation algorithm for minimizing conditional value-at-risk in linear
programs", Computational Optimization and Applications 59.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices
from pensopt.programs.base import Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.matrix.working_set.restricted import (
    LARGE,
    MAX_ROUNDS,
    ROUNDING,
    RestrictedSolver,
    scaled_lp,
)

_LEAST_RATIO = 10  # as many soft rows as other rows and columns, from where it pays


@dataclass(frozen=True, eq=False)
class SoftRows:
    """The `rows`, each with its own column in `slacks`, whose coefficient is in `entries`."""

    rows: Indices
    slacks: Indices
    entries: Array

    @classmethod
    def of(cls, program: MatrixProgram) -> Self | None:
        """The soft rows of a scaled program, or None unless they make up nearly all of it."""
        matrix, (height, width) = program.matrix, program.matrix.shape
        if min(height, width) < LARGE:
            return None
        is_slack = (program.cost > 0) & (program.lower == 0) & np.isinf(program.upper)
        is_slack &= np.bincount(matrix.indices, minlength=width) == 1
        places = np.flatnonzero(is_slack[matrix.indices])
        rows, entries = np.searchsorted(matrix.indptr, places, "right") - 1, matrix.data[places]
        floor, ceiling = np.isfinite(program.row_lower[rows]), np.isfinite(program.row_upper[rows])
        helps = np.where(floor, entries > 0, entries < 0) & (floor != ceiling)
        helps &= np.bincount(rows, minlength=height)[rows] == 1
        count = np.count_nonzero(helps)
        if count < max(LARGE, _LEAST_RATIO * (height + width - 2 * count)):
            return None
        return cls(rows[helps], matrix.indices[places[helps]], entries[helps])


def aggregate_rows(
    program: MatrixProgram, soft: SoftRows, solver: RestrictedSolver
) -> Solution | None:
    """Make a claim about a whole scaled program. None if this method fails or does not pay."""
    height, width = program.matrix.shape
    hard, shared = np.delete(np.arange(height), soft.rows), np.delete(np.arange(width), soft.slacks)
    matrix = program.matrix[:, shared]
    hard_matrix = matrix[hard]
    if matrix.nnz > height * len(shared) / 3:
        matrix = matrix.toarray()  # the products of each round are then several times as quick
    bound = np.where(soft.entries > 0, program.row_lower[soft.rows], program.row_upper[soft.rows])
    cost, start = program.cost[soft.slacks], program.start
    group = np.zeros(len(soft.rows), np.intp)
    for _ in range(MAX_ROUNDS):
        group_cost = np.bincount(group, cost)
        count = len(group_cost)
        if count > len(group) / 4:
            break
        weight = cost / group_cost[group] / soft.entries
        means = sparse.csr_array((weight, (group, soft.rows)), shape=(count, height))
        restricted = scaled_lp(
            np.append(program.cost[shared], group_cost),
            sparse.block_array([[hard_matrix, None], [means @ matrix, sparse.eye_array(count)]]),
            (
                np.append(program.row_lower[hard], np.bincount(group, weight * bound)),
                np.append(program.row_upper[hard], np.full(count, np.inf)),
            ),
            (
                np.append(program.lower[shared], np.zeros(count)),
                np.append(program.upper[shared], np.full(count, np.inf)),
            ),
            None if start is None else np.append(start[shared], np.full(count, np.nan)),
        )
        if (claim := solver.optimum(restricted)) is None:
            break
        assert claim.point is not None
        assert claim.duals is not None
        point = np.empty(width)
        point[shared] = claim.point[: len(shared)]
        shortfall = (bound - (matrix @ point[shared])[soft.rows]) / soft.entries
        point[soft.slacks] = np.maximum(shortfall, 0)
        solver.incumbent = point
        short, ample = shortfall > ROUNDING / 100, shortfall < -ROUNDING / 100
        mixed = (np.bincount(group, short) > 0) & (np.bincount(group, ample) > 0)
        if not mixed.any():
            duals = claim.duals[len(hard) :] @ means
            duals[hard] = claim.duals[: len(hard)]
            return None if solver.is_near_box(point) else replace(claim, point=point, duals=duals)
        group = np.where(mixed[group] & short, count + np.cumsum(mixed)[group] - 1, group)
    return None
