"""One program of a model through its solver, to a result: solve, repair, break a tie, report."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from pensopt.core.deadlines import seconds_left
from pensopt.core.errors import warn
from pensopt.core.interrupts import absorb_interrupt, is_interrupted
from pensopt.core.result import Result
from pensopt.models.base import Optimization, Report, Solving
from pensopt.models.report_validation import check_report
from pensopt.programs.base import Program, Solution
from pensopt.programs.default_path import DefaultPathProgram
from pensopt.programs.glide import GlidePathProgram
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.solvers.base import Options
from pensopt.solvers.dispatch import solve_program
from pensopt.solvers.given import starting_point, with_change
from pensopt.solvers.job import Job
from pensopt.solvers.option_units import without_amounts
from pensopt.solvers.solutions import is_feasible, with_point
from pensopt.solvers.starts import no_worse_than
from pensopt.solvers.statistics import with_statistics

Lender: TypeAlias = Callable[[Options], Solving]  # lends the solver to a model, with these options

_TIE_BREAK_SECONDS = 2.0  # which it gets even if the first solve used all of the time limit


def optimize(model: Optimization, program: Program, job: Job, lend: Lender) -> Result:
    """Solve the `model`'s `program` with the `job`'s solver and options, and report on it."""
    cold = program
    program, search = _warm_start(model, cold, job, lend)
    if is_interrupted():
        solution = Solution("no-solution", message="interrupted")
    elif job.options.start is None:
        solution = _find_solution(model, program, program, search, lend)
    else:
        solution = _find_solution_from_start(model, program, search, lend)
    if is_interrupted() and solution.check is None and program is not cold:
        solution = _best_start(model, program, job.options)
    if is_interrupted() and solution.check is None:
        warn("The solve was interrupted. No point was found.")
    elif is_interrupted():
        warn("The solve was interrupted. This is the best checked point so far.")
    if not job.options.report:
        report = _quick_report(model, program, solution)
    elif job.options.ranging and not is_interrupted():
        report = _ranged_report(model, program, solution, job, lend)
    else:
        report = _full_report(model, program, solution, job, lend)
    return _as_result(model, program, solution, report, job)


def _warm_start(
    model: Optimization, program: Program, job: Job, lend: Lender
) -> tuple[Program, Job]:
    """The program as the model starts it, and the job with the time that this leaves."""
    try:
        started = model.warm_start_program(program, lend(job.options))
    except KeyboardInterrupt:
        absorb_interrupt()
        return program, job
    return started, job if started is program else job.with_options(_with_time_left(job.options))


def _best_start(model: Optimization, program: Program, options: Options) -> Solution:
    """The answer of a search that Ctrl-C forestalled: the model's start or the user's, checked."""
    solution = Solution("no-solution", message="interrupted")
    if not isinstance(program, NonlinearProgram):
        return solution
    solution = no_worse_than(program.start, program, solution, 0.0)
    if options.start is None:
        return solution
    start = starting_point(model, program, options.start, options.time_limit)
    return no_worse_than(start, program, solution, 0.0)


def _find_solution_from_start(
    model: Optimization, program: Program, job: Job, lend: Lender
) -> Solution:
    options = job.options
    start = starting_point(model, program, options.start, options.time_limit)
    assert isinstance(
        program, MatrixProgram | NonlinearProgram | GlidePathProgram | DefaultPathProgram
    )
    solution = _find_solution(model, program, replace(program, start=start), job, lend)
    has_integers = isinstance(program, MatrixProgram) and program.integer.any()
    best = no_worse_than(start, program, solution, options.gap if has_integers else 0.0)
    if best.point is start:  # it must also keep the rules that the program leaves out
        best = model.repair(program, best, lend(options))
    return best if is_feasible(best) else solution


def _find_solution(
    model: Optimization, program: Program, started: Program, job: Job, lend: Lender
) -> Solution:
    """Solve, let the model repair the solution, and break a tie between optima.

    The solver gets the `program` as `started`, and the model is shown the one that it made.
    """
    options = job.options.for_further_solves()
    try:
        solution = solve_program(started, job.solver, job.options, job.recorder)
        solution = model.repair(program, solution, lend(_with_time_left(options)))
    except KeyboardInterrupt:  # while scaling or checking, so no point has passed
        absorb_interrupt()
        solution = Solution("no-solution", message="interrupted")
    if solution.check is None or not (tie := model.tie_break(program, solution)):
        return solution
    if options.solver_options:
        options = replace(options, solver_options=without_amounts(options.solver_options))
    options = _with_time_left(options, _TIE_BREAK_SECONDS)
    second = solve_program(tie, job.solver, options, job.recorder)
    return _adopt_tie_break(program, solution, second)


def _with_time_left(options: Options, least: float = 1e-3) -> Options:
    """The options with what is left of the time limit, or else the `least` seconds."""
    if options.time_limit is None:
        return options
    return replace(options, time_limit=min(max(seconds_left(), least), options.time_limit))


def _adopt_tie_break(program: Program, first: Solution, second: Solution) -> Solution:
    if second.check is None or second.point is None:
        warn(f"The tie between optima could not be broken ({second.message}).")
        return first
    if second.status == "feasible":
        warn(
            f"The second solve, which breaks the tie between optima, stopped without proof "
            f"({second.message}). The objective stands, but a better point may share it."
        )
    return with_point(program, first, second.point)


def _full_report(
    model: Optimization, program: Program, solution: Solution, job: Job, lend: Lender
) -> Report:
    """The model's report, with its further solves and, if it is infeasible, its remedies."""
    report = model.report(program, solution) if solution.check else model.explain(program, solution)
    report = check_report(model, report)
    if not is_interrupted():
        try:
            report = model.follow_up(report, program, solution, lend(job.options))
        except KeyboardInterrupt:
            absorb_interrupt()
            warn("The further solves were interrupted, so the result lacks their figures.")
    if solution.check is not None:
        return with_change(model, report, solution.check, job.options.time_limit)
    if solution.status != "infeasible":
        return report
    from pensopt.solvers.matrix.remedies import confirmed_advice  # it imports HiGHS

    further = job.with_options(job.options.for_further_solves())
    advice = confirmed_advice(model.remedies(program, solution), further)
    return replace(
        report, explanation=" ".join([report.explanation or "", *advice]).strip() or None
    )


