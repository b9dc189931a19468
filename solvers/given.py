"""A decision that was made elsewhere: its evaluation, and its use as the start of a solve."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, collect_warnings, warn
from pensopt.core.interrupts import absorb_interrupt, is_interrupted
from pensopt.core.result import Result
from pensopt.models.base import Model, Optimization, Report, Solving
from pensopt.models.decisions import (
    Assessment,
    Complete,
    Decides,
    Stated,
    change_table,
    decider_of,
    read_decision,
)
from pensopt.models.report_validation import check_report
from pensopt.programs.base import Check, Program
from pensopt.programs.matrix import MatrixProgram

_LEAST_SECONDS = 5.0  # for the variables that follow, however short the user's time limit is


def starting_point(model: Model, program: Program, start: Any, time_limit: float | None) -> Array:
    """The full point of the `model`'s `program` for a `start`, which need not be feasible."""
    decider = decider_of(model, "start")
    decision = decider.nearest(read_decision(model, decider, start, "start"))
    return decider.point(decision, program, _completion(time_limit))


def validate_decision(model: Model, given: Any, use: str) -> None:
    """Raise what is wrong with the decision that was `given` for a `use`, without any solve."""
    decider = decider_of(model, use)
    with collect_warnings():  # the run itself gives them
        decision = decider.nearest(read_decision(model, decider, given, use))
        if isinstance(model, Optimization) and (forms := model.forms):
            decider.place(decision, model.program(forms[0]))


def evaluate_decision(
    model: Model, given: Any, time_limit: float | None, solve: Solving | None = None
) -> Result:
    """The result of a `model` at a `given` decision, with the limits that it misses.

    With `solve`, the model may add figures that take solves of its own.
    """
    started = time.perf_counter()
    decider = decider_of(model, "evaluate, or [given],")
    decision = read_decision(model, decider, given, "evaluate")
    built = time.perf_counter()
    assessment = decider.assess(decision, _completion(time_limit))
    if solve is not None:
        assessment = decider.follow_up(assessment, solve)
    check, report = assessment.check, check_report(model, assessment.report)
    report = with_change(model, report, check, time_limit)
    if not math.isfinite(check.objective):
        warn("The objective has no finite value at this decision, so it is left empty.")
    return Result(
        status="evaluated",
        objective=check.objective if math.isfinite(check.objective) else None,
        sense="max" if assessment.maximize else "min",
        # A function outside its domain misses by no finite amount, and JSON has no infinity.
        max_violation=check.violation if math.isfinite(check.violation) else 1.0,
        model=model.name,
        seconds={"build": built - started, "solve": time.perf_counter() - built},
        **vars(report),
    )


def with_change(model: Model, report: Report, check: Check, time_limit: float | None) -> Report:
    """The `report` of a point with this `check`, beside today's decision if the model has one."""
    if not isinstance(model, Decides) or is_interrupted():
        return report
    try:
        with collect_warnings():  # they would be read as being about the proposal
            current = model.decider().assess_current(_completion(time_limit))
    except InputError as error:  # that is no reason to lose the answer
        warn(f"The current holdings could not be evaluated, so there is no table change: {error}")
        return report
    except KeyboardInterrupt:
        absorb_interrupt()
        return report
    if current is None:
        return report
    tables = {
        "change": change_table(current, Assessment(check, current.maximize, report)),
        "current_breaches": current.report.tables["breaches"],
    }
    return replace(report, tables=report.tables | tables)


def _completion(time_limit: float | None) -> Complete:
    return partial(_complete, seconds=time_limit and max(time_limit, _LEAST_SECONDS))


def _complete(
    program: Stated, point: Array, preferences: Sequence[Array], seconds: float | None
) -> Array:
    from pensopt.solvers import completion  # it imports HiGHS

    if isinstance(program, MatrixProgram):
        return completion.complete(program, point, preferences, seconds)
    return completion.complete_by_tangents(program, point, preferences, seconds)
