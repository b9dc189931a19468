"""A linear program as a Pyomo model, and a Pyomo model back as a linear program."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import InputError
from pensopt.models.programs.linear import Block, LinearProgram
from pensopt.models.programs.terms import Objective, Rows, Term, Variables


@dataclass(frozen=True, eq=False)
class PyomoModel:
    """A ConcreteModel, with its variables and constraints in the program's order.

    A row with no bound has None for its constraint.
    """

    model: Any
    columns: list[Any]
    rows: list[Any]


def _identifier(block: Block) -> str:
    return block.name.replace("-", "_")


def _members(component: Any, block: Block) -> list[Any]:
    return [component] if block.labels is None else [component[label] for label in block.labels]


def _finite(bounds: Array) -> list[float | None]:
    return [None if abs(bound) == np.inf else bound for bound in bounds.tolist()]


def to_pyomo(program: LinearProgram, name: str = "pensopt") -> PyomoModel:
    """Components take the blocks' names, with `_` for `-`, and are indexed by their labels."""
    model = pyo.ConcreteModel(name=name)

    def add(kind: Any, block: Block, **settings: Any) -> Any:
        if hasattr(model, _identifier(block)):
            raise InputError(f"Pyomo cannot take the name {block.name!r} here. Choose another.")
        index = () if block.labels is None else (list(block.labels),)
        model.add_component(_identifier(block), component := kind(*index, **settings))
        return component

    columns: list[Any] = []
    for block in program.variables:
        columns += _members(add(pyo.Var, block), block)
    for at in np.flatnonzero(program.integer):
        columns[at].domain = pyo.Integers
    bounds = zip(_finite(program.lower), _finite(program.upper), strict=True)
    for column, (lower, upper) in zip(columns, bounds, strict=True):
        column.bounds = lower, upper

    def linear(indices: Any, coefficients: Array) -> Any:
        # Pyomo refuses a row with no variable in it, but takes 0 * x.
        pairs = zip(coefficients.tolist() or [0.0], indices.tolist() or [0], strict=True)
        return LinearExpression([MonomialTermExpression((c, columns[i])) for c, i in pairs])

    matrix, lowers, uppers = program.matrix, _finite(program.row_lower), _finite(program.row_upper)

    def relation(row: int) -> tuple[Any, ...]:
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        body, lower, upper = (
            linear(matrix.indices[span], matrix.data[span]),
            lowers[row],
            uppers[row],
        )
        return (body, lower) if lower is not None and lower == upper else (lower, body, upper)

    rows: list[Any] = []
    for block in program.rows:
        component = add(pyo.Constraint, block)
        for row, label in enumerate([None] if block.labels is None else block.labels, block.start):
            bounded = lowers[row] is not None or uppers[row] is not None
            rows.append(component.add(label, relation(row)) if bounded else None)
    used = np.flatnonzero(program.cost)
    model.objective = pyo.Objective(
        expr=linear(used, program.cost[used]) + program.constant,
        sense=pyo.maximize if program.maximize else pyo.minimize,
    )
    return PyomoModel(model, columns, rows)


def from_pyomo(model: Any, original: LinearProgram) -> LinearProgram:
    """The model as it now stands: with the user's rows, bounds, fixed values and objective."""
    return LinearProgram.from_terms(_Reading(model, original).terms())


def _labels(members: Sequence[Any]) -> list[Any] | None:
    indices = [member.index() for member in members]
    if indices == [None]:
        return None
    return [",".join(map(str, i)) if isinstance(i, tuple) else i for i in indices]


def _ends(members: Sequence[Any]) -> tuple[list[float], list[float]]:
    lower = [-np.inf if member.lb is None else member.lb for member in members]
    return lower, [np.inf if member.ub is None else member.ub for member in members]


class _Reading:
    def __init__(self, model: Any, original: LinearProgram) -> None:
        self.model = model
        self.names = {_identifier(b): b.name for b in (*original.variables, *original.rows)}
        self.units = original.split(original.unit)
        self.spans: dict[str, slice] = {}
        self.column: dict[int, int] = {}

    def terms(self) -> Iterator[Term]:
        plain = {pyo.Var, pyo.Constraint, pyo.Objective, pyo.Param, pyo.Expression, pyo.Block}
        plain |= {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix}
        for kind in self.model.collect_ctypes(active=True) - plain:
            raise InputError(f"pensopt cannot check a {kind.__name__}. State it as linear rows.")
        for component in self.own(pyo.Var):
            yield self.variables(component)
        for component in self.own(pyo.Constraint, active=True):
            if members := [member for member in component.values() if member.active]:
                terms, constant = self.linear(members, [member.body for member in members])
                lower, upper = (np.array(end) - constant for end in _ends(members))
                yield Rows(self.name(component), terms, lower, upper, _labels(members))
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the model has {len(objectives)} active objectives. Keep one.")
        terms, constant = self.linear(objectives, [objectives[0].expr])
        costs = {name: term.toarray()[0] for name, term in terms.items()}
        yield Objective(costs, constant[0], objectives[0].sense == pyo.maximize)

    def own(self, kind: Any, **settings: Any) -> list[Any]:
        """The components, each once: a `Reference` is another name for members of another."""
        found = {id(one): one for one in self.model.component_objects(kind, **settings)}
        return [one for one in found.values() if not one.is_reference() and len(one)]

    def name(self, component: Any) -> str:
        return self.names.get(component.name, component.name)

    def variables(self, component: Any) -> Variables:
        name, members, start = self.name(component), list(component.values()), len(self.column)
        self.column.update({id(member): start + at for at, member in enumerate(members)})
        self.spans[name] = slice(start, len(self.column))
        lower, upper = _ends(members)
        for at, member in enumerate(members):
            if member.fixed:
                if member.value is None:
                    raise InputError(f"{member.name} is fixed, but has no value. Give it one.")
                lower[at] = upper[at] = member.value
            elif not (member.is_integer() or member.is_continuous()):
                raise InputError(
                    f"{member.name} has a domain with gaps. State it with integers and rows."
                )
        integer = [member.is_integer() and not member.fixed for member in members]
        return Variables(name, _labels(members), lower, upper, integer, self.units.get(name))

    def linear(self, owners: Sequence[Any], bodies: Sequence[Any]) -> tuple[dict[str, Any], Array]:
        starts, columns, values, constants = [0], [], [], []
        for owner, body in zip(owners, bodies, strict=True):
            parts = generate_standard_repn(body, quadratic=False)
            if not parts.is_linear():
                raise InputError(
                    f"{owner.name} is not linear. For a convex term, extend to_cvxpy() instead."
                )
            if any(id(variable) not in self.column for variable in parts.linear_vars):
                raise InputError(f"{owner.name} uses a variable of another model. Use this one's.")
            columns += [self.column[id(variable)] for variable in parts.linear_vars]
            values += parts.linear_coefs
            constants.append(parts.constant)
            starts.append(len(columns))
        shape = (len(bodies), len(self.column))
        matrix = sparse.csr_array((values, columns, starts), shape=shape, dtype=float)
        matrix.check_format()  # slicing trusts the indices
        return {name: matrix[:, span] for name, span in self.spans.items()}, np.array(constants)
