"""Value and rate risk of liabilities, and the analytics of bonds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pensopt.core.checks import number, numbers
from pensopt.core.errors import InputError, warn
from pensopt.core.registry import register
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.core.result import Scalar
from pensopt.finance import risk_measures as measures
from pensopt.finance.bonds import Bonds
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.credit import Credit
from pensopt.finance.curves import Curve, check_curve
from pensopt.finance.extrapolation import warn_of_bonds_beyond
from pensopt.finance.inflation import Inflation
from pensopt.finance.spread_curve import at_spread
from pensopt.finance.time_axis import LONGEST
from pensopt.models.base import Evaluation, Report
from pensopt.models.expected_cashflows import (
    common_inflation,
    expected_bonds,
    index_values,
    project_liabilities,
    warn_of_two_views,
)
from pensopt.models.liability_basis import check_spread, spread_values
from pensopt.models.report_metadata import ReportMetadata
from pensopt.models.sensitivities import BASIS_POINT, PaymentStream, ladder_totals, risk_ladder

_MEASURES = (
    measures.present_value,
    measures.duration,
    measures.second_order_duration,
    measures.dispersion,
    measures.stochastic_duration,
)


def flow_measures(flows: CashFlows, curve: Curve) -> dict[str, Scalar]:
    """By name, the present value of `flows` on `curve`, their durations and their dispersion."""
    return {measure.__name__: measure(flows, curve) for measure in _MEASURES}


def warn_of_impossible_duration(flows: CashFlows, curve: Curve) -> None:
    """Warn of a duration outside the payments' span, as when flows of opposite sign cancel."""
    years, time = measures.duration(flows, curve), flows.time
    if years < -1e-6 or years > time[-1] + 1e-6:
        warn(
            f"The duration, {years:.4g} years, is outside the payments' span of 0 to "
            f"{time[-1]:.4g}, because flows of opposite sign cancel. It is a sensitivity, not a "
            "mean time: value the two sides apart."
        )


