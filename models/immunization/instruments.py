"""The instruments in which a fund takes positions: bonds, swaps, cash, a loan and growth assets.

An instrument is one block of decision variables, with the payments and the price of a unit of each.
Value, duration, key rates, inflation risk, dedication, tracking error, CVaR and cost are all linear
in those. So the rows and reports sum over `Fund.instruments`, and need not know what they are.

`Equity` is no instrument, since its share is given and not chosen. It is netted off the
liabilities' side of each row, by `Fund.equity_exposure`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import ClassVar

import numpy as np
from scipy import sparse

from pensopt.core.checks import LARGEST, Array, Indices
from pensopt.finance.bonds import Bonds
from pensopt.finance.curves import Curve
from pensopt.finance.inflation import Inflation
from pensopt.finance.yields import yields_and_durations
from pensopt.models.immunization.balance_sheet import Growth, Repo, Swaps
from pensopt.models.sensitivities import PaymentStream
from pensopt.programs.terms import Variables


def weighted_sums(payments: sparse.csr_array, weights: Array) -> Array:
    """Σ weight × payment by position. The last axis of `weights` is time, and the others stay."""
    *axes, times = weights.shape
    if len(axes) < 2:
        return np.asarray((payments @ weights.T).T)
    sums = payments @ weights.reshape(prod(axes), times).T
    return np.asarray(sums.T.reshape(*axes, payments.shape[0]))


class Instrument(ABC):
    """A kind of position, such as bonds, with a variable for each one on offer."""

    name: ClassVar[str]  # of its block of variables
    nominal: ClassVar[float] = 1.0  # the position for which `flows` and `inflation_risk` are quoted
    is_risky: ClassVar[bool] = True  # whether its value moves with rates or inflation

    @abstractmethod
    def variables(self, unit: float) -> Variables:
        """The positions, with their bounds. `unit` is a typical amount of money."""

    @property
    @abstractmethod
    def price(self) -> Array:
        """The money that a unit of each position adds to the hedge's cost today."""

    @property
    def outlay(self) -> Array:
        """The money that a unit of each position takes of the fund's assets."""
        return self.price

    def excess_return(self, curve: Curve) -> Array:
        """The money that a unit of each position is expected to earn in a year, over cash."""
        return np.zeros(len(self.price))

    def earnings(self, position: Array, curve: Curve) -> float:
        """The `excess_return` of a whole `position`."""
        return float(self.excess_return(curve) @ position)

    @property
    @abstractmethod
    def time(self) -> Array:
        """The times of payment, in years, rising."""

    @property
    @abstractmethod
    def flows(self) -> sparse.csr_array:
        """The expected payments in money, as positions x `time`."""

    @property
    @abstractmethod
    def inflation_risk(self) -> sparse.csr_array:
        """The part of each of the `flows` that moves with inflation, times the years it moves."""

    @abstractmethod
    def payments(self, position: Array) -> PaymentStream:
        """What a `position` pays, and how that changes with inflation: the stress tests' input."""

    @abstractmethod
    def inflation_gain(self, shift: float, discount: Array) -> Array:
        """What a unit of each position gains when a decimal `shift` is added to inflation.

        `discount` has the discount factor at each `time`.
        """

    def stressed_value(self, curve: Curve, rise: float, inflation_shift: float) -> Array:
        """What a unit of each position is worth after the spot rates and inflation have moved."""
        discount = curve.shifted_discount(self.time, rise)
        value = self.weighted_flows(discount)
        return value + self.inflation_gain(inflation_shift, discount) if inflation_shift else value

    @property
    def is_linked(self) -> bool:
        """Whether any position on offer is index-linked."""
        return bool(self.inflation_risk.nnz)

    def weighted_flows(self, weights: Array) -> Array:
        """Σ weight × payment for a unit of each position. `weights` may have a row per scenario."""
        return weighted_sums(self.flows, weights) / self.nominal

    def flows_by_period(self, period: Indices, growth: Array, count: int) -> sparse.sparray:
        """Periods x positions: what a unit of each pays in each of `count` periods.

        `period` and `growth` give the period of each `time` and its factor for interest. Times
        beyond their length are left out.
        """
        row_starts = np.minimum(np.arange(len(self.time) + 1), len(period))
        entries = growth / self.nominal, period, row_starts
        return (self.flows @ sparse.csr_array(entries, shape=(len(self.time), count))).T


