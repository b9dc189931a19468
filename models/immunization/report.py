"""A solved immunization, in the fund's terms."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import LARGEST, Array, Indices
from pensopt.core.errors import InputError, collect_warnings, warn
from pensopt.core.result import Scalar
from pensopt.finance.bonds import Bonds
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve, FlatCurve
from pensopt.finance.risk_measures import (
    duration,
    present_value,
    stochastic_duration,
    yield_measures,
)
from pensopt.models.base import Report
from pensopt.models.expected_cashflows import index_values
from pensopt.models.immunization.balance_sheet_report import balance_sheet_report
from pensopt.models.immunization.collateral import Collateral
from pensopt.models.immunization.composition import composition, limited_shares, warn_of_spreads
from pensopt.models.immunization.cvar import MinCvar, independent_paths
from pensopt.models.immunization.equity import RULES
from pensopt.models.immunization.fund import Fund, asset_payments, offers_linked
from pensopt.models.immunization.headroom import CollateralSum, owes_nothing
from pensopt.models.immunization.objectives import MaxExpectedValue
from pensopt.models.immunization.positions import MaxWeight
from pensopt.models.immunization.row_kinds import RowKind, RowKinds
from pensopt.models.immunization.stress import shift_table, with_inflation_shifts
from pensopt.models.immunization.supply import warn_of_amounts_in_issue
from pensopt.models.report_validation import EMPTY
from pensopt.models.sensitivities import PaymentStream, ladder_totals, risk_ladder
from pensopt.programs.base import Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective

_LEADING = ("balance_sheet", "collateral", "growth", "swaps")  # a workbook keeps the tables' order


def portfolio_report(
    fund: Fund, terms: Sequence[object], program: MatrixProgram, solution: Solution, kinds: RowKinds
) -> Report:
    """The values and tables of any portfolio, whichever `terms` it was chosen by."""
    assert solution.point is not None
    point = program.split(solution.point)
    face = point["face"]
    warn_of_amounts_in_issue(fund.bonds, face)
    sides = {
        "asset": asset_payments(fund, point),
        "liability": fund.liability_payments,
    }
    net_cash = sum(float(i.price @ point[i.name]) for i in fund.instruments if not i.is_risky)
    assets = _asset_flows(sides["asset"], net_cash)
    outlay = sum(float(i.price @ point[i.name]) for i in fund.instruments)

    values: dict[str, Scalar] = {"cost": outlay + fund.paid_now}
    values["bond_cost"] = float(fund.price @ face)
    values |= {"opening_cash": float(point["opening_cash"][0])} if fund.has_cash else {}
    values |= {"paid_now": fund.paid_now} if fund.paid_now else {}
    if kinds.blocks(RowKind.SCENARIO):
        values["value_at_risk"] = point["value_at_risk"][0]
    for term in terms:
        if isinstance(term, MinCvar) and (end_to_end := independent_paths(term, fund.curve)):
            values["independent_paths"] = end_to_end
    values["bonds_held"] = int(np.count_nonzero(face))
    if not face.any() and kinds.blocks(RowKind.BOND_COST) and solution.status != "evaluated":
        warn(
            "No bond is held. That meets any limit on shares of the cost, so check whether "
            "max-weight or an exposure keeps the bonds out."
        )
    own_yield = values["portfolio_yield"] = yield_measures(assets, outlay).rate
    report = Report(values, _solution_tables(fund, program, solution, kinds, assets))
    if fund.held is not None:
        trades = report.tables["trades"] = _trades(fund, fund.held, face)
        trading = values["trading_cost"] = float(trades["trading_cost"].sum())
        total = values["cost"] = outlay + fund.paid_now + trading
        values["new_money"] = total - float(fund.price @ fund.held)
    if (shares := composition(fund.bonds, face, _limited_columns(terms, kinds))) is not None:
        report.tables["composition"] = shares
    if fund.curve is not None:
        _add_rate_risks(report, fund, fund.curve, assets, sides)
        values |= _credit_values(fund.bonds, face, fund.curve)
        warn_of_spreads(fund.bonds, face, fund.curve)
    rule = next((term for term in terms if isinstance(term, Collateral)), None)
    if fund.has_balance_sheet or rule is not None:
        sheet = balance_sheet_report(fund, point, values)
        values |= sheet.values
        report.tables.update(sheet.tables)
    values["collateral_headroom"] = EMPTY
    # With no curve, both sides are valued at the rate that the portfolio earns.
    if curve := fund.curve or (FlatCurve(own_yield) if abs(own_yield) < 0.9 else None):
        shifts = shift_table(assets, fund.liabilities, curve, values, fund.liability_spread)
        if fund.liabilities.moving is not None or offers_linked(fund):
            shifts = with_inflation_shifts(shifts, sides["asset"], sides["liability"], curve)
        report.tables["shifts"] = shifts
        _add_collateral(report, fund, rule, point, curve)
    for side in sides.values():
        side.warn_of_extrapolation(curve or FlatCurve(0.0))
    leading = {name: report.tables[name] for name in _LEADING if name in report.tables}
    return Report(values | index_values(fund.bonds), leading | report.tables)


def _asset_flows(payments: PaymentStream, cash: float) -> CashFlows:
    """The `cash` with any `payments` at time 0, even if that is 0, and the others that are not."""
    if abs(payments.amount).max(initial=0) > LARGEST:
        raise InputError(
            f"the portfolio's payments exceed {LARGEST:g}. Lower short_limit, or add a budget."
        )
    is_today = payments.time == 0  # as the swaps' floating legs are
    cash += float(payments.amount[is_today].sum())
    paying = np.flatnonzero(payments.amount * ~is_today)
    return CashFlows(np.append(0, payments.time[paying]), np.append(cash, payments.amount[paying]))


def _solution_tables(
    fund: Fund, program: MatrixProgram, solution: Solution, kinds: RowKinds, assets: CashFlows
) -> dict[str, pd.DataFrame]:
    """The positions with their reduced costs, the rows with their shadow prices, and the flows."""
    assert solution.point is not None
    point = program.split(solution.point)
    face = point["face"]
    reduced_cost = program.split(program.reduced_costs(solution.duals, solution.point))["face"]
    if not program.is_linear:  # off its bounds it is 0, whatever noise an interior point leaves
        lower, upper = (program.split(ends)["face"] for ends in (program.lower, program.upper))
        reduced_cost = reduced_cost * ((face <= lower) | (face >= (1 - 1e-6) * upper)) + 0.0
    tables = {
        "holdings": _holdings(fund, face, reduced_cost),
        "constraints": program.row_table(solution.point, solution.duals),
        "bonds": fund.bonds.analytics.assign(reduced_cost=reduced_cost),
        "flows": _flows(assets, fund.liabilities),
    }
    if own_blocks := kinds.blocks(RowKind.OWN):
        names = [name for block in own_blocks for name in block.names]
        tables["own_constraints"] = pd.DataFrame({"name": names})
    if fund.has_cash:
        tables["cash"] = _cash_balances(fund, point)
    if (shares := limited_shares(program, solution.point, kinds)) is not None:
        tables["shares"] = shares
    return tables


def _add_rate_risks(
    report: Report, fund: Fund, curve: Curve, assets: CashFlows, sides: Mapping[str, PaymentStream]
) -> None:
    """Add both sides' values, durations and key-rate ladder, and any equities' part."""
    values, tables = report.values, report.tables
    owed = fund.liabilities, fund.liability_curve("report")
    for side, (flows, basis) in {"asset": (assets, curve), "liability": owed}.items():
        values[f"{side}_value"] = present_value(flows, basis)
        values[f"{side}_duration"] = duration(flows, basis)
        values[f"{side}_stochastic_duration"] = stochastic_duration(flows, basis)
    # A par swap is worth 0 but for rounding, and so has no mean time of payment.
    if fund.has_balance_sheet and _is_worthless(assets, curve):
        values["asset_duration"] = values["asset_stochastic_duration"] = np.nan
    risk = fund.rate_risk(fund.measure, "duration")
    hedged = float(assets.amount @ (risk(assets.time) * curve.discount(assets.time)))
    values["unhedged_rate_risk"] = float(fund.bond_risk(fund.measure, "value-weighted") - hedged)
    if fund.equity is not None:
        equity_value = values["equity_value"] = fund.equity_exposure(np.ones_like)
        values["cost_with_equities"] = values["cost"] + equity_value
        values["equity_duration"] = fund.equity.duration
        tables["equity_rules"] = _equity_rules(fund)
    tables["ladder"] = risk_ladder(sides, curve, fund.tenors)
    values |= ladder_totals(tables["ladder"])


def _add_collateral(
    report: Report, fund: Fund, rule: Collateral | None, point: Mapping[str, Array], curve: Curve
) -> None:
    """Add the headroom, the stress of any `rule`, and a balance sheet's collateral by rise."""
    values, tables = report.values, report.tables
    if rule is not None:
        values |= {"required_headroom": rule.rise, "inflation_fall": rule.inflation_fall}
    if owes_nothing(fund, point):
        return
    collateral = CollateralSum(fund, rule or Collateral(), point, curve)
    headroom = values["collateral_headroom"] = collateral.headroom()
    if rule is not None:
        collateral.warn_of_dip(headroom)
    if "balance_sheet" in tables:
        tables["collateral"] = collateral.table(headroom)


