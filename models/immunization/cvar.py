"""Minimum conditional value at risk (CVaR), or expected shortfall, over rate scenarios.

The CVaR of a loss L at level β is the least, over α, of α + E max(L - α, 0) / (1 - β), and the
value at risk is an α that attains it. With a variable for each scenario's excess over α, that is a
linear program. See Rockafellar and Uryasev (2000), "Optimization of conditional value-at-risk",
Journal of Risk.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, number, whole, within_limit
from pensopt.core.errors import InputError, collect_warnings, join_names, warn
from pensopt.core.registry import register
from pensopt.finance.curves import Curve
from pensopt.finance.time_axis import LONGEST
from pensopt.models.expected_cashflows import require_fixed
from pensopt.models.immunization import formulas
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.horizon import (
    horizon_curves,
    horizon_discounts,
    path_batches,
    short_rate_model,
)
from pensopt.models.immunization.positions import budget_row
from pensopt.models.immunization.row_kinds import DeclaresRows, RowKind
from pensopt.programs.terms import Objective, Term, Variables
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.sets import (
    FixedPaths,
    Scenarios,
    ScenarioSet,
    curves_on_dates,
    draw_scenarios,
    warn_of_unused_paths,
)

MAX_SCENARIO_ENTRIES = 50_000_000
MAX_SCENARIO_PRICES = 1_000_000_000  # they take time, but are never all in memory
_PATHS = 1000


def _warn_of_equity_risk(fund: Fund) -> None:
    """Say that a shortfall over rate scenarios leaves out any equities' own risk."""
    if fund.equity is not None and fund.equity.share:
        warn(
            f"min-cvar moves only interest rates, so the {fund.equity.share:.0%} in equities "
            "counts as a bond of their duration. Their price risk is left out, and the fund's "
            "true shortfall is larger."
        )


def _require_fixed_payments(fund: Fund) -> None:
    require_fixed(fund.bonds, fund.liabilities, "min-cvar")
    if linked := [instrument.name for instrument in fund.instruments if instrument.is_linked]:
        raise InputError(
            f"min-cvar moves only interest rates, so it cannot take {join_names(linked)}, whose "
            "payments follow inflation. Measure both risks with min-tracking-error."
        )


def _warn_of_thin_tail(level: float, curves: PathCurves) -> None:
    paths = len(curves)
    if (origins := curves.origins()) is not None:
        if (1 - level) * origins.end_to_end < 1 - 1e-9:
            warn(
                f"Only {origins.end_to_end:,} of the history's paths would fit end to end, and the "
                f"worst {100 * (1 - level):.3g}% of those is less than one. So min-cvar may see a "
                "single episode, and understate the shortfall. Give a longer history, or lower "
                "the horizon or the level."
            )
    elif (1 - level) * paths < 1 - 1e-9:
        warn(
            f"The worst {100 * (1 - level):.3g}% of {paths} scenarios is less than one path, so "
            "min-cvar sees only the worst one drawn, and understates the shortfall. Give "
            f"{10 / (1 - level):,.0f} paths or more, or lower the level."
        )


def _require_few_scenarios(paths: int, bonds: int, dates: int) -> None:
    within_limit("scenarios x bonds", paths * bonds, MAX_SCENARIO_ENTRIES, "Take fewer paths.")
    within_limit("scenarios x dates", paths * dates, MAX_SCENARIO_PRICES, "Take fewer paths.")