@dataclass(frozen=True, eq=False)
class BondPositions(Instrument):
    """The face held of each of the `bonds`, from -`short_limit` to the amount available."""

    name = "face"
    nominal = 100.0

    bonds: Bonds
    short_limit: float = 0.0

    def variables(self, unit: float) -> Variables:
        lower = 0.0 - self.short_limit
        return Variables(
            self.name, self.bonds.id, lower, self.largest_face, unit=unit, symbol="x_j"
        )

    @cached_property
    def largest_face(self) -> Array:
        """The face available of each bond. It is infinite where none was given."""
        available = self.bonds.available
        if available is None:
            return np.full(len(self.bonds), np.inf)
        return np.where(available < LARGEST, available, np.inf)

    @cached_property
    def price(self) -> Array:
        price = self.bonds.dirty_price / self.nominal
        price.flags.writeable = False  # every term shares it
        return price

    def excess_return(self, curve: Curve) -> Array:
        return self.price * self.z_spread(curve)

    def earnings(self, position: Array, curve: Curve) -> float:
        held = np.flatnonzero(position)  # the others' spreads take time, and may not exist
        return float((position * self.price)[held] @ self.z_spread(curve, held))

    def z_spread(self, curve: Curve, bonds: Indices | None = None) -> Array:
        """The continuous spread over `curve` at which each bond's expected flows meet its price.

        It is for these `bonds`, or else for all, and is NaN for a bond that pays nothing.
        """
        flows, price = self.flows, self.bonds.dirty_price
        if bonds is not None:
            flows, price = flows[bonds], price[bonds]
        column, yearly = flows.indices, np.ones(len(price))
        values = flows.data * curve.discount(self.time)[column]
        discounted = sparse.csr_array((values, column, flows.indptr), shape=flows.shape)
        spread = np.log1p(yields_and_durations(discounted, self.time[column], price, yearly)[0])
        # At the curve's own prices, rounding must not choose among the bonds.
        return np.where(abs(spread) < 1e-12, 0.0, spread)

    @property
    def time(self) -> Array:
        return self.bonds.time

    @property
    def flows(self) -> sparse.csr_array:
        return self.bonds.flows

    @property
    def inflation_risk(self) -> sparse.csr_array:
        return self.bonds.inflation_risk

    def payments(self, position: Array) -> PaymentStream:
        return PaymentStream.of_bonds(self.bonds, position)

    def inflation_gain(self, shift: float, discount: Array) -> Array:
        if (linkage := self.bonds.linkage) is None:
            return np.zeros(len(self.bonds))
        change = (linkage.promised_amounts(shift) - linkage.promised_amounts()) * linkage.share_paid
        gains = change * discount[self.flows.indices[linkage.places(self.time, self.flows)]]
        return np.bincount(linkage.owner, gains, len(self.bonds)) / self.nominal

    @property
    def is_linked(self) -> bool:
        return self.bonds.linkage is not None


