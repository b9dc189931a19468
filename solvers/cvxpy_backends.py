"""Running a problem that cvxpy has compiled, so that Ctrl-C stops it and its point is kept.

cvxpy's own `solve` gives no handle on the running solver, and hides why one stopped.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import highspy
import numpy as np
from cvxpy.reductions.solvers.conic_solvers import scip_conif
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.interrupts import absorb_interrupt
from pensopt.core.result import Status
from pensopt.programs.base import Improvement
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers import highs
from pensopt.solvers.base import Options
from pensopt.solvers.effort import Figures
from pensopt.solvers.monitor import Monitor
from pensopt.solvers.scip import scip_figures, tell_improvements
from pensopt.solvers.threads import run_interruptibly

_SCIPY_STOPPED, _SCIPY_OTHER = 1, 4  # statuses of `milp`


@dataclass(frozen=True)
class Run:
    """How a back end's run ended.

    `answer` is in the form that cvxpy expects of the solver, or None if it has no point.
    `status` and `message` are given where the solver's own are truer than cvxpy's reading. The
    `figures` and the `trace` are of the compiled problem, which minimizes and has no constant.
    """

    answer: Any
    status: Status | None = None
    message: str = ""
    maybe_unbounded: bool = False
    figures: Figures = field(default_factory=dict)
    trace: tuple[Improvement, ...] = ()


def run(
    backend: str,
    problem: Any,
    data: Any,
    chain: Any,
    settings: dict[str, Any],
    options: Options,
    start: Array | None,
) -> Run:
    """Run a back end on the `data` that cvxpy's `chain` has compiled from `problem`."""
    if backend == "HIGHS":
        return _run_highs(data, settings, options, start)
    if backend == "CLARABEL":
        return _run_clarabel(data, chain.solver, settings, options.log)
    if backend == "SCIP":
        return _run_scip(data, settings, options)
    if backend == "PIQP":
        return _run_piqp(data, options)

    def through_cvxpy() -> Run:
        started = time.perf_counter()
        answer = chain.solve_via_data(problem, data, verbose=options.log, solver_opts=settings)
        return Run(answer, figures={"solver_seconds": time.perf_counter() - started})

    # SCS and OSQP put their own handler of Ctrl-C in place of Python's while they run.
    outcome = through_cvxpy() if backend in ("SCS", "OSQP") else run_interruptibly(through_cvxpy)
    if backend not in _READERS:
        return outcome
    told = _READERS[backend](outcome.answer)
    return replace(told, figures={**outcome.figures, **told.figures})


