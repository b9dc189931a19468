"""Why a linear program is infeasible: an irreducible set of rows, and how near each can get.

HiGHS does this search whichever solver found the program infeasible, so that every route gives
the same reason. Its own `getIis` is not used: it misses conflicts that come from integrality.
"""

import time
from dataclasses import replace

import highspy
import numpy as np

from pensopt.core.errors import warn
from pensopt.models.programs.base import Reach, Solution
from pensopt.models.programs.linear import LinearProgram
from pensopt.solvers.highs import load, quiet_highs
from pensopt.solvers.scaling import Scaling

_SECONDS = 20.0
_MOST_REACHES = 4
_Model = highspy.HighsModelStatus


def with_conflict(scaling: Scaling, claim: Solution, time_limit: float | None) -> Solution:
    """The claim of infeasibility with its reason, or withdrawn if a feasible point exists."""
    program = scaling.program
    search = _Search(program, min(time_limit or _SECONDS, _SECONDS))
    rows = list(range(len(program.row_lower)))
    if search.state(rows) == _Model.kOptimal:
        if program.cones:
            return replace(claim, conflict=_conic_conflict(program))
        return Solution("error", message=f"{claim.message}, but the constraints can be met")
    rows = search.irreducible([], rows) if rows else []
    reach = []
    for row in reversed(rows[-_MOST_REACHES:]):
        if miss := search.nearest(row, [other for other in rows if other != row]):
            bound, nearest = np.array(miss) * scaling.rows[row]
            reach.append(Reach(program.row_names[row], bound, nearest))
    if search.undecided:
        warn("The search for a conflict ran out of time, so it may list more rows than are needed.")
    conflict = tuple(program.row_names[row] for row in rows)
    return Solution("infeasible", message=claim.message, conflict=conflict, reach=tuple(reach))


def _conic_conflict(program: LinearProgram) -> tuple[str, ...]:
    warn("The conflict involves a nonlinear constraint, so it may list more than is needed.")
    return (*(block.name for block in program.rows), *(cone.name for cone in program.cones))


class _Search:
    def __init__(self, program: LinearProgram, seconds: float) -> None:
        self.program, self.deadline = program, time.monotonic() + seconds
        self.undecided = False
        self.highs = quiet_highs()
        load(self.highs, replace(program, cost=np.zeros_like(program.cost)))

    def state(self, rows: list[int]) -> object:
        """HiGHS's verdict with only these rows in force."""
        count, left = len(self.program.row_lower), self.deadline - time.monotonic()
        if left > 0:
            lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
            lower[rows], upper[rows] = self.program.row_lower[rows], self.program.row_upper[rows]
            self.highs.changeRowsBounds(count, np.arange(count, dtype=np.int32), lower, upper)
            spent = 0 if self.program.integer.any() else self.highs.getRunTime()
            self.highs.setOptionValue("time_limit", spent + left)
            self.highs.run()
        state = self.highs.getModelStatus() if left > 0 else _Model.kTimeLimit
        self.undecided |= state == _Model.kTimeLimit
        return state

    def irreducible(self, held: list[int], rows: list[int], changed: bool = True) -> list[int]:
        """Junker's QuickXplain: a least subset of `rows` that cannot hold with `held`."""
        if changed and self.state(held) in (_Model.kInfeasible, _Model.kUnboundedOrInfeasible):
            return []
        if len(rows) == 1 or self.undecided:
            return rows
        first, second = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        from_second = self.irreducible(held + first, second)
        return self.irreducible(held + from_second, first, bool(from_second)) + from_second

    def nearest(self, row: int, others: list[int]) -> tuple[float, float] | None:
        """The bound that the row misses, and its best activity while the others hold."""
        weights = self.program.matrix[[row]].toarray()[0]
        columns = np.arange(len(weights), dtype=np.int32)
        for sign, bound in ((-1, self.program.row_lower[row]), (1, self.program.row_upper[row])):
            self.highs.changeColsCost(len(columns), columns, sign * weights)
            if np.isfinite(bound) and self.state(others) == _Model.kOptimal:
                activity = sign * self.highs.getObjectiveValue()
                if sign * (activity - bound) > 0:
                    return bound, activity
        return None
