"""An objective that is a vector's length, restated for the solvers: as its square, or as a cone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices
from pensopt.programs.cones import SecondOrderCone
from pensopt.programs.matrix import Block, MatrixProgram
from pensopt.programs.terms import Objective

_LEVEL = "norm level"


@dataclass(frozen=True, eq=False)
class _Level(SecondOrderCone):
    """Keeps the variable `level` above the norm. A point is scored by the norm itself."""

    restricts: ClassVar[bool] = False
    level: ClassVar[str] = _LEVEL

    def violation(self, point: Mapping[str, Array], units: Mapping[str, Array]) -> float:
        return 0.0


def norm_objective(program: MatrixProgram) -> Objective:
    """The term that declared the norm of `program`."""
    assert program.norm is not None
    assert program.tie_cost is not None
    return Objective({}, norm=program.norm.name, tie_break=program.split(program.tie_cost))


def only_second_order(program: MatrixProgram) -> bool:
    """Whether every cone of `program` is a `SecondOrderCone`."""
    return all(isinstance(cone, SecondOrderCone) for cone in program.cones)


def cone_matrix(program: MatrixProgram, cone: SecondOrderCone) -> sparse.csr_array:
    """The rows of the cone's limit and vector, over all the variables of `program`."""
    height = len(cone.constants)
    parts = [cone.parts.get(b.name, sparse.csr_array((height, b.size))) for b in program.variables]
    return sparse.csr_array(sparse.hstack(parts, format="csr"))


def as_square(program: MatrixProgram) -> MatrixProgram:
    """The program that minimizes the square of its norm."""
    return replace(program, norm=None, tie_cost=None)


def as_cone(program: MatrixProgram, floor: float = 0.0) -> MatrixProgram:
    """The program that minimizes a further, last variable: the larger of its norm and `floor`."""
    assert program.norm is not None
    block = program.norm
    length = SecondOrderCone("objective", {block.name: sparse.eye_array(block.size)})
    return shortest(program, length, floor)


def shortest(program: MatrixProgram, cone: SecondOrderCone, floor: float = 0.0) -> MatrixProgram:
    """`program`, minimizing a new last variable: the larger of the `cone`'s length and `floor`."""
    matrix, width = program.matrix, len(program.cost)
    entries, shape = (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width + 1)
    level = _Level("objective", cone.terms, 0.0, cone.offset, {_LEVEL: [1.0]})
    return replace(
        program.linear_part(),
        cost=np.append(np.zeros(width), 1.0),
        constant=0.0,
        maximize=False,
        matrix=sparse.csr_array(entries, shape=shape),
        lower=np.append(program.lower, floor),
        upper=np.append(program.upper, np.inf),
        integer=np.append(program.integer, False),
        unit=np.append(program.unit, cone.size(program.split(program.unit))),
        variables=(*program.variables, Block(_LEVEL, None, width)),
        cones=(*program.cones, level),
        stated=lambda point: max(cone.sides(program.split(point))[0], floor),
    )


def enclosing_rows(program: MatrixProgram) -> MatrixProgram:
    """The linear part of `program`, with rows that keep each entry of a cone within its limit."""
    linear = program.linear_part()
    for cone in program.cones:
        if isinstance(cone, SecondOrderCone):
            rows, limit, offset = cone_matrix(program, cone), cone.constants[0], cone.constants[1:]
            top = rows[np.zeros(len(offset), int)]
            box = sparse.vstack([top - rows[1:], top + rows[1:]])
            linear = linear.with_rows(cone.name, box, np.append(offset, -offset) - limit, np.inf)
    return linear


def without_objective(program: MatrixProgram) -> MatrixProgram:
    """The linear part of `program`, less the variable that `as_cone` may have added."""
    linear = program.linear_part()
    if program.variables[-1].name != _LEVEL:
        return linear
    return replace(
        linear,
        cost=linear.cost[:-1],
        matrix=linear.matrix[:, :-1],
        lower=linear.lower[:-1],
        upper=linear.upper[:-1],
        integer=linear.integer[:-1],
        unit=linear.unit[:-1],
        variables=linear.variables[:-1],
    )


def definitions(program: MatrixProgram) -> tuple[Indices, Indices]:
    """The rows and columns of the factors, which are the free variables in a norm or a cone.

    A factor is defined by the first equality that has it and no other factor.
    """
    names = {
        name for cone in program.cones if isinstance(cone, SecondOrderCone) for name in cone.terms
    }
    factor = np.zeros(len(program.cost), bool)
    for block in program.variables:
        factor[block.span] = block.name in names or block == program.norm
    factor &= np.isinf(program.lower) & np.isinf(program.upper) & ~program.integer
    columns = np.flatnonzero(factor)
    uses = sparse.csr_array(program.matrix[:, columns] != 0)
    rows = np.flatnonzero((np.diff(uses.indptr) == 1) & (program.row_lower == program.row_upper))
    defined, first = np.unique(uses.indices[uses.indptr[rows]], return_index=True)
    return rows[first], columns[defined]


def with_exact_factors(program: MatrixProgram, point: Array) -> Array:
    """`point` with each factor recomputed from the other variables.

    A factor is a small difference of large sums, so a tolerated miss in its row may swamp it.
    """
    rows, columns = definitions(program)
    point = point.copy()
    if len(rows):
        point[columns] = 0
        defining = program.matrix[rows]
        own = defining[:, columns].diagonal()
        point[columns] = (program.row_lower[rows] - defining @ point) / own + 0.0
    return point