def _compiled_program(data: Any, cost: Array, matrix: Any, bound: Array) -> MatrixProgram:
    """The program that cvxpy has compiled: equalities first, and then rows `matrix` x ≤ `bound`."""
    lower, upper = (
        np.full(len(cost), default) if data[key] is None else data[key].copy()
        for key, default in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    integer = np.zeros(len(cost), bool)
    integer[data["int_vars_idx"]] = True
    equal = np.arange(len(bound)) < data["dims"].zero
    return MatrixProgram(
        cost=cost,
        constant=0.0,
        maximize=False,
        matrix=sparse.csr_array(matrix),
        row_lower=np.where(equal, bound, -np.inf),
        row_upper=bound,
        lower=lower,
        upper=upper,
        integer=integer,
        unit=np.ones(len(cost)),
        variables=(),
        rows=(),
    )


def _run_piqp(data: Any, options: Options) -> Run:
    from pensopt.solvers.piqp import solve_by_piqp

    matrix, bound = sparse.vstack([data["A"], data["F"]]), np.append(data["b"], data["G"])
    compiled = _compiled_program(data, data["q"], matrix, bound)
    if data["P"].nnz:
        compiled = replace(compiled, quadratic=sparse.csr_array(data["P"]))
    claim = solve_by_piqp(compiled, options)
    outcome = Run(None, claim.status, claim.message, figures=claim.statistics)
    if claim.point is None or claim.duals is None:
        return outcome
    # Only the point and the duals are read back.
    info = SimpleNamespace(
        status=SimpleNamespace(name="PIQP_SOLVED"), primal_obj=0.0, run_time=0.0, iter=0
    )
    of_equalities, of_inequalities = np.split(-claim.duals, [len(data["b"])])
    answer = SimpleNamespace(info=info, x=claim.point, y=of_equalities, z_u=of_inequalities)
    return replace(outcome, answer=answer)


def _run_highs(data: Any, settings: dict[str, Any], options: Options, start: Array | None) -> Run:
    cost, bound = data["c"], data["b"]
    compiled = _compiled_program(data, cost, data["A"], bound)
    if start is not None and len(start) == len(cost):
        compiled = replace(compiled, start=start)
    claim = highs.solve_cold(compiled, settings, highs.watch_for(options))
    outcome = Run(
        None, claim.status, claim.message, claim.maybe_unbounded, claim.statistics, claim.trace
    )
    if claim.status not in ("optimal", "feasible") or claim.point is None:
        return outcome
    solution = highspy.HighsSolution()
    solution.col_value = claim.point
    solution.row_dual = np.zeros(len(bound)) if claim.duals is None else claim.duals
    # Only the point and the duals are read back.
    answer = {
        "solution": solution,
        "info": highspy.HighsInfo(),
        "model_status": "kOptimal",
        "run_time": 0.0,
    }
    return replace(outcome, answer=answer)


def _run_clarabel(data: Any, interface: Any, settings: dict[str, Any], log: bool) -> Run:
    import clarabel
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

    width, stop = len(data["c"]), threading.Event()
    quadratic = sparse.triu(data.get("P", sparse.csc_array((width, width)))).tocsc()
    cones, options = (
        dims_to_solver_cones(data["dims"]),
        interface.parse_solver_opts(log, settings),
    )

    def solve() -> Any:
        solver = clarabel.DefaultSolver(quadratic, data["c"], data["A"], data["b"], cones, options)
        solver.set_termination_callback(lambda info: stop.is_set())
        return solver.solve()

    answer = run_interruptibly(solve, stop.set)
    figures = {"solver_seconds": answer.solve_time, "iterations": answer.iterations}
    if stop.is_set():
        return Run(None, "no-solution", "interrupted", figures=figures)
    return Run(answer, figures=figures)


def _run_scip(data: Any, settings: dict[str, Any], options: Options) -> Run:
    for stop in ("primallimit", "duallimit"):  # cvxpy would raise a KeyError for these
        scip_conif.STATUS_MAP.setdefault(stop, "user_limit")
    monitor, has_integers = Monitor(), bool(data["int_vars_idx"] or data["bool_vars_idx"])
    interface = _TracedScip(monitor) if options.trace and has_integers else scip_conif.SCIP()
    answer = interface.solve_via_data(data, False, options.log, settings)
    figures = scip_figures(answer["model"], has_integers)
    return replace(_read_scip(answer), figures=figures, trace=tuple(monitor.trace))


class _TracedScip(scip_conif.SCIP):  # type: ignore[misc]
    """cvxpy's interface to SCIP, with a `monitor` that hears of each incumbent."""

    def __init__(self, monitor: Monitor) -> None:
        super().__init__()
        self._monitor = monitor

    def _solve(self, model: Any, *arguments: Any) -> Any:
        tell_improvements(model, self._monitor.receive, model.getSolObjVal)
        return super()._solve(model, *arguments)


def _read_scip(answer: Any) -> Run:
    reported = str(answer["scip_status"])
    if reported == "userinterrupt":
        absorb_interrupt()
    if reported in ("infeasible", "inforunbd"):
        return Run(None, "infeasible", reported, maybe_unbounded=reported == "inforunbd")
    if reported == "unbounded":
        return Run(None, "unbounded", reported)
    if "primal" not in answer:
        return Run(None, "no-solution", reported)
    # cvxpy takes several of SCIP's limits for errors, and would drop the point.
    status: Status = "optimal" if reported in ("optimal", "gaplimit") else "feasible"
    return Run(answer | {"status": "optimal"}, status, reported)


def _read_first_order(answer: Any, reported: str, iterations: int) -> Run:
    if "interrupt" in reported.lower():
        raise KeyboardInterrupt
    return Run(answer, figures={"iterations": iterations})


def _read_scipy(answer: Any) -> Run:
    if "nit" in answer:  # `linprog` has solved it, which makes no search
        return Run(answer, figures={"iterations": answer["nit"]})
    figures = {"nodes": answer.get("mip_node_count"), "bound": answer.get("mip_dual_bound")}
    if answer.status not in (_SCIPY_STOPPED, _SCIPY_OTHER):
        return Run(answer, figures=figures)
    # SciPy has no status for a limit on nodes, so cvxpy would drop the point.
    answer.status = _SCIPY_STOPPED
    return Run(answer, message=answer.message, figures=figures)


_READERS: dict[str, Callable[[Any], Run]] = {
    "SCS": lambda answer: _read_first_order(
        answer, answer["info"]["status"], answer["info"]["iter"]
    ),
    "OSQP": lambda answer: _read_first_order(answer, answer.info.status, answer.info.iter),
    "SCIPY": _read_scipy,
}
