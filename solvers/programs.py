"""One program through one solver, to a solution that has been checked."""

from contextlib import nullcontext

from pensopt.models.programs.base import Program, Solution
from pensopt.models.programs.linear import LinearProgram
from pensopt.solvers.base import Options, Solver
from pensopt.solvers.job import Job
from pensopt.solvers.threads import one_at_a_time
from pensopt.solvers.verification import verified


def solve_program(program: Program, solver: Solver, options: Options) -> Solution:
    """A solution whose status can be trusted. A solved one carries its `check`."""
    job = Job(solver, options)
    with nullcontext() if getattr(solver, "shares_process", True) else one_at_a_time():
        if isinstance(program, LinearProgram):
            from pensopt.solvers.linear.confirming import solve_linear

            return verified(program, solve_linear(program, job))
        return verified(program, job.claim(program))
