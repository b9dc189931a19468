"""Whether a large linear program is solved through a working set, and by which method."""

from pensopt.core.interrupts import absorb_interrupt
from pensopt.programs.base import Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.highs import Highs
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.working_set.constraint_aggregation import SoftRows, aggregate_rows
from pensopt.solvers.matrix.working_set.elastic import solve_elastic
from pensopt.solvers.matrix.working_set.restricted import RestrictedSolver, may_restrict
from pensopt.solvers.matrix.working_set.row_column_generation import Partition, WorkingSet
from pensopt.solvers.matrix.working_set.variable_upper_bounds import LinkedSolver, VariableBounds


def solve_by_working_set(program: MatrixProgram, job: Job) -> Solution | None:
    """Make an unchecked claim about a whole scaled LP. None if no method suits, or it fails."""
    if program.form != "lp" or not may_restrict(job):
        return None
    solver = RestrictedSolver(job)
    try:
        return _solve_by_shape(program, solver) or solver.claim_if_stopped()
    except KeyboardInterrupt:  # between two rounds
        absorb_interrupt()
    return solver.claim_if_stopped()


def _solve_by_shape(program: MatrixProgram, solver: RestrictedSolver) -> Solution | None:
    if (soft := SoftRows.of(program)) is not None:
        return aggregate_rows(program, soft, solver)
    chosen = solver.job.solver  # the steps between levels pay only if each starts warm
    if isinstance(chosen, Highs) and (bounds := VariableBounds.of(program)) is not None:
        return solve_elastic(program, LinkedSolver(bounds, solver, chosen).optimum)
    if (partition := Partition.of(program, solver.job)) is not None:
        return solve_elastic(program, WorkingSet(partition, solver).optimum)
    return None
