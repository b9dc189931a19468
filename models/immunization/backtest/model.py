"""The back-test: how hedges fare along simulated or past paths of interest rates.

Every strategy meets the same paths (common random numbers), so their differences are estimated more
closely than their levels. Paths are followed a batch at a time, and batches may run in parallel.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from time import monotonic
from typing import ClassVar

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, number, whole, within_limit
from pensopt.core.deadlines import OutOfTime
from pensopt.core.errors import InputError, collect_warnings, warn
from pensopt.core.progress import progress
from pensopt.core.registry import register
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.core.result import Result
from pensopt.finance.bonds import Bonds
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve, check_curve
from pensopt.finance.extrapolation import warn_of_bonds_beyond, warn_of_flows_beyond
from pensopt.finance.inflation import Inflation
from pensopt.finance.time_axis import INSTANT, LONGEST
from pensopt.models.base import Procedure, Solving
from pensopt.models.expected_cashflows import require_fixed
from pensopt.models.immunization.backtest.markets import (
    Draw,
    Market,
    PathBatch,
    PathCurve,
    curve_batch,
    draw_paths,
    has_whole_curves,
    short_rate_batch,
)
from pensopt.models.immunization.backtest.strategy import Strategy
from pensopt.models.immunization.backtest.strategy_run import (
    HedgingProblem,
    Outcomes,
    StrategyRun,
    Unsolved,
)
from pensopt.models.immunization.backtest.tables import path_table, summary_table, trade_table
from pensopt.models.immunization.horizon import short_rate_model
from pensopt.models.liability_basis import refuse_spread
from pensopt.models.report_metadata import ReportMetadata
from pensopt.programs.base import Form
from pensopt.scenarios.path_curves import CurvesAt
from pensopt.scenarios.rates.short_rate import ShortRate, ShortRateCurves
from pensopt.scenarios.sets import (
    SAME_TIME,
    FixedPaths,
    Scenarios,
    ScenarioSet,
    warn_of_unused_paths,
)

MAX_OUTCOMES = 2_000_000  # paths x strategies, each a row of the result
MAX_AGED_PAYMENTS = 200_000_000  # rebalancings x bond payments, kept for the next batch
TRACED_PATHS = 5  # whose trades the result lists
_RATE_JUMP = 0.001  # from the curve's rate to the scenarios' first, beyond which it warns
_SAME_RATE = 1e-6  # spot rates that are nearer than this are one
_PATHS = 1000
_VALUES = ("cost", "mean_surplus", "std_surplus", "turnover")
_RATIOS = ("mean_surplus_ratio", "std_surplus_ratio", "worst_surplus_ratio")


@register("model", "backtest")
@dataclass(frozen=True, eq=False)
class Backtest(Procedure):
    """Try hedging strategies on the same paths of interest rates, and compare them.

    Along each path the liabilities are paid, and bonds are traded at the curve's prices. Each
    strategy starts with what its first portfolio costs. No money is added: a surplus or deficit is
    held in cash. The result has each one's surplus at the end. At the solve's `time_limit` it
    stops, and reports the paths that every strategy has finished.

    The paths may have whole curves, past or generated. Cash then earns each date's rate to the
    next, and a payment's rate risk is its time. Or they have a short rate alone, which cash earns,
    and `curve` gives the prices and the rate risk.

    Args:
        bonds: the bonds on offer. Their own prices are not used, and none may be index-linked.
            No strategy ever holds more of one than is `available`.
        liabilities: the payments owed, in money. All are after today, and none follows inflation.
        curve: the short-rate model that prices the bonds at every date, such as `CIR`. Scenarios
            with whole curves need none, except a history whose `changes` start from it.
        strategies: those to compare, by name.
        rebalances_per_year: how many times a year a strategy is solved again.
        bid_ask: the gap between buying and selling prices, as a decimal share of the price. Each
            trade costs half of it, and a `Budget` counts that.
        paths: how many paths a generator draws.
        seed: a whole number that fixes those draws.
        scenarios: a history, a generator or a `ScenarioSet`, with whole curves or else with the
            short rate as its series `rate`. Whole curves are needed at every rebalancing, and at
            the end. By default, the curve's real-world law, which is its forecast.
        inflation: not used in the test. It is taken only so that a study's index-linked bonds can
            be read, and then be refused by name.
        liability_spread: must be 0. A back-test values the liabilities on the bonds' own curve.
        years: when the test ends, in years from each path's start. The bonds and liabilities that
            are left then count at their value. By default it is the last payment. Once nothing
            is owed, a rebalanced strategy sells its bonds.
    """

    name: ClassVar[str] = "backtest"
    default_solver: ClassVar[str] = "highs"

    bonds: Bonds
    liabilities: CashFlows
    curve: Curve | None = None
    strategies: Mapping[str, Strategy] = field(default_factory=dict)
    rebalances_per_year: int = 4
    bid_ask: float = 0.0
    paths: int = _PATHS
    seed: int = 0
    scenarios: Scenarios | None = None
    inflation: Inflation | None = field(default=None, kw_only=True)
    liability_spread: float = field(default=0.0, kw_only=True, metadata=SHOWN_IF_SET)
    years: float | None = field(default=None, kw_only=True, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        check_curve("curve", self.curve)
        refuse_spread(self.liability_spread, "a back-test")
        require_fixed(self.bonds, self.liabilities, "a back-test")
        if self.bonds.promised is not None:
            raise InputError(
                "a back-test has no defaults, so it cannot take bonds after defaults. Give the "
                "bonds as they are promised."
            )
        source = self.scenarios
        if source is None or (isinstance(source, ScenarioSet) and source.curves is None):
            self._short_rate_model()
        whole("rebalances_per_year", self.rebalances_per_year, at_least=1, at_most=365)
        whole("paths", self.paths, at_least=2)
        number("bid_ask", self.bid_ask, at_least=0, below=1)
        _check_strategies(self.strategies)
        if self.liabilities.time[0] <= INSTANT:
            raise InputError("a liability is due at time 0, and needs no hedge. Leave it out.")
        if self.years is not None:
            number("years", self.years, above=SAME_TIME, at_most=LONGEST)
        if not isinstance(source, FixedPaths):
            self._require_few_outcomes(
                len(source) if isinstance(source, ScenarioSet) else self.paths
            )
        rebalanced = sum(not strategy.held for strategy in self.strategies.values())
        dates = rebalanced * self.rebalances_per_year * self._end
        aged, fewer = dates * self.bonds.flows.nnz, "Rebalance less often, or offer fewer bonds."
        within_limit("rebalancings x bond payments", aged, MAX_AGED_PAYMENTS, fewer)

    def _short_rate_model(self) -> ShortRate:
        return short_rate_model(self.curve, "a back-test")

    def _require_few_outcomes(self, paths: int) -> None:
        outcomes = paths * len(self.strategies)
        within_limit("paths x strategies", outcomes, MAX_OUTCOMES, "Take fewer paths.")

    @property
    def _end(self) -> float:
        """The last date. `years` may be a payment's time or a month's end, but for rounding."""
        time = self.liabilities.time
        if self.years is None:
            return float(time[-1])
        ends = [round(self.years * count) / count for count in (self.rebalances_per_year, 12)]
        near = (end for end in (*ends, time[-1]) if abs(end - self.years) <= SAME_TIME)
        return float(next(near, self.years))

    @property
    def forms(self) -> Sequence[Form]:
        return ("lp",)

    def report_metadata(self) -> ReportMetadata:
        """Its valuation date, for its reports."""
        return ReportMetadata(self.bonds.valuation_date)

    def run(self, solve: Solving) -> Result:
        if self.bonds.price is not None:
            warn("A back-test trades at the curve's prices, so the bonds' own are not used.")
        deadline = solve.options.deadline()
        draw = self._draw()
        self._require_few_outcomes(draw.path_count)
        is_on_curves = has_whole_curves(draw.first, self.curve)
        paths = self._batches(draw, is_on_curves)
        first = next(paths)
        problem = (
            self._problem_on_curves(draw, first) if is_on_curves else self._problem_on_rates(draw)
        )
        runs = {
            name: StrategyRun(name, problem, strategy, deadline)
            for name, strategy in self.strategies.items()
        }
        try:
            batches = _follow_paths(runs, chain([first], paths), draw.path_count, solve, deadline)
        except Unsolved as failure:
            return failure.result
        if not batches:
            explanation = "The time limit ended the back-test before any path. Raise time_limit."
            return Result(status="no-solution", model=self.name, explanation=explanation)
        tables = [run.table([batch[name] for batch in batches]) for name, run in runs.items()]
        table = pd.concat(tables, ignore_index=True)
        summary = summary_table(table)
        keys = _VALUES + _RATIOS if is_on_curves else _VALUES
        values = {
            f"{row['strategy']}.{key}": row[key]
            for row in summary.to_dict("records")
            for key in keys
        }
        values["paths"] = len(tables[0])
        if (origins := draw.origins(len(tables[0]))) is not None:
            values["independent_paths"] = origins.end_to_end
        return Result(
            status="evaluated",
            model=self.name,
            max_violation=max(part.violation for batch in batches for part in batch.values()),
            values=values,
            tables={
                "strategies": summary,
                "paths": path_table(table, origins),
                "trades": trade_table(batches[0]),
            },
        )

    def _draw(self) -> Draw:
        steps = self.rebalances_per_year * -(-12 // self.rebalances_per_year)  # at least monthly
        source, is_extrapolated = self.scenarios, False
        if source is None:
            model = self._short_rate_model()
            source, is_extrapolated = model.under("real-world"), self._end > model.data_end
        # Extrapolation is warned of with the liabilities, if much value is at stake.
        with collect_warnings() if is_extrapolated else nullcontext():
            return draw_paths(source, self.curve, self.paths, self._end, steps, self.seed)

    def _dates(self, is_on_curves: bool) -> Array:
        """The dates from 0 to the end. A short rate needs none between, if nothing is traded."""
        dates = np.arange(0, self._end - INSTANT, 1 / self.rebalances_per_year)
        is_idle = not is_on_curves and all(strategy.held for strategy in self.strategies.values())
        return np.append(dates[:1] if is_idle else dates, self._end)

    def _batches(self, draw: Draw, is_on_curves: bool) -> Iterator[PathBatch]:
        dates, offset = self._dates(is_on_curves), 0
        for scenarios in chain([draw.first], draw.later):
            if is_on_curves:
                yield curve_batch(scenarios, offset, dates)
            else:
                yield short_rate_batch(scenarios, offset, dates, self._short_rate_model())
            offset += len(scenarios)

    def _problem_on_rates(self, draw: Draw) -> HedgingProblem:
        model = self._short_rate_model()
        if self.scenarios is not None:
            _warn_of_another_start(draw.first["rate"][:, 0], model.initial_value)
        today = ShortRateCurves(np.zeros(1), np.array([[model.initial_value]]), model)
        return self._problem(model, Market(CurvesAt(today, 0), True), self._dates(False), model)

    def _problem_on_curves(self, draw: Draw, first: PathBatch) -> HedgingProblem:
        warn_of_unused_paths(self.scenarios, self.paths, _PATHS)
        if self.curve is not None:
            _warn_of_unused_curve(self.curve, first.market(0), self.liabilities.time)
        opening = first.market(0).select(slice(1))
        curve = PathCurve(opening, 0)
        return self._problem(curve, opening, first.curves.time, draw.shortest_curve(curve))

    def _problem(
        self, curve: Curve, opening: Market, dates: Array, shortest: Curve
    ) -> HedgingProblem:
        """The strategies' problem, with warnings of what lies past the `shortest` curve's data."""
        unpriced = replace(self.bonds, price=None)
        with collect_warnings() as warnings:
            warn_of_flows_beyond(self.liabilities, shortest)
            warn_of_bonds_beyond(unpriced.id, unpriced.time, unpriced.flows, shortest)
        for message in warnings:
            warn(message)
        bonds = unpriced.with_dirty_prices(unpriced.flows @ curve.discount(unpriced.time))
        return HedgingProblem(
            self.name, bonds, self.liabilities, curve, opening, dates, self.bid_ask, warnings
        )


def _check_strategies(strategies: object) -> None:
    if not isinstance(strategies, Mapping):
        raise InputError('strategies must be given by name, as in {"duration": Strategy()}.')
    if not strategies:
        raise InputError("there are no strategies. Give at least one.")
    for name, strategy in strategies.items():
        if not isinstance(strategy, Strategy):
            raise InputError(
                f"strategy {name} must be a Strategy, not a {type(strategy).__name__}. Give "
                "Strategy(constraints, objective)."
            )


def _warn_of_another_start(starts: Array, today: float) -> None:
    furthest = starts[np.argmax(abs(starts - today))]
    if abs(furthest - today) > _RATE_JUMP:
        warn(
            f"The scenarios start at a rate of {furthest:.2%}, but the first portfolio is bought "
            f"at the curve's {today:.2%}, so the surplus includes that jump. If none is meant, "
            "start both at the same rate."
        )


def _warn_of_unused_curve(curve: Curve, starts: Market, time: Array) -> None:
    gap = abs(np.log(starts.discount(time) / curve.discount(time)) / time).max()
    if gap > _SAME_RATE:
        warn(
            "The curve is not used: each path starts on a curve of its own, whose rates differ by "
            f"up to {100 * gap:.2g} points. Remove it, or start from it, with changes = true for a "
            "history or with initial for a generator."
        )


def _follow_paths(
    runs: Mapping[str, StrategyRun],
    paths: Iterator[PathBatch],
    count: int,
    solve: Solving,
    deadline: float,
) -> list[dict[str, Outcomes]]:
    """The outcomes by strategy of each batch that is done by the `deadline`, of `count` paths."""
    batches, paths_done = [], 0
    with progress("paths", count) as advance, suppress(OutOfTime):
        for run in runs.values():
            run.buy(solve)
        for outcomes in solve.each(partial(_follow_batch, runs), paths):
            batches.append(outcomes)
            size = len(next(iter(outcomes.values())).surplus)
            paths_done += size
            advance(size)
            if monotonic() >= deadline:
                break
    if paths_done < count and monotonic() >= deadline:
        warn(
            f"The time limit ended the back-test after {paths_done:,} of {count:,} paths. Raise "
            "time_limit for the rest."
        )
    return batches


def _follow_batch(
    runs: Mapping[str, StrategyRun], paths: PathBatch, solve: Solving
) -> dict[str, Outcomes]:
    traced = 0 if paths.offset else TRACED_PATHS
    return {name: run.follow(paths, solve, traced) for name, run in runs.items()}
