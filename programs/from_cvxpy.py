"""A cvxpy problem that a user has extended, back as a program that can be scaled and checked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, warn
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables
from pensopt.programs.to_cvxpy import CvxpyModel, Side

# f(s x) = s f(x), so a scale can be moved inside them.
_HOMOGENEOUS = (
    AddExpression,
    NegExpression,
    cp.Pnorm,
    cp.norm1,
    cp.norm_inf,
    cp.abs,
    cp.max,
    cp.min,
    cp.maximum,
    cp.minimum,
    cp.sum_largest,
    cp.Sum,
)
_ATTRIBUTES = {"nonneg", "nonpos", "boolean", "integer", "bounds"}


def from_cvxpy(problem: Any, original: MatrixProgram, built: CvxpyModel) -> MatrixProgram:
    """The user's affine constraints become rows, and their other convex ones cones."""
    if not problem.is_dcp():
        raise InputError(
            "the problem is not convex by cvxpy's rules (DCP). Restate what you added."
        )
    if any(parameter.value is None for parameter in problem.parameters()):
        raise InputError("the problem has a parameter with no value. Set it before solving.")
    return MatrixProgram.from_terms(_terms(problem, original, built))


def _terms(problem: Any, original: MatrixProgram, built: CvxpyModel) -> Iterator[Term]:
    for block in original.variables:
        at = block.span
        limits = original.lower[at], original.upper[at]
        yield Variables(block.name, block.labels, *limits, original.integer[at], original.unit[at])
    ours = {variable.id for variable in built.variables.values()}
    yield from (_variables(v) for v in problem.variables() if v.id not in ours)

    present = {constraint.id for constraint in problem.constraints}
    yield from _kept_rows(original, [s for s in built.sides if s.constraint.id in present])
    for cone, constraint in zip(original.cones, built.cones, strict=True):
        if constraint.id in present:
            yield cone
    known = {constraint.id for constraint in built.problem.constraints}
    units = original.split(original.unit)
    for count, constraint in enumerate((c for c in problem.constraints if c.id not in known), 1):
        yield _constraint(constraint.label or f"added-{count}", constraint, units)

    goal, maximize = problem.objective.expr, isinstance(problem.objective, cp.Maximize)
    if not goal.is_affine():
        level = cp.Variable(1, name="objective_level")
        size = _typical_size([goal], units)
        yield Variables(level.name(), lower=-np.inf, unit=size)
        yield _Convex("objective", level <= goal if maximize else goal <= level, size)
        goal = level
    terms, constant = _affine(goal)
    yield Objective({name: t.toarray()[0] for name, t in terms.items()}, constant[0], maximize)


def _kept_rows(original: MatrixProgram, sides: list[Side]) -> Iterator[Rows]:
    """The model's own rows, less the constraints that the user took out."""
    lower, upper = (np.full(len(original.row_lower), end) for end in (-np.inf, np.inf))
    for side in sides:
        equal = isinstance(side.constraint, Equality)
        is_lower = (side.sign > 0) != original.maximize
        if equal or is_lower:
            lower[side.rows] = original.row_lower[side.rows]
        if equal or not is_lower:
            upper[side.rows] = original.row_upper[side.rows]
    for block in original.rows:
        if np.isfinite([lower[block.span], upper[block.span]]).any():
            matrix = original.matrix[block.span]
            terms = {across.name: matrix[:, across.span] for across in original.variables}
            yield Rows(block.name, terms, lower[block.span], upper[block.span], block.labels)


def _numbered(size: int) -> range | None:
    return None if size == 1 else range(1, size + 1)


def _variables(variable: Any) -> Variables:
    given = {key: value for key, value in variable.attributes.items() if value}
    whole = [given[key] for key in ("boolean", "integer") if key in given]
    if set(given) - _ATTRIBUTES or any(value is not True for value in whole):
        raise InputError(
            f"pensopt cannot check the attributes of the variable {variable.name()}. "
            "State them as constraints."
        )
    lower, upper = (
        np.broadcast_to(getattr(end, "value", end), variable.shape).ravel(order="F")
        for end in given.get("bounds", (-np.inf, np.inf))
    )
    if "nonneg" in given or "boolean" in given:
        lower = np.maximum(lower, 0)
    if "nonpos" in given or "boolean" in given:
        upper = np.minimum(upper, float("boolean" in given))
    return Variables(variable.name(), _numbered(variable.size), lower, upper, bool(whole))


