"""The choice of levers as a nonlinear program, and as a linear one when θ is alone.

The levers are the only variables: the projection follows from them, so its recursions need no rows
(single shooting). The penalty's kinks are left to the solvers as hinges, so that every function is
smooth.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.core.user_code import overrides
from pensopt.models.balance.constraint_rows import (
    Requirement,
    cost_measures,
    distinct_names,
    requirement_of,
)
from pensopt.models.balance.custom_penalty import OwnPenalty
from pensopt.models.balance.derivatives import STEP, Measure, Tangent
from pensopt.models.balance.formulas import PLAIN_RULES, BalanceFormulas, SchemeRules
from pensopt.models.balance.projection import Path, column_slopes, project
from pensopt.models.balance.scheme import Scheme
from pensopt.models.balance.settings import LEVERS, Lever, Limits, Penalty
from pensopt.models.balance.terms import Constraint, Cost, linear_unit
from pensopt.programs.blocks import Block, Outline, in_sequence
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables

# ζ and γ nearly offset each other, and COBYLA needs the longer steps to follow that valley.
_UNITS = {"contribution": 0.012, "notional": 0.02, "indexation": 0.02}
_ALL = slice(None)
# What rows and breaches are called already.
_RESERVED_NAMES = [
    "latent-debt",
    "latent_debt",
    "deficit",
    "deficit_ratio",
    "penalty-shortfall",
    "penalty-excess",
    *(lever + end for lever in LEVERS for end in ("-rise", "-fall", "_range", "_step")),
]


class Layout(NamedTuple):
    """The positions of the parts of `Balancing.functions`. The user's constraints follow them."""

    smooth: Indices  # one entry: the penalty beside its hinges, with the costs
    shortfall: Indices  # by year: the hinge of the replacement rate below its floor
    excess: Indices  # by period: the hinge of the contribution rate above its cap
    debt: Indices  # one entry: the latent debt
    deficit: Indices  # by year: the deficit ratio


