"""The stages of a matrix solve, in order. A stage that does not apply passes the program on.

On the way to the solver, each stage restates the program and calls the next, perhaps many times:

1. `solve_min_norm` states a norm objective as a cone or a square.
2. `solve_with_rescaling` corrects units that were only guessed.
3. `convert_huge_big_m` turns a user's own huge big-M rows into switches.
4. `sift_columns` tries a wide second-order cone program on a few of its columns.
5. `solve_with_presolve` substitutes power cones away.
6. `solve_with_lazy_bounds` leaves out very large bounds, unless they matter.
7. `solve_with_big_m` widens guessed big-M values until they cut off nothing.
8. `solve_integer` rounds very large counts, and branches on integers that are nearly whole.
9. `solve_scaled` brings the numbers near 1.
10. `solve_by_working_set` tries a large LP by row and column generation, by aggregation, or with
    its variable upper bounds as simple ones.
11. `Job.claim` calls the solver.

On the way back:

12. `polish` removes the point's noise, and `duals_prove_optimality` tests the KKT conditions.
13. `diagnose_failure` confirms a claim that has no feasible point, by an IIS or by a ray.
14. `confirm_optimum` gets a second opinion where no duals prove the optimum.
15. `purify` and `cross_over` take an interior point to an optimum with few variables in use.
16. `break_tie` chooses among the optima lexicographically, if the model asks for that.

Stages 6 to 12 are the inner solve, in which each stage calls the next directly. The reference
solver and the stages after it enter there too, for questions of their own.
"""

from pensopt.programs.base import Solution
from pensopt.programs.lexicographic import TieBreak
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.norms import has_only_second_order_cones
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.big_m import convert_huge_big_m
from pensopt.solvers.matrix.conic_sifting import sift_columns
from pensopt.solvers.matrix.crossover import cross_over, purify
from pensopt.solvers.matrix.large_bounds import solve_with_lazy_bounds
from pensopt.solvers.matrix.lexicographic import break_tie
from pensopt.solvers.matrix.min_norm import solve_min_norm
from pensopt.solvers.matrix.presolve import solve_with_presolve
from pensopt.solvers.matrix.reference_solver import ReferenceSolver
from pensopt.solvers.matrix.rescaling import solve_with_rescaling
from pensopt.solvers.matrix.status import confirm_optimum, diagnose_failure
from pensopt.solvers.solutions import is_feasible, is_optimal, verify


def solve_matrix(program: MatrixProgram, job: Job) -> Solution:
    """Solve to a checked point, under a status that has been confirmed."""
    if program.norm is not None:
        return solve_min_norm(program, job, _solve_in_fitting_units)
    solution = _solve_in_fitting_units(program, job)
    if program.cones and has_only_second_order_cones(program):
        return cross_over(program, solution, job)
    return solution


def _solve_in_fitting_units(program: MatrixProgram, job: Job) -> Solution:
    if program.guessed:
        return solve_with_rescaling(program, job, _solve_and_confirm)
    return verify(program, _solve_and_confirm(program, job))


def _solve_and_confirm(program: MatrixProgram, job: Job) -> Solution:
    reference = ReferenceSolver(job.options.time_limit, job)
    if program.integer.any():
        program = convert_huge_big_m(program)
    solution = (
        sift_columns(program, job)
        or solve_with_presolve(program, job, reference)
        or solve_with_lazy_bounds(program, job, reference)  # the inner solve: stages 6 to 12
    )
    if not is_feasible(solution):
        solution = diagnose_failure(program, solution, job, reference)
    if not is_optimal(solution) or program.integer.any():
        return solution
    if not program.cones and solution.duals is None:
        return confirm_optimum(program, solution, job, reference)
    if not has_only_second_order_cones(program):
        return purify(program, solution, job)
    return solution


def solve_tie_break(tie: TieBreak, job: Job) -> Solution:
    """Choose among the optima of a program that has been solved."""
    return break_tie(tie, job, solve_matrix)