def _substituted(item: Any, vectors: Mapping[str, Any]) -> Any:
    """A copy with each variable replaced, so that the user's own objects stay untouched."""
    replacements = {
        id(variable): cp.reshape(vectors[variable.name()], variable.shape, order="F")
        for variable in item.variables()
    }
    return item.tree_copy(replacements)


def _affine(expression: Any) -> tuple[dict[str, Any], Array]:
    fresh = {v.name(): cp.Variable(v.size, value=np.zeros(v.size)) for v in expression.variables()}
    copy = _substituted(expression, fresh)
    gradient = copy.grad if fresh else {}
    terms = {}
    for name, variable in fresh.items():
        slope = gradient[variable]
        terms[name] = sparse.csr_array(slope if sparse.issparse(slope) else np.atleast_2d(slope)).T
    return terms, np.ravel(copy.value, order="F")


def _constraint(name: str, constraint: Any, units: Mapping[str, Array]) -> Term:
    if not (isinstance(constraint, Equality | Inequality) and constraint.expr.is_affine()):
        return _Convex(name, constraint, _typical_size(constraint.args, units))
    terms, constant = _affine(constraint.expr)
    labels = _numbered(len(constant))
    if isinstance(constraint, Equality):
        return Rows.equal(name, terms, -constant, labels)
    if constraint.args[0].is_constant():  # cvxpy stores x >= b as b <= x
        return Rows(name, {key: -term for key, term in terms.items()}, constant, labels=labels)
    return Rows(name, terms, upper=-constant, labels=labels)


def _typical_size(expressions: list[Any], units: Mapping[str, Array]) -> float:
    """The size of a constant side if there is one, else the largest near the variables' units."""
    sizes = {}
    for expression in expressions:
        at = {v.name(): units.get(v.name(), np.ones(v.size)) for v in expression.variables()}
        # At two points, since a distance may vanish at one.
        points = [{name: share * unit for name, unit in at.items()} for share in (1, 0.5)]
        size = max(float(np.max(abs(_substituted(expression, x).value))) for x in points)
        if 0 < size < np.inf:
            sizes[size] = expression.is_constant()
    return max((size for size in sizes if sizes[size]), default=max(sizes, default=1.0))


def _divided(expression: Any, size: float) -> Any:
    """expression / size, with the division moved inwards so that the solver's cones are scaled."""
    if expression.is_affine():
        return expression / size
    first, *rest = expression.args
    if isinstance(expression, _HOMOGENEOUS):
        return expression.copy([_divided(argument, size) for argument in expression.args])
    if isinstance(expression, MulExpression | DivExpression):
        factor, inner = (first, rest[0]) if first.is_constant() else (rest[0], first)
        weights = factor.value if isinstance(expression, MulExpression) else 1 / factor.value
        weight = float(abs(weights).max() if sparse.issparse(weights) else np.max(abs(weights)))
        scaled = _divided(inner, size / (weight or 1))
        parts = [factor, scaled] if factor is first else [scaled, factor]
        return expression.copy(parts) / (weight or 1)
    squared = isinstance(expression, cp.quad_over_lin | cp.QuadForm)
    if (squared or isinstance(expression, Power)) and all(one.is_constant() for one in rest):
        degree = 2 if squared else float(expression.p.value)
        return expression.copy([_divided(first, size ** (1 / degree)), *rest])
    if isinstance(expression, cp.huber):
        return cp.huber(_divided(first, size**0.5), expression.M.value / size**0.5)
    if not 1e-3 < size < 1e3:
        warn(f"{type(expression).__name__} could not be scaled, so the optimum may be inexact.")
    return expression / size


@dataclass(frozen=True, eq=False)
class _Convex:
    """A user's own convex constraint."""

    name: str
    original: Any
    size: float

    def constraint(self, variables: Mapping[str, Any], scales: Mapping[str, Array]) -> Any:
        unscaled = {name: cp.multiply(scales[name], one) for name, one in variables.items()}
        copy = _substituted(self.original, unscaled)
        if isinstance(copy, Inequality):
            return _divided(copy.args[0], self.size) <= _divided(copy.args[1], self.size)
        return copy

    def violation(self, point: Mapping[str, Array], units: Mapping[str, Array]) -> float:
        copy = _substituted(self.original, point)
        size = max(self.size, *(np.max(abs(argument.value)) for argument in copy.args))
        return float(np.max(copy.violation()) / size)