@dataclass(frozen=True, eq=False)
class Balancing:
    """The choice of a scheme's levers, as the functions and programs that solvers take.

    A point lists each lever's value in every period, one lever after another. θ, ζ and γ are the
    levers on contributions, on the growth of accounts and on the indexation of pensions.
    """

    scheme: Scheme
    levers: Sequence[Lever]
    review_every: int
    penalty: Penalty
    limits: Limits
    buffer_fund: float = 0.0
    costs: Sequence[Cost] = ()
    constraints: Sequence[Constraint] = ()
    rules: SchemeRules = PLAIN_RULES

    @cached_property
    def years(self) -> range:
        return range(1, len(self.scheme.wage_bill))

    @cached_property
    def reviews(self) -> range:
        """The first year of each period."""
        return self.years[:: self.review_every]

    @cached_property
    def layout(self) -> Layout:
        """Where each part lies in `functions`, and so in the rows of `jacobian`."""
        ends = np.cumsum([1, len(self.years), len(self.reviews), 1, len(self.years)])
        return Layout(*np.split(np.arange(ends[-1]), ends[:-1]))

    @cached_property
    def _period(self) -> Array:
        """Years 1..T x periods: 1 where the year is in the period."""
        return np.repeat(np.eye(len(self.reviews)), self.review_every, axis=0)[: len(self.years)]

    @cached_property
    def _lever_positions(self) -> list[int]:
        return [LEVERS.index(lever) for lever in self.levers]

    @cached_property
    def own_penalty(self) -> OwnPenalty | None:
        """The formula of a subclass of `Penalty`, if it has one."""
        return OwnPenalty(self.penalty, len(self.years)) if overrides(self.penalty, "of") else None

    @property
    def is_linear(self) -> bool:
        """Whether it can be stated as a linear program."""
        is_plain = not (self.own_penalty or self.costs) and all(map(linear_unit, self.constraints))
        return is_plain and tuple(self.levers) == ("contribution",)

    @property
    def has_flat_valley(self) -> bool:
        """Whether retirement is delayed, which lifts pensions to near their floor.

        ζ and γ are then held by few limits, and offset each other. A low floor does the same, but
        other steps would change the plans that such studies have always had.
        """
        delay = self.scheme.people.retirement_delay
        return delay is not None and bool(delay.any())

    @cached_property
    def cost_measures(self) -> list[Measure]:
        """The costs, in their order."""
        return cost_measures(self.costs)

    @cached_property
    def requirements(self) -> list[Requirement]:
        """The constraints, in their order."""
        names = distinct_names((bound.name for bound in self.constraints), _RESERVED_NAMES)
        return [
            requirement_of(name, bound, self._probe, self._units)
            for name, bound in zip(names, self.constraints, strict=True)
        ]

    @cached_property
    def _formulas(self) -> BalanceFormulas:
        return BalanceFormulas(self.levers, self.scheme.rate, self.penalty, self.limits, self.rules)

    @cached_property
    def _units(self) -> Array:
        return np.repeat([_UNITS[lever] for lever in self.levers], len(self.reviews))

    @cached_property
    def _ranges(self) -> Array:
        """The variables' lower bounds, and their upper ones."""
        return np.hstack([np.empty((2, 0)), *(self._range(lever) for lever in self.levers)])

    @cached_property
    def _lever_slopes(self) -> Array:
        """θ, ζ and γ x variables x years 0..T."""
        picks = np.eye(len(self._units))
        changes = np.array([self.yearly(1 + pick) - 1 for pick in picks])
        return changes.reshape(len(picks), len(LEVERS), len(self.years) + 1).transpose(1, 0, 2)

    @cached_property
    def _probe(self) -> Tangent:
        """A path just off the start: with all levers at 1, many terms are flat or at a kink."""
        nudge = np.random.default_rng(0).uniform(-0.01, 0.01, len(self._units))
        point = np.clip(1 + nudge * self._units, *self._ranges)
        return self._tangent(point, self._benefit_slopes(self.yearly(point)))

    def with_scheme(self, scheme: Scheme) -> "Balancing":
        """The same choice for another `scheme`, which keeps all that was worked out without it."""
        other = replace(self, scheme=scheme)
        vars(other).update(
            layout=self.layout,
            _period=self._period,
            _ranges=self._ranges,
            _lever_slopes=self._lever_slopes,
            own_penalty=self.own_penalty,
            cost_measures=self.cost_measures,
            requirements=self.requirements,
        )
        return other

    def path(self, levers: Array) -> Path:
        """The columns of the projection, for θ, ζ and γ by years 0..T."""
        return project(self.scheme, levers, self.buffer_fund)

    def _tangent(
        self, point: Array, benefit_slopes: Array, variables: Indices | slice = _ALL
    ) -> Tangent:
        path, (lower, upper) = self.path(self.yearly(point)), self._ranges
        from_year_0 = np.vstack([np.zeros(benefit_slopes.shape[1]), benefit_slopes]).T
        slopes = column_slopes(self.scheme, path, self._lever_slopes[:, variables], from_year_0)
        room = np.clip([upper - point, point - lower], 0, STEP)
        return Tangent(path, slopes, *room[:, variables])

    def _benefit_slopes(self, levers: Array, variables: Indices | slice = _ALL) -> Array:
        """The benefits' derivatives, as years 1..T x `variables`."""
        moves = self._lever_slopes[:, variables]
        if not moves.size:
            return np.empty((len(self.years), 0))
        return self.scheme.benefit_slopes(levers, moves)[1:]

    def yearly(self, point: Array) -> Array:
        """θ, ζ and γ by years 0..T."""
        levers = np.ones((len(LEVERS), len(self.years) + 1))
        by_period = point[: len(self.levers) * len(self.reviews)].reshape(-1, len(self.reviews))
        levers[self._lever_positions, 1:] = by_period @ self._period.T
        return levers

    def functions(self, point: Array) -> Array:
        """The objective's parts and the rows' values at a `point`, in the order of `layout`."""
        scheme, penalty, levers = self.scheme, self.penalty, self.yearly(point)
        benefits, contributions = scheme.benefits(levers), scheme.base_contributions * levers[0]
        smooth = self.own_penalty.rest(self._rates(levers)) if self.own_penalty else 0.0
        own_rows = []
        if self.costs or self.constraints:
            path = self.path(levers)
            smooth += sum(cost.values(path)[0] for cost in self.cost_measures)
            own_rows = [bound.measure.values(path) / bound.size for bound in self.requirements]
        return np.concatenate(
            [
                [smooth],
                penalty.replacement_floor - (scheme.replacement_per_benefit * benefits)[1:],
                scheme.rate * levers[0, 1 :: self.review_every] - penalty.contribution_cap,
                [scheme.debt_per_deficit @ (benefits - contributions)],
                (benefits / contributions)[1:] - 1,
                *own_rows,
            ]
        )

    def _rates(self, levers: Array) -> Array:
        """The replacement rate and the contribution rate, by years 1..T."""
        replacement = self.scheme.replacement_per_benefit * self.scheme.benefits(levers)
        return np.array([replacement[1:], self.scheme.rate * levers[0, 1:]])

    def jacobian(self, point: Array, variables: Indices | slice = _ALL) -> Array:
        """The derivatives of `functions` at a `point`, as entries x `variables`, or all of them."""
        scheme, levers = self.scheme, self.yearly(point)
        benefits = self._benefit_slopes(levers, variables)
        theta = self._lever_slopes[0, variables, 1:].T
        contributions = scheme.base_contributions[1:, None] * theta
        total = (scheme.base_contributions * levers[0])[1:, None]
        ratio = scheme.benefits(levers)[1:, None] / total
        replacement, rest = (
            scheme.replacement_per_benefit[1:, None] * benefits,
            np.zeros(benefits.shape[1]),
        )
        if self.own_penalty:
            by_replacement, by_contribution = self.own_penalty.slopes(self._rates(levers))
            rest = by_replacement @ replacement + scheme.rate * by_contribution @ theta
        own_rows = []
        if self.costs or self.constraints:
            tangent = self._tangent(point, benefits, variables)
            rest = rest + sum(cost.slopes(tangent)[0] for cost in self.cost_measures)
            own_rows = [
                bound.measure.slopes(tangent) / bound.size[:, None] for bound in self.requirements
            ]
        return np.vstack(
            [
                rest,
                -replacement,
                scheme.rate * theta[:: self.review_every],
                scheme.debt_per_deficit[1:] @ (benefits - contributions),
                (benefits - ratio * contributions) / total,
                *own_rows,
            ]
        )

    def _range(self, lever: Lever) -> tuple[Array, Array]:
        """A lever's bounds. The first period's step is from 1, so it is a bound too."""
        spread, step = self.limits.of(lever)
        reach = np.append(min(spread, step), np.full(len(self.reviews) - 1, spread))
        return 1 - reach, 1 + reach

    def _step_rows(self, lever: Lever) -> Iterator[Rows]:
        now, before = np.eye(len(self.reviews))[1:], np.eye(len(self.reviews))[:-1]
        step, later = self.limits.of(lever)[1], self.reviews[1:]
        rise, fall = now - (1 + step) * before, now - (1 - step) * before
        at_most, at_least = (self._formulas.step(lever, rise=up) for up in (True, False))
        yield Rows(f"{lever}-rise", {lever: rise}, upper=0.0, labels=later, formula=at_most)
        yield Rows(f"{lever}-fall", {lever: fall}, lower=0.0, labels=later, formula=at_least)

    def _lever_terms(self) -> Iterator[Term]:
        for lever in self.levers:
            symbol = self._formulas.symbol(lever)
            yield Variables(lever, self.reviews, *self._range(lever), unit=1.0, symbol=symbol)
            yield from self._step_rows(lever)

    @property
    def _hinge_weights(self) -> tuple[Array, Array]:
        if self.own_penalty:
            adequacy, contribution = self.own_penalty.hinge_weights
            return adequacy, contribution @ self._period
        adequacy = np.full(len(self.years), float(self.penalty.adequacy_weight))
        return adequacy, self.penalty.contribution_weight * self._period.sum(axis=0)

    def nonlinear(self) -> NonlinearProgram:
        """The program for any levers, costs and constraints."""
        steps, limits = MatrixProgram.from_terms([*self._lever_terms(), Objective({})]), self.limits
        count, own = len(self.years), self.requirements
        for measure in (*self.cost_measures, *(bound.measure for bound in own)):
            measure.check_gradient(self._probe)
        lower = [
            [-limits.latent_debt],
            [-np.inf] * count,
            *(bound.lower / bound.size for bound in own),
        ]
        upper = [
            [limits.latent_debt],
            [limits.deficit_ratio] * count,
            *(bound.upper / bound.size for bound in own),
        ]
        outline = self._outline(steps)
        return NonlinearProgram(
            functions=self.functions,
            jacobian=self.jacobian,
            start=np.ones(len(steps.cost)),
            lower=steps.lower,
            upper=steps.upper,
            unit=self._units,
            hinge_weights=np.concatenate(self._hinge_weights),
            linear=steps.matrix.toarray(),
            row_lower=np.concatenate([*lower, steps.row_lower]),
            row_upper=np.concatenate([*upper, steps.row_upper]),
            row_names=[name for block in outline.rows for name in block.names],
            variable_names=list(steps.variable_positions()),
            outline=outline,
            has_flat_valley=self.has_flat_valley,
        )

    def _outline(self, steps: MatrixProgram) -> Outline:
        """The blocks of the nonlinear program, whose variables and last rows are the `steps`."""
        formulas = self._formulas
        own = (
            Block(bound.measure.name, bound.labels, 0, formula=formulas.constraint(term))
            for term, bound in zip(self.constraints, self.requirements, strict=True)
        )
        rows = [
            Block("latent-debt", None, 0, formula=formulas.latent_debt()),
            Block("deficit", self.years, 0, formula=formulas.deficit(linear=False)),
            *own,
            *steps.rows,
        ]
        return Outline(steps.variables, in_sequence(rows), formulas.objective(self.costs))

    def linear(self) -> MatrixProgram:
        """The linear program for θ alone. Benefits are affine in θ, so any tangent is exact."""
        ones, layout, limits = np.ones(len(self.reviews)), self.layout, self.limits
        slopes = self.jacobian(ones)
        at_0 = self.functions(ones) - slopes @ ones

        def hinge(
            name: str, symbol: str, part: Indices, labels: range, formula: str
        ) -> Iterator[Term]:
            yield Variables(name, labels, unit=1.0, symbol=symbol)
            yield Rows(
                f"penalty-{name}",
                {"contribution": -slopes[part], name: np.eye(len(labels))},
                lower=at_0[part],
                labels=labels,
                role="definition",
                unit="percent",
                formula=formula,
            )

        latent_debt = Rows(
            "latent-debt",
            {"contribution": slopes[layout.debt]},
            *(limits.latent_debt * np.array([-1, 1]) - at_0[layout.debt]),
            unit="years of contributions",
            formula=self._formulas.latent_debt(),
        )
        formulas, costs = (
            self._formulas,
            zip(("shortfall", "excess"), self._hinge_weights, strict=True),
        )
        return MatrixProgram.from_terms(
            [
                *self._lever_terms(),
                latent_debt,
                self._deficit_rows(slopes[layout.shortfall], at_0[layout.shortfall]),
                *map(self._constraint_rows, self.constraints, self.requirements),
                *hinge("shortfall", "u_t", layout.shortfall, self.years, formulas.shortfall()),
                *hinge("excess", "e_p", layout.excess, self.reviews, formulas.excess()),
                Objective(dict(costs), formula=formulas.linear_objective()),
            ]
        )

    def _deficit_rows(self, shortfall: Array, shortfall_at_0: Array) -> Rows:
        """The limit on the deficit ratio, multiplied by θ to make it linear.

        The benefits follow from the replacement rate's `shortfall`: its slopes, and value at θ = 0.
        """
        scheme = self.scheme
        per_rate = 1 / (scheme.replacement_per_benefit * scheme.base_contributions)[1:]
        deficit = -per_rate[:, None] * shortfall - (1 + self.limits.deficit_ratio) * self._period
        return Rows(
            "deficit",
            {"contribution": deficit},
            upper=-per_rate * (self.penalty.replacement_floor - shortfall_at_0),
            labels=self.years,
            unit="percent",
            formula=self._formulas.deficit(linear=True),
        )

    def _constraint_rows(self, constraint: Constraint, requirement: Requirement) -> Rows:
        measure = requirement.measure
        ones = np.ones(len(self.reviews))
        tangent = self._tangent(ones, self._benefit_slopes(self.yearly(ones)))
        slopes = measure.slopes(tangent)
        at_0 = measure.values(tangent.path) - slopes @ ones
        return Rows(
            measure.name,
            {"contribution": slopes},
            requirement.lower - at_0,
            requirement.upper - at_0,
            requirement.labels,
            unit=linear_unit(constraint),
            formula=self._formulas.constraint(constraint),
        )
