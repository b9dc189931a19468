"""A model's terms: refusing one that is out of place, and tracing a fault to a user's own."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from inspect import isroutine
from itertools import chain
from numbers import Number
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, number
from pensopt.core.dates import items
from pensopt.core.errors import InputError, collect_warnings, show, suggestion
from pensopt.core.registry import Part, Role, parts, registrations
from pensopt.core.user_code import TermError, is_built_in, name_of, overrides, wrap_user_errors
from pensopt.models.base import Report
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables

_PLACES = {"objective": "as the objective", "constraint": "in constraints", "cost": "in costs"}


@runtime_checkable
class Declaration(Protocol):
    """A constraint or objective of a fund's model: any object with a method `terms`."""

    def terms(self, fund: Any) -> Iterable[Term]:
        """State it as parts of the model's program.

        Args:
            fund: the model's data: a `Fund`, or a `TreeFund` in a multi-stage model.

        Returns:
            Its `Rows`, any `Variables` of its own, and for an objective an `Objective`.
        """


@dataclass(frozen=True)
class _FromFunction:
    function: Callable[[Any], Iterable[Term]]

    @property
    def name(self) -> str:
        return name_of(self.function)

    def terms(self, fund: Any) -> Iterable[Term]:
        return self.function(fund)


def check_term(family: str, role: Role, term: Any) -> Any:
    """The `term`, unless it cannot stand in this `role` in a model of this `family`.

    Text, a class, and a term of another model or role are refused. What else a term must be is
    for the model to check.
    """
    own_parts = registrations(term)
    if isinstance(term, type):
        problem = f"{term.__name__} is a class. Call it, to make one: {term.__name__}(...)."
    elif isinstance(term, list | tuple | set):
        problem = f"{show(term)} is a list, where one {role} belongs. Take it out of its brackets."
    elif term is None or isinstance(term, str | Mapping | Number):
        problem = f"{show(term)} is no {role} of {family}. {_choices(family, role, term)}"
    elif isinstance(term, Variables | Rows | Objective):
        name = type(term).__name__
        problem = (
            f"{name} is a piece of a term, and no {role} by itself. Where a model takes such "
            f"pieces, give a function that returns it, as in lambda fund: {name}(...)."
        )
    elif library := _modelling_library(term):
        problem = (
            f"a {library} object is no {role} of {family}. Where a model has "
            f"to_{library.lower()}(), add it to what that returns, and solve that."
        )
    elif own_parts and not any(_fits(part, family, role, term) for part in own_parts):
        problem = _misplacement(family, role, term, own_parts[0])
    else:
        return term
    raise InputError(problem)


def check_terms(family: str, role: Role, terms: Any) -> tuple[Any, ...]:
    """The `terms`, each checked by `check_term`. One that stands outside a list is refused."""
    if isinstance(terms, str | Mapping | type) or not isinstance(terms, Iterable):
        is_plain = terms is None or isinstance(terms, str | Mapping | Number)
        what = show(terms) if is_plain else _python_name(terms)
        raise InputError(f"{role}s must be a list, not {what}. Put it in [ ]: {role}s=[...].")
    return tuple(check_term(family, role, term) for term in terms)


def check_declaration(family: str, role: Role, term: Any) -> Declaration:
    """As `check_term`, for a model whose terms are declarations."""
    return as_declaration(check_term(family, role, term))


def check_declarations(family: str, terms: Any) -> tuple[Declaration, ...]:
    """As `check_terms`, for the constraints of a model whose terms are declarations."""
    return tuple(map(as_declaration, check_terms(family, "constraint", terms)))


def _fits(part: Part, family: str, role: Role, term: object) -> bool:
    # A subclass that replaces what its parent does may be meant for anywhere.
    is_subclass = isinstance(part.factory, type) and type(term) is not part.factory
    is_rewritten = is_subclass and (overrides(term, "terms") or overrides(term, "__call__"))
    return is_rewritten or (part.role == role and part.family in (None, family))


def _misplacement(family: str, role: Role, term: object, part: Part) -> str:
    owner = f" of {part.family}" if part.family else ""
    statement = (
        f"{_python_name(term)} is no {role} of {family}: it is the {part.role} {part.name!r}"
    )
    if part.family in (None, family) and part.role in _PLACES:
        return f"{statement}. Give it {_PLACES[part.role]}."
    return f"{statement}{owner}. {_choices(family, role, _python_name(term))}"


def _choices(family: str, role: Role, attempt: object) -> str:
    """The terms that would do, as Python spells them, led by the one nearest to what was given."""
    fitting = parts(role, family)
    names = [_python_name(part.factory) for part in fitting.values()]
    kind = attempt.get("kind") if isinstance(attempt, Mapping) else attempt
    if isinstance(kind, str) and kind in fitting:
        return f"In Python, write {_python_name(fitting[kind].factory)}(...)."
    return suggestion(attempt, names) if names else "Give a function of your own."


def _python_name(term: object) -> str:
    return name_of(term) if isroutine(term) or isinstance(term, partial) else _class_name(term)


def _class_name(term: object) -> str:
    return (term if isinstance(term, type) else type(term)).__name__


