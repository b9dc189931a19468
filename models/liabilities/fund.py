"""A closed defined-benefit fund's liabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from pensopt.core.alignment import by_key, by_year
from pensopt.core.checks import numbers, whole, yearly_rate
from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.core.registry import Holds, register
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve, check_curve
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.finance.projectors import ProjectedFlows, Projector
from pensopt.models.base import Evaluation, Report
from pensopt.models.liabilities.life_tables import LifeTables
from pensopt.models.liabilities.longevity import MAX_TREND_PATHS, check_trend_paths
from pensopt.models.liabilities.plan import Membership, Plan, rises_of
from pensopt.models.liabilities.projection import ExpectedFlows
from pensopt.models.liabilities.report import FundValuation
from pensopt.models.liabilities.run_off import RunOffs
from pensopt.models.liabilities.scheme import Prices, Scheme, total_flows
from pensopt.models.liabilities.sections import Sections, section_plans, split_into_sections
from pensopt.scenarios.demography.mortality import LifeTable

ActiveLifeTable = Annotated[LifeTable, Holds("active life table")]


class _Default(float):
    """A default that can be told from the same number, given on purpose."""


_NOT_LINKED = _Default(0.0)
_TO_FOLLOW_PRICES = "For one that follows prices, give a table such as { cap = 0.05 }, or {}."


@register("model", "defined-benefit")
@dataclass(frozen=True, eq=False)
class DefinedBenefit(Evaluation):
    """Project and value the pensions and contributions of a fund that takes no new members.

    The expected flows fall at the start of each year.

    Args:
        members: today's active members, deferred members and pensioners.
        life_table: the probabilities of dying, for men, and for women unless they have their own.
        plan: the rules for contributions and pensions.
        curve: discounts the flows. Solving needs it, and `net_flows` does not.
        female_life_table: the probabilities of dying for women.
        horizon: how many years to project. By default, until everyone is gone.
        past_contributions: the money paid in at the start of each past year, oldest first. With its
            returns it makes the reserve already accumulated, which counts in the total liability.
        realised_returns: the return in each of those years, as a decimal.
        paths: how many times to simulate every member's life, for the spread around the expected
            flows. 0 skips that.
        seed: a whole number that fixes that simulation, and the futures of the trend.
        sections: the rules of some of the members' sections, by name: each a whole `Plan`, or a
            dict of the keys that replace those of `plan`. Other sections follow `plan`.
        accrued_only: value only the benefits earned so far. No more service is earned and nothing
            is paid in, but salaries still grow, and members leave when they would have.
        inflation: the expected inflation and its volatility, which an `Increase` follows.
        wedge: how far the index of the increases lags `inflation` each year, as a decimal.
        active_life_table: the probabilities of dying for active and deferred members, of both sexes
            unless women have their own. It need only run to the retirement age.
        female_active_life_table: those for women.
        trend_paths: how many futures of the life tables' fitted trends to value the fund in, for
            the risk of the trend. 0 skips that.
    """

    name: ClassVar[str] = "defined-benefit"

    members: Membership
    life_table: LifeTable
    plan: Plan = field(default_factory=Plan)
    curve: Curve | None = None
    female_life_table: LifeTable | None = None
    horizon: int | None = None
    past_contributions: Sequence[float] = ()
    realised_returns: Sequence[float] = ()
    paths: int = 0
    seed: int = 0
    sections: Sections | None = field(default=None, metadata=SHOWN_IF_SET)
    accrued_only: bool = field(default=False, metadata=SHOWN_IF_SET)
    inflation: Inflation | None = field(default=None, metadata=SHOWN_IF_SET)
    wedge: float = field(default=0.0, metadata=SHOWN_IF_SET)
    active_life_table: ActiveLifeTable | None = field(default=None, metadata=SHOWN_IF_SET)
    female_active_life_table: ActiveLifeTable | None = field(default=None, metadata=SHOWN_IF_SET)
    trend_paths: int = field(default=0, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        check_curve("curve", self.curve)
        whole("paths", self.paths, at_least=0)
        if self.horizon is not None:
            whole("horizon", self.horizon, at_least=1, at_most=200)
        if not isinstance(self.accrued_only, bool | np.bool_):
            raise InputError(f"accrued_only must be true or false, not {show(self.accrued_only)}.")
        self._scheme, self._accumulated_reserve  # noqa: B018 - so that bad input is refused here
        self._check_increases()
        if whole("trend_paths", self.trend_paths, at_least=0, at_most=MAX_TREND_PATHS):
            whole("seed", self.seed, at_least=0)
            check_trend_paths(self._scheme, self.trend_paths)

    def _check_increases(self) -> None:
        if not isinstance(self.inflation, Inflation | None):
            raise InputError(f"inflation must be like Inflation(0.03), not {show(self.inflation)}.")
        if yearly_rate("wedge", self.wedge) and not self.follows_prices:
            warn(f"wedge is unused, as every increase is a fixed rate. {_TO_FOLLOW_PRICES}")
        if not self.follows_prices:
            return
        if self.inflation is None:
            raise InputError(
                f"{next(iter(self._increases))} follows prices, so it needs inflation. Add it, "
                "such as [inflation] with rate = 0.03, or give a number for a fixed rate."
            )
        places: dict[str, list[str]] = {}
        for (place, key), rise in self._scheme.rises_in_use().items():
            if not isinstance(rise, Increase):
                places.setdefault(key, []).append(f"{rise:g} in {place}")
        if fixed := [f"{key} ({join_names(rates, 6)})" for key, rates in places.items()]:
            warn(
                "Some increases follow prices, but these are fixed rates, which do not move with "
                f"inflation: {join_names(fixed)}. {_TO_FOLLOW_PRICES}"
            )

    @cached_property
    def _section_plans(self) -> dict[str, Plan]:
        return section_plans(self.plan, self.sections)

    @cached_property
    def _increases(self) -> dict[str, Increase]:
        """The rises that follow prices, by their keys in a study."""
        plans = {f"sections.{name}": plan for name, plan in self._section_plans.items()}
        return {
            f"{place}.{key}": rise
            for place, plan in ({"plan": self.plan} | plans).items()
            for key, rise in rises_of(plan).items()
            if isinstance(rise, Increase)
        }

    @property
    def follows_prices(self) -> bool:
        """Whether any rise is an `Increase`, in the plan or in a section."""
        return bool(self._increases)

    @cached_property
    def _scheme(self) -> Scheme:
        tables = LifeTables(
            self.life_table,
            self.female_life_table,
            self.active_life_table,
            self.female_active_life_table,
        )
        sections = split_into_sections(self.members, self.plan, self._section_plans)
        return Scheme.of(self.members, sections, tables, self.horizon, self.accrued_only)

    @property
    def _prices(self) -> Prices:
        return Prices(self.inflation if self.follows_prices else None, self.wedge)

    @cached_property
    def _section_flows(self) -> list[ExpectedFlows]:
        return list(self._scheme.expected_flows(self._prices))

    @cached_property
    def _accumulated_reserve(self) -> float:
        past, realised = by_key(
            None,
            past_contributions=by_year("past_contributions", self.past_contributions),
            realised_returns=by_year("realised_returns", self.realised_returns),
        )
        paid = numbers("past_contributions", past)
        returns = numbers("realised_returns", realised, len(paid), above=-1, below=1)
        return float(paid[::-1] @ np.cumprod(1 + returns[::-1]))

    def net_flows(self, linked: float | None = _NOT_LINKED) -> CashFlows:
        """The expected benefits less contributions: what a portfolio must cover.

        Args:
            linked: the share of them that moves with inflation, from 0 to 1. None takes each
                section's own: all if it has `indexation`, since salaries are then taken to follow
                prices too, and else none. A share is refused if the fund `follows_prices`, as its
                increases then say what moves.

        Returns:
            The money due at the start of each year from today, negative years included.
                If the fund `follows_prices`, a model projects them again by its own inflation.
        """
        if (inflation := self._prices.inflation) is not None:
            if linked is not None and linked is not _NOT_LINKED:
                raise InputError(
                    f"linked cannot be set, as {next(iter(self._increases))} follows prices, and "
                    "the increases then say what moves with inflation. Remove linked."
                )
            return CashFlows.from_projector(FundProjector(self), inflation)
        net = total_flows(self._section_flows).net
        if linked is not None:
            return CashFlows.from_schedule(range(len(net)), net, linked=linked)
        parts = zip(self._scheme.groups, self._section_flows, strict=True)
        indexed = [flows for group, flows in parts if group.section.plan.indexation]
        return CashFlows(range(len(net)), net, total_flows(indexed).net if indexed else None)

    def valuation_curve(self) -> Curve:
        """The `curve` that discounts the flows. It raises `InputError` if there is none."""
        if self.curve is None:
            raise InputError('valuing the fund needs a curve. Add one, such as kind = "flat".')
        return self.curve

    def evaluate(self) -> Report:
        curve = self.valuation_curve()
        if self.inflation is not None and not self.follows_prices:
            warn(f"inflation is unused, as every increase is a fixed rate. {_TO_FOLLOW_PRICES}")
        valuation = FundValuation(
            self._scheme,
            self._prices,
            self._section_flows,
            self.net_flows(),
            curve,
            self._accumulated_reserve,
        )
        return valuation.report(self.paths, self.trend_paths, self.seed, self.plan.retirement_age)


@dataclass(frozen=True, eq=False)
class FundProjector(Projector):
    """Projects a `fund`'s net flows again, for another view of inflation."""

    fund: DefinedBenefit

    def project(self, inflation: Inflation, shift: float = 0.0) -> ProjectedFlows:
        fund, prices = self.fund, Prices(inflation, self.fund.wedge, shift)
        is_own = prices == fund._prices
        parts = fund._section_flows if is_own else list(fund._scheme.expected_flows(prices))
        flows = total_flows(parts)
        return ProjectedFlows(np.arange(len(flows.net), dtype=float), flows.net, flows.moving)

    def run_offs(self, inflation: Inflation, years: int) -> RunOffs:
        """What revises the flows on paths of so many `years`, when `inflation` is expected."""
        return RunOffs.of(self.fund._scheme, Prices(inflation, self.fund.wedge), years)

    @property
    def increases(self) -> Mapping[str, Increase]:
        rises = self.fund._scheme.rises_in_use().items()
        return {".".join(key): rise for key, rise in rises if isinstance(rise, Increase)}
