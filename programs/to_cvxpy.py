"""A linear or conic program as a cvxpy problem."""

import operator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.programs.matrix import Block, MatrixProgram


@dataclass(frozen=True, eq=False)
class Side:
    """A cvxpy constraint on some of the rows, and the sign that turns its duals into ours."""

    constraint: Any
    rows: Indices
    sign: float


@dataclass(frozen=True, eq=False)
class CvxpyModel:
    problem: Any
    variables: dict[str, Any]
    sides: list[Side]
    cones: list[Any]


def to_cvxpy(program: MatrixProgram) -> CvxpyModel:
    """Each block is a vector variable of its name; each constraint is labelled with its rows'."""
    variables = {block.name: _variable(program, block) for block in program.variables if block.size}
    sides = [side for block in program.rows for side in _sides(program, block, variables)]
    scales = program.split(np.ones(len(program.cost)) if program.scale is None else program.scale)
    cones = [cone.constraint(variables, scales).set_label(cone.name) for cone in program.cones]
    costs = program.split(program.cost)
    # Every variable is named here, so that one in no row is still part of the problem.
    total = sum(costs[name] @ variable for name, variable in variables.items()) + program.constant
    objective = cp.Maximize(total) if program.maximize else cp.Minimize(total)
    problem = cp.Problem(objective, [side.constraint for side in sides] + cones)
    return CvxpyModel(problem, variables, sides, cones)


def _variable(program: MatrixProgram, block: Block) -> Any:
    lower, upper = program.lower[block.span], program.upper[block.span]
    integer = program.integer[block.span]
    settings: dict[str, Any] = {}
    if integer.any():
        settings["integer"] = True if integer.all() else [tuple(np.flatnonzero(integer))]
    if not lower.any() and np.isinf(upper).all():
        settings["nonneg"] = True
    elif np.isfinite([lower, upper]).any():
        settings["bounds"] = [lower, upper]
    return cp.Variable(block.size, name=block.name, **settings)


def _sides(program: MatrixProgram, block: Block, variables: dict[str, Any]) -> list[Side]:
    lower, upper = program.row_lower[block.span], program.row_upper[block.span]

    def body(rows: Indices) -> Any:
        matrix = program.matrix[rows]
        parts = [(matrix[:, b.span], variables[b.name]) for b in program.variables if b.size]
        products = [part @ variable for part, variable in parts if part.nnz]
        return sum(products[1:], products[0]) if products else parts[0][0] @ parts[0][1]

    def side(chosen: Any, relation: Any, bound: Array, sign: float) -> Side:
        rows = block.start + np.flatnonzero(chosen)
        constraint = relation(body(rows), bound[chosen]).set_label(block.name)
        return Side(constraint, rows, -sign if program.maximize else sign)

    equal = lower == upper
    kinds = [
        (equal, operator.eq, lower, -1.0),
        (~equal & np.isfinite(lower), operator.ge, lower, 1.0),
        (~equal & np.isfinite(upper), operator.le, upper, -1.0),
    ]
    return [side(*kind) for kind in kinds if kind[0].any()]
