"""The fund: the quantities that constraints and objectives are written in.

Each is a weighted sum of payments, over the fund's instruments on one side and over its liabilities
on the other.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Mask, Numbers
from pensopt.core.errors import InputError
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.finance.bonds import Bonds
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.credit import Credit
from pensopt.finance.curves import Curve
from pensopt.finance.inflation import Inflation
from pensopt.finance.risk_measures import KEY_TENORS, duration, stochastic_duration
from pensopt.finance.spread_curve import at_spread
from pensopt.finance.time_axis import INSTANT
from pensopt.models.immunization.balance_sheet import Growth, Repo, Swaps
from pensopt.models.immunization.bond_selection import matching_bonds
from pensopt.models.immunization.equity import Equity, Rule
from pensopt.models.immunization.instruments import (
    BondPositions,
    Cash,
    GrowthHoldings,
    Instrument,
    Loan,
    SwapPositions,
)
from pensopt.models.immunization.notation import BOND_COST, TRADE
from pensopt.models.immunization.row_kinds import RowKind
from pensopt.models.sensitivities import PaymentStream
from pensopt.programs.terms import Rows, Term, Variables

Measure: TypeAlias = Literal["curve", "time"]
Amount: TypeAlias = Any  # a float, or one for each scenario
Weight: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Fund(Brief):
    """An immunization model's data, as its constraints and objective see it.

    The model makes it; a term only reads it. The variable `face` has an entry for each bond: the
    amount held, as the money that it repays at maturity. With a balance sheet there are also
    `opening_cash`, and where they are on offer `notional` by swap, `loan`, and `growth` by asset,
    all in money. Several methods give *terms*: a dict from the names of variables to their
    coefficients, as `Rows` and `Objective` take it.

    Args:
        bonds: the bonds on offer, each with a price. Their flows are in money per 100 of face,
            after inflation and defaults.
        liabilities: the payments that the portfolio must cover, in money, without `paid_now`.
        curve: the model's curve, if it has one.
        equity: the share in equities and their duration, if any.
        held: when rebalancing, the face now held of each bond. `buy` and `sell` are then variables.
        bid_ask: the gap between buying and selling prices, as a decimal share of the price.
        short_limit: the most face that may be sold short of each bond, in money.
        paid_now: under cash-flow matching, the money that is due at time 0.
        has_cash: whether cash-flow matching carries cash forward from the variable `opening_cash`.
        measure: how the duration constraint measures rate risk: by the `curve`, or by `time`.
        value_ratio: the `ratio` of the value constraint, as a decimal.
        inflation: what index-linked payments were projected by, if the model has any.
        tenors: the maturities at which the result's table `ladder` gives the risks, in years.
        liability_spread: the yearly decimal that is added to the curve's spot rates to discount the
            liabilities.
        swaps: the swaps on offer, if any.
        repo: the terms on which it may borrow against its bonds, if it may.
        growth: the growth assets on offer, if any.
        assets: the fund's money today, if it is given.
        credit: the allowance for defaults that the `bonds` have had, if any.
    """

    bonds: Bonds
    liabilities: CashFlows
    curve: Curve | None = None
    equity: Equity | None = None
    held: Array | None = None
    bid_ask: float = 0.0
    short_limit: float = 0.0
    paid_now: float = 0.0
    has_cash: bool = False
    measure: Measure = "curve"
    value_ratio: float = 1.0
    inflation: Inflation | None = None
    tenors: Sequence[float] = KEY_TENORS
    liability_spread: float = 0.0
    swaps: Swaps | None = field(default=None, metadata=SHOWN_IF_SET)
    repo: Repo | None = field(default=None, metadata=SHOWN_IF_SET)
    growth: Growth | None = field(default=None, metadata=SHOWN_IF_SET)
    assets: float | None = field(default=None, metadata=SHOWN_IF_SET)
    credit: Credit | None = field(default=None, metadata=SHOWN_IF_SET)

    @property
    def has_balance_sheet(self) -> bool:
        """Whether it has `swaps`, `repo` or `assets`, and so may hold cash."""
        return not (self.swaps is None and self.repo is None and self.assets is None)

    @cached_property
    def unit(self) -> float:
        """A typical amount of money, to scale variables by: the mean size of a payment owed."""
        amounts = abs(self.liabilities.amount)
        return float(amounts[amounts > 0].mean()) if amounts.any() else 1.0

    @cached_property
    def instruments(self) -> tuple[Instrument, ...]:
        """What the portfolio may hold: the bonds, and any swaps, cash, loan and growth assets.

        Each has a block of variables, with their payments, inflation risk and price. The rows and
        reports sum over them all. Equities are not among them, since their share is not chosen.
        """
        instruments: list[Instrument] = [self.bond_positions]
        if self.swap_positions is not None:
            instruments.append(self.swap_positions)
        if self.has_cash or self.has_balance_sheet:
            instruments.append(Cash() if self.has_cash else Cash("Z"))
        if self.repo is not None:
            instruments.append(Loan(self.repo))
        if self.growth is not None and self.assets is not None:
            instruments.append(GrowthHoldings(self.growth, self.assets))
        return tuple(instruments)

    @cached_property
    def risky_instruments(self) -> tuple[Instrument, ...]:
        """The `instruments` that have rate or inflation risk: the bonds, and any swaps."""
        return tuple(instrument for instrument in self.instruments if instrument.is_risky)

    @cached_property
    def bond_positions(self) -> BondPositions:
        """The bonds, as one of the `instruments`."""
        return BondPositions(self.bonds, self.short_limit)

    @cached_property
    def swap_positions(self) -> SwapPositions | None:
        """The swaps, as one of the `instruments`, if there are any."""
        if self.swaps is None:
            return None
        if self.swaps.inflation_tenors and self.inflation is None:
            raise InputError(
                "inflation swaps need the expected inflation. Add [inflation], with rate = 0.03 or "
                "a curve."
            )
        return SwapPositions(self.swaps, self.required_curve("a swap"), self.inflation)

    @cached_property
    def price(self) -> Array:
        """The money that one unit of face of each bond costs, with accrued interest."""
        return self.bond_positions.price

    @cached_property
    def largest_face(self) -> Array:
        """The face available of each bond, in money. It is infinite where none was given."""
        return self.bond_positions.largest_face

    @cached_property
    def eligible_for_repo(self) -> Mask:
        """Whether each bond may be pledged for the loan. Without `repo`, all are taken to be."""
        return matching_bonds(self.bonds, (self.repo or Repo()).where, "repo")

    def required_curve(self, by: str) -> Curve:
        """The model's curve, for a term that cannot do without one.

        Args:
            by: the name of the term that asks, for the error if the model has no curve.

        Returns:
            The curve.

        Raises:
            InputError: if the model has none.
        """
        if self.curve is None:
            raise InputError(
                f'{by} needs a curve. Add one, such as [curve] with kind = "flat" and rate = 0.04.'
            )
        return self.curve

    def liability_curve(self, by: str) -> Curve:
        """The curve that discounts the liabilities: the model's, plus any `liability_spread`.

        Args:
            by: the name of the term that asks, for the error if the model has no curve.

        Returns:
            The curve.
        """
        return at_spread(self.required_curve(by), self.liability_spread)

    @property
    def liability_payments(self) -> PaymentStream:
        """The payments owed, with their inflation risk and the spread that they are valued at."""
        return PaymentStream.of_liabilities(self.liabilities, self.inflation, self.liability_spread)

    def rate_risk(self, measure: Measure, by: str) -> Weight:
        """How sensitive a payment is to interest rates, as a function φ of its time t.

        φ(t) is the share of its value that a payment at t loses per unit rise in rates. It is t,
        except on a short-rate model, where it is the sensitivity to the short rate.

        Args:
            measure: `curve` takes the curve's own φ, and `time` takes φ(t) = t on any curve.
            by: the name of the term that asks, for the error if the model has no curve.

        Returns:
            φ, from an array of times in years to sensitivities in years. It suits `valued`.
        """
        curve = self.required_curve(by)
        return curve.rate_risk if measure == "curve" else np.asarray

    def exposure(self, weight: Weight) -> tuple[dict[str, Array], Amount]:
        """Sum the portfolio's payments, and the liabilities', each weighted by its time.

        Nothing is discounted. Any cash, loan and growth assets count as payments at time 0.

        Args:
            weight: a function from an array of times in years to a weight for each. It may give a
                matrix, with a row for each scenario; the results then have those rows too.

        Returns:
            The portfolio's Σ weight × payment, as coefficients by variable, and the liabilities',
                as a number. Both are in money × the weight's unit.
        """
        terms = {i.name: i.weighted_flows(weight(i.time)) for i in self.instruments}
        if self.growth is not None:  # no part of the hedge, but of net value, at today's amounts
            terms["growth"] = weight(np.zeros(1)) * np.ones(len(self.growth.id))
        return terms, weight(self.liabilities.time) @ self.liabilities.amount

    def valued(self, weight: Weight, by: str) -> tuple[dict[str, Array], Amount]:
        """Sum the present values of the portfolio's payments, and the liabilities', with weights.

        With `np.ones_like` as the weight, these are the two present values. The liabilities are
        discounted by `liability_curve`.

        Args:
            weight: a function from an array of times in years to a weight for each. It may give a
                matrix, with a row for each sum wanted.
            by: the name of the term that asks, for the error if the model has no curve.

        Returns:
            The portfolio's Σ weight × payment × discount factor, as coefficients by variable, and
                the liabilities', as a number or one for each row. Both are in money × the weight's
                unit.
        """
        curve, owed = self.required_curve(by), self.liabilities
        terms = {
            i.name: i.weighted_flows(weight(i.time) * curve.discount(i.time))
            for i in self.instruments
        }
        discount = self.liability_curve(by).discount(owed.time)
        return terms, (weight(owed.time) * discount) @ owed.amount

    def inflation_valued(self, weight: Weight, by: str) -> tuple[dict[str, Array], Amount]:
        """The portfolio's and the liabilities' sensitivities to expected inflation, with weights.

        Each is Σ weight × τ x v, where x is the part of a payment that moves with inflation, τ the
        years for which it still moves, and v the discount factor.

        Args:
            weight: a function from an array of times in years to a weight for each. It may give a
                matrix, with a row for each sum wanted.
            by: the name of the term that asks, for the error if the model has no curve.

        Returns:
            The portfolio's, as coefficients by variable, and the liabilities', as a number or one
                for each row. Both are in money × years × the weight's unit.
        """
        curve, owed = self.required_curve(by), self.liabilities
        assets = {
            i.name: (i.inflation_risk @ (weight(i.time) * curve.discount(i.time)).T).T / i.nominal
            for i in self.risky_instruments
        }
        moving = np.zeros(len(owed)) if owed.moving is None else owed.moving
        discount = self.liability_curve(by).discount(owed.time)
        return assets, weight(owed.time) @ (owed.time * moving * discount)

    def equity_exposure(self, weight: Weight) -> Amount:
        """The equities' weighted value, counting them as one payment due at their duration.

        Args:
            weight: a function from an array of times in years to a weight for each.

        Returns:
            The equities' share × the liabilities' present value × the weight at the equities'
                duration, in money × the weight's unit. It is 0 without equities.
        """
        if self.equity is None:
            return 0.0
        value = self.valued(np.ones_like, "equity")[1]
        return self.equity.share * value * weight(np.array([self.equity.duration])).sum(axis=-1)

    def bond_risk(self, measure: Measure, rule: Rule | None = None) -> Amount:
        """The rate risk that the bonds must carry: the liabilities', less any equities' part.

        A rate risk is the value lost per unit rise in interest rates.

        Args:
            measure: `curve` takes the curve's own sensitivity of each payment, and `time` takes the
                payment's time.
            rule: how the equities' part is found: `value-weighted` or `duration-share`, as `Equity`
                explains. By default, the equities' own.

        Returns:
            The risk, in money × years.
        """
        risk = self.rate_risk(measure, "duration")
        total = self.valued(risk, "duration")[1]
        if self.equity is None or (rule or self.equity.rule) == "value-weighted":
            return total - self.equity_exposure(risk)
        years = (stochastic_duration if measure == "curve" else duration)(
            self.liabilities, self.liability_curve("equity")
        )
        if not self.equity.duration < years:
            raise InputError(
                f"duration-share needs the equities' duration ({self.equity.duration:.4g}) below "
                f"the liabilities' {duration_name(self, measure)} ({years:.4g}). "
                'Use rule = "value-weighted".'
            )
        return (1 - self.equity.duration / years) * total

    @cached_property
    def trading_cost(self) -> dict[str, Array]:
        """Half the bid-ask spread, in money per unit of face, as coefficients of `buy` and `sell`.

        It is empty unless the model rebalances.
        """
        if self.held is None:
            return {}
        return dict.fromkeys(("buy", "sell"), self.price * self.bid_ask / 2)

    @cached_property
    def cost(self) -> Mapping[str, Numbers]:
        """The portfolio's cost in money, as coefficients by variable.

        It has the bonds, any trading costs and any cash, less any loan. It leaves out `paid_now`
        and the growth assets.
        """
        prices = {instrument.name: instrument.price for instrument in self.instruments}
        return {"face": self.price, **self.trading_cost, **prices}

    @cached_property
    def excess_return(self) -> Mapping[str, Array]:
        """The expected return over cash, in money a year, as coefficients by variable.

        A bond earns its spread over the curve, and a growth asset its excess return. The loan's
        spread and the swaps' cost are taken off.
        """
        curve = self.required_curve("the excess return")
        return {instrument.name: instrument.excess_return(curve) for instrument in self.instruments}

    @cached_property
    def spread_volatility(self) -> Array:
        """The standard deviation of a year's change in each bond's spread, as a decimal."""
        credit, bonds = self.credit, self.bonds
        if credit is None:
            return np.zeros(len(bonds))
        is_by_rating = isinstance(credit.spread_volatility, Mapping)
        ratings = bonds.column(credit.by, "spread_volatility") if is_by_rating else bonds.id
        return credit.spread_volatilities(bonds.id, ratings)

    @cached_property
    def bond_cost(self) -> tuple[Variables, Rows]:
        """The variable `total_cost`, the bonds' cost in money, and the row that defines it.

        A term that limits a share of the cost yields both, and its own rows then stay sparse.
        """
        terms = {"face": self.price, "total_cost": [-1.0]}
        return (
            Variables("total_cost", lower=-np.inf, unit=self.unit, symbol="C"),
            RowKind.BOND_COST.rows(terms, 0.0, 0.0, formula=BOND_COST),
        )

    @cached_property
    def each_bond(self) -> sparse.csr_array:
        """The sparse identity matrix over the bonds: the coefficients of a row for each bond."""
        return sparse.eye_array(len(self.bonds), format="csr")

    def terms(self) -> Iterator[Term]:
        """Yield the positions, and when rebalancing `buy`, `sell` and the rows `trade`.

        The model adds these itself. Opening cash that a constraint carries is declared by it.
        """
        ids = self.bonds.id
        for instrument in self.instruments:
            if not (self.has_cash and isinstance(instrument, Cash)):
                yield instrument.variables(self.unit)
        if self.held is not None:
            yield Variables("buy", ids, unit=self.unit, symbol="x^+_j")
            yield Variables("sell", ids, unit=self.unit, symbol="x^-_j")
            identity = self.each_bond
            net_of_trades = {"face": identity, "buy": -identity, "sell": identity}
            yield RowKind.TRADE.rows(net_of_trades, self.held, self.held, ids, formula=TRADE)


def asset_payments(fund: Fund, point: Mapping[str, Array]) -> PaymentStream:
    """What the positions in a `point` pay together, apart from cash and the loan."""
    return PaymentStream.total([i.payments(point[i.name]) for i in fund.risky_instruments])


def offers_linked(fund: Fund) -> bool:
    """Whether any instrument of the `fund` is index-linked."""
    return any(instrument.is_linked for instrument in fund.instruments)


def required_value(fund: Fund) -> Amount:
    """The liabilities' present value, less the part that any equities cover."""
    return fund.valued(np.ones_like, "value")[1] - fund.equity_exposure(np.ones_like)


def duration_name(fund: Fund, measure: Measure) -> str:
    """The name of the duration that a `measure` gives on the `fund`'s curve."""
    time = fund.liabilities.time
    by_time = np.allclose(fund.rate_risk(measure, "duration")(time), time)
    return "Fisher-Weil duration" if by_time else "stochastic duration"


def split_off_today(liabilities: CashFlows) -> tuple[float, CashFlows]:
    """Split the `liabilities` into the payment at time 0, and the later ones."""
    later = liabilities.time > INSTANT
    if not later.any():
        raise InputError("every liability is due at time 0, so there is nothing to match.")
    return float(liabilities.amount[~later].sum()), liabilities.after(0)
