"""Bond portfolios' net values at a horizon, on the same scenarios.

A generator gives fresh paths. A history or a table has only its own, and a portfolio that was
chosen on those is flattered by them, so the scores say which were.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import collect_warnings, join_names, warn
from pensopt.core.result import Result
from pensopt.core.seeds import Stream, stream_seed
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.finance.spread_curve import at_spread
from pensopt.finance.tails import tail_scores
from pensopt.models.immunization.cvar import MinCvar, fitted_paths
from pensopt.models.immunization.horizon import horizon_curves, horizon_discounts, path_batches
from pensopt.reports.view import Answers, ScoringPaths
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.rates.short_rate import ShortRate, with_curves
from pensopt.scenarios.sets import SAME_TIME, ScenarioSet, curves_on_dates, draw_scenarios

_PATHS, _LEVEL = 10_000, 0.95
_SEED = stream_seed(0, Stream.COMPARISON)
_BY = "the comparison"
_OTHER_RISKS = {  # each with the values that are not 0 in a result that has it
    "inflation": ("asset_ie01", "liability_ie01"),
    "equities or growth assets": ("equity_value", "growth"),
}


def payments(result: Result) -> tuple[CashFlows, CashFlows]:
    """The payments of the assets, and those of the liabilities, on the same dates."""
    flows = result.tables["flows"]
    time, assets, owed = (flows[name].to_numpy() for name in ("time", "assets", "liabilities"))
    return CashFlows(time, assets), CashFlows(time, owed)


def short_rate_scores(answers: Answers) -> dict[str, dict[str, float]]:
    """By study, the net value in a year under the first short-rate model, if any study has one."""
    models = (model.curve for model, _ in answers.values() if isinstance(model.curve, ShortRate))
    if (first := next(models, None)) is None:
        return {name: {} for name in answers}
    law = first.under("real-world")
    curves = curves_on_dates(with_curves(law.generate(_PATHS, 1.0, 1, _SEED), law), 1.0)
    values = {name: _net_values(*answer, law, curves) for name, answer in answers.items()}
    return {
        name: {"mean_in_a_year": own.mean(), "worst_5%_in_a_year": _tail_mean(own)}
        for name, own in values.items()
    }


def first_whole_curves(answers: Answers) -> ScoringPaths | None:
    """The scenarios and horizon of the first `min-cvar` whose scenarios have whole curves."""
    for _, objective, paths in _fitted_paths(answers):
        if paths.curves is not None:
            return ScoringPaths(objective.scenarios, objective.horizon)
    return None


def curve_scores(
    answers: Answers, scoring: ScoringPaths, fallback: Curve
) -> tuple[dict[str, dict[str, float]], pd.DataFrame]:
    """By study, the net value on the `scoring` paths; and a table that says what those are.

    The `fallback` curve stands in for today's, if no study has one.
    """
    today = next((model.curve for model, _ in answers.values() if model.curve is not None), None)
    paths = draw_scenarios(scoring.scenarios, _PATHS, scoring.horizon, 1, _SEED, today)
    owed = next(iter(answers.values()))[0].fund.liabilities
    receipts = [payments(result)[0] for _, result in answers.values()]
    receipt_times = np.concatenate([flows.time[flows.amount != 0] for flows in receipts])
    curves = horizon_curves(paths, scoring.horizon, today, owed, receipt_times, _BY)
    _warn_of_other_risks(answers)
    fitted = _fitted_studies(answers, paths)
    if fitted:
        warn(
            f"These scenarios are no fresh test of {join_names(fitted, 4)}: min-cvar chose the "
            "portfolio on some or all of them, which flatters its scores. For a fair test, give "
            "the comparison other scenarios, such as later years of a history."
        )
    scores, rows, origins = {}, [], curves.origins()
    for name, answer in answers.items():
        values = _net_values(*answer, today or fallback, curves)
        scores[name] = {
            "mean_at_horizon": values.mean(),
            "worst_5%_at_horizon": _tail_mean(values),
            "worst_at_horizon": values.min(),
        }
        row: dict[str, Any] = {"study": name, "horizon": scoring.horizon, "paths": len(values)}
        if origins is not None:
            row["independent_paths"] = origins.end_to_end
            row["worst_start"] = origins.start[int(values.argmin())].isoformat()
        rows.append(row | {"fitted": name in fitted})
    return scores, pd.DataFrame(rows)


def _warn_of_other_risks(answers: Answers) -> None:
    """Say who has risks that the scores leave out, even if the scenarios have series for them."""
    for risk, names in _OTHER_RISKS.items():
        studies = [name for name, (_, own) in answers.items() if any(map(own.values.get, names))]
        if studies:
            warn(
                "The net values at the horizon move only with interest rates, so they leave out "
                f"the risk of {risk} in {join_names(studies, 4)}."
            )


def _fitted_paths(answers: Answers) -> Iterator[tuple[str, MinCvar, ScenarioSet]]:
    """Each study that gives `min-cvar` scenarios, with that objective and the paths it drew."""
    for name, (model, _) in answers.items():
        objective = model.objective
        if isinstance(objective, MinCvar) and objective.scenarios is not None:
            with collect_warnings():  # the study gave them
                paths = fitted_paths(objective, model.curve)
            yield name, objective, paths


def _fitted_studies(answers: Answers, paths: ScenarioSet) -> list[str]:
    """The studies whose portfolios were chosen on some of these `paths`."""
    return [name for name, _, own in _fitted_paths(answers) if _have_common_path(own, paths)]


def _have_common_path(one: ScenarioSet, other: ScenarioSet) -> bool:
    """Whether two histories' paths cover a common month, or two other sets share a path."""
    months = _months_covered(one), _months_covered(other)
    if all(months):
        return bool(months[0] & months[1])
    times = [time for time in one.time if abs(other.time - time).min() <= SAME_TIME < time]
    if not times:
        return False
    return bool(_states_at(one, times[0]) & _states_at(other, times[0]))


