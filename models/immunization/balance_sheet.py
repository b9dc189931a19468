"""What a fund may have on its balance sheet beside bonds: swaps, a repo loan and growth assets.

These are the terms on which each is offered. `instruments` has the positions in them.
"""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pensopt.core.alignment import ByItem, by_id, square_by_id
from pensopt.core.checks import (
    Array,
    Numbers,
    distinct_order,
    label_item_errors,
    labels,
    number,
    numbers,
    require,
    set_frozen_fields,
    yearly_rate,
)
from pensopt.core.errors import InputError, show
from pensopt.core.reprs import Brief
from pensopt.finance.time_axis import LONGEST
from pensopt.scenarios.economy import correlation_root


@dataclass(frozen=True)
class Swaps:
    """The interest-rate and inflation swaps on offer. Each is struck at par, so it costs nothing.

    A swap's size is its notional, in money, which is at least 0. A rate swap of T years receives
    the yearly fixed rate (1 - v(T)) / Σ v(i) and pays the floating rate, where v is the discount
    factor. It counts as the payments of a par bond, and -1 today. An inflation swap receives the
    growth in prices G(T) at T, and pays the amount that this is expected to be.

    Args:
        tenors: the terms of the rate swaps, in whole years.
        inflation_tenors: the terms of the inflation swaps, in whole years.
        cost: a yearly decimal share of the notional. It counts only in the expected return.
    """

    tenors: Sequence[float] = ()
    inflation_tenors: Sequence[float] = ()
    cost: float = 0.0

    def __post_init__(self) -> None:
        set_frozen_fields(
            self,
            tenors=_whole_years("tenors", self.tenors),
            inflation_tenors=_whole_years("inflation_tenors", self.inflation_tenors),
        )
        if not (self.tenors or self.inflation_tenors):
            raise InputError("there are no swaps. Give tenors or inflation_tenors, in years.")
        number("cost", yearly_rate("cost", self.cost), at_least=0)

    @property
    def id(self) -> tuple[str, ...]:
        """Each swap's name, such as `rate.20` or `inflation.20`. The rate swaps come first."""
        rate_swaps = (f"rate.{tenor}" for tenor in self.tenors)
        return *rate_swaps, *(f"inflation.{tenor}" for tenor in self.inflation_tenors)


def _whole_years(name: str, tenors: Numbers) -> tuple[int, ...]:
    years = numbers(name, tenors, at_least=1, at_most=LONGEST)
    require(years % 1 == 0, name, years, "must be a whole number of years.")
    order = distinct_order(name, years, "is a duplicate. Remove one of them.")
    return tuple(int(year) for year in years[order])


@dataclass(frozen=True)
class Repo:
    """A loan against bonds that are pledged, by a sale and repurchase agreement.

    The loan counts as a payment of -1 today for each unit borrowed. The row `repo` keeps it to
    (1 - haircut) × the cost of the eligible bonds.

    Args:
        haircut: the decimal share of a pledged bond's price that is not lent against.
        where: which bonds are eligible, as a dict by column, like that of `Exposure`. By default
            all are.
        spread: the loan's interest over cash, as a yearly decimal. It counts only in the expected
            return.
    """

    haircut: float = 0.0
    where: Mapping[str, Any] | None = None
    spread: float = 0.0

    def __post_init__(self) -> None:
        check_eligibility(self.haircut, self.where)
        # Below 0, a loan that is kept as cash would earn a return from nothing.
        number("spread", yearly_rate("spread", self.spread), at_least=0)


def check_eligibility(haircut: float | None, where: object) -> None:
    """Refuse a `haircut` or a `where` that cannot say what bonds are worth as collateral."""
    if haircut is not None:
        number("haircut", haircut, at_least=0, at_most=1)
    if not isinstance(where, Mapping | None):
        raise InputError(
            f'where must say which bonds, such as {{ rating = "GOV" }}, not {show(where)}.'
        )


@dataclass(frozen=True, eq=False)
class Growth(Brief):
    """Assets that are held for their return, such as equities and property.

    They have no rate or inflation risk, and count in no row of value or duration, nor in the
    hedge's cost. Each column is one number for all, a list, or a Series or dict by `id`.

    Args:
        id: each asset's name.
        excess_return: its expected return over cash, as a yearly decimal.
        volatility: the standard deviation of a year's return, as a decimal.
        min: its least holding, as a decimal share of the model's `assets`.
        max: its largest holding, likewise.
        correlation: of their returns, as a matrix in their order. By default there is none.
    """

    id: Sequence[str]
    excess_return: ByItem
    volatility: ByItem
    min: ByItem = 0.0
    max: ByItem = 1.0
    correlation: Sequence[Sequence[float]] | Array | None = None

    def __post_init__(self) -> None:
        names = labels("id", [self.id] if isinstance(self.id, str) else self.id)
        if not names:
            raise InputError("there are no growth assets. Give the id of at least one.")
        count = len(names)
        returns, volatility, least, most = by_id(
            names,
            excess_return=self.excess_return,
            volatility=self.volatility,
            min=self.min,
            max=self.max,
        )
        with label_item_errors("asset", names):
            returns = numbers("excess_return", returns, count, above=-1, below=1)
            volatility = numbers("volatility", volatility, count, at_least=0, at_most=1)
            least = numbers("min", least, count, at_least=0, at_most=1)
            most = numbers("max", most, count, at_least=0, at_most=1)
            require(least <= most, "min", least, "is above its max. Lower it.")
        if least.sum() > 1 + 1e-9:
            raise InputError(f"the shares in min add up to {least.sum():g}. Keep them to 1 in all.")
        set_frozen_fields(
            self, id=names, excess_return=returns, volatility=volatility, min=least, max=most
        )
        if self.correlation is not None:
            if isinstance(self.correlation, str) or not isinstance(self.correlation, Sized):
                raise InputError("correlation must be a matrix, with a row for each asset.")
            set_frozen_fields(
                self, correlation=square_by_id("correlation", self.correlation, names)
            )
        _ = self.covariance_root  # so that a faulty matrix is refused at once

    @cached_property
    def covariance_root(self) -> Array:
        """A matrix L, assets x assets, such that L Lᵀ is the `covariance`."""
        rows = np.eye(len(self.id)) if self.correlation is None else self.correlation
        root = correlation_root(rows, self.id, repair=None)
        return np.asarray(np.asarray(self.volatility)[:, None] * root)

    @property
    def covariance(self) -> Array:
        """The covariance of a year's returns, as assets x assets."""
        return self.covariance_root @ self.covariance_root.T
