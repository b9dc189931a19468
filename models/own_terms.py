"""Assembling a fund's program, so that a fault in a user's own term is traced to that term."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol, runtime_checkable

from pensopt.core.blame import TermError, blamed, name_of
from pensopt.core.errors import InputError, show
from pensopt.core.overrides import overrides
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables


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


def as_declaration(term: Any) -> Declaration:
    """A `term` with a method `terms` as it is, and a function of the fund wrapped in one."""
    if isinstance(term, Declaration) and not isinstance(term, type):
        return term
    if callable(term) and not isinstance(term, type):
        return _FromFunction(term)
    raise InputError(
        f"{show(term)} is no constraint or objective. Give an instance of one, or a function."
    )


def assembled(
    fund: Any,
    objective: Declaration,
    constraints: Sequence[Declaration],
    finished: Callable[[list[Term]], list[Term]] = list,
) -> MatrixProgram:
    """The program of `fund` with this `objective` and these `constraints`.

    `finished` may rearrange all the terms, once they are declared.
    """
    declared: list[Iterable[Term]] = []
    own: dict[str, list[Term]] = {}
    for role, one in (*(("constraint", one) for one in constraints), ("objective", objective)):
        if isinstance(one, _FromFunction) or overrides(one, "terms"):
            what = f"the {role} {name_of(one)}"
            declared.append(terms := _own_terms(what, one, fund))
            own.setdefault(what, []).extend(terms)
        else:
            declared.append(one.terms(fund))
    terms = finished(list(chain(fund.terms(), *declared)))
    try:
        return MatrixProgram.from_terms(terms)
    except (ValueError, TypeError, AttributeError) as error:
        culprits = [what for what, some in own.items() if _is_faulty(some, terms)]
        if not culprits:
            raise
        raise TermError(f"{culprits[0]}: {error}") from error


def _own_terms(what: str, declaration: Declaration, fund: Any) -> list[Term]:
    with blamed(what):
        given: Any = declaration.terms(fund)
        terms = list(given) if isinstance(given, Iterable) else [given]
    for term in terms:
        if not (isinstance(term, Variables | Rows | Objective) or hasattr(term, "violation")):
            raise TermError(f"{what} gave {show(term)}. Yield Rows, Variables or an Objective.")
    return terms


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

    return assembles([term for term in everything if not any(term is one for one in own)])
