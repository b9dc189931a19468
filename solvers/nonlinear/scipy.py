"""SciPy's local and global methods that take constraints.

SLSQP: Kraft (1988), "A software package for sequential quadratic programming", DFVLR-FB 88-28.
trust-constr: Byrd, Hribar and Nocedal (1999), "An interior point algorithm for large-scale
nonlinear programming", SIAM Journal on Optimization 9.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from scipy.optimize import (
    BFGS,
    Bounds,
    NonlinearConstraint,
    OptimizeWarning,
    differential_evolution,
    minimize,
    shgo,
)

from pensopt.core.checks import Array, choice
from pensopt.core.errors import InputError
from pensopt.solvers.base import Options
from pensopt.solvers.child import Ask, ChildEnded, reused_child
from pensopt.solvers.nonlinear.algorithms import algorithm_of
from pensopt.solvers.nonlinear.base import (
    GlobalSolver,
    GradientSolver,
    NonlinearSolver,
    evaluation_budget,
)
from pensopt.solvers.nonlinear.epigraph import EpigraphProblem
from pensopt.solvers.nonlinear.evaluator import Evaluator, Stalled, StopRun
from pensopt.solvers.nonlinear.sampling import initial_population
from pensopt.solvers.nonlinear.scaled_problem import ScaledProblem
from pensopt.solvers.nonlinear.slsqp_worker import run_slsqp, start_up

# Unlike the other methods, trust-constr does not say when an option is unknown.
_TRUST_OPTIONS = [
    *("maxiter", "gtol", "xtol", "barrier_tol", "sparse_jacobian", "factorization_method"),
    *("initial_constr_penalty", "initial_tr_radius", "initial_barrier_parameter"),
    *("initial_barrier_tolerance", "verbose", "disp"),
]
# The problem is ours to state, and the best point is recorded in this process alone.
_RESERVED_ARGUMENTS = {
    *("func", "bounds", "args", "constraints"),
    *("workers", "vectorized", "rng", "seed"),
}
# SLSQP's ftol is absolute. Its subproblems resolve a sum of many steep hinges only to this share,
# and with a finer ftol it spends half of its iterations on rounding errors.
_HINGE_NOISE = 2e-9


@contextmanager
def _handle_warnings(name: str) -> Iterator[None]:
    """Refuse a wrong option, of which SciPy only warns. Hide its warnings of steps that we clip."""
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
        try:
            yield
        except OptimizeWarning as warning:
            raise InputError(f"{name} refused solver_options: {warning}") from None


def _run(name: str, evaluator: Evaluator, method: Callable[[], Any]) -> str:
    """Call one of SciPy's methods, count its iterations, and return its last word."""
    with _handle_warnings(name), evaluator.tally.awaiting_iterations():
        outcome = method()
    if "nit" in outcome:  # COBYLA does not count them
        evaluator.tally.add_iterations(outcome.nit)
    return str(outcome.message)


class Slsqp(GradientSolver):
    """Sequential quadratic programming."""

    fits_curvature = True

    def minimize(self, problem: EpigraphProblem, options: Options) -> str:
        def evaluate(request: tuple[Array, bool]) -> Array:
            point, wants_jacobian = request
            return (
                problem.stacked_jacobian(point) if wants_jacobian else problem.stacked_values(point)
            )

        evaluator = problem.evaluator
        stops = {
            "maxiter": 500 * problem.settings.effort,
            "ftol": max(1e-6 * problem.settings.precision, _HINGE_NOISE * problem.hinge_total),
        }
        log = {"disp": True, "iprint": 2} if options.log else {}
        arguments = (
            problem.start,
            Bounds(problem.lower, problem.upper),
            {"ineq": problem.standard_rows.inequalities, "eq": problem.standard_rows.equalities},
            {**stops, **log, **options.solver_options},
        )
        with _handle_warnings(self.name), evaluator.tally.awaiting_iterations():
            before = evaluator.jacobians
            try:
                message, iterations = (
                    _slsqp_in_child(evaluator, evaluate, arguments)
                    if problem.may_overrun
                    else run_slsqp(evaluate, *arguments)
                )
            except Stalled as stall:  # a usual end, and each iteration took one Jacobian
                message, iterations = str(stall), evaluator.jacobians - before
        evaluator.tally.add_iterations(iterations)
        return message


def _slsqp_in_child(evaluator: Evaluator, ask: Ask, arguments: Sequence[Any]) -> tuple[str, int]:
    try:
        with reused_child() as child:
            with evaluator.tally.paused():
                child.call(start_up, (), ask, evaluator.deadline)
            message, iterations = child.call(run_slsqp, arguments, ask, evaluator.deadline)
    except ChildEnded:
        evaluator.stop_if_due()
        raise StopRun("SLSQP's process ended unexpectedly") from None
    return message, iterations


