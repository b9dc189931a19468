"""Trying out what a model proposes for an infeasible program, so that only true advice is given."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from pensopt.models.base import Inquiry, Remedy
from pensopt.programs.cone_traits import restricting_cones
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.iis_conic import can_meet_norm_limits
from pensopt.solvers.matrix.reference_solver import ReferenceSolver
from pensopt.solvers.solutions import is_feasible, is_optimal

_SECONDS = 5.0
_FIRST_STEPS = 2  # one to find a setting, and one to confirm it


def confirmed_advice(remedies: Iterable[Remedy | Inquiry], job: Job) -> Iterator[str]:
    """The advice of each remedy that is shown to work, and each answer to an inquiry.

    They share a few seconds. But the first advice, such as the least budget, is what the user most
    wants. So it has as long as the model itself, unless integers could keep it going for ever.
    """
    limit, working_set = job.options.time_limit, job.options.working_set
    shared = ReferenceSolver(min(limit or _SECONDS, _SECONDS), job, working_set=working_set)
    patient = ReferenceSolver(limit and max(limit, _SECONDS), job, working_set=working_set)
    shared.start_clock()  # making a remedy's program takes time too
    has_advised = False
    for position, remedy in enumerate(remedies):
        program = remedy.program
        if not isinstance(program, MatrixProgram):
            continue
        is_first = position < _FIRST_STEPS and not has_advised
        reference = patient if is_first and not program.integer.any() else shared
        if reference.is_over:
            return
        if advice := _advice(remedy, program, reference):
            has_advised = True
            yield advice


def _advice(
    remedy: Remedy | Inquiry, program: MatrixProgram, reference: ReferenceSolver
) -> str | None:
    if isinstance(remedy, Inquiry):
        return _answer(remedy, program, reference)
    works = reference.has_feasible_point(program) and (
        not program.cones or can_meet_norm_limits(program, reference)
    )
    return remedy.advice if works else None


def _answer(inquiry: Inquiry, program: MatrixProgram, reference: ReferenceSolver) -> str | None:
    program = replace(program.linear_part(), cones=restricting_cones(program.cones))
    best = reference.conic_optimum(program) if program.cones else reference.linear_optimum(program)
    answer = inquiry.answer if is_optimal(best) else inquiry.unproved_answer
    return answer(best.point) if answer and is_feasible(best) and best.point is not None else None
