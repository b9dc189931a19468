"""The big-M method: artificial columns keep a restricted LP feasible, at a penalty on each miss.

An optimum in which none is used is that of the LP itself. If one is used, either the penalty is too
low or the LP is infeasible. Phase one, which minimizes the misses alone, tells which. See Bertsimas
and Tsitsiklis (1997), "Introduction to Linear Optimization".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from pensopt.core.checks import Array
from pensopt.programs.base import Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.matrix.working_set.restricted import ROUNDING

PENALTY, _HIGHEST_PENALTY = 1e3, 1e6  # costs are up to 1
_PENALTY_IN_DUAL = 1e-2  # the share of the penalty from which a dual may be carrying it
_CLEAR_MISS = 1e-5  # scaled: beyond any solver's tolerance


@dataclass(frozen=True, eq=False)
class ElasticOptimum:
    """A solver's `claim`, with a `point` and `duals` for every column and row of a scaled LP.

    `miss` is the value of the largest artificial column, or None if the LP had none.
    """

    claim: Solution
    point: Array
    duals: Array
    miss: float | None = None

    def misses_by(self, amount: float) -> bool:
        """Whether an artificial column makes up more than this `amount` of its row."""
        return self.miss is not None and self.miss > amount


# The optimum of an LP at a penalty, or None if none was found. At 0 no miss is allowed.
ElasticSolve: TypeAlias = Callable[[MatrixProgram, float], ElasticOptimum | None]


def solve_elastic(program: MatrixProgram, solve: ElasticSolve) -> Solution | None:
    """Claim an optimum of a scaled LP, or that it is infeasible. None if `solve` fails."""
    penalty = PENALTY
    optimum = solve(program, penalty)
    if optimum is not None and optimum.misses_by(ROUNDING):
        phase_one = solve(replace(program, cost=np.zeros_like(program.cost)), 1.0)
        if phase_one is not None and phase_one.misses_by(_CLEAR_MISS):
            return Solution("infeasible", message="Infeasible")
        penalty = _HIGHEST_PENALTY
        optimum = None if phase_one is None else solve(program, penalty)
    if optimum is None or optimum.misses_by(ROUNDING):
        return None
    if optimum.miss is not None and abs(optimum.duals).max() > penalty * _PENALTY_IN_DUAL:
        optimum = solve(program, 0.0)  # an artificial that is basic at 0 gives a dual its own cost
    if optimum is None:
        return None
    return replace(optimum.claim, point=optimum.point, duals=optimum.duals)
