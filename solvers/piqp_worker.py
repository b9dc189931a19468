"""One run of PIQP, here or in a child process, which imports no more than this needs."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import piqp
from numpy.typing import NDArray

from pensopt.solvers.child import Ask


class Outcome(NamedTuple):
    """How a run ended. The duals are the change in the objective per unit of each row's bound."""

    status: str
    point: NDArray[np.float64]
    equality_duals: NDArray[np.float64]
    inequality_duals: NDArray[np.float64]
    iterations: int
    seconds: float


def run_piqp(
    ask: Ask, problem: Mapping[str, Any], settings: Mapping[str, Any], is_dense: bool
) -> Outcome:
    """Solve the `problem`, which holds the arguments of PIQP's `setup`. It never calls `ask`."""
    started = time.perf_counter()
    solver: Any = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    if is_dense:
        problem = {**problem, **{name: problem[name].toarray(order="F") for name in "PAG"}}
    solver.setup(**problem)
    status, result = solver.solve(), solver.result
    return Outcome(
        status.name,
        np.array(result.x),
        -result.y,
        result.z_l - result.z_u,
        result.info.iter,
        time.perf_counter() - started,
    )
