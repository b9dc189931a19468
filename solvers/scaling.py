"""Restating a program so that a solver sees numbers near 1, and undoing that."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices
from pensopt.programs.matrix import Block, MatrixProgram
from pensopt.solvers.separable import part_weights

_LARGEST_ENTRY = 1e4
_NEARLY_PARALLEL = 1e-2


def _power_of_two(size: Array | float) -> Array:
    """Scaling by a power of two loses no digits."""
    return np.asarray(np.exp2(np.round(np.log2(size))))


def parallel_part(program: MatrixProgram) -> tuple[Indices, Array]:
    """Lone equality rows that the objective nearly repeats, and the multiple of each in it.

    Such a part is constant on the feasible set, yet it drowns the differences between variables:
    max-expected-value has reduced costs of 5e-9, far below a solver's tolerance.
    """
    lone = np.array([block.start for block in program.rows if block.labels is None], dtype=np.intp)
    lone = lone[program.row_lower[lone] == program.row_upper[lone]][:20]
    if len(lone) and program.cost.any() and program.quadratic is None:
        rows = program.matrix[lone].toarray() * program.unit / program.row_size[lone, None]
        cost = program.cost * program.unit
        multiples = np.linalg.lstsq(rows.T, cost)[0]
        if abs(cost - multiples @ rows).max() < _NEARLY_PARALLEL * abs(cost).max():
            return lone, multiples / program.row_size[lone]
    return lone[:0], np.empty(0)


def without_parallel_part(program: MatrixProgram, rows: Indices, multiples: Array) -> MatrixProgram:
    """The same objective value at every feasible point, with that part moved to the constant."""
    if not len(rows):
        return program
    cost = program.cost - multiples @ program.matrix[rows]
    rounding = 1e-14 * abs(program.cost * program.unit).max() / program.unit
    constant = program.constant + float(multiples @ program.row_lower[rows])
    return replace(program, cost=np.where(abs(cost) > rounding, cost, 0), constant=constant)


class Scaling:
    """`program` is the original as a solver receives it: scaled, and minimized."""

    def __init__(self, original: MatrixProgram) -> None:
        # Integers cannot be scaled. Where they are large, the rest meets them half way.
        halfway = original.unit[original.integer].max(initial=1) ** -0.5
        self.columns = np.where(original.integer, 1, _power_of_two(original.unit * halfway))
        size = np.maximum(original.row_floor, original.row_size / _LARGEST_ENTRY)
        self.rows = _power_of_two(size * halfway)
        self.parallel = parallel_part(original)
        reduced = without_parallel_part(original, *self.parallel)
        cost = reduced.cost * self.columns
        column_weights, self._row_weights = part_weights(original, cost)
        cost = cost / column_weights
        largest, quadratic = abs(cost).max(), original.quadratic
        if quadratic is not None:
            stretch = sparse.diags_array(self.columns)
            quadratic = sparse.csr_array(stretch @ quadratic @ stretch)
            largest = max(largest, abs(quadratic.data).max())
        self.objective = float(_power_of_two(largest or 1)) * (-1) ** original.maximize

        matrix = original.matrix
        matrix.sum_duplicates()  # so that nothing reorders the indices that the two will share
        entries = self.columns[matrix.indices] * matrix.data
        entries /= np.repeat(self.rows, np.diff(matrix.indptr))
        self.program = replace(
            original,
            cost=cost / self.objective,
            constant=0.0,
            maximize=False,
            matrix=sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape),
            row_lower=original.row_lower / self.rows,
            row_upper=original.row_upper / self.rows,
            lower=original.lower / self.columns,
            upper=original.upper / self.columns,
            unit=original.unit / self.columns,
            scale=self.columns,
            quadratic=None if quadratic is None else quadratic / self.objective,
            stated=None,
        )
        self.dropped_constant = reduced.constant  # of the objective, which the solver is not told
        if original.integer.any() and reduced.constant:
            self.dropped_constant = 0.0
            self.program = _with_constant(self.program, reduced.constant / self.objective)

    def point(self, scaled: Array) -> Array:
        return np.asarray(np.asarray(scaled, dtype=float)[: len(self.columns)] * self.columns)

    def duals(self, scaled: Array) -> Array:
        duals = np.asarray(scaled, dtype=float) * self.objective * self._row_weights / self.rows
        rows, multiples = self.parallel
        duals[rows] += multiples
        return np.asarray(duals)


def _with_constant(program: MatrixProgram, constant: float) -> MatrixProgram:
    """Carry the constant on a fixed variable: a relative gap needs it, and some routes drop it."""
    matrix, width = program.matrix, len(program.cost)
    shape = (matrix.shape[0], width + 1)
    quadratic = program.quadratic
    if quadratic is not None:
        quadratic = sparse.block_diag([quadratic, sparse.csr_array((1, 1))], format="csr")
    return replace(
        program,
        cost=np.append(program.cost, 1.0),
        matrix=sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape),
        lower=np.append(program.lower, constant),
        upper=np.append(program.upper, constant),
        integer=np.append(program.integer, False),
        unit=np.append(program.unit, 1.0),
        scale=None if program.scale is None else np.append(program.scale, 1.0),
        quadratic=quadratic,
        variables=(*program.variables, Block("objective_constant", None, width)),
    )
