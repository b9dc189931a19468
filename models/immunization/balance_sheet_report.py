"""The values and tables of a fund that has swaps, a loan, or assets to spend."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.models.base import Report
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.instruments import SwapPositions
from pensopt.models.report_validation import EMPTY
from pensopt.models.sensitivities import BASIS_POINT

_RISKS = ("pv01", "ie01")
_NO_COST = 1e-7  # of the positions: what a solver's rounding may leave of a cost of 0


def balance_sheet_report(
    fund: Fund, point: Mapping[str, Array], values: Mapping[str, Any]
) -> Report:
    """What the balance sheet adds to the `values` of the portfolio at a `point`."""
    held = {instrument.name: float(point[instrument.name].sum()) for instrument in fund.instruments}
    exposure, cost = values["bond_cost"] + held.get("notional", 0.0), values["cost"]
    own: dict[str, Any] = {
        "cash": held.get("opening_cash", 0.0),
        "repo": held.get("loan", 0.0),
        "growth": held.get("growth", 0.0),
        "leverage": exposure / cost if cost > _NO_COST * max(abs(exposure), fund.unit) else EMPTY,
    }
    owed = values.get("liability_value", np.nan) + fund.paid_now
    tables = {}
    if fund.assets is not None:
        own["funding_level"] = fund.assets / (owed or np.nan)
    if fund.swap_positions is not None:
        tables["swaps"] = _swaps(fund.swap_positions, point["notional"])
    if fund.growth is not None and fund.assets is not None:
        amount = point["growth"] + 0.0
        columns = {"asset": fund.growth.id, "amount": amount, "weight": amount / fund.assets}
        tables["growth"] = pd.DataFrame(columns)
    tables["balance_sheet"] = _balance_sheet(fund, {**values, **own}, owed, tables.get("swaps"))
    return Report(own, tables)


def _swaps(swaps: SwapPositions, notional: Array) -> pd.DataFrame:
    per_basis_point = BASIS_POINT * swaps.curve.discount(swaps.time)
    return pd.DataFrame(
        {
            "swap": swaps.swaps.id,
            "notional": notional + 0.0,
            "fixed_rate": swaps.fixed_rate,
            "pv01": notional * swaps.weighted_flows(per_basis_point * swaps.time) + 0.0,
            "ie01": notional * (swaps.inflation_risk @ per_basis_point) + 0.0,
        }
    )


def _balance_sheet(
    fund: Fund, values: Mapping[str, Any], owed: float, swaps: pd.DataFrame | None
) -> pd.DataFrame:
    """Each item at market prices, after trading costs, with its PV01 and IE01, and the totals."""

    def risks(side: str) -> Array:
        return np.array([values.get(f"{side}_{risk}", np.nan) for risk in _RISKS])

    swap_risks = np.array([0.0 if swaps is None else swaps[risk].sum() for risk in _RISKS])
    bond_risks = risks("asset") - swap_risks
    bond_risks[abs(bond_risks) < 1e-12 * abs(swap_risks)] = 0.0
    items = {"bonds": np.append(values["bond_cost"], bond_risks)}
    if swaps is not None:
        items["swaps"] = np.append(0.0, swap_risks)
    for item, amount, is_on_offer in (
        ("cash", values["cash"] + fund.paid_now, True),
        ("repo", -values["repo"], fund.repo is not None),
        ("growth", values["growth"], fund.growth is not None),
    ):
        if is_on_offer:
            items[item] = np.array([amount, 0.0, 0.0])
    if fund.equity is not None:  # they count as one payment at their duration
        worth = values["equity_value"]
        items["equities"] = np.array([worth, BASIS_POINT * fund.equity.duration * worth, 0.0])
    items["net assets"] = np.sum(list(items.values()), axis=0)
    if fund.curve is not None:
        items["liabilities"] = -np.append(owed, risks("liability"))
        items["surplus"] = items["net assets"] + items["liabilities"]
    amount, pv01, ie01 = np.array(list(items.values())).T + 0.0
    return pd.DataFrame({"item": list(items), "amount": amount, "pv01": pv01, "ie01": ie01})
