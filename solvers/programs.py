"""One program through one solver: scale, solve, restore, verify."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pensopt.core.errors import InputError, warn
from pensopt.core.result import ANSWERED
from pensopt.models.programs.base import Program, Solution
from pensopt.models.programs.linear import LinearProgram
from pensopt.solvers.base import Options, Solver
from pensopt.solvers.scaling import Scaling
from pensopt.solvers.verification import duals_prove_optimality, tidied, verified


def solve_program(program: Program, solver: Solver, options: Options) -> Solution:
    """A solution whose status can be trusted. A solved one carries its `check`."""
    if isinstance(program, LinearProgram):
        return verified(program, _solve_linear(program, solver, options))
    return verified(program, _attempt(program, solver, options))


@contextmanager
def _interrupts_kept() -> Iterator[None]:
    """Native code can swallow the KeyboardInterrupt raised in a callback, so raise it again."""
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = threading.Event()

    def handler(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


def _attempt(program: Program, solver: Solver, options: Options) -> Solution:
    try:
        with _interrupts_kept():
            return solver.solve(program, options)
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001 - a solver's crash is a status, not a traceback
        return Solution("error", message=f"{type(error).__name__}: {error}")


def _solve_linear(program: LinearProgram, solver: Solver, options: Options) -> Solution:
    scaling = Scaling(program)
    scaled = scaling.program
    claim = _attempt(scaled, solver, options)
    if claim.details.get("undecided"):
        anywhere = _attempt(replace(scaled, cost=np.zeros_like(scaled.cost)), solver, options)
        if anywhere.status in ANSWERED:
            return Solution("unbounded", message=claim.message)
    if claim.status == "infeasible":
        from pensopt.solvers.conflict import with_conflict

        return with_conflict(scaling, claim, options.time_limit)
    if claim.status not in ANSWERED or claim.point is None:
        return Solution(claim.status, message=claim.message)
    if np.shape(claim.point) != scaled.cost.shape:
        return Solution("error", message=f"{solver.name} gave a point of the wrong size")

    duals = None if program.form == "milp" or claim.status != "optimal" else claim.duals
    testable = program.form == "lp"
    if duals is not None and testable and not duals_prove_optimality(scaled, claim.point, duals):
        warn(f"The duals from {solver.name} do not fit its solution, so they are left out.")
        duals = None
    point = tidied(program, scaling.point(claim.point))
    return replace(claim, point=point, duals=None if duals is None else scaling.duals(duals))
