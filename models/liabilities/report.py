"""The values and tables of a defined-benefit fund's valuation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import collect_warnings
from pensopt.core.result import Scalar
from pensopt.finance import risk_measures as measures
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve, DiscountCurve
from pensopt.models.base import Report
from pensopt.models.liabilities.cohorts import ORIGINS
from pensopt.models.liabilities.longevity import draw_futures, life_expectancy_fan, value_futures
from pensopt.models.liabilities.plan import STATES
from pensopt.models.liabilities.projection import ExpectedFlows, Projection
from pensopt.models.liabilities.reserves import Reserves, value_reserves
from pensopt.models.liabilities.rules import IN_PAYMENT
from pensopt.models.liabilities.scheme import Prices, Scheme, total_flows
from pensopt.models.liabilities.simulation import simulate_flows
from pensopt.models.sensitivities import BASIS_POINT, PaymentStream
from pensopt.models.valuation import flow_measures, warn_of_impossible_duration

_SHIFTS, _HORIZONS = (-0.01, 0.0, 0.01), (25, 50)
_RISK_PERCENTILES = {"p005": 0.5, "p5": 5, "p95": 95, "p995": 99.5}
_NO_SECTION = "(none)"


@dataclass(frozen=True, eq=False)
class FundValuation:
    """A `scheme` at some `prices`, with each section's flows and their `net` sum, on a `curve`.

    The `accumulated_reserve` is money that counts in the total, at time 0.
    """

    scheme: Scheme
    prices: Prices
    section_flows: Sequence[ExpectedFlows]
    net: CashFlows
    curve: Curve
    accumulated_reserve: float

    @cached_property
    def _discount(self) -> Array:
        return self.curve.discount(self.net.time)

    def report(self, paths: int, trend_paths: int, seed: int, retirement_age: int) -> Report:
        """Value it, with so many simulations of its lives and futures of its trend."""
        report, risks = self._expected_report(), []
        if paths:
            risks.append(self._add_single_lives(report, paths, seed))
        futures = draw_futures(self.scheme, trend_paths, seed) if trend_paths else []
        if futures:
            values = value_futures(self.scheme, self.prices, self._discount, futures)
            risk = _risk("trend", values - self._discount @ self.net.amount)
            report.values.update(longevity_std=risk["std"], longevity_p995=risk["p995"])
            risks.append(risk)
        if risks:
            report.tables["risks"] = pd.DataFrame(risks)
        if (fan := life_expectancy_fan(self.scheme.tables, retirement_age, futures)) is not None:
            report.tables["life_expectancy"] = fan
        return report

    def _expected_report(self) -> Report:
        net, flows = self.net, total_flows(self.section_flows)
        total = CashFlows(net.time, net.amount + self.accumulated_reserve * (net.time == 0))
        warn_of_impossible_duration(total, self.curve)
        heads, by_origin, section_reserves = self._project_sections()
        values = self._values(total, flows, Reserves(*np.sum(section_reserves, axis=0)))
        tables = {
            "flows": pd.DataFrame(_flow_columns(flows)),
            "states": _by_state(heads, range(len(STATES))),
            "sensitivity": _sensitivity(total, self.curve),
            "benefits_by_state": _by_state(flows.benefits, sorted(IN_PAYMENT)),
            "benefits_by_origin": _by_year(dict(zip(ORIGINS, by_origin.T, strict=True))),
        }
        if self.prices.inflation is not None:
            stream = PaymentStream.of_liabilities(net, self.prices.inflation)
            stream.warn_of_extrapolation(self.curve)
            values["liability_ie01"] = BASIS_POINT * float(self._discount @ stream.inflation_risk)
            tables["flows"]["moving"] = flows.moving
        if self.scheme.members.section is not None:
            tables |= self._section_tables(section_reserves)
        return Report(values, tables)

    def _project_sections(self) -> tuple[Array, Array, list[Reserves]]:
        """The yearly numbers by state and benefits by origin, and each section's reserves."""
        scheme, reserves = self.scheme, []
        heads = np.zeros((scheme.years, len(STATES)))
        by_origin = np.zeros((scheme.years, len(ORIGINS)))
        for group in scheme.groups:
            rules = scheme.rules(group, self.prices)
            projection = Projection(group.cohorts, rules, scheme.rates)
            heads += projection.heads()
            by_origin += projection.benefits_by_origin()
            reserves.append(value_reserves(group.cohorts, rules, scheme.rates, self._discount))
        return heads, by_origin, reserves

    def _values(
        self, total: CashFlows, flows: ExpectedFlows, reserves: Reserves
    ) -> dict[str, Scalar]:
        total_measures = flow_measures(total, self.curve)
        benefits = self._discount @ flows.benefits.sum(axis=1)
        # With `accrued_only` nothing is paid in, so no rate on salaries could pay for anything.
        salaries = 0 if self.scheme.accrued_only else self._discount @ flows.salaries
        return {
            "total_liability": total_measures.pop("present_value"),
            "active_reserve": reserves.active.item(),
            "deferred_reserve": reserves.deferred.item(),
            "pensioner_reserve": reserves.pensioner.item(),
            "accumulated_reserve": self.accumulated_reserve,
            "accrued_liability": reserves.accrued.item(),
            "normal_cost": reserves.normal_cost.item(),
            "average_premium": float(benefits / (salaries or np.nan)),
            "members": float(self.scheme.members.count.sum()),
            **total_measures,
        }

    def _section_tables(self, reserves: Sequence[Reserves]) -> dict[str, pd.DataFrame]:
        sections = [group.section for group in self.scheme.groups]
        names = [section.name or _NO_SECTION for section in sections]
        totals = {
            "section": names,
            "members": [self.scheme.members.count[section.rows].sum() for section in sections],
            "liability": [own.total.item() for own in reserves],
            "accrued_liability": [own.accrued.item() for own in reserves],
            "normal_cost": [own.normal_cost.item() for own in reserves],
        }
        parts = [_flow_columns(flows) for flows in self.section_flows]
        by_year = {"section": np.repeat(names, self.scheme.years)}
        by_year |= {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}
        return {"sections": pd.DataFrame(totals), "section_flows": pd.DataFrame(by_year)}

    def _add_single_lives(self, report: Report, paths: int, seed: int) -> dict[str, Scalar]:
        """Add the spread of simulated lives to the `report`, and give its row of the risks."""
        flows = simulate_flows(self.scheme.lives(self.prices), paths, seed)
        low, high = np.percentile(flows, [5, 95], axis=0)
        report.tables["flows"] = report.tables["flows"].assign(
            simulated_mean=flows.mean(axis=0), simulated_std=flows.std(axis=0), p5=low, p95=high
        )
        values = flows @ self._discount
        # Simulated ages are rounded, which may move the mean by more than a large fund's spread.
        risk = _risk("single lives", values - values.mean())
        report.values["liability_std"] = risk["std"]
        return risk