@dataclass(frozen=True, eq=False)
class SwapPositions(Instrument):
    """The notional of each of the `swaps`, struck at par on this `curve` and `inflation`.

    A floating leg is worth its notional at any rates, so it counts as -1 today. An inflation swap's
    two legs are expected to cancel, so it has no `flows`, and only `inflation_risk`.
    """

    name = "notional"

    swaps: Swaps
    curve: Curve
    inflation: Inflation | None

    def variables(self, unit: float) -> Variables:
        return Variables(self.name, self.swaps.id, unit=unit, symbol="U_i")

    @property
    def price(self) -> Array:
        return np.zeros(len(self.swaps.id))

    def excess_return(self, curve: Curve) -> Array:
        return np.full(len(self.swaps.id), -self.swaps.cost)

    @cached_property
    def time(self) -> Array:
        coupon_dates = np.arange(max(self.swaps.tenors, default=0) + 1.0)
        return np.union1d(coupon_dates, self.swaps.inflation_tenors)

    @cached_property
    def fixed_rate(self) -> Array:
        """The yearly rate of each swap's fixed leg, as a decimal."""
        tenors = np.array(self.swaps.inflation_tenors)
        growth = self._price_growth[np.searchsorted(self.time, tenors)]
        return np.append(self._par_rates, growth ** (1 / tenors) - 1)

    @cached_property
    def flows(self) -> sparse.csr_array:
        return sparse.csr_array(self._fixed_legs)

    @cached_property
    def inflation_risk(self) -> sparse.csr_array:
        return sparse.csr_array(self._linked_legs * self.time)

    def inflation_gain(self, shift: float, discount: Array) -> Array:
        return self._linked_legs @ (self._index_change(shift) * discount)

    def payments(self, position: Array) -> PaymentStream:
        def change(shift: float) -> Array:
            return linked * self._index_change(shift)

        amount, linked = position @ self._fixed_legs, position @ self._linked_legs
        inflation = self.inflation if self.is_linked else None
        return PaymentStream("swaps", self.time, amount, linked * self.time, change, inflation)

    @cached_property
    def _par_rates(self) -> Array:
        tenors = np.array(self.swaps.tenors, dtype=int)
        discount = self.curve.discount(np.arange(tenors.max(initial=0) + 1.0))
        return np.asarray((1 - discount[tenors]) / np.cumsum(discount[1:])[tenors - 1])

    @cached_property
    def _fixed_legs(self) -> Array:
        """Swaps x `time`: what each rate swap counts as."""
        tenors = np.array(self.swaps.tenors)[:, None]
        coupons = self._par_rates[:, None] * ((self.time > 0) & (self.time <= tenors))
        legs = coupons + (self.time == tenors) - (self.time == 0)
        return np.vstack([legs, np.zeros((len(self.swaps.inflation_tenors), len(self.time)))])

    @cached_property
    def _linked_legs(self) -> Array:
        """Swaps x `time`: what each inflation swap is expected to receive."""
        legs = (self.time == np.array(self.swaps.inflation_tenors)[:, None]) * self._price_growth
        return np.vstack([np.zeros((len(self.swaps.tenors), len(self.time))), legs])

    @cached_property
    def _price_growth(self) -> Array:
        return (self.inflation or Inflation(0.0)).growth(self.time)

    def _index_change(self, shift: float) -> Array:
        """The share by which prices at each `time` are higher if `shift` is added to inflation."""
        return (self.inflation or Inflation(0.0)).growth(self.time, shift) / self._price_growth - 1


class _PaidToday(Instrument):
    """Positions whose only payment is at time 0, and is their `price`."""

    is_risky = False

    @property
    def time(self) -> Array:
        return np.zeros(1)

    @property
    def flows(self) -> sparse.csr_array:
        return sparse.csr_array(self.price[:, None])

    @property
    def inflation_risk(self) -> sparse.csr_array:
        return sparse.csr_array((len(self.price), 1))

    @property
    def is_linked(self) -> bool:
        return False

    def payments(self, position: Array) -> PaymentStream:
        return PaymentStream.of_fixed(self.name, self.time, self.price[None] @ position)

    def inflation_gain(self, shift: float, discount: Array) -> Array:
        return np.zeros(len(self.price))

    # The general form gives the same, but a sparse product is slow for so little.
    def weighted_flows(self, weights: Array) -> Array:
        return weights * self.price


@dataclass(frozen=True, eq=False)
class Loan(_PaidToday):
    """The money that is borrowed on the terms of a `repo`."""

    name = "loan"

    repo: Repo

    def variables(self, unit: float) -> Variables:
        return Variables(self.name, unit=unit, symbol="R")

    @property
    def price(self) -> Array:
        return -np.ones(1)

    def excess_return(self, curve: Curve) -> Array:
        return np.array([-self.repo.spread])


@dataclass(frozen=True, eq=False)
class GrowthHoldings(_PaidToday):
    """The money in each `growth` asset, within its shares of the fund's `assets`.

    They are no part of the hedge: they pay nothing towards it and add nothing to its cost.
    """

    name = "growth"

    growth: Growth
    assets: float

    def variables(self, unit: float) -> Variables:
        least, most = (self.assets * np.asarray(end) for end in (self.growth.min, self.growth.max))
        return Variables(self.name, self.growth.id, least, most, unit=unit, symbol="Y_m")

    @property
    def price(self) -> Array:
        return np.zeros(len(self.growth.id))

    @property
    def outlay(self) -> Array:
        return np.ones(len(self.growth.id))

    def excess_return(self, curve: Curve) -> Array:
        return np.asarray(self.growth.excess_return)


@dataclass(frozen=True, eq=False)
class Cash(_PaidToday):
    """Money that is set aside today. Formulas call it by this `symbol`."""

    name = "opening_cash"

    symbol: str = "z_0"

    def variables(self, unit: float) -> Variables:
        return Variables(self.name, unit=unit, symbol=self.symbol)

    @property
    def price(self) -> Array:
        return np.ones(1)

    def flows_by_period(self, period: Indices, growth: Array, count: int) -> sparse.sparray:
        return sparse.coo_array((growth, (period, [0])), shape=(count, 1))