@register("objective", "min-cvar", family="immunization")
@dataclass(frozen=True, eq=False)
class MinCvar(DeclaresRows):
    """Minimize the mean loss in the worst scenarios for interest rates.

    That is the conditional value at risk (CVaR), by Rockafellar and Uryasev's linear program. A
    loss is the liabilities' value less the assets' at `horizon`, in money, and trading costs are
    added to it. Payments that are due by then count at their amount, with no interest. No payment
    may follow inflation.

    Args:
        horizon: when the loss is measured, in years from today.
        level: a probability: 0.95 takes the worst 5% of the scenarios. It warns if that is less
            than one of them.
        budget: the most that the portfolio may cost, in money.
        paths: how many scenarios a generator draws.
        seed: a whole number that fixes those draws.
        scenarios: a history, a generator or a `ScenarioSet`. If they have whole curves, each
            path's curve at `horizon` gives the values, and it warns unless they start on the
            model's curve. Otherwise that curve must be a short-rate model, and their series `rate`
            its rate. By default, that model's real-world law, which is its forecast.
    """

    row_kind = RowKind.SCENARIO

    horizon: float
    level: float = 0.95
    budget: float | None = None
    paths: int = _PATHS
    seed: int = 0
    scenarios: Scenarios | None = None

    def __post_init__(self) -> None:
        number("horizon", self.horizon, above=0, at_most=LONGEST)
        number("level", self.level, at_least=0, below=1)
        whole("paths", self.paths, at_least=1)
        if self.budget is not None:
            number("budget", self.budget)

    def declared_blocks(self) -> dict[str, RowKind]:
        kinds = [RowKind.SCENARIO] if self.budget is None else [RowKind.SCENARIO, RowKind.BUDGET]
        return {kind.block_name: kind for kind in kinds}

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the objective for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The variables `value_at_risk` and `excess_loss`, a row `scenario.N` for each scenario,
                any row `budget`, and the `Objective`. All are in money.
        """
        _require_fixed_payments(fund)
        _warn_of_equity_risk(fund)
        assets, owed = self._scenario_values(fund)
        count = len(owed)
        labels = range(1, count + 1)
        yield Variables("value_at_risk", lower=-np.inf, unit=fund.unit, symbol=r"\alpha")
        yield Variables("excess_loss", labels, unit=fund.unit, symbol="e_s")
        tail = {"value_at_risk": np.ones((count, 1)), "excess_loss": sparse.eye_array(count)}
        loss = formulas.scenario_loss(fund, self.horizon)
        yield RowKind.SCENARIO.rows(assets | tail, lower=owed, labels=labels, formula=loss)
        if self.budget is not None:
            yield budget_row(fund, self.budget)
        weight = 1 / ((1 - self.level) * count)
        yield Objective(
            {"value_at_risk": 1.0, "excess_loss": weight, **fund.trading_cost},
            formula=formulas.min_cvar(fund, self.horizon, self.level),
        )

    def _scenario_values(self, fund: Fund) -> tuple[dict[str, Array], Array]:
        """The `_horizon_values` in every scenario, which are priced batch by batch."""
        positions = sum(len(instrument.price) for instrument in fund.risky_instruments)
        dates = max(len(fund.liabilities), *(len(i.time) for i in fund.risky_instruments))
        if not isinstance(self.scenarios, ScenarioSet | FixedPaths):
            _require_few_scenarios(self.paths, positions, dates)
        warn_of_unused_paths(self.scenarios, self.paths, _PATHS)
        paths = fitted_paths(self, fund.curve)
        _require_few_scenarios(len(paths), positions, dates)  # a set has its own count
        receipts = np.concatenate([instrument.time for instrument in fund.risky_instruments])
        curves = horizon_curves(
            paths, self.horizon, fund.curve, fund.liabilities, receipts, "min-cvar"
        )
        _warn_of_thin_tail(self.level, curves)
        values = [_horizon_values(fund, batch) for batch in path_batches(curves, dates)]
        assets, owed = zip(*values, strict=True)
        terms = {name: np.concatenate([batch[name] for batch in assets]) for name in assets[0]}
        return terms, np.concatenate(owed)


def fitted_paths(objective: MinCvar, curve: Curve | None) -> ScenarioSet:
    """The scenarios on which an `objective` chooses its portfolio, in a model with this `curve`."""
    if (source := objective.scenarios) is None:
        source = short_rate_model(curve, "min-cvar").under("real-world")
    return draw_scenarios(source, objective.paths, objective.horizon, 1, objective.seed, curve)


def independent_paths(objective: MinCvar, curve: Curve | None) -> int | None:
    """How many of an `objective`'s paths would fit end to end, if they come from a history."""
    if not isinstance(objective.scenarios, ScenarioSet | FixedPaths):
        return None
    with collect_warnings():  # stating the objective gave them
        paths = fitted_paths(objective, curve)
    origins = None if paths.curves is None else curves_on_dates(paths, objective.horizon).origins()
    return None if origins is None else origins.end_to_end


def _horizon_values(fund: Fund, curves: PathCurves) -> tuple[dict[str, Array], Array]:
    """On each of the `curves`: the assets by variable, and what is owed beyond the equities."""
    prices = partial(horizon_discounts, curves)
    assets, owed = fund.exposure(prices)
    return assets, owed - fund.equity_exposure(
        lambda time: prices(time) / fund.required_curve("equity").discount(time)
    )
