"""What an immunized portfolio is chosen for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, number
from pensopt.core.errors import InputError, warn
from pensopt.core.registry import register
from pensopt.finance.time_axis import LONGEST
from pensopt.models.immunization import formulas
from pensopt.models.immunization.fund import Fund
from pensopt.programs.terms import Objective, Term


@register("objective", "min-cost", family="immunization")
@dataclass(frozen=True)
class MinCost:
    """Minimize what the portfolio costs today, in money.

    That is the bonds at their dirty prices, which include accrued interest, with any opening cash
    and trading costs. Under cash-flow matching it also has any payment due today.
    """

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the objective for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The `Objective`, in money.
        """
        yield Objective(fund.cost, fund.paid_now, formula=formulas.min_cost(fund))


@register("objective", "max-expected-value", family="immunization")
@dataclass(frozen=True)
class MaxExpectedValue:
    """Maximize the expected value of the portfolio less the liabilities at a later date.

    That is E Σ (a - b) v(τ, t), less trading costs. a is the portfolio's payment at time t, b the
    liabilities', and v(τ, t) the value at τ of 1 paid at t. E is the mean under the curve's
    real-world law, which is its forecast. Payments due by τ count without interest, and equities
    are left out.

    Args:
        horizon: τ, in years from today.
    """

    horizon: float

    def __post_init__(self) -> None:
        number("horizon", self.horizon, above=0, at_most=LONGEST)

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the objective for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The `Objective`, in money at the horizon.
        """
        curve = fund.required_curve("max-expected-value")
        if fund.equity is not None:
            warn("The expected value leaves out the equities: their return and their price risk.")

        def expected_price(time: Array) -> Array:
            return curve.expected_discount(self.horizon, np.maximum(time, self.horizon))

        assets, liabilities = fund.exposure(expected_price)
        costs = {side: -cost for side, cost in fund.trading_cost.items()}
        formula = formulas.max_expected_value(fund, self.horizon)
        yield Objective(assets | costs, -liabilities, maximize=True, formula=formula)


@register("objective", "max-yield", family="immunization")
@dataclass(frozen=True)
class MaxYield:
    """Maximize the portfolio's yield: the bonds' yields, each weighted by its rate risk.

    That is Σ y r / R, over the bonds held. y is a bond's yield, r the rate risk of the amount held,
    and R that of the liabilities. A rate risk, or money duration, is the value lost per unit rise
    in rates, as `MatchDuration` measures it. The model needs `MatchValue` and `MatchDuration`.
    """

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the objective for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The `Objective`, as a yearly decimal.
        """
        assets, liabilities = fund.valued(fund.rate_risk(fund.measure, "max-yield"), "max-yield")
        if liabilities <= 0:
            raise InputError("max-yield needs liabilities of positive duration. Use min-cost.")
        if len(fund.risky_instruments) > 1:
            raise InputError("max-yield weighs only the yields of bonds. Use another objective.")
        yields = fund.bonds.analytics["yield"].to_numpy()
        terms = {"face": yields * assets["face"] / liabilities}
        yield Objective(terms, maximize=True, formula=formulas.max_yield(fund))


@register("objective", "min-dispersion", family="immunization")
@dataclass(frozen=True)
class MinDispersion:
    """Minimize how widely the portfolio's payments are spread in time.

    It minimizes Σ t² a v, where a is the portfolio's payment at time t in years, and v the discount
    factor. With value and duration matched, that gives the least variance of the payment times.
    """

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the objective for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The `Objective`, in money × years².
        """
        assets, _ = fund.valued(np.square, "min-dispersion")
        yield Objective(assets, formula=formulas.min_dispersion(fund))
