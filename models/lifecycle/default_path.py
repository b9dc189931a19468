"""One glide path for all of a fund's members, and what each loses by it against their own best."""

import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pensopt.core.checks import Indices
from pensopt.core.deadlines import seconds_left
from pensopt.core.errors import warn
from pensopt.core.progress import progress
from pensopt.models.base import Optimization, Report, Solving
from pensopt.models.decisions import Assessment, Complete, Decider, Decides
from pensopt.models.lifecycle.decision import MaskDecider, assess_mask, mask_variables
from pensopt.models.lifecycle.default_report import loss_report
from pensopt.models.lifecycle.investment_menu import Offer, Sample
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.members_report import member_counts
from pensopt.models.lifecycle.report import (
    conflict_explanation,
    format_mask,
    fresh_objective,
    path_figures,
    path_tables,
    search_tables,
)
from pensopt.models.lifecycle.terms import (
    MaxSuccess,
    PathObjective,
    aim_of,
    term_values,
    with_terms,
)
from pensopt.programs.base import Form, Solution
from pensopt.programs.default_path import (
    DefaultPathProgram,
    last_years,
    require_own_paths_enumerable,
)
from pensopt.programs.glide import GlidePathProgram
from pensopt.programs.glide_terms import Rule

Saver: TypeAlias = tuple[Member, Goal]

_BATCH = 64  # members whose figures a worker finds at a time
_LEAST_FRESH_SECONDS = 5.0  # for the test on fresh scenarios, however little of a limit is left


class _Kinds(NamedTuple):
    """The `savers` who differ in more than id and count, and each member's place among them."""

    savers: list[Saver]
    of_members: list[int]


@dataclass(frozen=True, eq=False)
class _Programs(Sequence[GlidePathProgram]):
    """The `savers`' programs, each made when it is asked for: together they can fill the memory."""

    sample: Sample
    savers: Sequence[Saver]
    objective: PathObjective

    def __len__(self) -> int:
        return len(self.savers)

    def __getitem__(self, position: Any) -> Any:
        return with_terms(self.sample.program(*self.savers[position]), self.objective, ())


@dataclass(frozen=True, eq=False)
class DefaultPath(Optimization, Decides):
    """What `LifecycleMembers` solves for a default path: its `members` on what is on `offer`."""

    name: ClassVar[str] = "lifecycle-members"

    offer: Offer
    members: Mapping[str, Saver]
    objective: PathObjective
    constraints: Sequence[Rule]

    @property
    def forms(self) -> Sequence[Form]:
        self._program  # noqa: B018 - so that bad input is refused before any solving
        return ("shared-path",)

    def program(self, form: Form) -> DefaultPathProgram:
        return self._program

    def decider(self) -> Decider:
        return _DefaultDecider(self, list(self.offer.sample.profiles), self._longest.years)

    def variable_table(self, program: DefaultPathProgram, solution: Solution) -> pd.DataFrame:
        return mask_variables(self.offer.sample.profiles, solution)

    def explain(self, program: DefaultPathProgram, solution: Solution) -> Report:
        if solution.conflict:
            return Report(explanation=conflict_explanation(solution.conflict))
        return Report()

    def report(self, program: DefaultPathProgram, solution: Solution) -> Report:
        """The path itself. The members' figures take workers and solves, so they follow."""
        assert solution.point is not None
        assert solution.check is not None
        mask, profiles = solution.point.astype(np.intp), self.offer.sample.profiles
        if solution.status == "optimal" and isinstance(self.objective, MaxSuccess):
            _warn_of_idle_targets(solution.check.objective)
        values = {"mask": format_mask(mask)} | term_values(aim_of(self.objective), self.constraints)
        if "optimum" in solution.details:
            gap = solution.details["optimum"] - solution.check.objective
            values["gap_to_optimum"] = max(gap, 0.0)
        tables = path_tables(self._longest, profiles, mask) | search_tables(solution.details)
        tables["profiles"] = pd.DataFrame({"profile": list(profiles)})
        return Report(values, tables | self.offer.cost_tables())

    def follow_up(
        self, report: Report, program: DefaultPathProgram, solution: Solution, solve: Solving
    ) -> Report:
        if solution.check is None or solution.point is None:
            return report
        own_masks = self._own_masks(solution.details.get("own_masks", {}), solve)
        figures = self._figures(solution.point.astype(np.intp), own_masks, solve)
        table = pd.DataFrame(
            {"member": name, "age": member.age, "count": member.count, "status": solution.status}
            for name, (member, _) in self.members.items()
        ).join(figures.iloc[self._kinds.of_members].reset_index(drop=True))
        goals = [goal for _, goal in self.members.values()]
        losses = loss_report(table, goals)
        values = report.values | member_counts(table, goals) | losses.values
        return Report(values, {"members": table} | losses.tables | report.tables)

    @cached_property
    def _kinds(self) -> _Kinds:
        places: dict[Hashable, int] = {}
        kinds = [places.setdefault(_likeness(*pair), len(places)) for pair in self.members.values()]
        return _Kinds(list(dict(zip(kinds, self.members.values(), strict=True)).values()), kinds)

    @cached_property
    def _longest(self) -> Member:
        """The member at whose ages the path is shown: the youngest with the most years."""
        return min(self.offer.savers, key=lambda member: (-member.years, member.age))

    @cached_property
    def _program(self) -> DefaultPathProgram:
        sample, (savers, kinds) = self.offer.sample, self._kinds
        program = DefaultPathProgram(
            _Programs(sample, savers, self.objective),
            np.array([member.years for member, _ in savers]),
            np.bincount(kinds, [member.count for member in self.offer.savers]).astype(float),
            tuple(self.constraints),
        )
        require_own_paths_enumerable(program)
        return program

    def _own_masks(self, known: Mapping[int, Indices], solve: Solving) -> dict[int, Indices]:
        """Each kind of member's best mask, by `exact` where the solver has not made it `known`."""
        savers, masks = self._kinds.savers, dict(known)
        missing = [kind for kind in range(len(savers)) if kind not in masks]
        if missing and (seconds := seconds_left()) > 0:
            others = _Programs(self.offer.sample, [savers[k] for k in missing], self.objective)
            program = DefaultPathProgram(others, self._program.years[missing], np.ones(len(others)))
            solution = solve.program(program, "exact", None if np.isinf(seconds) else seconds)
            found = solution.details.get("own_masks", {})
            masks |= {missing[place]: mask for place, mask in found.items()}
            if solution.status == "error":
                raise RuntimeError(f"exact failed on the members' own paths: {solution.message}")
        if len(masks) < len(savers):
            left_out = sum(kind not in masks for kind in self._kinds.of_members)
            warn(
                f"The time ran out before the own best paths of {left_out:,} of "
                f"{len(self.members):,} members were found, so they have no own_objective or loss, "
                "and the fund has no mean_loss. Raise time_limit."
            )
        return masks

    def _figures(
        self, mask: Indices, own_masks: Mapping[int, Indices], solve: Solving
    ) -> pd.DataFrame:
        """A row for each kind of member, with their figures on the default `mask`."""
        savers = [(saver, own_masks.get(kind)) for kind, saver in enumerate(self._kinds.savers)]
        offer = self.offer._with_fresh_sample_for(len(savers))
        fresh_until = time.time() + max(seconds_left(), _LEAST_FRESH_SECONDS)
        job = partial(_batch_figures, offer, self.objective, mask, fresh_until)
        batches = [savers[start : start + _BATCH] for start in range(0, len(savers), _BATCH)]
        figures: list[dict[str, Any]] = []
        with progress("members", len(savers)) as advance:
            for rows in solve.each(job, batches):
                figures += rows
                advance(len(rows))
        table = pd.DataFrame(figures)
        if offer.fresh_sample and not all("fresh_probability" in row for row in figures):
            warn(
                "The time ran out before the default was tested on fresh scenarios for every "
                "member, so there are no fresh figures. Raise time_limit, or lower fresh_paths."
            )
            return table.drop(columns=table.filter(like="fresh_").columns)
        return table


