"""The balancing model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from pensopt.core.blame import TermError
from pensopt.core.checks import Array, choice, number, settle, whole
from pensopt.core.errors import InputError, listed, warn
from pensopt.core.registry import register
from pensopt.models.balance import report
from pensopt.models.balance.added import checked_terms
from pensopt.models.balance.programs import Balancing
from pensopt.models.balance.scheme import Scheme
from pensopt.models.balance.settings import LEVERS, Lever, Limits, NdcEconomy, Penalty
from pensopt.models.balance.terms import Constraint, Cost
from pensopt.models.base import Evaluation, Report
from pensopt.models.native import NativeOptimization
from pensopt.programs.base import Form, Program, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.scenarios.mortality import LifeTable
from pensopt.scenarios.population import Population, Trends, project_population

MAX_HORIZON = 200


@register("model", "ndc-balance")
@dataclass(frozen=True, eq=False)
class NdcBalance(NativeOptimization, Evaluation):
    """Set the `levers` every `review_every` years, for the least penalty within the limits.

    With no levers the scheme is only projected: as it stands, or under `rule="swedish"`.

    Args:
        population: the members by age, in year 0.
        levers: any of `contribution`, `notional` and `indexation`. Each is a factor, 1 at rest.
        economy: the yearly rates of growth, indexation and interest.
        penalty: what low pensions and high contributions cost.
        limits: on the latent debt, the deficits and the levers.
        horizon: T, in years.
        review_every: the years for which a lever keeps its value.
        contribution_rate: before its lever, as a decimal share of wages.
        buffer_fund: in year 0, in the population's money.
        retirement_half_life: the years in which the probabilities of retiring halve.
        mortality_half_life: the years in which the probabilities of dying halve.
        life_table: replaces the population's probabilities of dying.
        active_life_table: by which active members die. Without it, none do.
        rule: `swedish`, to set the levers by that rule instead of optimizing them.
        costs: functions from `path` to a number, which are added to the penalty. `path` maps the
            columns of the table `projection` to arrays over years 0..T. A cost may have a method
            `gradient(path)`, as for a `Bound`.
        constraints: each a `Bound`, `MinReplacement` or `MinFund`.
    """

    name: ClassVar[str] = "ndc-balance"
    default_solver: ClassVar[str] = "nlopt:cobyla"

    population: Population
    levers: Sequence[Lever] = ()
    economy: NdcEconomy = field(default_factory=NdcEconomy)
    penalty: Penalty = field(default_factory=Penalty)
    limits: Limits = field(default_factory=Limits)
    horizon: int = 75
    review_every: int = 5
    contribution_rate: float = 0.30
    buffer_fund: float = 0.0
    retirement_half_life: float = 75.0
    mortality_half_life: float = 75.0
    life_table: LifeTable | None = None
    active_life_table: LifeTable | None = None
    rule: Literal["swedish"] | None = None
    costs: Sequence[Cost] = ()
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        for lever in self.levers:
            choice("lever", lever, LEVERS)
        settle(self, levers=tuple(lever for lever in LEVERS if lever in self.levers))
        settle(self, costs=checked_terms("cost", self.costs))
        settle(self, constraints=checked_terms("constraint", self.constraints))
        whole("horizon", self.horizon, at_least=1, at_most=MAX_HORIZON)
        whole("review_every", self.review_every, at_least=1, at_most=MAX_HORIZON)
        number("contribution_rate", self.contribution_rate, above=0, below=1)
        number("buffer_fund", self.buffer_fund)
        if self.rule is not None:
            choice("rule", self.rule, ["swedish"])
            if self.levers:
                raise InputError("a rule sets the levers itself. Remove either rule or levers.")
        self._problem  # noqa: B018 - so that a bad economy is refused here

    @cached_property
    def _problem(self) -> Balancing:
        growth = tuple(self.economy.path("workforce_growth", self.horizon))
        half_lives = self.retirement_half_life, self.mortality_half_life
        trends = Trends(growth, *half_lives, self.life_table, self.active_life_table)
        people = project_population(self.population, trends)
        scheme = Scheme(self.population, people, self.economy, self.contribution_rate)
        return Balancing(
            scheme,
            self.levers,
            self.review_every,
            self.penalty,
            self.limits,
            self.buffer_fund,
            self.costs,
            self.constraints,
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

    def evaluate(self) -> Report:
        found = self._report(self._swedish_levers() if self.rule else self._neutral)
        broken = report.breaches(self._problem, found.tables["projection"])
        words = f"This path breaks {report.breaches_in_words(broken)}." if len(broken) else None
        return Report(found.values, found.tables | {"breaches": broken}, words)

    def report(self, program: Any, solution: Solution) -> Report:
        assert solution.point is not None
        found = self._report(self._problem.yearly(solution.point))
        if isinstance(program, MatrixProgram):
            found.tables["constraints"] = program.row_table(solution.point, solution.duals)
        if len(starts := solution.details.get("starts", ())) > 1:
            found.tables["starts"] = pd.DataFrame(starts)
        plain = not (self._problem.own_penalty or self.costs or self.constraints)
        if solution.check and solution.check.objective < 1e-9 and plain:
            remark = "The penalty is 0, so this optimum is not unique: other paths do as well."
            return Report(found.values, found.tables, remark)
        return found

    def explain(self, program: Any, solution: Solution) -> Report:
        if solution.point is None:
            return self._conflict(solution) if solution.conflict else Report()
        nearest = self._projection(self._problem.yearly(solution.point))
        broken = report.breaches(self._problem, nearest)
        text = (
            f"No feasible path was found. The nearest breaks {report.breaches_in_words(broken)}. "
            "That does not prove that there is none: another solver, more starts or more time may "
            f"find one. If not, relax what it breaks{self._other_remedy}."
        )
        return Report(tables={"breaches": broken}, explanation=text)

    @property
    def _other_remedy(self) -> str:
        more = ", or add a lever" if len(self.levers) < len(LEVERS) else ""
        return f", or try wider ranges and steps for the levers{more}"

    def _conflict(self, solution: Solution) -> Report:
        families: dict[str, list[int]] = {}
        for row in solution.conflict:
            name, _, year = row.partition(".")
            families.setdefault(name, []).extend([int(year)] if year.isdigit() else [])
        parts = (f"{n} in {report.year_spans(y)}" if y else n for n, y in families.items())
        text = f"Within the lever's range, no path meets {listed(parts)}."
        for miss in solution.reach[:1]:
            text += f" At best, {miss.row} is missed by {abs(miss.nearest - miss.bound):.4g}."
        return Report(explanation=f"{text} Relax one of these{self._other_remedy}.")

    @property
    def _neutral(self) -> Array:
        return np.ones((len(LEVERS), self.horizon + 1))

    def _swedish_levers(self) -> Array:
        """A third of any shortfall in the solvency ratio is taken from accounts and pensions."""
        scheme, levers = self._problem.scheme, self._neutral
        contributions = scheme.base_contributions * scheme.discount
        for year in self._problem.reviews:
            benefits = scheme.benefits(levers) * scheme.discount
            fund = self.buffer_fund + (contributions - benefits)[1:year].sum()
            ratio = np.clip((fund + contributions[year:].sum()) / benefits[year:].sum(), 0, 1)
            brake = (1 + (ratio - 1) / 3) ** (1 / self.review_every)
            levers[1:, year : year + self.review_every] = brake
        return levers

    def _projection(self, levers: Array) -> pd.DataFrame:
        return pd.DataFrame(self._problem.path(levers))

    def _report(self, levers: Array) -> Report:
        paths = {"optimized": self._projection(levers)} if self.levers else {}
        paths["none"] = self._projection(self._neutral)
        paths["swedish"] = self._projection(self._swedish_levers())
        measured = {name: report.measures(self._problem, path) for name, path in paths.items()}
        own = "optimized" if self.levers else self.rule or "none"
        costs = report.costs(self._problem, paths[own])
        if costs:
            for name, path in paths.items():
                total = sum(costs.values()) if name == own else self._total_cost(name, path)
                measured[name]["costs"] = total
        reviews = paths[own].loc[list(self._problem.reviews)]
        tables = {
            "projection": paths[own],
            "levers": reviews.filter(regex="year|_lever").reset_index(drop=True),
            "alternatives": pd.DataFrame({"balancing": n} | row for n, row in measured.items()),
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
        return Report(measured[own] | marks, tables)

    def _total_cost(self, alternative: str, path: pd.DataFrame) -> float:
        """A cost that fails only on a path shown for comparison must not lose the answer."""
        try:
            return sum(report.costs(self._problem, path).values())
        except TermError as error:
            warn(f"The alternative {alternative!r} is shown without its costs: {error}")
            return np.nan
