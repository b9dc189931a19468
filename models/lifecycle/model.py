"""The best glide path for one member."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from pensopt.models.base import Optimization, Report
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.offer import Offer
from pensopt.models.lifecycle.report import path_report
from pensopt.programs.base import Form, Solution
from pensopt.programs.glide import GlidePathProgram


@dataclass(frozen=True, eq=False)
class Lifecycle(Offer, Optimization):
    """Choose the years to spend in each profile, moving only towards safety.

    Of the paths that reach the `goal`'s target with its probability, the one chosen has the best
    mean IRR in the worst scenarios, so it need not be the surest. If none does, it is the surest.
    """

    name: ClassVar[str] = "lifecycle"
    default_solver: ClassVar[str] = "pymoo:ga"

    member: Member
    goal: Goal

    @property
    def savers(self) -> Sequence[Member]:
        return [self.member]

    def program(self, form: Form) -> GlidePathProgram:
        return self.sample.program(self.member, self.goal, frontier=True)

    def report(self, program: GlidePathProgram, solution: Solution) -> Report:
        fresh = self.fresh_program(self.member, self.goal)
        return path_report(self.member, self.goal, self.sample.profiles, program, fresh, solution)
