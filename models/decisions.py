"""Models that can report on a decision that was made elsewhere, or start a solve from it.

A *decision* gives the variables that are chosen, such as the face of each bond. The others, such
as the cash carried, only *follow* from it. A *partial point* has NaN for each of those.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pensopt.core.alignment import as_mapping, by_text
from pensopt.core.checks import Array, choice
from pensopt.core.errors import InputError, show
from pensopt.core.result import Result
from pensopt.models.base import Model, Report, Solving
from pensopt.models.stored_decisions import Decision
from pensopt.programs.algebraic import AlgebraicProgram
from pensopt.programs.base import Check, Program, Solution
from pensopt.programs.breaches import breach_table, has_objective
from pensopt.programs.matrix import MatrixProgram

Stated: TypeAlias = MatrixProgram | AlgebraicProgram  # a program of named rows and variables
# Fills in a partial point. Of equally good ones, it takes the least by each further cost in turn.
Complete: TypeAlias = Callable[[Stated, Array, Sequence[Array]], Array]


@dataclass(frozen=True, eq=False)
class Assessment:
    """How a decision scores: its `check`, and a `report` that has the table `breaches`."""

    check: Check
    maximize: bool
    report: Report


class Decider(ABC):
    """What one model makes of a decision."""

    @abstractmethod
    def stored(self, result: Result) -> Decision | None:
        """The decision in the tables of a `result` of this kind of model, if it has one."""

    @abstractmethod
    def place(self, decision: Decision, program: Any) -> Array:
        """The partial point of the model's `program` that a `decision` states. It is validated."""

    @abstractmethod
    def assess(self, decision: Decision, complete: Complete) -> Assessment:
        """Score a `decision`, whether or not it keeps the model's limits."""

    def follow_up(self, assessment: Assessment, solve: Solving) -> Assessment:
        """Add to a given decision's report whatever takes solves. By default, nothing."""
        return assessment

    def preferences(self, program: MatrixProgram) -> Sequence[Array]:
        """Costs that choose among equally good values of the variables that follow."""
        return ()

    def nearest(self, decision: Decision) -> Decision:
        """A decision like this one that the model's variables can state, to start from."""
        return decision

    def stated(self) -> Decision | None:
        """The decision that the model's own keys give, which leaves it nothing to solve."""
        return None

    def current(self) -> Decision | None:
        """The decision that is in force today, if the model knows one."""
        return None

    def assess_current(self, complete: Complete) -> Assessment | None:
        """Score the `current` decision, if there is one."""
        decision = self.current()
        return None if decision is None else self.assess(decision, complete)

    def point(self, decision: Decision, program: Program, complete: Complete) -> Array:
        """The point of the model's `program` that follows from a `decision`."""
        partial = self.place(decision, program)
        if not np.isnan(partial).any() and not isinstance(program, MatrixProgram):
            return partial
        assert isinstance(program, Stated)
        return complete(program, partial, self.preferences(linear_rows(program)))


class Decides(ABC):
    """The base of a model that has a decision."""

    @abstractmethod
    def decider(self) -> Decider:
        """What reads a decision of this model, for `evaluate` and the option `start`."""


def decider_of(model: Model, use: str) -> Decider:
    """The `model`'s decider. Without one, the key or function that is its `use` is refused."""
    if not isinstance(model, Decides):
        raise InputError(
            f"{use} needs a model with a decision, and {model.name} has none that can be given. "
            "Leave it out, or use it with immunization, lifecycle, ndc-balance, funding-policy, "
            "or a Pyomo or cvxpy model."
        )
    return model.decider()


def read_decision(model: Model, decider: Decider, given: Any, use: str) -> Decision:
    """The decision that was `given` for a `use`, as a dict or as an earlier result."""
    if isinstance(given := as_mapping("the decision", given), Mapping):
        return by_text("the decision", given)
    if not isinstance(given, Result):
        raise InputError(f"{use} takes a decision, as a dict, or a result, and not {show(given)}.")
    if not given.ok:
        raise InputError(
            f"the result given to {use} is {given.status}, so it has no decision. Give one that "
            "was solved."
        )
    decision = decider.stored(given) if given.model == model.name else None
    if decision is None:
        raise InputError(
            f"the result given to {use} is of the model {given.model}, and has no decision for "
            f"this {model.name} model. Give a result of the same kind of model, or a dict."
        )
    return decision


def only_part(decision: Decision, name: str, example: str) -> Any:
    """The part of a `decision` that has this `name`, which must be its only one."""
    for key in decision:
        choice("key of the decision", key, [name])
    if name not in decision:
        raise InputError(f"the decision lacks {name}. Give it, as in {name} = {example}.")
    return decision[name]


def linear_rows(program: Stated) -> MatrixProgram:
    """The variables of a `program`, with those of its rows that a matrix can state."""
    return program if isinstance(program, MatrixProgram) else program.skeleton


def assess_point(
    program: Stated, point: Array, report: Callable[[Any, Solution], Report]
) -> Assessment:
    """Score a full `point` of a `program`, with the values and tables that `report` makes."""
    check = program.check(point)
    if not has_objective(program, point):
        check = replace(check, objective=np.nan)
    usual = report(program, Solution("evaluated", point, check=check))
    return Assessment(check, program.maximize, with_breaches(usual, breach_table(program, point)))


def with_breaches(report: Report, breaches: pd.DataFrame) -> Report:
    """The `report` with the table `breaches`."""
    return replace(report, tables=report.tables | {"breaches": breaches})


def change_table(current: Assessment, proposed: Assessment) -> pd.DataFrame:
    """The objective, violation and values of the `current` portfolio and of the `proposed` one."""

    def rows() -> Iterable[dict[str, Any]]:
        for name, side in (("current", current), ("proposed", proposed)):
            scores = {"objective": side.check.objective, "max_violation": side.check.violation}
            yield {"portfolio": name} | scores | side.report.values

    return pd.DataFrame(rows()).replace([np.inf, -np.inf], np.nan)