def as_declaration(term: Any) -> Declaration:
    """A `term` with a method `terms` as it is, and a function of the fund wrapped in one."""
    if isinstance(term, Declaration) and not isinstance(term, type):
        return term
    if callable(term) and not isinstance(term, type):
        return _FromFunction(term)
    raise InputError(
        f"{_python_name(term)} is no constraint or objective of this model. Give one of the "
        "model's own, or a function of the fund that yields Rows or an Objective."
    )


def assemble_program(
    fund: Any,
    objective: Declaration,
    constraints: Sequence[Declaration],
    finish: Callable[[list[Term]], list[Term]] = list,
) -> MatrixProgram:
    """The program of `fund` with this `objective` and these `constraints`.

    `finish` may rearrange all the terms, once they are declared.
    """
    declared: list[Iterable[Term]] = []
    own: dict[str, list[Term]] = {}
    own_variables: list[str] = []
    for role, declaration in (
        *(("constraint", declaration) for declaration in constraints),
        ("objective", objective),
    ):
        if isinstance(declaration, _FromFunction) or overrides(declaration, "terms"):
            what = f"the {role} {name_of(declaration)}"
            declared.append(terms := _own_terms(what, declaration, fund))
            own.setdefault(what, []).extend(terms)
            own_variables += _added_variables(declaration, terms, fund)
        else:
            declared.append(declaration.terms(fund))
    terms = finish(list(chain(fund.terms(), *declared)))
    try:
        program = MatrixProgram.from_terms(terms)
    except (ValueError, TypeError, AttributeError) as error:
        culprits = [what for what, own_terms in own.items() if _is_faulty(own_terms, terms)]
        if not culprits:
            raise
        raise TermError(f"{culprits[0]}: {error}") from error
    return replace(program, own_variables=tuple(own_variables)) if own_variables else program


def with_own_variables(
    report: Report, declared: MatrixProgram, point: Mapping[str, Array], shared: Container[str]
) -> Report:
    """`report` with the table `variables`, if the user's terms added any to the program `declared`.

    `point` has the values by block. `shared` names the blocks that a term only borrows of the fund.
    """
    blocks = [
        block.name
        for block in declared.variables
        if block.name in declared.own_variables and block.name not in shared
    ]
    if not blocks:
        return report
    values = np.concatenate([point[name] for name in blocks])
    table = pd.DataFrame({"name": list(declared.variable_positions(blocks)), "value": values + 0.0})
    return replace(report, tables=report.tables | {"variables": table})


def _added_variables(declaration: Declaration, terms: Sequence[Term], fund: Any) -> list[str]:
    """The names of the variables among a user's `terms`, but for those of a built-in base class."""
    names = [term.name for term in terms if isinstance(term, Variables)]
    bases = (base for base in type(declaration).__mro__[1:] if is_built_in(base))
    base: Any = next((base for base in bases if "terms" in vars(base)), Declaration)
    if not names or base is Declaration:
        return names
    inherited = set()
    # The subclass need not suit its base's method, and the user has had any warnings.
    with collect_warnings(), suppress(Exception):
        inherited = {t.name for t in base.terms(declaration, fund) if isinstance(t, Variables)}
    return [name for name in names if name not in inherited]


def _own_terms(what: str, declaration: Declaration, fund: Any) -> list[Term]:
    with wrap_user_errors(what):
        returned: Any = declaration.terms(fund)
        is_several = isinstance(returned, Iterable) and not _modelling_library(returned)
        terms = list(returned) if is_several else [returned]
    for term in terms:
        if library := _modelling_library(term):
            raise TermError(
                f"{what} gave a {library} object. Yield Rows, Variables or an Objective, or else "
                f"add it to what the model's to_{library.lower()}() returns, and solve that."
            )
        if not (isinstance(term, Variables | Rows | Objective) or hasattr(term, "violation")):
            raise TermError(f"{what} gave {show(term)}. Yield Rows, Variables or an Objective.")
    return terms


def _modelling_library(term: object) -> str | None:
    return {"cvxpy": "cvxpy", "pyomo": "Pyomo"}.get(type(term).__module__.partition(".")[0])


def _is_faulty(own: Sequence[Term], everything: Sequence[Term]) -> bool:
    """Whether the program can be assembled once one declaration's `own` terms are left out."""

    def assembles(terms: list[Term]) -> bool:
        if not any(isinstance(term, Objective) for term in terms):
            terms = [*terms, Objective({})]
        try:
            MatrixProgram.from_terms(terms)
        except (ValueError, TypeError, AttributeError):
            return False
        return True

    return assembles([term for term in everything if not any(term is suspect for suspect in own)])


def check_weight_limits(
    assets: Sequence[str] | str, least: float | None, most: float | None
) -> tuple[str, ...]:
    """The `assets` of a constraint `weights`, if it has some, and sound limits on their share."""
    if not (names := tuple(items(assets))) or (least is None and most is None):
        raise InputError("weights needs some assets, and a min or a max for their share.")
    lowest = 0 if least is None else number("min", least, at_least=0, at_most=1)
    if most is not None:
        number("max", most, at_least=lowest, at_most=1)
    return names
