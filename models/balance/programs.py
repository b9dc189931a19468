"""The choice of levers as a nonlinear program, and as a linear one when θ is alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.overrides import overrides
from pensopt.models.balance.own_penalty import OwnPenalty
from pensopt.models.balance.scheme import Scheme
from pensopt.models.balance.settings import LEVERS, Lever, Limits, Penalty
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables

# ζ and γ nearly offset each other, and COBYLA needs the longer steps to follow that valley.
_UNITS = {"contribution": 0.012, "notional": 0.02, "indexation": 0.02}


@dataclass(frozen=True, eq=False)
class Balancing:
    """A point lists each lever's value in every period, one lever after another."""

    scheme: Scheme
    levers: Sequence[Lever]
    review_every: int
    penalty: Penalty
    limits: Limits

    @cached_property
    def years(self) -> range:
        return range(1, len(self.scheme.wage_bill))

    @cached_property
    def reviews(self) -> range:
        """The first year of each period."""
        return self.years[:: self.review_every]

    @cached_property
    def _period(self) -> Array:
        """Years 1..T x periods: 1 where the year is in the period."""
        return np.repeat(np.eye(len(self.reviews)), self.review_every, axis=0)[: len(self.years)]

    @cached_property
    def _used(self) -> list[int]:
        return [LEVERS.index(lever) for lever in self.levers]

    @cached_property
    def own_penalty(self) -> OwnPenalty | None:
        """The formula of a subclass of `Penalty`, if it has one."""
        return OwnPenalty(self.penalty, len(self.years)) if overrides(self.penalty, "of") else None

    def yearly(self, point: Array) -> Array:
        """θ, ζ and γ by years 0..T."""
        levers = np.ones((len(LEVERS), len(self.years) + 1))
        by_period = point[: len(self.levers) * len(self.reviews)].reshape(-1, len(self.reviews))
        levers[self._used, 1:] = by_period @ self._period.T
        return levers

    def _functions(self, point: Array) -> Array:
        """The penalty beside its hinges; the hinges; the latent debt; the deficit ratios."""
        scheme, penalty, levers = self.scheme, self.penalty, self.yearly(point)
        benefits, contributions = scheme.benefits(levers), scheme.base_contributions * levers[0]
        own = self.own_penalty
        return np.concatenate(
            [
                [own.rest(self._rates(levers)) if own else 0.0],
                penalty.replacement_floor - (scheme.replacement_per_benefit * benefits)[1:],
                scheme.rate * levers[0, 1 :: self.review_every] - penalty.contribution_cap,
                [scheme.debt_per_deficit @ (benefits - contributions)],
                (benefits / contributions)[1:] - 1,
            ]
        )

    def _rates(self, levers: Array) -> Array:
        """The replacement rate and the contribution rate, by years 1..T."""
        replacement = self.scheme.replacement_per_benefit * self.scheme.benefits(levers)
        return np.array([replacement[1:], self.scheme.rate * levers[0, 1:]])

    def _jacobian(self, point: Array) -> Array:
        scheme, levers = self.scheme, self.yearly(point)
        benefits = np.hstack(list(scheme.benefit_slopes(levers)[self._used, 1:, 1:] @ self._period))
        theta = np.hstack([self._period * (lever == "contribution") for lever in self.levers])
        contributions = scheme.base_contributions[1:, None] * theta
        total = (scheme.base_contributions * levers[0])[1:, None]
        ratio = scheme.benefits(levers)[1:, None] / total
        replacement, rest = (
            scheme.replacement_per_benefit[1:, None] * benefits,
            np.zeros(len(point)),
        )
        if self.own_penalty:
            by_replacement, by_contribution = self.own_penalty.slopes(self._rates(levers))
            rest = by_replacement @ replacement + scheme.rate * by_contribution @ theta
        return np.vstack(
            [
                rest,
                -replacement,
                scheme.rate * theta[:: self.review_every],
                scheme.debt_per_deficit[1:] @ (benefits - contributions),
                (benefits - ratio * contributions) / total,
            ]
        )

    def _range(self, lever: Lever) -> tuple[Array, Array]:
        """A lever's bounds. The first period's step is from 1, so it is a bound too."""
        spread, step = self.limits.of(lever)
        reach = np.append(min(spread, step), np.full(len(self.reviews) - 1, spread))
        return 1 - reach, 1 + reach

    def _steps(self, lever: Lever) -> Iterator[Rows]:
        now, before = np.eye(len(self.reviews))[1:], np.eye(len(self.reviews))[:-1]
        step, later = self.limits.of(lever)[1], self.reviews[1:]
        yield Rows(f"{lever}-rise", {lever: now - (1 + step) * before}, upper=0.0, labels=later)
        yield Rows(f"{lever}-fall", {lever: now - (1 - step) * before}, lower=0.0, labels=later)

    def _lever_terms(self) -> Iterator[Term]:
        for lever in self.levers:
            yield Variables(lever, self.reviews, *self._range(lever), unit=1.0)
            yield from self._steps(lever)

    @property
    def _hinge_weights(self) -> tuple[Array, Array]:
        if self.own_penalty:
            adequacy, contribution = self.own_penalty.hinge_weights
            return adequacy, contribution @ self._period
        adequacy = np.full(len(self.years), float(self.penalty.adequacy_weight))
        return adequacy, self.penalty.contribution_weight * self._period.sum(axis=0)

    def nonlinear(self) -> NonlinearProgram:
        steps, limits = MatrixProgram.from_terms([*self._lever_terms(), Objective({})]), self.limits
        count = len(self.years)
        units = [_UNITS[lever] for lever in self.levers]
        return NonlinearProgram(
            functions=self._functions,
            jacobian=self._jacobian,
            start=np.ones(len(steps.cost)),
            lower=steps.lower,
            upper=steps.upper,
            unit=np.repeat(units, len(self.reviews)),
            hinge_weights=np.concatenate(self._hinge_weights),
            linear=steps.matrix.toarray(),
            row_lower=np.r_[-limits.latent_debt, [-np.inf] * count, steps.row_lower],
            row_upper=np.r_[limits.latent_debt, [limits.deficit_ratio] * count, steps.row_upper],
            row_names=["latent-debt", *(f"deficit.{t}" for t in self.years), *steps.row_names],
        )

    def linear(self) -> MatrixProgram:
        """Benefits are affine in θ, so their slopes at θ = 1 state them exactly."""
        ones, count, periods = np.ones(len(self.reviews)), len(self.years), len(self.reviews)
        slopes, cuts = self._jacobian(ones), np.cumsum([1, count, periods, 1])
        constants = self._functions(ones) - slopes @ ones
        _, shortfall, excess, debt, _ = np.split(slopes, cuts)
        _, shortfall_at_0, excess_at_0, debt_at_0, _ = np.split(constants, cuts)
        # B/C₁, from the replacement rate, where C₁ is the contributions at θ = 1.
        scheme, limits = self.scheme, self.limits
        per_rate = 1 / (scheme.replacement_per_benefit * scheme.base_contributions)[1:]
        deficit = -per_rate[:, None] * shortfall - (1 + limits.deficit_ratio) * self._period
        deficit_at_0 = per_rate * (self.penalty.replacement_floor - shortfall_at_0)
        band = limits.latent_debt * np.array([-1, 1]) - debt_at_0

        def hinge(name: str, slope: Array, constant: Array, labels: range) -> Iterator[Term]:
            yield Variables(name, labels, unit=1.0)
            terms = {"contribution": -slope, name: np.eye(len(labels))}
            yield Rows(f"penalty-{name}", terms, lower=constant, labels=labels)

        return MatrixProgram.from_terms(
            [
                *self._lever_terms(),
                Rows("latent-debt", {"contribution": debt}, *band),
                Rows("deficit", {"contribution": deficit}, upper=-deficit_at_0, labels=self.years),
                *hinge("shortfall", shortfall, shortfall_at_0, self.years),
                *hinge("excess", excess, excess_at_0, self.reviews),
                Objective(dict(zip(("shortfall", "excess"), self._hinge_weights, strict=True))),
            ]
        )