@dataclass(frozen=True, eq=False)
class _DefaultDecider(MaskDecider):
    """A given default path, whose losses are found as for the best one."""

    saver: ClassVar[str] = "the longest career"

    def assess(self, decision: Mapping[str, Any], complete: Complete) -> Assessment:
        program = self.model.program("shared-path")
        assert isinstance(program, DefaultPathProgram)
        mask = self.place(decision, program.longest).astype(np.intp)
        return assess_mask(self.model, program, mask, program.score(mask))

    def follow_up(self, assessment: Assessment, solve: Solving) -> Assessment:
        mask = assessment.report.tables["mask"]["years"].to_numpy(float)
        given = Solution("evaluated", mask, check=assessment.check)
        program = self.model.program("shared-path")
        report = self.model.follow_up(assessment.report, program, given, solve)
        return replace(assessment, report=report)


def _warn_of_idle_targets(best_success: float) -> None:
    if best_success == 0:
        warn(
            "No member reaches their target in any scenario, on any allowed path, so the default "
            "is merely the safest. Lower replacement_rate, which is a decimal, or add "
            "state_pension if the targets count it. Or choose the objective utility."
        )


def _likeness(member: Member, goal: Goal) -> Hashable:
    """What is equal for two members who have the same figures on every path."""
    terms = vars(member) | {"count": None}
    if not isinstance(member.salary_growth, str):
        terms["salary_growth"] = member.rises().tobytes()
    return goal, *terms.items()


def _batch_figures(
    offer: Offer,
    objective: PathObjective,
    default: Indices,
    fresh_until: float,
    batch: Iterable[tuple[Saver, Indices | None]],
    solve: Solving,
) -> list[dict[str, Any]]:
    """The figures of a `batch` of savers, with their own best masks, on the `default` mask.

    They have no fresh figures once `time.time()` has passed `fresh_until`.
    """
    rows = []
    for saver, own_mask in batch:
        program = with_terms(offer.sample.program(*saver), objective, ())
        mask = last_years(default, saver[0].years)
        fresh = offer.fresh_program(*saver) if time.time() < fresh_until else None
        figures = path_figures(mask, program, fresh) | fresh_objective(mask, program, fresh)
        rows.append(_loss_figures(program, mask, own_mask) | figures)
    return rows


def _loss_figures(
    program: GlidePathProgram, mask: Indices, own_mask: Indices | None
) -> dict[str, Any]:
    """The objective on `mask` and on `own_mask`, worked out afresh, and their difference."""
    score = program.check(mask.astype(float)).objective
    own = np.nan if own_mask is None else program.check(own_mask.astype(float)).objective
    if own_mask is not None and own <= score:  # the default is one of their best
        own, own_mask = score, mask
    numbers = {"objective": score, "own_objective": own, "loss": own - score}
    return {name: value if np.isfinite(value) else np.nan for name, value in numbers.items()} | {
        "own_mask": None if own_mask is None else format_mask(own_mask)
    }
