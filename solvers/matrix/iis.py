"""An irreducible infeasible subsystem (IIS) of a program's rows, and how near each row can get.

An IIS cannot hold, but can once any one member is dropped. QuickXplain finds one by bisection. It
needs only a test of feasibility, and that a superset of an infeasible set is infeasible (Junker,
2004, "QuickXplain: preferred explanations and relaxations for over-constrained problems", AAAI).

For rows, `PhaseOne` answers nearly every test, from its last Farkas ray or from a warm basis. A
full solve settles the rest. The IIS is the one that ends earliest in the order of the candidates.

HiGHS's own `getIis` is not used: it misses conflicts that come from integrality.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from pensopt.core.checks import Mask
from pensopt.core.errors import warn
from pensopt.programs.base import Reach, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.transformations import continuous_relaxation
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.phase_one import PhaseOne
from pensopt.solvers.matrix.reference_solver import ReferenceSolver
from pensopt.solvers.matrix.working_set.restricted import LARGE
from pensopt.solvers.solutions import is_optimal, objective_of

Member = TypeVar("Member")

SECONDS = 20.0
MOST_REACHES = 4
_LONG_SEARCH = 1_000_000  # the rows of a ray times all rows: a measure of the work


class QuickXplain(ABC, Generic[Member]):
    """A search for an IIS, by the `reference` solver. A subclass says what its members are.

    It is `unfinished` once a test has had no answer. Its set is then infeasible, but may be larger
    than it need be.
    """

    def __init__(self, reference: ReferenceSolver) -> None:
        self.reference, self.unfinished = reference, False

    @abstractmethod
    def can_hold(self, members: list[Member]) -> bool | None:
        """Whether some point meets all these constraints, or None if that was not settled."""

    def is_conflict(self, members: list[Member]) -> bool:
        """Whether these constraints are proved not to hold together."""
        can_hold = None if self.reference.is_over else self.can_hold(members)
        self.unfinished |= can_hold is None
        return can_hold is False

    def find_iis(self, candidates: list[Member], *, may_be_empty: bool) -> list[Member]:
        """Reduce `candidates` that cannot hold together to an IIS, and warn if that is unproved."""
        iis = self._reduce([], candidates, may_be_empty)
        if self.unfinished:
            warn(
                "The search for a conflict could not be finished, so the list may not be "
                "irreducible: it may name more rows than are needed."
            )
        return iis

    def _reduce(
        self, background: list[Member], candidates: list[Member], test_background: bool
    ) -> list[Member]:
        """A minimal subset of the `candidates` that cannot hold with the `background`."""
        if test_background and self.is_conflict(background):
            return []
        if len(candidates) <= 1:
            return candidates
        if self.reference.is_over:
            self.unfinished = True
            return candidates
        first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
        from_second = self._reduce(background + first, second, True)
        return self._reduce(background + from_second, first, bool(from_second)) + from_second


class _RowSearch(QuickXplain[int]):
    def __init__(
        self, program: MatrixProgram, reference: ReferenceSolver, phase_one: PhaseOne
    ) -> None:
        super().__init__(reference)
        self.program, self._phase_one = program, phase_one

    def can_hold(self, members: list[int]) -> bool | None:
        if (answer := self._ask_phase_one(members)) is not None:
            return answer
        return self.reference.solves_to_feasible_point(with_only_rows(self.program, members))

    def _ask_phase_one(self, members: list[int]) -> bool | None:
        return self._phase_one.can_hold(_as_mask(self.program, members), self.reference)

    def candidates(self) -> list[int]:
        """Rows that cannot hold together: only a Farkas ray's, if all would take long.

        Those on integers are left out if they play no part: that spares a MILP each time.
        """
        program = self.program
        real_rows = np.flatnonzero(abs(program.matrix) @ program.integer == 0).tolist()
        all_rows = list(range(len(program.row_lower)))
        are_real_enough = real_rows != all_rows and self.can_hold(real_rows) is False
        rows: list[int] = real_rows if are_real_enough else all_rows
        if self._ask_phase_one(rows) is False:
            support = self._phase_one.support
            if len(support) * len(rows) > _LONG_SEARCH:
                return support
        return rows


def with_iis(program: MatrixProgram, verdict: Solution, job: Job, phase_one: PhaseOne) -> Solution:
    """The `verdict` on a program whose rows are known to be infeasible, with its reason."""
    linear = program.linear_part()
    seconds = min(job.options.time_limit or SECONDS, SECONDS)
    reference = ReferenceSolver(seconds, job, working_set=job.options.working_set)
    search = _RowSearch(linear, reference, phase_one)
    iis = search.find_iis(search.candidates(), may_be_empty=False)
    if search.unfinished and 0 < len(phase_one.support) < len(iis):
        iis = phase_one.support  # which is proved too
    if not (abs(linear.matrix[iis]) @ linear.integer).any():
        linear = continuous_relaxation(linear)  # the same reaches, without a MILP for each
    is_large_lp = max(linear.matrix.shape) >= LARGE and not program.integer.any()

    def reach_of(row: int) -> Reach | None:
        if linear.switch_rows[row]:
            return None  # its activity counts a big M of ours
        if is_large_lp and (reach := _warm_reach(linear, row, iis, phase_one, reference)):
            return reach
        others = with_only_rows(linear, [other for other in iis if other != row])
        return find_reach(linear, row, others, reference.linear_optimum)

    return replace(
        verdict,
        conflict=tuple(program.row_names[row] for row in iis),
        reach=tuple(filter(None, map(reach_of, reversed(iis[-MOST_REACHES:])))),
        conflict_unconfirmed=search.unfinished,
    )


def with_only_rows(program: MatrixProgram, rows: Sequence[int]) -> MatrixProgram:
    """The program with all its other rows relaxed."""
    return program.without(~_as_mask(program, rows))


def _as_mask(program: MatrixProgram, rows: Sequence[int]) -> Mask:
    mask = np.zeros(len(program.row_lower), bool)
    mask[rows] = True
    return mask


def _warm_reach(
    program: MatrixProgram, row: int, iis: list[int], phase_one: PhaseOne, job: Job
) -> Reach | None:
    """The reach of a `row` of the `iis`, a few pivots from the basis on which the search ended."""
    if (activity := phase_one.nearest_activity(row, _as_mask(program, iis), job)) is None:
        return None
    bound = np.clip(activity, program.row_lower[row], program.row_upper[row])
    return Reach(program.row_names[row], float(bound), activity)


def find_reach(
    program: MatrixProgram,
    row: int,
    others: MatrixProgram,
    optimum: Callable[[MatrixProgram], Solution],
) -> Reach | None:
    """Find the bound that a `row` of `program` misses, and its best activity within `others`."""
    weights = program.matrix[[row]].toarray()[0]
    for upwards, bound in ((True, program.row_lower[row]), (False, program.row_upper[row])):
        if np.isinf(bound):
            continue
        nearest = optimum(replace(others, cost=weights, constant=0.0, maximize=upwards))
        if is_optimal(nearest):
            activity = objective_of(nearest)
            if activity < bound if upwards else activity > bound:
                return Reach(program.row_names[row], float(bound), activity)
    return None