def _ranged_report(
    model: Optimization, program: Program, solution: Solution, job: Job, lend: Lender
) -> Report:
    """The full report with an LP's sensitivity ranges, and the duals of the basis that has them."""
    from pensopt.solvers.matrix.ranging import find_ranges  # it imports HiGHS

    if (ranges := find_ranges(program, solution, job.options)) is None:
        return _full_report(model, program, solution, job, lend)
    report = _full_report(model, program, ranges.solution, job, lend)
    return ranges.added_to(report, model.variable_positions(ranges.program))


def _quick_report(model: Optimization, program: Program, solution: Solution) -> Report:
    """Only the table `variables`, or the reason why there is no point."""
    if solution.check is None:
        return Report(explanation=check_report(model, model.explain(program, solution)).explanation)
    return Report(tables={"variables": model.variable_table(program, solution)})


def _as_result(
    model: Optimization, program: Program, solution: Solution, report: Report, job: Job
) -> Result:
    check = solution.check
    result = Result(
        status=solution.status,
        objective=check.objective if check else None,
        sense="max" if program.maximize else "min",
        max_violation=check.violation if check else None,
        model=model.name,
        solver_message=solution.message,
        conflict=list(solution.conflict) if solution.status == "infeasible" else None,
        precision=solution.precision if check else None,
        **vars(report),
    )
    return with_statistics(result, program, solution, job.options, job.recorder.chosen)