def _is_worthless(flows: CashFlows, curve: Curve) -> bool:
    values = flows.amount * curve.discount(flows.time)
    return bool(abs(values.sum()) <= 1e-7 * abs(values).sum())


def with_expected_equities(
    report: Report, fund: Fund, horizon: float, point: Mapping[str, Array]
) -> Report:
    """`report` with the expected net value of a `point` at the `horizon`, equities included."""
    curve = fund.required_curve("max-expected-value")
    with collect_warnings():  # the program's own build gives them
        (objective,) = MaxExpectedValue(horizon).terms(fund)
    assert isinstance(objective, Objective)
    terms = objective.terms.items()
    without_equities = objective.constant + sum(
        np.dot(weights, point[name]) for name, weights in terms
    )

    def growth(time: Array) -> Array:
        return curve.expected_discount(horizon, np.maximum(time, horizon)) / curve.discount(time)

    net_value = float(without_equities + fund.equity_exposure(growth))
    return replace(report, values=report.values | {"expected_net_value_with_equities": net_value})


def _limited_columns(terms: Sequence[object], kinds: RowKinds) -> list[str]:
    """The bonds' columns, such as `issuer`, by which the program limits weights."""
    by = {term.block_name: term.by for term in terms if isinstance(term, MaxWeight)}
    columns = (by[block.name] for block in kinds.blocks(RowKind.MAX_WEIGHT))
    return [column for column in columns if column != "bond"]