def _months_covered(paths: ScenarioSet) -> set[int]:
    """The calendar months whose moves a history's `paths` hold. Other paths cover none."""
    if paths.curves is None or (origins := paths.curves.origins()) is None:
        return set()
    months = range(round(12 * paths.time[-1]))
    return {12 * day.year + day.month + month for day in origins.start for month in months}


def _states_at(paths: ScenarioSet, time: float) -> set[bytes]:
    """What drives each path's curve at one `time`."""
    factors = paths["rate"] if paths.curves is None else paths.curves.factors
    return {state.tobytes() for state in factors[:, paths.steps_at(time)]}


def _net_values(model: Any, result: Result, today: Curve, curves: PathCurves) -> Array:
    """Assets less liabilities on each of the `curves`, whose one date is the horizon."""
    assets, liabilities = payments(result)
    horizon, values = curves.time[:1], result.values
    # The spread lowers each price by the share that it lowers today's price for that term.
    terms, basis = np.maximum(assets.time - horizon, 0), model.curve or today
    kept = at_spread(basis, model.liability_spread).discount(terms) / basis.discount(terms)
    time, net, riskless = assets.time, assets.amount - kept * liabilities.amount, 0.0
    if "balance_sheet" in result.tables:
        # Floating legs and the loan bear interest. So then do cash and growth assets.
        interest, growth = 1 / today.discount(horizon)[0] - 1, values["growth"]
        riskless = growth + interest * (growth + assets.amount[time == 0].sum())
    if "equity_value" in values:  # they move as a zero-coupon bond of their duration
        years = np.array([values["equity_duration"]])
        face = values["equity_value"] / today.discount(years)
        time, net = np.append(time, years), np.append(net, face)
    batches = path_batches(curves, len(time))
    return riskless + np.concatenate([horizon_discounts(batch, time) @ net for batch in batches])


def _tail_mean(values: Array) -> float:
    return float(tail_scores(values, np.ones(len(values)), _LEVEL).mean())
