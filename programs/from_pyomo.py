"""A Pyomo model as a program."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import InputError
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables
from pensopt.programs.to_pyomo import identifier


def from_pyomo(model: Any, original: MatrixProgram) -> MatrixProgram:
    """The model as it now stands: with the user's rows, bounds, fixed values and objective."""
    return MatrixProgram.from_terms(_Reading(model, original).terms())


def _labels(members: Sequence[Any]) -> list[Any] | None:
    indices = [member.index() for member in members]
    if indices == [None]:
        return None
    return [",".join(map(str, i)) if isinstance(i, tuple) else i for i in indices]


def _ends(members: Sequence[Any]) -> tuple[list[float], list[float]]:
    lower = [-np.inf if member.lb is None else member.lb for member in members]
    return lower, [np.inf if member.ub is None else member.ub for member in members]


class _Reading:
    def __init__(self, model: Any, original: MatrixProgram) -> None:
        self.model = model
        self.names = {identifier(b): b.name for b in (*original.variables, *original.rows)}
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
