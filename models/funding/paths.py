"""What a fund meets on each path, whatever its policy: returns, payments and liabilities.

These are worked out once, so that the simulation of a policy is arithmetic on plain arrays.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pensopt.core.alignment import as_mapping
from pensopt.core.checks import Array, choice, funding_ratio, labels, number, whole, within_limit
from pensopt.core.errors import InputError, collect_warnings, show, warn
from pensopt.core.seeds import Stream, stream_seed
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve, check_curve
from pensopt.finance.extrapolation import warn_of_flows_beyond
from pensopt.finance.inflation import Inflation
from pensopt.finance.time_axis import LONGEST
from pensopt.models.funding.curves import (
    bond_fund_growth,
    discounts_by_chunk,
    require_fixed_curve,
    warn_of_terms_beyond,
)
from pensopt.models.funding.liabilities import SplitFlows, expected_inflation, split_flows
from pensopt.models.funding.series import is_return, warn_of_units, yearly_inflation
from pensopt.scenarios.economy import Economy
from pensopt.scenarios.growth import yearly_investment_returns
from pensopt.scenarios.past_curves import PastCurves
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.rates.short_rate import ShortRate, with_curves
from pensopt.scenarios.sets import (
    FixedPaths,
    Scenarios,
    ScenarioSet,
    curves_on_dates,
    draw_scenarios,
    has_series,
    warn_of_unused_paths,
)

PATHS, FRESH_PATHS, HELD_OUT = 2000, 10_000, 0.25
MAX_VALUES = 60_000_000  # paths x years x (assets + 2)
MAX_DISCOUNTS = 10_000_000_000  # paths x years x payments


@dataclass(frozen=True, eq=False)
class FundPaths:
    """Plain arrays by year and then path, so that one year of all the paths is contiguous.

    Args:
        assets: The names of the assets.
        growth: What 1 in each asset at year t is worth at t + 1, as years x assets x paths.
        payment: The money paid at each year from 0 to the last, as (years + 1) x paths.
        liability: The value of the later payments, in money, likewise.
        wealth: The money at the start, before today's payment, by path.
    """

    assets: tuple[str, ...]
    growth: Array
    payment: Array
    liability: Array
    wealth: Array

    def __len__(self) -> int:
        return len(self.wealth)

    @property
    def years(self) -> int:
        """The last year."""
        return len(self.growth)


@dataclass(frozen=True, eq=False)
class PathSource:
    """The keys of a `FundingPolicy` that say what the fund meets, checked.

    `is_fitted` is false for given weights, which need no unseen paths.
    """

    scenarios: Scenarios
    liabilities: CashFlows
    years: int
    wealth: float | None = None
    funding_ratio: float | None = None
    assets: Sequence[str] | None = None
    bond_funds: Mapping[str, float] = field(default_factory=dict)
    curve: Curve | None = None
    inflation: Inflation | None = None
    paths: int = PATHS
    fresh_paths: int = FRESH_PATHS
    held_out: float = HELD_OUT
    seed: int = 0
    is_fitted: bool = True

    def __post_init__(self) -> None:
        whole("years", self.years, at_least=1, at_most=LONGEST)
        whole("paths", self.paths, at_least=1)
        whole("fresh_paths", self.fresh_paths, at_least=0)
        whole("seed", self.seed, at_least=0)
        number("held_out", self.held_out, at_least=0, below=1)
        self._check_types()
        self._check_money()
        self._check_size(assets=1)  # before the assets are known, which takes a small draw
        self._check_size(len(self.asset_names))
        with collect_warnings():  # so that bad input is refused here. Each solve warns for itself
            self.fund_paths(self._sample)

    def _check_types(self) -> None:
        if not isinstance(self.liabilities, CashFlows):
            raise InputError(
                f"liabilities must be CashFlows, not {show(self.liabilities)}. read_cash_flows "
                "makes them from a table, and a DefinedBenefit's net_flows from members."
            )
        check_curve("curve", self.curve)
        if not isinstance(self.inflation, Inflation | None):
            raise InputError(f"inflation must be like Inflation(0.03), not {show(self.inflation)}.")

    def _check_money(self) -> None:
        if (self.wealth is None) == (self.funding_ratio is None):
            raise InputError(
                "give exactly one of wealth, which is today's money, and funding_ratio, which is "
                "that money over the liabilities' value."
            )
        if self.wealth is not None:
            number("wealth", self.wealth, at_least=0)
        if self.funding_ratio is not None:
            funding_ratio(self.funding_ratio, "funding_ratio")

    def _check_size(self, assets: int) -> None:
        path_years = max(self.fitted_count, self.unseen_count) * self.years
        fewer = "Take fewer paths, fresh_paths or years"
        what = "values (paths x years x (assets + 2))"
        within_limit(what, path_years * (assets + 2), MAX_VALUES, f"{fewer}.")
        what = "discount factors (paths x years x payments)"
        remedy = f"{fewer}, or sum the payments by month or year."
        within_limit(what, path_years * len(self.liabilities), MAX_DISCOUNTS, remedy)

    @cached_property
    def _set_and_warnings(self) -> tuple[ScenarioSet | None, list[str]]:
        with collect_warnings() as warnings:
            is_given = isinstance(self.scenarios, ScenarioSet | FixedPaths)
            return self.draw(self.paths, Stream.SEARCH) if is_given else None, warnings

    @property
    def given_set(self) -> ScenarioSet | None:
        """All the paths, of a set or a history. None for a generator, which can draw more."""
        return self._set_and_warnings[0]

    @property
    def unseen_count(self) -> int:
        """How many fresh or held-out paths there are."""
        if not self.is_fitted:
            return 0
        if self.given_set is None:
            return self.fresh_paths
        count = len(self.given_set)
        return min(int(self.held_out * count + 1e-9), count - 1)  # 0.29 x 100 is not 28

    @property
    def fitted_count(self) -> int:
        """How many paths the policy is fitted to."""
        return self.paths if self.given_set is None else len(self.given_set) - self.unseen_count

    @property
    def independent_unseen(self) -> int | None:
        """How many of the judged paths of a history would fit end to end. None if all would."""
        if self.given_set is None:
            return None
        return independent_count(self.given_set, slice(-self.unseen_count, None))

    @cached_property
    def _sample(self) -> ScenarioSet:
        """A few paths, which show what all of them hold."""
        with collect_warnings():
            return (self.given_set or self.draw(2, Stream.SEARCH)).select(slice(2))

    @cached_property
    def _maturities(self) -> dict[str, float]:
        funds = as_mapping("bond_funds", self.bond_funds)
        if not isinstance(funds, Mapping):
            raise InputError("bond_funds must be maturities by name, such as { long = 20 }.")
        return {
            str(name): number(f"bond_funds.{name}", years, at_least=1, at_most=LONGEST)
            for name, years in funds.items()
        }

    @cached_property
    def _return_series(self) -> tuple[str, ...]:
        series = self._sample.series
        if self.assets is None:
            return tuple(filter(is_return, series))
        if isinstance(self.assets, str):
            raise InputError(f'assets must be a list of names, such as ["{self.assets}"].')
        for name in (names := labels("assets", self.assets)):
            if name in self._maturities and not has_series(self._sample, name):
                raise InputError(f"{name} is in bond_funds, which are added to assets. Remove it.")
            if not has_series(self._sample, name):
                choice("asset", name, series)
        return names

    @cached_property
    def asset_names(self) -> tuple[str, ...]:
        """The series of returns, and then the bond funds."""
        for name in self._maturities:
            if name in self._return_series:
                raise InputError(
                    f"bond_funds.{name} has the name of a series of the scenarios. Rename it, or "
                    "leave that series out of assets."
                )
        if not (names := (*self._return_series, *self._maturities)):
            raise InputError(
                "there is nothing to invest in. Give the scenarios a series of returns, or add "
                "bond_funds."
            )
        return names

    @cached_property
    def expected_inflation(self) -> Inflation | None:
        """G, against which each path's prices are measured. None if nothing is linked."""
        flows = self.liabilities
        if flows.moving is None:
            return None
        if not has_series(self._sample, "inflation"):
            raise InputError(
                "the liabilities are linked to prices, but the scenarios have no series "
                "`inflation`. Add one, or make the amounts fixed: linked = 0, and no increase that "
                "follows prices."
            )
        own = None if flows.projected_at else flows.projected_by  # the first is no forecast
        if (expected := self.inflation or own or expected_inflation(self.scenarios)) is None:
            raise InputError(
                "linked liabilities need the inflation that is expected, against which each "
                "path's is measured. Add it, such as [inflation] with rate = 0.025."
            )
        return expected

    @cached_property
    def _flows(self) -> SplitFlows:
        if self.expected_inflation is None:
            return SplitFlows(self.liabilities)
        return split_flows(self.liabilities, self.expected_inflation, self.years)

    @property
    def _own_rate_model(self) -> ShortRate | None:
        """The short-rate model that the generator's paths come from, if there is one."""
        model = self.scenarios.rate if isinstance(self.scenarios, Economy) else self.scenarios
        return model if isinstance(model, ShortRate) else None

    def warn_of_assumptions(self) -> None:
        """Warn of keys that are unused, and of values that rest on a guess."""
        self._warn_of_unused_counts()
        if self.inflation is not None and not self._flows.is_linked:
            warn("inflation is unused, as no liability is linked. Give the liabilities `linked`.")
        self._warn_of_curves()
        for message in self._set_and_warnings[1]:
            warn(message)
        if self.unseen_count:
            self._warn_of_seen_paths()

    def _warn_of_seen_paths(self) -> None:
        flattery = "so the figures on them flatter the policy."
        if self.given_set is not None:
            if independent_count(self.given_set):
                warn(f"The held-out paths share months of the history with the fitted, {flattery}")
            return
        with collect_warnings():
            fitted, fresh = self._sample.values, self.draw(2, Stream.TEST).values[:2]
        if np.array_equal(fitted, fresh) and not np.array_equal(fresh[0], fresh[-1]):
            warn(f"The generator ignores its seed: the fresh paths are the fitted ones, {flattery}")

    def _warn_of_curves(self) -> None:
        curves = (self.given_set or self._sample).curves
        if (curve := self.curve if curves is None else self._own_rate_model) is not None:
            warn_of_flows_beyond(self._flows.flows, curve)
        elif curves is not None:
            warn_of_terms_beyond(curves, self._flows.flows, self._maturities)
        starts_from_curve = isinstance(self.scenarios, PastCurves) and self.scenarios.changes
        if curves is not None and self.curve is not None and not starts_from_curve:
            warn("The scenarios have a curve of their own on each path, so curve is unused.")

    def _warn_of_unused_counts(self) -> None:
        warn_of_unused_paths(self.scenarios, self.paths, PATHS)
        if self.given_set is None and self.held_out != HELD_OUT:
            warn("held_out is unused, as it applies to a set. A generator takes fresh_paths.")
        if self.given_set is not None and self.fresh_paths != FRESH_PATHS:
            warn("fresh_paths is unused, as it applies to a generator. A set takes held_out.")

    def draw(self, count: int, stream: Stream) -> ScenarioSet:
        """A generator's paths in one `stream` of the seed, or else the whole set."""
        seed = stream_seed(self.seed, stream)
        scenarios = draw_scenarios(self.scenarios, count, self.years, 1, seed, self.curve)
        return _with_curves(scenarios, self._own_rate_model)

    def fitted(self) -> FundPaths:
        """The paths that the policy is fitted to, or on which given weights are evaluated."""
        scenarios = self.given_set or self.draw(self.paths, Stream.SEARCH)
        rates = ["inflation"] if self._flows.is_linked else []
        if isinstance(self.curve, ShortRate) and scenarios.curves is None:
            rates += ["rate"] if has_series(scenarios, "rate") else []
        warn_of_units(scenarios, self._return_series, rates)
        count = None if self.given_set is None else self.fitted_count
        return self.fund_paths(scenarios, slice(count))

    def unseen(self) -> FundPaths | None:
        """The fresh or held-out paths. None where the fitted ones serve for both."""
        if not self.unseen_count:
            return None
        if self.given_set is None:
            return self.fund_paths(self.draw(self.fresh_paths, Stream.TEST))
        return self.fund_paths(self.given_set, slice(self.fitted_count, None))

    def fund_paths(self, scenarios: ScenarioSet, paths: slice = slice(None)) -> FundPaths:
        """What the fund meets on some `paths` of any `scenarios`."""
        years, chosen = self.years, range(len(scenarios))[paths]
        growth = np.empty((years, len(self.asset_names), len(chosen)))
        for position, name in enumerate(self._return_series):
            growth[:, position] = 1 + yearly_investment_returns(scenarios, name, years)[paths].T
        rates = np.empty((0, len(chosen)))
        if self._flows.is_linked:
            rates = yearly_inflation(scenarios, years)[paths].T
        curves, maturities = self._yearly_curves(scenarios), np.array([*self._maturities.values()])
        payment, liability = np.empty((2, years + 1, len(chosen)))
        for chunk, discount in discounts_by_chunk(curves, chosen, len(self.liabilities)):
            flows = self._flows.value(years, discount, rates[:, chunk])
            payment[:, chunk], liability[:, chunk] = flows
            if count := len(maturities):
                growth[:, -count:, chunk] = bond_fund_growth(discount, maturities, years)
        if not all(np.isfinite(array).all() for array in (growth, payment, liability)):
            raise InputError("the values on some paths overflow. Check that rates are decimals.")
        wealth = self._starting_money(payment[0] + liability[0])
        return FundPaths(self.asset_names, growth, payment, liability, wealth)

    def _yearly_curves(self, scenarios: ScenarioSet) -> PathCurves | Curve:
        scenarios = _with_curves(scenarios, self.curve)
        if scenarios.curves is None:
            return require_fixed_curve(self.curve, self._maturities)
        return curves_on_dates(scenarios, np.arange(self.years + 1.0))

    def _starting_money(self, value: Array) -> Array:
        if self.funding_ratio is None:
            return np.full(len(value), self.wealth, dtype=float)
        if value.min() < 0:
            raise InputError(
                f"funding_ratio has no meaning, as the liabilities are worth {value.min():.6g}. "
                "Give wealth instead, and payments to members as positive amounts."
            )
        return self.funding_ratio * value


def independent_count(scenarios: ScenarioSet, paths: slice = slice(None)) -> int | None:
    """How many of some `paths` of a history would fit end to end. None unless they overlap."""
    origins = None if scenarios.curves is None else scenarios.curves.select(paths).origins()
    return origins.end_to_end if origins and origins.end_to_end < len(origins.start) else None


def _with_curves(scenarios: ScenarioSet, model: Curve | None) -> ScenarioSet:
    """The `scenarios`, with the curves of a short-rate `model` if they have only a `rate`."""
    if isinstance(model, ShortRate) and has_series(scenarios, "rate"):
        return with_curves(scenarios, model)
    return scenarios
