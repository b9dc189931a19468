"""The best glide path for each of a fund's members, on shared scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pensopt.core.errors import InputError
from pensopt.core.progress import progress
from pensopt.core.result import Result, Status
from pensopt.models.base import Procedure, Solving
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.offer import Offer
from pensopt.models.lifecycle.report import outcome

_WORST_FIRST: tuple[Status, ...] = ("error", "no-solution", "feasible", "optimal")


@dataclass(frozen=True, eq=False)
class LifecycleMembers(Offer, Procedure):
    """`members` maps an id to a member and their goal. The objective is the mean of theirs."""

    name: ClassVar[str] = "lifecycle-members"
    default_solver: ClassVar[str] = "exact"

    members: Mapping[str, tuple[Member, Goal]]

    @property
    def savers(self) -> Sequence[Member]:
        if not self.members:
            raise InputError("there are no members. Give at least one.")
        return [member for member, _ in self.members.values()]

    def run(self, solve: Solving) -> Result:
        rows = []
        with progress("members", len(self.members)) as advance:
            for name, (member, goal) in self.members.items():
                rows.append({"member": name, "age": member.age} | self._row(member, goal, solve))
                advance(1)
        table = pd.DataFrame(rows)
        status = next(one for one in _WORST_FIRST if one in set(table["status"]))
        if status in _WORST_FIRST[:2]:
            words = f"{table['objective'].isna().sum()} of {len(table)} members have no solution."
            return Result(
                status=status, model=self.name, tables={"members": table}, explanation=words
            )
        needed = [goal.probability - 1e-12 for _, goal in self.members.values()]
        values = {
            "members": len(table),
            "members_meeting_goal": int(np.sum(table["success_probability"] >= needed)),
            "mean_success_probability": float(table["success_probability"].mean()),
        }
        return Result(
            status=status,
            objective=float(table["objective"].mean()),
            sense="max",
            max_violation=0.0,
            model=self.name,
            values=values,
            tables={
                "members": table,
                "profiles": pd.DataFrame({"profile": list(self.sample.profiles)}),
            },
        )

    def _row(self, member: Member, goal: Goal, solve: Solving) -> dict[str, Any]:
        program = self.sample.program(member, goal)
        solution = solve.program(program)
        if solution.check is None or solution.point is None:
            return {"status": solution.status, "objective": np.nan}
        fresh = self.fresh_program(member, goal)
        found = outcome(solution.point.astype(np.intp), program, fresh)
        return {"status": solution.status, "objective": solution.check.objective} | found
