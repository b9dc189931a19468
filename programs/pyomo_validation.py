"""Comparing a Pyomo model with the program that was read from it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core import expr as expressions

from pensopt.core.checks import Array
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.translation import (
    EXACT,
    RESTATED,
    ProgramValues,
    TranslationError,
    first_difference,
    mistranslation,
    trial_points,
)

_TRIAL_ROWS = 100  # of each component. Pyomo evaluates slowly, and every row is met at the answer


@dataclass(frozen=True, eq=False)
class PyomoValidator:
    """Raises `TranslationError` where `program` differs from `model`.

    `rows` are the constraints in each block of rows, and `cones` the one behind each cone, with 1
    for its upper side and -1 for its lower. Within `loaded(point)`, the variables hold that point.
    """

    program: MatrixProgram
    model: Any
    rows: Mapping[str, Sequence[Any]]
    cones: Mapping[str, tuple[Any, int]]
    loaded: Callable[[Mapping[str, Array]], AbstractContextManager[None]]

    def check_trial_points(self) -> None:
        """Compare the two at a few points, which need not be feasible."""
        self._require_every_constraint()
        for point in trial_points(self.program):
            self._compare(point, _TRIAL_ROWS)

    def check_answer(self, point: Array) -> None:
        """Compare the objective and every constraint at a solution."""
        self._compare(point, None)

    def _require_every_constraint(self) -> None:
        taken = {id(member) for members in self.rows.values() for member in members}
        taken |= {id(member) for member, _ in self.cones.values()}
        for member in self.model.component_data_objects(pyo.Constraint, active=True):
            if id(member) not in taken and (member.has_lb() or member.has_ub()):
                raise TranslationError(
                    f"pensopt did not read the constraint {member.name}, so no answer is given. "
                    "Declare it on this model, or on one of its blocks."
                )

    def _compare(self, point: Array, most_rows: int | None) -> None:
        values, blocks = ProgramValues(self.program, point), self.program.split(point)
        with self.loaded(blocks), LoggingIntercept(), np.errstate(all="ignore"):
            self._compare_objective(point)
            for block in self.program.rows:
                count = min(block.size, most_rows or block.size)
                chosen = np.linspace(0, block.size - 1, count).round().astype(int)
                members = [self.rows[block.name][position] for position in chosen.tolist()]
                self._compare_rows(members, block.start + chosen, values)
            for name, (member, sign) in self.cones.items():
                left, right = self._cone_named[name].solver_sides(blocks)
                bound = member.ub if sign > 0 else member.lb
                ours = bound + sign * (left - right)
                _require_equal([member], [member.body], ours, abs(left) + abs(right), RESTATED)

    @cached_property
    def _cone_named(self) -> dict[str, Any]:
        return {cone.name: cone for cone in self.program.cones}

    def _compare_objective(self, point: Array) -> None:
        program, point = self.program, point.copy()
        for cone in self._cone_named.values():
            if cone.level is not None:  # it stands for the squares in the objective
                program.split(point)[cone.level][:] = cone.solver_sides(program.split(point))[0]
        values = ProgramValues(program, point)
        tolerance = EXACT if program.stated is None else RESTATED
        for goal in self.model.component_data_objects(pyo.Objective, active=True):
            _require_equal([goal], [goal.expr], values.objective, values.objective_size, tolerance)

    def _compare_rows(self, members: Sequence[Any], rows: Any, values: ProgramValues) -> None:
        """By the distance to each bound, since constants have moved from one side to the other."""
        ranges = [member.to_bounded_expression(evaluate_bounds=True) for member in members]
        lowers, bodies, uppers = zip(*ranges, strict=True)
        lower, upper = np.array([lowers, uppers], dtype=float)  # None becomes NaN
        theirs = np.array([_value(body) for body in bodies])
        for stated, read in (lower, self.program.row_lower), (upper, self.program.row_upper):
            lost = np.isfinite(stated) != np.isfinite(read[rows])
            if lost.any():
                entry = int(np.argmax(lost))
                what = f"a bound of the constraint {members[entry].name}"
                raise mistranslation(what, "Pyomo", stated[entry], read[rows][entry])
            ours = values.activity[rows] + (stated - read[rows])
            size = values.row_size[rows] + abs(stated) + abs(read[rows])
            _require_equal(members, bodies, ours, size, EXACT, theirs)


def _require_equal(
    owners: Sequence[Any],
    bodies: Sequence[Any],
    ours: Any,
    size: Any,
    tolerance: float,
    theirs: Array | None = None,
) -> None:
    theirs = np.array([_value(body) for body in bodies]) if theirs is None else theirs
    ours = np.ravel(ours)
    entry = first_difference(
        abs(theirs - ours), size, tolerance, lambda: np.array([_term_size(body) for body in bodies])
    )
    if entry is not None:
        kind = "objective" if owners[entry].ctype is pyo.Objective else "constraint"
        what = f"the {kind} {owners[entry].name}"
        raise mistranslation(what, "Pyomo", theirs[entry], ours[entry])


def _value(expression: Any) -> float:
    """NaN outside a domain, as that of 0 * log(x), a term which Pyomo drops."""
    try:
        if type(expression) is expressions.LinearExpression:
            return float(sum(map(_term_value, expression.args)))
        return float(pyo.value(expression))
    except (ArithmeticError, ValueError, TypeError):
        return np.nan


def _term_value(term: Any) -> Any:
    """A number times a variable is the commonest term, and Pyomo's visitor is slow for it."""
    if type(term) is expressions.MonomialTermExpression:
        coefficient, variable = term.args
        if isinstance(coefficient, (float, int)):
            return coefficient * variable.value
    return pyo.value(term)


def _term_size(expression: Any) -> float:
    """The value of `expression` if none of its terms cancelled."""

    def size(node: Any, sizes: list[float]) -> float:
        if isinstance(node, expressions.ProductExpression):
            return prod(sizes)
        if isinstance(node, expressions.DivisionExpression):
            return sizes[0] / (abs(_value(node.args[1])) or np.nan)
        if isinstance(node, expressions.PowExpression) and _value(node.args[1]) > 0:
            return float(np.power(sizes[0], _value(node.args[1])))
        if isinstance(node, expressions.SumExpression | expressions.NegationExpression):
            return sum(sizes)
        is_named = bool(sizes) and node.is_named_expression_type()
        return sizes[0] if is_named else abs(_value(node))

    visitor = expressions.StreamBasedExpressionVisitor(exitNode=size)
    return float(visitor.walk_expression(expression))
