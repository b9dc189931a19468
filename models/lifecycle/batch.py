"""The best glide path for each of a fund's members, or one for them all, on shared scenarios."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pensopt.core.checks import set_frozen_fields
from pensopt.core.deadlines import wall_time
from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.core.progress import progress
from pensopt.core.registry import name_in, register
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.core.result import Result, Status
from pensopt.models.base import Delegating, Procedure, Solving
from pensopt.models.decisions import Decider, Decides
from pensopt.models.lifecycle.default_path import DefaultPath
from pensopt.models.lifecycle.investment_menu import Offer
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.members_report import fresh_misses, member_counts
from pensopt.models.lifecycle.report import (
    OVERFITTING_REMEDY,
    conflict_explanation,
    fresh_objective,
    path_figures,
)
from pensopt.models.lifecycle.terms import (
    MaxSuccess,
    MeetGoal,
    PathConstraint,
    PathObjective,
    aim_of,
    term_values,
    validate_terms,
    with_terms,
)
from pensopt.models.report_metadata import ReportMetadata
from pensopt.programs.base import Solution
from pensopt.programs.glide import GlidePathProgram

_WORST_FIRST: tuple[Status, ...] = (
    "error",
    "infeasible",
    "unbounded",
    "no-solution",
    "evaluated",
    "feasible",
    "local-optimum",
    "optimal",
)
_NOT_GIVEN = MeetGoal()  # this very one, and not a goal that the user asked for
_OUT_OF_TIME = Solution("no-solution", message="time limit reached")
_FEWEST_BATCHES, _LARGEST_BATCH = 128, 16  # small, so that the workers end together


@register("model", "lifecycle-members")
@dataclass(frozen=True, eq=False)
class LifecycleMembers(Offer, Procedure, Delegating, Decides):
    """Choose a glide path for each of a fund's members, on scenarios that they all share.

    A glide path gives the years to spend in each profile, or mix of assets, moving only towards
    safety. Each member's is chosen as by `Lifecycle`. The result's objective is the mean of theirs.
    They all share one `time_limit`.

    With `default_path` they all follow one path, counted back from retirement: a member with T
    years to go follows its last T. It has the best mean of their objectives, weighted by `count`,
    and the result says what each loses against their own best path.

    Args:
        members: each member's `Member` and `Goal`, as a pair, by id.
        objective: what to maximize: `MeetGoal`, `MaxSuccess`, `MaxUtility`, `MaxTailMean`, or a
            function from replacement rates (paths x scenarios) to a score for each path. For a
            default path it is `MaxSuccess` unless another is given, and cannot be `MeetGoal`.
        constraints: `MaxSwitches`, `MinStay`, or functions from masks (paths x profiles, the years
            spent in each) to true or false for each path.
        scenarios: a generator of returns, or a `ScenarioSet`. By default, the bundled fund.
        profiles: by name and riskiest first, each one's weights in the scenarios' series, as
            decimals that sum to 1. By default each series of returns is a profile.
        fees: the yearly share of wealth that is charged, as a decimal: one for all profiles, or one
            for each, in their order or by name.
        paths: how many scenarios a generator draws for the search.
        fresh_paths: how many more it draws to test the answer on. 0 skips the test.
        steps_per_year: a generator's time steps in a year.
        seed: a whole number that fixes a generator's random draws.
        state_pension: the first pillar, whose pension is added to the fund's in every replacement
            rate. By default there is none.
        charges: what the fund takes from each contribution. By default, nothing.
        default_path: whether to choose one path for all the members. The constraints then apply to
            the whole of it.
    """

    name: ClassVar[str] = "lifecycle-members"
    default_solver: ClassVar[str] = "exact"

    members: Mapping[str, tuple[Member, Goal]]
    _: KW_ONLY
    objective: PathObjective = _NOT_GIVEN
    constraints: Sequence[PathConstraint] = ()
    default_path: bool = field(default=False, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen_fields(self, constraints=validate_terms(self.objective, self.constraints))
        if not isinstance(self.default_path, bool | np.bool_):
            raise InputError(f"default_path must be true or false, not {show(self.default_path)}.")
        if self.default_path and self.objective is _NOT_GIVEN:
            set_frozen_fields(self, objective=MaxSuccess())
        elif self.default_path and isinstance(self.objective, MeetGoal):
            raise InputError(
                "the objective goal cannot choose a default path: its two aims, a chance and then "
                "a return, cannot be averaged over members. Use success, utility or tail-mean."
            )

    def delegate(self) -> DefaultPath | None:
        """The model of one path for all, if that is what is asked for."""
        if not self.default_path:
            return None
        self._require_affordable_charges()
        return DefaultPath(self, self.members, self.objective, self.constraints)

    def decider(self) -> Decider:
        if (default := self.delegate()) is None:
            raise InputError(
                "no one mask can be given while each member has a path of their own. To evaluate "
                "one that they all follow, set default_path = true."
            )
        return default.decider()

    def _saver_prefix(self, position: int) -> str:
        return f"member {list(self.members)[position]}: "

    @property
    def savers(self) -> Sequence[Member]:
        """The members, without their goals, in the order given."""
        if not self.members:
            raise InputError("there are no members. Give at least one.")
        return [member for member, _ in self.members.values()]

    def report_metadata(self) -> ReportMetadata:
        """The kind of its objective, for its reports."""
        return ReportMetadata(objective_kind=name_in("objective", self.objective))

    def run(self, solve: Solving) -> Result:
        if any(member.count != 1 for member in self.savers):
            warn("count is not used: each row is one member, unless default_path is true.")
        model = self._with_fresh_sample_for(len(self.members))
        # The shortest careers cost least, and leave what they do not use to the longer ones.
        queue = sorted(self.members, key=lambda name: self.members[name][0].years)
        size = min(max(len(queue) // _FEWEST_BATCHES, 1), _LARGEST_BATCH)
        batches = [
            (queue[start : start + size], len(queue) - start)
            for start in range(0, len(queue), size)
        ]
        wall_deadline = wall_time(solve.options.deadline())
        rows, failures = {}, {}
        with progress("members", len(queue)) as advance:
            for batch_rows, batch_failures in solve.each(
                partial(model._solve_batch, wall_deadline), batches
            ):
                rows.update(batch_rows)
                failures.update(batch_failures)
                advance(len(batch_rows))
        table = pd.DataFrame([rows[name] for name in self.members])
        if failures:
            failed = {name: failures[name] for name in self.members if name in failures}
            return self._failure_result(table, failed)
        return self._success_result(table)

    def _success_result(self, table: pd.DataFrame) -> Result:
        goals = [goal for _, goal in self.members.values()]
        if names := fresh_misses(table, goals):
            warn(
                f"For {len(names):,} of {len(table):,} members ({join_names(names, 5)}), the goal "
                "is met where the path was chosen, but missed on fresh scenarios: see fresh_high. "
                + OVERFITTING_REMEDY
            )
        values = member_counts(table, goals)
        return Result(
            status=_worst_status(table["status"]),
            objective=float(table["objective"].mean()),
            sense="max",
            max_violation=0.0,
            model=self.name,
            values=values | term_values(aim_of(self.objective), self.constraints),
            tables={
                "members": table,
                "profiles": pd.DataFrame({"profile": list(self.sample.profiles)}),
                **self.cost_tables(),
            },
        )

    def _solve_batch(
        self, wall_deadline: float, batch: tuple[Sequence[str], int], solve: Solving
    ) -> tuple[dict[str, dict[str, Any]], dict[str, Solution]]:
        """Each member's row, and why those without a path have none.

        `batch` is their names, and how many members are waiting, these included.
        """
        names, waiting = batch
        deadline = time.monotonic() + min(
            wall_deadline - time.time(), solve.options.time_limit or math.inf
        )
        rows, failures = {}, {}
        for done, name in enumerate(names):
            program = with_terms(
                self.sample.program(*self.members[name]), self.objective, self.constraints
            )
            solution = _solve_in_time_share(solve, program, deadline, waiting - done)
            rows[name] = self._member_row(name, program, solution)
            if not solution.check:
                failures[name] = replace(solution, details={})
        return rows, failures

    def _member_row(
        self, name: str, program: GlidePathProgram, solution: Solution
    ) -> dict[str, Any]:
        member, goal = self.members[name]
        row = {"member": name, "age": member.age, "status": solution.status, "objective": np.nan}
        if solution.check is None or solution.point is None:
            return row
        mask, fresh = solution.point.astype(np.intp), self.fresh_program(member, goal)
        row["objective"] = solution.check.objective
        return row | path_figures(mask, program, fresh) | fresh_objective(mask, program, fresh)

    def _failure_result(self, table: pd.DataFrame, failed: Mapping[str, Solution]) -> Result:
        status = _worst_status(solution.status for solution in failed.values())
        name, first = next(pair for pair in failed.items() if pair[1].status == status)
        reason = conflict_explanation(first.conflict) if first.conflict else f"{first.message}."
        if first.message == _OUT_OF_TIME.message:
            reason += " Raise time_limit, which all the members share."
        return Result(
            status=status,
            model=self.name,
            solver_message=first.message,
            tables={"members": table},
            conflict=list(first.conflict) if status == "infeasible" else None,
            explanation=f"{len(failed)} of {len(table)} members have no solution. "
            f"For {name}: {reason}",
        )


def _worst_status(statuses: Iterable[Status]) -> Status:
    """The status that stands for all the members' `statuses`."""
    return min(statuses, key=_WORST_FIRST.index)


def _solve_in_time_share(
    solve: Solving, program: GlidePathProgram, deadline: float, waiting: int
) -> Solution:
    """Solve in an even share of the time left, or in all of it if that share finds no path."""
    if math.isinf(deadline):
        return solve.program(program)
    solution = _OUT_OF_TIME
    for sharers in waiting, 1:
        seconds = deadline - time.monotonic()
        if seconds > 0 and solution.message == _OUT_OF_TIME.message:
            solution = solve.program(program, time_limit=seconds / sharers)
    return solution
