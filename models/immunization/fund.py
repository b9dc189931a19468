"""The quantities that constraints and objectives are written in."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from pensopt.core.bonds import Bonds
from pensopt.core.cashflows import INSTANT, CashFlows
from pensopt.core.checks import LARGEST, Array, Numbers
from pensopt.core.curves import Curve
from pensopt.core.errors import InputError
from pensopt.core.inflation import Inflation
from pensopt.core.measures import KEY_TENORS, duration, stochastic_duration
from pensopt.core.reprs import Brief
from pensopt.models.immunization.equity import Equity, Rule
from pensopt.programs.terms import Rows, Term, Variables

Measure: TypeAlias = Literal["curve", "time"]
Amount: TypeAlias = Any  # a float, or one for each scenario
Weight: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Fund(Brief):
    """A model's data, as its terms see it. The variable `face` has one entry for each bond.

    `liabilities` are those that the portfolio must cover. Under cash-flow matching that leaves out
    `paid_now`, a payment at time 0, and the portfolio may include the variable `opening_cash`
    if `has_cash`. The model makes it; a term only reads it.

    Args:
        bonds: the bonds on offer, each with a price. Their flows are in money, after defaults.
        curve: the model's curve, if it has one.
        equity: the share in equities and their duration, if any.
        held: when rebalancing, the face now held of each bond. `buy` and `sell` are then variables.
        bid_ask: the spread, as a share of the price.
        short_limit: the most face that may be sold short of each bond.
        measure: how the duration constraint weighs time.
        value_ratio: the `ratio` of the value constraint.
        inflation: what linked payments were projected by, if the model has any.
        tenors: the years at which the result's `ladder` gives the risks.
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
    measure: Measure = "curve"  # of the duration constraint
    value_ratio: float = 1.0
    inflation: Inflation | None = None
    tenors: Sequence[float] = KEY_TENORS

    @cached_property
    def unit(self) -> float:
        """The typical size of an amount of money."""
        amounts = abs(self.liabilities.amount)
        return float(amounts[amounts > 0].mean()) if amounts.any() else 1.0

    @cached_property
    def price(self) -> Array:
        """The cost of one unit of face."""
        price = self.bonds.dirty_price / 100
        price.flags.writeable = False  # every term shares it
        return price

    @cached_property
    def largest_face(self) -> Array:
        """The amount available of each bond, which is infinite where none was given."""
        available = self.bonds.available
        if available is None:
            return np.full(len(self.bonds), np.inf)
        return np.where(available < LARGEST, available, np.inf)

    def required_curve(self, by: str) -> Curve:
        """The curve, or an error that says that the term named `by` needs one."""
        if self.curve is None:
            raise InputError(
                f'{by} needs a curve. Add one, such as [curve] with kind = "flat" and rate = 0.04.'
            )
        return self.curve

    def rate_risk(self, measure: Measure, by: str) -> Weight:
        """φ(t) in years, for the term named `by`: the curve's own, or t if `measure` is "time"."""
        curve = self.required_curve(by)
        return curve.rate_risk if measure == "curve" else np.asarray

    def exposure(self, weight: Weight) -> tuple[dict[str, Array], Amount]:
        """Σ weight(t) a(t) as terms in the variables, and Σ weight(t) b(t).

        A weight may be a matrix, with a row for each scenario; so are the terms then.
        """
        terms = {"face": (self.bonds.flows @ weight(self.bonds.time).T).T / 100}
        if self.has_cash:
            terms["opening_cash"] = weight(np.zeros(1))
        return terms, weight(self.liabilities.time) @ self.liabilities.amount

    def valued(self, weight: Weight, by: str) -> tuple[dict[str, Array], Amount]:
        """As `exposure`, for `weight`(t) times the discount factor. `by` names the term."""
        curve = self.required_curve(by)
        return self.exposure(lambda time: weight(time) * curve.discount(time))

    def inflation_valued(self, weight: Weight, by: str) -> tuple[dict[str, Array], Amount]:
        """As `valued`, for the parts that move with inflation: Σ weight(t) τ x* v on each side.

        x* is such a part, and τ the years for which it still moves. `by` names the term.
        """
        curve, bonds, owed = self.required_curve(by), self.bonds, self.liabilities
        assets = bonds.inflation_risk @ (weight(bonds.time) * curve.discount(bonds.time)).T
        moving = np.zeros(len(owed)) if owed.moving is None else owed.moving
        liabilities = weight(owed.time) @ (owed.time * moving * curve.discount(owed.time))
        return {"face": assets.T / 100}, liabilities

    def equity_exposure(self, weight: Weight) -> Amount:
        """Γ weight(D_E) Σ b v: the equities as a zero-coupon bond of their duration."""
        if self.equity is None:
            return 0.0
        value = self.valued(np.ones_like, "equity")[1]
        return self.equity.share * value * weight(np.array([self.equity.duration])).sum(axis=-1)

    def bond_risk(self, measure: Measure, rule: Rule | None = None) -> Amount:
        """The rate risk, by this `measure`, that the bonds must carry under an equity `rule`."""
        risk = self.rate_risk(measure, "duration")
        total = self.valued(risk, "duration")[1]
        if self.equity is None or (rule or self.equity.rule) == "value-weighted":
            return total - self.equity_exposure(risk)
        years = (stochastic_duration if measure == "curve" else duration)(
            self.liabilities, self.required_curve("equity")
        )
        if not self.equity.duration < years:
            raise InputError(
                f"duration-share needs the equities' duration ({self.equity.duration:.4g}) "
                f'below the liabilities\' ({years:.4g}). Use rule = "value-weighted".'
            )
        return (1 - self.equity.duration / years) * total

    @cached_property
    def trading_cost(self) -> dict[str, Array]:
        """Half the bid-ask spread on every purchase and sale, as terms in the variables."""
        if self.held is None:
            return {}
        return dict.fromkeys(("buy", "sell"), self.price * self.bid_ask / 2)

    @cached_property
    def cost(self) -> Mapping[str, Numbers]:
        """The portfolio's cost as terms in the variables, without `paid_now`."""
        cash = {"opening_cash": np.ones(1)} if self.has_cash else {}
        return {"face": self.price, **self.trading_cost, **cash}

    @cached_property
    def bond_cost(self) -> tuple[Variables, Rows]:
        """The bonds' total cost as one variable, which keeps limits on shares of it sparse."""
        return (
            Variables("total_cost", lower=-np.inf, unit=self.unit),
            Rows.equal("bond-cost", {"face": self.price, "total_cost": [-1.0]}, 0.0),
        )

    @cached_property
    def each_bond(self) -> sparse.csr_array:
        """The identity matrix over the bonds."""
        return sparse.eye_array(len(self.bonds), format="csr")

    def terms(self) -> Iterator[Term]:
        """The variables that every model has, and the rows that tie trades to holdings."""
        ids = self.bonds.id
        yield Variables("face", ids, 0.0 - self.short_limit, self.largest_face, unit=self.unit)
        if self.held is not None:
            yield from (Variables(side, ids, unit=self.unit) for side in ("buy", "sell"))
            one = self.each_bond
            yield Rows.equal("trade", {"face": one, "buy": -one, "sell": one}, self.held, ids)


def split_off_today(liabilities: CashFlows) -> tuple[float, CashFlows]:
    """The payment at time 0, and the later ones."""
    later = liabilities.time > INSTANT
    if not later.any():
        raise InputError("every liability is due at time 0, so there is nothing to match.")
    moving = None if liabilities.moving is None else liabilities.moving[later]
    rest = CashFlows(liabilities.time[later], liabilities.amount[later], moving)
    return float(liabilities.amount[~later].sum()), rest