def _flow_columns(flows: ExpectedFlows) -> dict[str, Array]:
    return {
        "year": np.arange(len(flows.net)),
        "contributions": flows.contributions,
        "benefits": flows.benefits.sum(axis=1),
        "net": flows.net,
    }


def _by_state(amounts: Array, states: Sequence[int]) -> pd.DataFrame:
    """A table by year of the `amounts`, which are years x states, in some of the `states`."""
    return _by_year({STATES[state]: amounts[:, state] for state in states})


def _by_year(columns: Mapping[str, Array]) -> pd.DataFrame:
    years = len(next(iter(columns.values())))
    return pd.DataFrame({"year": np.arange(years), **columns})


def _risk(name: str, changes: Array) -> dict[str, Scalar]:
    """The row of a risk that makes these `changes` in the liability."""
    percentiles = np.percentile(changes, list(_RISK_PERCENTILES.values())).tolist()
    row: dict[str, Scalar] = {"risk": name, "std": float(changes.std())}
    row.update(zip(_RISK_PERCENTILES, percentiles, strict=True))
    return row


def _sensitivity(flows: CashFlows, curve: Curve) -> pd.DataFrame:
    """The measures with the spot rates shifted, and with the flows cut off at a horizon."""
    rows, nodes = [], np.arange(1.0, len(flows) + 1)
    for horizon, shift in product([h for h in _HORIZONS if h < len(flows)] + [len(flows)], _SHIFTS):
        early_flows = CashFlows(flows.time[:horizon], flows.amount[:horizon])
        with collect_warnings():  # the curve has had its say, and its copies would repeat it
            shifted_curve = DiscountCurve(nodes, curve.shifted_discount(nodes, shift))
        values = early_flows.amount * shifted_curve.discount(early_flows.time)
        risk = (
            curve.rate_risk(early_flows.time)
            @ values
            / (measures.present_value(early_flows, shifted_curve) or np.nan)
        )
        figures = flow_measures(early_flows, shifted_curve) | {
            "stochastic_duration": curve.time_of_risk(float(risk))
        }
        rows.append({"horizon": horizon, "shift": shift} | figures)
    return pd.DataFrame(rows)
