"""The best glide path for one member."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import pandas as pd

from pensopt.core.checks import set_frozen_fields
from pensopt.core.deadlines import seconds_left
from pensopt.core.registry import name_in, register
from pensopt.models.base import Optimization, Report
from pensopt.models.decisions import Decider, Decides
from pensopt.models.lifecycle.decision import MaskDecider
from pensopt.models.lifecycle.investment_menu import Offer
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.report import conflict_explanation, path_report
from pensopt.models.lifecycle.terms import (
    MeetGoal,
    PathConstraint,
    PathObjective,
    validate_terms,
    with_terms,
)
from pensopt.models.report_metadata import ReportMetadata
from pensopt.programs.base import Form, Solution
from pensopt.programs.glide import GlidePathProgram


@register("model", "lifecycle")
@dataclass(frozen=True, eq=False)
class Lifecycle(Offer, Optimization, Decides):
    """Choose one saver's glide path: the years in each profile, moving only towards safety.

    A profile is a mix of assets. By default, of the paths that reach the `goal`'s target with its
    probability, the one chosen has the best mean internal rate of return (IRR) in the worst
    scenarios, so it need not be the surest. If none does, it is the surest.

    Args:
        member: the saver.
        goal: the replacement rate (first pension over last salary) that counts as success. The
            chance of it is reported for any objective.
        objective: what to maximize: `MeetGoal`, `MaxSuccess`, `MaxUtility`, `MaxTailMean`, or a
            function from replacement rates (paths x scenarios) to a score for each path.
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
    """

    name: ClassVar[str] = "lifecycle"
    default_solver: ClassVar[str] = "pymoo:ga"

    member: Member
    goal: Goal
    _: KW_ONLY
    objective: PathObjective = MeetGoal()  # noqa: RUF009 - it is frozen
    constraints: Sequence[PathConstraint] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen_fields(self, constraints=validate_terms(self.objective, self.constraints))

    @property
    def savers(self) -> Sequence[Member]:
        """The one `member`, in a list."""
        return [self.member]

    def report_metadata(self) -> ReportMetadata:
        """The kind of its objective, for its reports."""
        return ReportMetadata(objective_kind=name_in("objective", self.objective))

    def program(self, form: Form) -> GlidePathProgram:
        program = self.sample.program(self.member, self.goal, frontier=True)
        return with_terms(program, self.objective, self.constraints)

    def report(self, program: GlidePathProgram, solution: Solution) -> Report:
        # Half the time draws the paths, and the rest follows the answer and the rules along them.
        model = self._with_fresh_paths_within(seconds_left() / 2)
        fresh = model.fresh_program(self.member, self.goal)
        report = path_report(self.member, self.goal, self.sample.profiles, program, fresh, solution)
        return replace(report, tables={**report.tables, **self.cost_tables()})

    def variable_table(self, program: GlidePathProgram, solution: Solution) -> pd.DataFrame:
        names = [f"mask[{profile}]" for profile in self.sample.profiles]
        return pd.DataFrame({"name": names, "value": solution.point}).astype({"value": float})

    def decider(self) -> Decider:
        return MaskDecider(self, list(self.sample.profiles), self.member.years)

    def explain(self, program: GlidePathProgram, solution: Solution) -> Report:
        if solution.conflict:
            return Report(explanation=conflict_explanation(solution.conflict))
        return Report()
