"""A result's `statistics` and its table `trace`, from a checked solution and the effort spent."""

import math
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from pensopt.core.errors import warn
from pensopt.core.result import STATISTICS, Result
from pensopt.programs.algebraic import AlgebraicProgram
from pensopt.programs.base import TOLERANCE, Improvement, Program, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.base import Options
from pensopt.solvers.effort import Effort

if TYPE_CHECKING:
    from pensopt.programs.default_path import DefaultPathProgram
    from pensopt.programs.glide import GlidePathProgram
    from pensopt.programs.nonlinear import NonlinearProgram
    from pensopt.programs.policy import PolicyProgram

_TRACE_TYPES = {
    "run": int,
    "seconds": float,
    "evaluations": float,
    "objective": float,
    "bound": float,
}
_ROUNDING = 1e-12  # of the objective
# A point that is feasible only to the tolerance may beat a true bound by this share.
_OVERSHOOT = 10 * TOLERANCE


def with_statistics(
    result: Result, program: Program, solution: Solution, options: Options, effort: Effort
) -> Result:
    """The `result` of one `program` with its statistics, and its trace if the `options` ask."""
    bound = proved_bound(program, solution, options)
    statistics = {
        **dict.fromkeys(STATISTICS),
        **program_size(program),
        "bound": bound,
        "gap": relative_gap(result.objective, bound),
        **effort.figures(),
    }
    return _with_trace(replace(result, statistics=statistics), solution.trace, options)


def with_summed_statistics(result: Result, options: Options, effort: Effort) -> Result:
    """The `result` of a model of many solves, or of none, which has no one size or bound."""
    if options.trace and result.status == "evaluated":
        warn(f"trace gives no table here: this {result.model} model has no objective to follow.")
    statistics = dict.fromkeys(STATISTICS) | effort.figures()
    return _with_trace(replace(result, statistics=statistics), (), options)


def program_size(program: Program) -> dict[str, int]:
    """Those of `variables`, `integers`, `rows` and `nonzeros` that the program has."""
    if isinstance(program, MatrixProgram):
        rows, variables = program.matrix.shape
        return {
            "variables": int(variables),
            "integers": int(np.count_nonzero(program.integer)),
            "rows": int(rows),
            "nonzeros": int(np.count_nonzero(program.matrix.data)),
        }
    if program.form == "nonlinear":
        smooth = cast("NonlinearProgram", program)
        size = {"variables": len(smooth.lower), "integers": 0, "rows": len(smooth.row_lower)}
        if isinstance(smooth, AlgebraicProgram):  # the first line of its pattern is the objective's
            size["nonzeros"] = int(smooth.statement.smooth.pattern[1:].sum())
        return size
    if program.form == "shared-path":
        return program_size(cast("DefaultPathProgram", program).longest)
    if program.form == "glide-path":
        glide = cast("GlidePathProgram", program)
        profiles, rows = len(glide.growth), 1 + len(glide.constraints)  # the years have a sum
        return {"variables": profiles, "integers": profiles, "rows": rows}
    if program.form == "policy":
        choices = math.prod(cast("PolicyProgram", program).shape)
        return {"variables": choices, "integers": choices, "rows": 0}
    return {}


def proved_bound(program: Program, solution: Solution, options: Options) -> float | None:
    """What no feasible point beats, after a solve with these `options`."""
    if solution.status not in ("optimal", "feasible", "no-solution"):
        return None
    bound = solution.bound
    if solution.check is None:
        return bound
    objective, size = solution.check.objective, abs(solution.check.objective)
    is_exact = solution.status == "optimal"
    if isinstance(program, MatrixProgram):
        if is_exact and not program.integer.any():
            return objective
        if program.norm is not None and bound == 0 < objective:
            return 0.0  # even if the norm is within its precision of 0, as a smaller one may exist
        # The solver's own options may have set another gap, which only its bound would show.
        is_exact &= options.gap == 0 and (bound is not None or not options.solver_options)
    if bound is None:
        return objective if is_exact else None
    room = bound - objective if program.maximize else objective - bound
    noise = _ROUNDING * size + solution.precision / 10
    if room > (TOLERANCE * size + solution.precision if is_exact else noise):
        return float(bound)
    if is_exact or room >= -_OVERSHOOT * size - solution.precision:
        return objective
    warn(
        f"The solver's bound of {bound:,.9g} is left out, because a checked point beats it, with "
        f"{objective:,.9g}."
    )
    return None


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """The distance from `objective` to `bound` over the objective's size, if that is a number."""
    if objective is None or bound is None:
        return None
    if objective == bound:
        return 0.0
    return abs(bound - objective) / abs(objective) if objective else None


def _with_trace(result: Result, told: tuple[Improvement, ...], options: Options) -> Result:
    if not options.trace or result.status == "evaluated":
        return result
    rows = [asdict(step) for step in _trace_to_answer(result, told)]
    table = pd.DataFrame(rows, columns=list(_TRACE_TYPES)).astype(_TRACE_TYPES)
    return replace(result, tables={**result.tables, "trace": table})


def _trace_to_answer(result: Result, told: tuple[Improvement, ...]) -> list[Improvement]:
    """The improvements that a solver `told`, by run, with the best run ending in the answer.

    A point that is better than the answer did not pass the check, so it has no row.
    """
    if (answer := result.objective) is None:
        return []
    sign, figures = -1 if result.sense == "min" else 1, result.statistics
    rounding = _ROUNDING * abs(answer)
    tolerance = _OVERSHOOT * abs(answer) + (result.precision or 0.0)
    runs: dict[int, list[Improvement]] = {}
    for step in told:
        run = runs.setdefault(step.run, [])
        lead = sign * (step.objective - answer)
        if lead > tolerance:
            continue
        objective = answer if lead >= -rounding else step.objective
        if not run or sign * (objective - run[-1].objective) > rounding:
            bound = _unrefuted(step.bound, answer, sign, tolerance)
            seconds = max(step.seconds, run[-1].seconds) if run else step.seconds
            run.append(replace(step, seconds=seconds, objective=objective, bound=bound))

    best = max(filter(None, runs.values()), key=lambda run: sign * run[-1].objective, default=[])
    evaluations = None if (count := figures["evaluations"]) is None else int(count)
    last = Improvement(figures["solver_seconds"] or 0.0, answer, figures["bound"], evaluations)
    if not best:
        return [last]
    if sign * (answer - best[-1].objective) <= TOLERANCE * abs(answer):  # it was only polished
        best[-1] = replace(best[-1], objective=answer)
    else:
        best.append(replace(last, seconds=max(last.seconds, best[-1].seconds), run=best[-1].run))
    return [step for number in sorted(runs) for step in runs[number]]


def _unrefuted(bound: float | None, answer: float, sign: int, tolerance: float) -> float | None:
    """The `bound`, unless the `answer` beats it. `sign` is 1 if more is better, and else -1."""
    if bound is None or not math.isfinite(bound) or sign * (answer - bound) > tolerance:
        return None
    return bound if sign * (bound - answer) > 0 else answer