def _credit_values(bonds: Bonds, face: Array, curve: Curve) -> dict[str, Scalar]:
    if bonds.promised is None:
        return {}
    lost = face @ (bonds.promised - bonds.flows) / 100
    return {"expected_default_loss": float(lost @ curve.discount(bonds.time))}


def _holdings(fund: Fund, face: Array, reduced_cost: Array) -> pd.DataFrame:
    held = np.flatnonzero(face)
    cost = face[held] * fund.price[held]
    return pd.DataFrame(
        {
            "bond": [fund.bonds.id[bond] for bond in held],
            "face": face[held],
            "cost": cost,
            "weight": cost / (cost.sum() or np.nan),
            "reduced_cost": reduced_cost[held],
            **_identifying_columns(fund.bonds, held),
        }
    )


def _identifying_columns(bonds: Bonds, held: Indices) -> dict[str, Any]:
    """The columns by which a reader knows the bonds, as far as they were given."""
    columns: dict[str, Any] = {}
    if bonds.name is not None:
        columns["name"] = [bonds.name[bond] for bond in held]
    if bonds.coupon is not None:
        columns["coupon"] = bonds.coupon[held]
    if bonds.maturity_date is not None:
        columns["maturity"] = [bonds.maturity_date[bond].isoformat() for bond in held]
    else:
        columns["years"] = bonds.maturity[held]
    return columns


def _cash_balances(fund: Fund, point: Mapping[str, Array]) -> pd.DataFrame:
    """The cash in hand today and after each matched payment. A debt is negative."""
    balance = point["cash"] - point.get("debt", 0.0)
    return pd.DataFrame(
        {
            "time": np.append(0.0, fund.liabilities.time[: len(balance)]),
            "cash": np.append(point["opening_cash"], balance),
        }
    )


def _flows(assets: CashFlows, liabilities: CashFlows) -> pd.DataFrame:
    time = np.union1d(assets.time, liabilities.time)
    received, paid = (
        np.bincount(np.searchsorted(time, side.time), side.amount, len(time))
        for side in (assets, liabilities)
    )
    return pd.DataFrame(
        {"time": time, "assets": received, "liabilities": paid, "net": received - paid}
    )


def _trades(fund: Fund, held: Array, face: Array) -> pd.DataFrame:
    traded = np.flatnonzero(abs(face - held) > 1e-9 * fund.unit)
    trade = (face - held)[traded]
    return pd.DataFrame(
        {
            "bond": [fund.bonds.id[bond] for bond in traded],
            "held": held[traded],
            "trade": trade,
            "trading_cost": abs(trade) * fund.trading_cost["buy"][traded],
        }
    )


def _equity_rules(fund: Fund) -> pd.DataFrame:
    risks = dict.fromkeys(RULES, np.nan)
    for rule in RULES:
        with suppress(InputError):  # duration-share does not always apply
            risks[rule] = fund.bond_risk(fund.measure, rule)
    table = pd.DataFrame({"rule": list(risks), "bond_rate_risk": list(risks.values())})
    return table.assign(unhedged_rate_risk=risks["value-weighted"] - table["bond_rate_risk"])