@register("model", "valuation")
@dataclass(frozen=True, eq=False)
class Valuation(Evaluation):
    """Value liabilities or bonds, and measure how they move with interest rates and inflation.

    The liabilities get their present value, their duration (the mean time of payment, weighted by
    present value) and related measures, and their value at `horizon` after each of the `shifts`.
    The table `ladder` gives by tenor their PV01, the money by which their value rises if rates fall
    by 0.0001, and their IE01, the same if inflation rises by 0.0001. Each bond gets its price,
    yield and risks.

    Args:
        liabilities: the payments owed, in money. Give these, `bonds`, or both.
        curve: discounts the payments. Liabilities need it, as do bonds without prices.
        bonds: the bonds to analyse, each per 100 of face.
        tenors: the maturities among which the risks are split, in years, rising.
        horizon: the time at which the shifted liabilities are valued, in years. By default it is
            their duration.
        shifts: each a yearly decimal that is added today to the rates of all maturities.
        inflation: the expected inflation. It projects index-linked bonds and liabilities in
            place of the one that they were made with.
        credit: the expected defaults, by which the bonds' payments are cut.
        liability_spread: a yearly decimal that is added to the curve's spot rates, in its
            compounding, to discount the liabilities: 0.005 for gilts + 0.5%.
    """

    name: ClassVar[str] = "valuation"
    imports = ("scipy.optimize",)

    liabilities: CashFlows | None = None
    curve: Curve | None = None
    bonds: Bonds | None = None
    tenors: Sequence[float] = measures.KEY_TENORS
    horizon: float | None = None
    shifts: Sequence[float] = (-0.02, -0.01, 0.0, 0.01, 0.02)
    inflation: Inflation | None = field(default=None, kw_only=True)
    credit: Credit | None = field(default=None, kw_only=True)
    liability_spread: float = field(default=0.0, kw_only=True, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        check_curve("curve", self.curve)
        if self.liabilities is None and self.bonds is None:
            raise InputError("there is nothing to value. Give liabilities and a curve, or bonds.")
        if self.liabilities is not None and self.curve is None:
            raise InputError('valuing liabilities needs a curve. Add one, such as kind = "flat".')
        if self.bonds is not None and self.bonds.price is None and self.curve is None:
            raise InputError("the bonds have no price. Give a price for each, or a curve.")
        check_spread(self.liability_spread, self.curve)
        if self.liability_spread and self.liabilities is None:
            raise InputError(
                "liability_spread has no liabilities to value. Add some, or remove it."
            )
        if isinstance(self.credit, Credit) and self.credit.spread_volatility:
            raise InputError(
                "spread_volatility counts only in an immunization's tracking error, and a "
                "valuation has none. Remove it."
            )
        if self.horizon is not None:
            number("horizon", self.horizon, at_least=0, at_most=LONGEST)
        measures.key_rate_weights(np.zeros(1), self.tenors)
        numbers("shifts", self.shifts, above=-0.5, below=0.5)

    def evaluate(self) -> Report:
        report, inflation = Report(), common_inflation(self.inflation, self.bonds, None)
        if self.liabilities is not None and self.curve is not None:
            inflation, owed = project_liabilities(self.inflation, self.bonds, self.liabilities)
            warn_of_two_views(self.inflation, self.bonds, self.liabilities)
            report = self._liability_report(owed, at_spread(self.curve, self.liability_spread))
            report.values.update(spread_values(self.liability_spread))
            side = PaymentStream.of_liabilities(owed, inflation, self.liability_spread)
            side.warn_of_extrapolation(self.curve)
            report.tables["ladder"] = risk_ladder({"liability": side}, self.curve, self.tenors)
            report.values.update(ladder_totals(report.tables["ladder"]))
        if self.bonds is not None:
            bonds = expected_bonds(self.bonds, inflation, self.credit)
            report.tables["bonds"] = self._bond_table(bonds)
            report.values.update(index_values(bonds))
        return report

    def report_metadata(self) -> ReportMetadata:
        """Its bonds' valuation date, for its reports."""
        return ReportMetadata(None if self.bonds is None else self.bonds.valuation_date)

    def _bond_table(self, bonds: Bonds) -> pd.DataFrame:
        table = bonds.priced(self.curve).analytics.copy()
        if self.curve is not None:
            warn_of_bonds_beyond(bonds.id, bonds.time, bonds.flows, self.curve)
            discount = self.curve.discount(bonds.time)
            table["curve_price"] = bonds.flows @ discount
            table["pv01"] = BASIS_POINT * (bonds.flows @ (bonds.time * discount))
            table["ie01"] = BASIS_POINT * (bonds.inflation_risk @ discount)
        if bonds.linkage is not None:
            all_bonds = PaymentStream.of_bonds(bonds, np.ones(len(bonds)))
            all_bonds.warn_of_extrapolation(self.curve or bonds.linkage.inflation.curve)
        return table

    def _liability_report(self, flows: CashFlows, curve: Curve) -> Report:
        price = measures.present_value(flows, curve)
        warn_of_impossible_duration(flows, curve)
        at_yield = measures.yield_measures(flows, price, curve.compounding)
        values = flow_measures(flows, curve) | {
            "yield": at_yield.rate,
            "modified_duration": at_yield.modified_duration,
            "convexity": at_yield.convexity,
        }
        horizon = (
            max(0.0, measures.duration(flows, curve)) if self.horizon is None else self.horizon
        )
        horizon_values = [
            measures.horizon_value(flows, curve, horizon, shift) for shift in self.shifts
        ]
        discount = curve.discount(flows.time)
        tables: dict[str, dict[str, Any]] = {
            "flows": {
                "time": flows.time,
                "amount": flows.amount,
                "discount": discount,
                "present_value": flows.amount * discount,
            },
            "key_rates": {
                "tenor": self.tenors,
                "duration": measures.key_rate_durations(flows, curve, self.tenors),
            },
            "horizon": {
                "shift": self.shifts,
                "reinvested": [value.reinvested for value in horizon_values],
                "sale_price": [value.sale_price for value in horizon_values],
                "value": [value.total for value in horizon_values],
            },
        }
        frames = {name: pd.DataFrame(columns) for name, columns in tables.items()}
        return Report(values | {"horizon": horizon}, frames)
