"""NLopt's COBYLA, in rounds of shrinking steps."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any, NamedTuple

import nlopt
import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import warn
from pensopt.programs.base import TOLERANCE
from pensopt.solvers.base import Options
from pensopt.solvers.nonlinear import cobyla_worker
from pensopt.solvers.nonlinear.lifted import Sides
from pensopt.solvers.nonlinear.local import LocalSolver, promised_gain
from pensopt.solvers.nonlinear.nlopt import OUTCOMES, configured
from pensopt.solvers.nonlinear.search import Search


class _Round(NamedTuple):
    """In units of a sizeable step."""

    first_step: float
    last_step: float
    rounding: float  # of the hinges, at whose kinks a linear model stalls
    most_runs: int


_COARSE = _Round(1, 0.05, 0.1, 1)
_MEDIUM = _Round(0.3, 0.01, 0.03, 8)
_FINE = _Round(0.003, 1e-7, 0.003, 6)
_RETURNS, _WORTH_RETURNING = 2, 5e-4  # to the medium round, for this relative gain
_EVALUATIONS = 20  # in a run, for each variable
_WORTH_REPEATING, _NEGLIGIBLE = 2e-2, 3e-4  # relative changes in the objective
_COMFORTABLE = 100  # variables
_PATIENCE = 2.0  # seconds without an evaluation, for a small program


class Cobyla(LocalSolver):
    def descend(self, search: Search, start: Array, options: Options) -> str:
        program = search.program
        configured(nlopt.LN_COBYLA, len(start), dict(options.solver_options))
        if len(start) > _COMFORTABLE:
            warn(f"COBYLA may need hours for {len(start)} variables. highs:slp needs seconds.")
        sides = Sides(program.row_lower, program.row_upper, search.row_scale(start))
        steep = search.hinge_steepness(start)
        z, message = start, ""
        with closing(_Worker()) as worker:
            for one in _rounds(search):
                for _ in range(one.most_runs):
                    before = search.objective(search.values(z))
                    z, message = _run(worker, search, sides, z, one, steep, options)
                    values = search.values(z)
                    reached = search.objective(values)
                    if one is _FINE:
                        done = _secured(search, reached)
                    else:
                        excess = program.violations(search.rows(values)).max(initial=0)
                        done = before - reached <= _WORTH_REPEATING * abs(before) and excess < 0.01
                    if done:
                        break
        return message


def _rounds(search: Search) -> Iterator[_Round]:
    """COBYLA shortens its steps too soon in a flat valley, so it may get longer ones again."""
    yield from (_COARSE, _MEDIUM, _FINE)
    for _ in range(_RETURNS):
        best = search.best
        if best is None or best.violation > TOLERANCE:
            return
        if not promised_gain(search.program, best, _MEDIUM.first_step) > _WORTH_RETURNING:
            return
        yield from (_MEDIUM, _FINE)


def _secured(search: Search, objective: float) -> bool:
    """Whether a feasible point about as good as this has been seen."""
    best = search.best
    return best is not None and best.rank <= (0, objective + _NEGLIGIBLE * abs(objective))


def _run(
    worker: "_Worker",
    search: Search,
    sides: Sides,
    z: Array,
    one: _Round,
    steep: Array,
    options: Options,
) -> tuple[Array, str]:
    # COBYLA's own work grows with the rows, so those out of this run's reach are dropped.
    near = np.flatnonzero(
        sides.values(search.rows(search.values(z))) > -max(2 * one.first_step, 0.4)
    )
    near, equal = near[near < sides.equalities.start], sides.equalities
    width = one.rounding * steep + 1e-300

    def evaluate(point: Array) -> Array:
        values = search.values(point)
        hinges, rows = search.hinges(values), sides.values(search.rows(values))
        curved = np.minimum(np.maximum(hinges + width, 0), 2 * width) ** 2 / (4 * width)
        objective = values[0] + search.weights @ np.maximum(hinges, curved)
        return np.concatenate([[objective], rows[near], rows[equal], -rows[equal]])

    settings = {
        "lower_bounds": search.lower,
        "upper_bounds": search.upper,
        "initial_step": one.first_step,
        "xtol_abs": one.last_step,
        "maxeval": _EVALUATIONS * max(len(z), 15),
    }
    last, message = worker.minimize(evaluate, z, settings | dict(options.solver_options))
    return np.clip(last, search.lower, search.upper), message


class _Worker:
    """The process in which COBYLA runs; `cobyla_worker` says why."""

    def __init__(self) -> None:
        self._process: Any = None

    def minimize(
        self, evaluate: Callable[[Array], Array], start: Array, settings: dict[str, Any]
    ) -> tuple[Array, str]:
        """The last point tried, and why it was the last. `evaluate` gives f, then rows ≤ 0."""
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", cobyla_worker.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
            )
        last, patience = start, _PATIENCE + (len(start) / 60) ** 3
        try:
            reply = self._exchange((start, len(evaluate(start)) - 1, patience, settings))
            while isinstance(reply, bytes):
                last = np.frombuffer(reply)
                reply = self._exchange(evaluate(last).tobytes())
        except (EOFError, OSError):
            self.close()
            return last, "COBYLA stalled, and was stopped"
        return last, OUTCOMES[reply]

    def _exchange(self, message: object) -> Any:
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def close(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()
            self._process = None