class TrustConstr(GradientSolver):
    """An interior-point method in a trust region."""

    projects_near_misses = True
    steepness = (30.0, 300.0)

    def minimize(self, problem: EpigraphProblem, options: Options) -> str:
        for name in options.solver_options:
            choice("solver option", name, _TRUST_OPTIONS)
        rows = NonlinearConstraint(
            problem.constraints, problem.standard_rows.lower, 0, jac=problem.jacobian, hess=BFGS()
        )
        # With a looser gtol it stops while its barrier still holds the point off the rows.
        settings = {"maxiter": 1000, "gtol": 1e-12, "xtol": 1e-9, "sparse_jacobian": True}
        settings["verbose"] = 2 if options.log else 0
        method = partial(
            minimize,
            problem.objective,
            problem.start,
            jac=problem.gradient,
            hess=BFGS(),
            method="trust-constr",
            bounds=Bounds(problem.lower, problem.upper),
            constraints=[rows] if problem.standard_rows.count else [],
            options=settings | dict(options.solver_options),
            callback=lambda *_: problem.evaluator.stop_if_due(),
        )
        return _run(self.name, problem.evaluator, method)


class DerivativeFree(NonlinearSolver):
    """COBYLA and COBYQA."""

    projects_near_misses = True

    @property
    def target_option(self) -> str:
        return "f_target" if algorithm_of(self.name) == "cobyla" else "target"

    def run_from(self, evaluator: Evaluator, start: Array, options: Options) -> str:
        problem, method = ScaledProblem(evaluator, start, boxed=False), algorithm_of(self.name)
        max_evaluations = 200 * max(len(start), 10)
        settings = (
            {"tol": 1e-8, "maxiter": max_evaluations}
            if method == "cobyla"
            else {"maxfev": max_evaluations}
        )
        rows = NonlinearConstraint(problem.constraints, problem.standard_rows.lower, 0)
        if options.log:
            settings["disp"] = 2 if method == "cobyla" else True
        search = partial(
            minimize,
            problem.objective,
            start,
            method=method,
            bounds=Bounds(problem.lower, problem.upper),
            constraints=[rows] if problem.standard_rows.count else [],
            options=settings | dict(options.solver_options),
        )
        return _run(self.name, evaluator, search)


class Evolution(GlobalSolver):
    """`differential_evolution`, with no final polish, since that is another solver's work."""

    def search_box(self, problem: ScaledProblem, options: Options) -> str:
        settings = _user_arguments(differential_evolution, options)
        size = max(settings["popsize"] * len(problem.start), 5) if "popsize" in settings else 50
        population = initial_population(problem, size, options.seed)
        defaults = {
            "init": population,
            "maxiter": evaluation_budget(problem.start) // len(population),
            "strategy": "currenttobest1bin",
            "recombination": 0.95,
            "tol": 0,
            "atol": 1e-8,
            "polish": False,
            "disp": options.log,
        }
        rows = NonlinearConstraint(problem.constraints, -np.inf, 0)
        search = partial(
            differential_evolution,
            problem.objective,
            Bounds(problem.lower, problem.upper),
            constraints=[rows] if problem.standard_rows.count else [],
            rng=options.seed,
            **defaults | settings,
        )
        return _run(self.name, problem.evaluator, search).partition(", MAXCV")[0]


class Shgo(GlobalSolver):
    """`shgo`: SLSQP from the low corners of a triangulation of the box."""

    max_variables = 8  # the triangulation grows exponentially, and cannot be stopped

    def search_box(self, problem: ScaledProblem, options: Options) -> str:
        # shgo drops infeasible corners, which may be all of them. So a penalty ranks the corners,
        # and only the descents are given the rows.
        def penalty_function(z: Array) -> float:
            excess = np.maximum(problem.constraints(z), 0)
            return problem.objective(z) + float(excess @ excess)

        rows = [{"type": "ineq", "fun": lambda z: -problem.constraints(z)}]
        descents = {
            "method": "SLSQP",
            "constraints": rows if problem.standard_rows.count else [],
            "options": {"ftol": 1e-10},
        }
        defaults = {"iters": 1, "minimizer_kwargs": descents}
        search = partial(
            shgo,
            penalty_function,
            list(zip(problem.lower, problem.upper, strict=True)),
            **defaults | _user_arguments(shgo, options),
        )
        return _run(self.name, problem.evaluator, search)


def _user_arguments(function: Any, options: Options) -> dict[str, Any]:
    """The `solver_options`, which are the function's own arguments."""
    for name in options.solver_options:
        choice(
            "solver option", name, sorted(set(signature(function).parameters) - _RESERVED_ARGUMENTS)
        )
    return dict(options.solver_options)
