"""The balancing model."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, number, set_frozen_fields
from pensopt.core.errors import InputError, join_names, warn
from pensopt.core.registry import register
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.core.result import Scalar
from pensopt.core.user_code import TermError
from pensopt.models.balance import report
from pensopt.models.balance.decision import LeverDecider
from pensopt.models.balance.inputs import NdcInputs
from pensopt.models.balance.ledger import Rule, simulate_scheme
from pensopt.models.balance.lever_ranges import range_tables
from pensopt.models.balance.policies import BalanceRatio, as_rule
from pensopt.models.balance.projection import LEVER_COLUMNS
from pensopt.models.balance.settings import LEVERS
from pensopt.models.base import Evaluation, Report, Solving
from pensopt.models.decisions import Decider, Decides
from pensopt.models.native import NativeOptimization
from pensopt.programs.base import Form, Program, Solution
from pensopt.programs.matrix import MatrixProgram

_LOOKS_AHEAD = (
    "The rule swedish looks ahead to the horizon, acts only at reviews and never gives a cut back. "
    "Sweden's own rule is balance-ratio."
)


@register("model", "ndc-balance")
@dataclass(frozen=True, eq=False)
class NdcBalance(NdcInputs, NativeOptimization, Evaluation, Decides):
    """Keep a pay-as-you-go pension scheme solvent, at the least cost to its members.

    The scheme has notional defined contributions (NDC): each member's are credited to an account on
    paper, while the money pays today's pensions. The model sets the `levers` every `review_every`
    years, for the least penalty within the limits. With no levers the scheme is only projected: as
    it stands, or under a `rule`.

    Args:
        population: the members by age, in year 0.
        levers: what may be adjusted: any of `contribution` (the contribution rate), `notional` (the
            yearly growth of accounts) and `indexation` (that of pensions). Each is a factor, 1 at
            rest.
        economy: the forecast yearly rates of growth, indexation and interest.
        penalty: what low pensions and high contributions cost.
        limits: on the latent debt (the present value of all deficits), on each year's deficit and
            on the levers.
        horizon: T, the last year projected, in whole years from today.
        review_every: the whole years for which a lever keeps its value.
        contribution_rate: before its lever, as a decimal share of wages.
        buffer_fund: the scheme's reserve in year 0, in the population's money.
        retirement_half_life: the years in which the probabilities of retiring halve. `inf` keeps
            them as they are.
        mortality_half_life: the years in which the probabilities of dying halve, or `inf`.
        life_table: replaces the population's probabilities of dying.
        active_life_table: by which active members die. Without it, none do.
        rule: sets the levers instead of optimizing them. `balance-ratio` is Sweden's yearly rule.
            `swedish` is a stylized one, which looks ahead to the horizon.
        costs: functions from `path` to a number, which are added to the penalty. `path` maps the
            columns of the table `projection` to arrays over years 0..T. A cost may have a method
            `gradient(path)`, as for a `Bound`.
        constraints: further limits, each a `Bound`, `MinReplacement` or `MinFund`.
        retirement: ties the retirement age to life expectancy. By default there is no such link.
        divisor_every: the whole years between revisions of the divisor, which is the price of a new
            pension of 1 a year. Pensions in payment are never priced again.
        near_optimal: a decimal share of the objective, such as 0.01. It adds the table
            `lever_ranges`: each lever's least and greatest value in the first period, among plans
            whose objective is within that share of the best.
    """

    name: ClassVar[str] = "ndc-balance"
    default_solver: ClassVar[str] = "nlopt:cobyla"

    near_optimal: float | None = field(default=None, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.near_optimal is None:
            return
        number("near_optimal", self.near_optimal, at_least=0)
        if not self.levers:
            remedy = "rule and give levers" if self.rule else "near_optimal, or give levers"
            raise InputError(
                f"near_optimal compares optimized plans, and this model has none. Remove {remedy}."
            )

    @property
    def forms(self) -> Sequence[Form]:
        if not self.levers:
            return ()
        return ("lp", "nonlinear") if self._problem.is_linear else ("nonlinear",)

    def program(self, form: Form) -> Program:
        if form == "lp" and not self._problem.is_linear:
            raise InputError(
                "only the contribution lever, with no cost and no penalty or constraint of your "
                "own, is linear. Use a nonlinear solver."
            )
        return self._problem.linear() if form == "lp" else self._problem.nonlinear()

    def declared(self, *wanted: Form) -> MatrixProgram:
        program = super().declared(*wanted)
        if self.near_optimal is not None:
            warn(
                "near_optimal is no part of the program that is handed out. For lever_ranges, "
                "solve this model itself."
            )
        return program

    def evaluate(self) -> Report:
        """Project the scheme as it stands or under its `rule`, and report any limits it breaks."""
        base = self._report(None)
        yearly = self.rule == "balance-ratio"
        breaches = report.breaches(self._problem, base.tables["projection"], yearly)
        words = f"This path breaks {report.breaches_in_words(breaches)}." if len(breaches) else None
        if self.rule == "swedish":
            words = f"{words or ''} {_LOOKS_AHEAD}".strip()
        return Report(base.values, base.tables | {"breaches": breaches}, words)

    def report(self, program: Any, solution: Solution) -> Report:
        assert solution.point is not None
        is_given = solution.status == "evaluated"
        base = self._report(
            self._problem.yearly(solution.point), "given" if is_given else "optimized"
        )
        if isinstance(program, MatrixProgram):
            base.tables["constraints"] = program.row_table(solution.point, solution.duals)
        if len(starts := solution.details.get("starts", ())) > 1:
            base.tables["starts"] = pd.DataFrame(starts)
        is_plain = not (self._problem.own_penalty or self.costs or self.constraints)
        if solution.check and solution.check.objective < 1e-9 and is_plain and not is_given:
            remark = "The penalty is 0, so this optimum is not unique: other paths do as well."
            return Report(base.values, base.tables, remark)
        return base

    def follow_up(self, report: Report, program: Any, solution: Solution, solve: Solving) -> Report:
        """Add the ranges of the levers, if `near_optimal` asks for them.

        Args:
            report: what `report` or `explain` gave.
            program: the program that the solver was given.
            solution: the solver's answer, which may have no point.
            solve: solves the further programs, within the user's time limit.

        Returns:
            The report, with the tables `lever_ranges` and `lever_range_plans` if there is a plan.
        """
        if self.near_optimal is None or solution.check is None:
            return report
        tables = range_tables(self._problem, solution, self.near_optimal, solve)
        values = report.values | {"near_optimal": float(self.near_optimal)}
        return replace(report, values=values, tables=report.tables | tables)

    def decider(self) -> Decider:
        return LeverDecider(self._problem, partial(self._report, origin="given"))

    def explain(self, program: Any, solution: Solution) -> Report:
        """Say why no path of the levers was found that keeps the limits.

        Args:
            program: the program that the solver was given.
            solution: the solver's answer, with its nearest miss or a `conflict` among the rows.

        Returns:
            A report of the limits that the nearest path breaks, or of those that cannot hold
                together. It is empty if the solver gave neither.
        """
        if solution.point is None:
            return self._conflict_report(program, solution) if solution.conflict else Report()
        nearest = self._projection(self._problem.yearly(solution.point))
        breaches = report.breaches(self._problem, nearest)
        text = (
            f"No feasible path was found. The nearest breaks {report.breaches_in_words(breaches)}. "
            "That does not prove that there is none: another solver, more starts or more time may "
            f"find one. If not, relax what it breaks{self._other_remedy}."
        )
        return Report(tables={"breaches": breaches}, explanation=text)

    @property
    def _other_remedy(self) -> str:
        more = ", or add a lever" if len(self.levers) < len(LEVERS) else ""
        return f", or try wider ranges and steps for the levers{more}"

    def _conflict_report(self, program: Program, solution: Solution) -> Report:
        blocks = program.rows if isinstance(program, MatrixProgram) else ()
        block_and_year = {
            name: (block.name, int(str(label)) if str(label).isdigit() else None)
            for block in blocks
            for name, label in zip(block.names, block.labels or (), strict=False)
        }
        years: dict[str, list[int]] = {}
        for row in solution.conflict:
            name, year = block_and_year.get(row, (row, None))
            years.setdefault(name, []).extend([] if year is None else [year])
        parts = (f"{n} in {report.year_spans(y)}" if y else n for n, y in years.items())
        text = f"Within the lever's range, no path meets {join_names(parts)}."
        for miss in solution.reach[:1]:
            text += f" At best, {miss.row} is missed by {abs(miss.nearest - miss.bound):.4g}."
        return Report(explanation=f"{text} Relax one of these{self._other_remedy}.")

    @property
    def _levers_at_rest(self) -> Array:
        return np.ones((len(LEVERS), self.horizon + 1))

    def _swedish_levers(self) -> Array:
        """The levers that take a third of any shortfall in solvency from accounts and pensions."""
        scheme, levers = self._problem.scheme, self._levers_at_rest
        contributions = scheme.base_contributions * scheme.discount
        for year in self._problem.reviews:
            benefits = scheme.benefits(levers) * scheme.discount
            fund = self.buffer_fund + (contributions - benefits)[1:year].sum()
            ratio = np.clip((fund + contributions[year:].sum()) / benefits[year:].sum(), 0, 1)
            brake = (1 + (ratio - 1) / 3) ** (1 / self.review_every)
            levers[1:, year : year + self.review_every] = brake
        return levers

    def _projection(self, levers: Array | Rule) -> pd.DataFrame:
        """The table `projection`. It uses the solver's own formulas, so both agree on any limit."""
        ledger = simulate_scheme(self._problem.scheme, levers, self.buffer_fund)
        path = self._problem.path(np.array([ledger[name] for name in LEVER_COLUMNS]))
        return pd.DataFrame({**path, "balance_ratio": ledger["balance_ratio"]})

    def _report(self, levers: Array | None, origin: str = "optimized") -> Report:
        """The report of the `levers`, which are called by their `origin`, or else of the rule."""
        if origin == "given" and self.near_optimal is not None:
            warn("near_optimal compares optimized plans, so a given decision has no lever_ranges.")
        paths = {origin: self._projection(levers)} if levers is not None else {}
        paths["none"] = self._projection(self._levers_at_rest)
        paths["swedish"] = self._projection(self._swedish_levers())
        try:
            paths["balance-ratio"] = self._projection(as_rule("balance-ratio", BalanceRatio(), {}))
        except InputError:  # as an alternative alone, it is no reason to lose the answer
            if self.rule == "balance-ratio":
                raise
        figures = {name: report.measures(self._problem, path) for name, path in paths.items()}
        if self.retirement is not None:
            paths["no-link"], figures["no-link"] = self._without_link()
        own = origin if levers is not None else self.rule or "none"
        costs = report.costs(self._problem, paths[own])
        if costs:
            for name, path in paths.items():
                total = sum(costs.values()) if name == own else self._total_cost(name, path)
                figures[name]["costs"] = total
        changes = self._problem.years if own == "balance-ratio" else self._problem.reviews
        reviews = paths[own].loc[list(changes)]
        tables = {
            "projection": paths[own],
            "levers": reviews.filter(regex="year|_lever").reset_index(drop=True),
            "alternatives": pd.DataFrame({"balancing": n} | row for n, row in figures.items()),
            "unbalanced": paths["none"],
        }
        if costs:
            tables["costs"] = pd.DataFrame({"cost": list(costs), "value": list(costs.values())})
        if self.constraints:
            tables["bounds"] = report.bounds(self._problem, paths[own])
        marks = {
            "replacement_floor": self.penalty.replacement_floor,
            "deficit_limit": self.limits.deficit_ratio,
        }
        return Report(figures[own] | marks, tables)

    def _without_link(self) -> tuple[pd.DataFrame, dict[str, Scalar]]:
        """The projection with no balancing and no delay in retirement, and its figures."""
        unlinked = copy(self)  # `replace` would repeat the checks and their warnings
        set_frozen_fields(unlinked, retirement=None)
        problem = replace(self._problem, scheme=unlinked.scheme(self.economy, self.horizon))
        path = pd.DataFrame(simulate_scheme(problem.scheme, self._levers_at_rest, self.buffer_fund))
        path["retirement_delay"] = 0.0
        return path, report.measures(problem, path)

    def _total_cost(self, alternative: str, path: pd.DataFrame) -> float:
        """The costs of an `alternative`, or NaN if one fails, which must not lose the answer."""
        try:
            return sum(report.costs(self._problem, path).values())
        except TermError as error:
            warn(f"The alternative {alternative!r} is shown without its costs: {error}")
            return np.nan
