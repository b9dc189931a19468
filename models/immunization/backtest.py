"""How hedges fare along simulated rate paths."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from time import monotonic
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pensopt.core.bonds import Bonds
from pensopt.core.cashflows import INSTANT, CashFlows
from pensopt.core.checks import Array, number, whole, within_limit
from pensopt.core.errors import InputError, collected_warnings, warn
from pensopt.core.extrapolation import warn_of_flows_beyond
from pensopt.core.inflation import Inflation
from pensopt.core.overrides import overrides
from pensopt.core.progress import progress
from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.models.base import Procedure, Solving
from pensopt.models.expected import require_fixed
from pensopt.models.immunization.constraints import (
    CoverConvexity,
    FundConstraint,
    FundObjective,
    MatchDuration,
    MatchValue,
)
from pensopt.models.immunization.cvar import short_rate_model
from pensopt.models.immunization.dedication import MatchCashFlows
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.model import Immunization
from pensopt.models.immunization.objectives import MinCost, MinDispersion
from pensopt.models.immunization.rate_paths import rate_batches
from pensopt.models.immunization.rebalancing import CurvesAt, Rebalancing
from pensopt.programs.base import Form
from pensopt.scenarios.sets import Scenarios, ScenarioSet
from pensopt.scenarios.short_rate import ShortRate

MAX_OUTCOMES = 2_000_000  # paths x strategies, each a row of the result
MAX_AGED_PAYMENTS = 200_000_000  # rebalancings x bond payments, kept for the next batch


@dataclass(frozen=True, eq=False)
class Strategy:
    """A way to hedge the liabilities, for a `Backtest` to try.

    It is solved again at every rebalancing, unless `hold` is set or it matches cash flows.

    Args:
        constraints: what the portfolio must meet. One that is rebalanced takes `MatchValue`, with
            `MatchDuration` and `CoverConvexity` if wanted. One that is held takes any.
        objective: what it is chosen for. One that is rebalanced takes `MinCost`, which then seeks
            the least trading cost, or `MinDispersion`. One that is held takes any.
        hold: whether to buy the first portfolio and keep it.
    """

    constraints: Sequence[FundConstraint] = (MatchValue(), MatchDuration())
    objective: FundObjective = field(default_factory=MinCost)
    hold: bool = False

    def __post_init__(self) -> None:
        kinds = {type(one) for one in self.constraints}
        known = kinds <= {MatchValue, MatchDuration, CoverConvexity} and MatchValue in kinds
        # Rebalancing states these two objectives itself, so it would ignore a subclass's terms.
        plain = isinstance(self.objective, MinCost | MinDispersion)
        if not (self.held or (known and plain and not overrides(self.objective, "terms"))):
            raise InputError(
                "a rebalanced strategy takes value, with duration and convexity if wanted, and "
                "min-cost or min-dispersion, but no subclass with terms of its own. "
                "Set hold = true to buy any other once, and keep it."
            )

    @property
    def held(self) -> bool:
        """Whether it is bought once and kept: if `hold` is set, or it matches cash flows."""
        return self.hold or any(isinstance(one, MatchCashFlows) for one in self.constraints)


class _Unsolved(Exception):
    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


class _OutOfTime(Exception):
    pass


@register("model", "backtest")
@dataclass(frozen=True, eq=False)
class Backtest(Procedure):
    """Try hedging strategies on the same simulated paths of interest rates, and compare them.

    Along each path the liabilities are paid, and bonds are traded at the curve's prices. Each
    strategy starts with what its first portfolio costs. No money is added: a surplus or deficit is
    held in cash at the short rate. The result has each one's surplus after the last payment. At the
    solve's `time_limit` it stops, and reports the paths that every strategy has finished.

    Args:
        bonds: the bonds on offer. Their own prices are not used, and none may be index-linked.
        liabilities: the payments owed, in money. All are after today, and none follows inflation.
        curve: the short-rate model that prices the bonds at every date, such as `CIR`.
        strategies: those to compare, by name.
        rebalances_per_year: how many times a year a strategy is solved again.
        bid_ask: the gap between buying and selling prices, as a decimal share of the price. Each
            trade costs half of it.
        paths: how many paths a generator draws.
        seed: a whole number that fixes those draws.
        scenarios: a generator or a `ScenarioSet` with the short rate as its series `rate`. By
            default, the curve's real-world law, which is its forecast.
        inflation: not used in the test. It is taken only so that a study's index-linked bonds can
            be read, and then be refused by name.
    """

    name: ClassVar[str] = "backtest"
    default_solver: ClassVar[str] = "highs"

    bonds: Bonds
    liabilities: CashFlows
    curve: ShortRate
    strategies: Mapping[str, Strategy]
    rebalances_per_year: int = 4
    bid_ask: float = 0.0
    paths: int = 1000
    seed: int = 0
    scenarios: Scenarios | None = None
    inflation: Inflation | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_fixed(self.bonds, self.liabilities, "a back-test")
        short_rate_model(self.curve, "a back-test")
        whole("rebalances_per_year", self.rebalances_per_year, at_least=1, at_most=365)
        whole("paths", self.paths, at_least=2)
        number("bid_ask", self.bid_ask, at_least=0, below=1)
        if not self.strategies:
            raise InputError("there are no strategies. Give at least one.")
        if self.liabilities.time[0] <= INSTANT:
            raise InputError("a liability is due at time 0, and needs no hedge. Leave it out.")
        outcomes = self._path_count * len(self.strategies)
        within_limit("paths x strategies", outcomes, MAX_OUTCOMES, "Take fewer paths.")
        rebalanced = sum(not strategy.held for strategy in self.strategies.values())
        dates = rebalanced * self.rebalances_per_year * self.liabilities.time[-1]
        aged, fewer = dates * self.bonds.flows.nnz, "Rebalance less often, or offer fewer bonds."
        within_limit("rebalancings x bond payments", aged, MAX_AGED_PAYMENTS, fewer)

    @property
    def _path_count(self) -> int:
        return len(self.scenarios) if isinstance(self.scenarios, ScenarioSet) else self.paths

    @property
    def forms(self) -> Sequence[Form]:
        return ("lp",)

    def run(self, solve: Solving) -> Result:
        if self.bonds.price is not None:
            warn("A back-test trades at the curve's prices, so the bonds' own are not used.")
        warn_of_flows_beyond(self.liabilities, self.curve)
        deadline = solve.options.deadline()
        runs = {name: _Run(self, one, deadline) for name, one in self.strategies.items()}
        try:
            batches = self._follow_paths(runs, solve, deadline)
        except _Unsolved as failure:
            return failure.result
        if not batches:
            words = "The time limit ended the back-test before any path. Raise time_limit."
            return Result(status="no-solution", model=self.name, explanation=words)
        outcomes = {name: np.hstack([batch[name] for batch in batches]) for name in runs}
        table = pd.concat(
            [run.table(outcomes[name]).assign(strategy=name) for name, run in runs.items()],
            ignore_index=True,
        )
        summary = _summary(table)
        values = {
            f"{row['strategy']}.{key}": row[key]
            for row in summary.to_dict("records")
            for key in ("cost", "mean_surplus", "std_surplus", "turnover")
        }
        return Result(
            status="evaluated",
            model=self.name,
            max_violation=max(float(one[-1].max()) for one in outcomes.values()),
            values=values | {"paths": len(table) // len(runs)},
            tables={
                "strategies": summary,
                "paths": table[["strategy", "path", "surplus", "turnover"]],
            },
        )

    def _follow_paths(
        self, runs: Mapping[str, "_Run"], solve: Solving, deadline: float
    ) -> list[dict[str, Array]]:
        """The outcomes by strategy of each batch of paths that is done by the `deadline`."""
        steps = self.rebalances_per_year * -(-12 // self.rebalances_per_year)  # at least monthly
        source = self.curve.under("real-world") if self.scenarios is None else self.scenarios
        end, finished = float(self.liabilities.time[-1]), 0
        batches = rate_batches(source, self.paths, end, steps, self.seed)
        if self.scenarios is None and end > self.curve.data_end:
            with collected_warnings():  # `run` has judged this by the value that is at stake
                batches = chain([next(batches)], batches)
        done = []
        with progress("paths", self._path_count) as advance, suppress(_OutOfTime):
            for name, run in runs.items():
                with _naming(name):
                    run.buy(solve)
            for outcomes in solve.each(partial(_follow, runs), batches):
                done.append(outcomes)
                count = next(iter(outcomes.values())).shape[1]
                finished += count
                advance(count)
                if monotonic() >= deadline:
                    break
        if finished < self._path_count and monotonic() >= deadline:
            warn(
                f"The time limit ended the back-test after {finished:,} of "
                f"{self._path_count:,} paths. Raise time_limit for the rest."
            )
        return done


@contextmanager
def _naming(strategy: str) -> Iterator[None]:
    try:
        yield
    except _Unsolved as failure:
        reason = failure.result.explanation or failure.result.solver_message
        named = replace(failure.result, explanation=f"Strategy {strategy}: {reason}")
        raise _Unsolved(named) from None


def _follow(runs: Mapping[str, "_Run"], paths: ScenarioSet, solve: Solving) -> dict[str, Array]:
    outcomes = {}
    for name, run in runs.items():
        with _naming(name):
            outcomes[name] = run.follow(paths, solve)
    return outcomes


def _summary(outcomes: pd.DataFrame) -> pd.DataFrame:
    return outcomes.groupby("strategy", sort=False, as_index=False).agg(
        cost=("cost", "mean"),
        mean_surplus=("surplus", "mean"),
        std_surplus=("surplus", "std"),
        p5_surplus=("surplus", lambda surplus: surplus.quantile(0.05)),
        turnover=("turnover", "mean"),
        unmatched_share=("unmatched", "mean"),
    )


class _Step(NamedTuple):
    price: Array
    faces: Array
    cash: Array
    unmatched: Array
    violation: float


class _Run:
    """One strategy on every path. Cash is kept in today's money, so it needs no compounding."""

    def __init__(self, test: Backtest, strategy: Strategy, deadline: float) -> None:
        # The scenarios come batch by batch, and need not travel to a worker with the rest.
        self._test, self._strategy = replace(test, scenarios=None, paths=2), strategy
        self._deadline = deadline
        self._end = float(test.liabilities.time[-1])
        self._bonds = replace(test.bonds, price=None).priced(test.curve)
        self._first, self._opening_cash, self._violation = np.zeros(len(self._bonds)), 0.0, 0.0
        every = np.arange(0, self._end - INSTANT, 1 / test.rebalances_per_year)
        self._dates = np.append(every[:1] if strategy.held else every, self._end)
        self._funds: dict[int, Fund] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_deadline": np.inf}  # a worker has another clock

    def _fund_at(self, date: int) -> Fund:
        if date not in self._funds:
            test, now = self._test, self._dates[date]
            owed = test.liabilities.time > now + INSTANT
            left = CashFlows(test.liabilities.time[owed] - now, test.liabilities.amount[owed])
            bonds = self._bonds.aged(now)
            self._funds[date] = Fund(bonds, left, bid_ask=test.bid_ask, has_cash=True)
        return self._funds[date]

    def _require_time(self) -> None:
        if monotonic() >= self._deadline:
            raise _OutOfTime

    def buy(self, solve: Solving) -> None:
        """Choose the first portfolio, which every path shares."""
        self._require_time()
        test, strategy = self._test, self._strategy
        if not strategy.held:
            start, held = np.array([test.curve.initial_value]), self._first[None]
            step = self._rebalance(0, start, held, False, solve)
            self._first, self._opening_cash = step.faces[0], float(step.cash[0])
            self._violation = step.violation
            return
        model = Immunization(
            self._bonds, test.liabilities, test.curve, strategy.objective, strategy.constraints
        )
        if not (result := solve.model(model)).ok:
            raise _Unsolved(result)
        faces = result.tables["holdings"].set_index("bond")["face"]
        self._first = faces.reindex(self._bonds.id, fill_value=0.0).to_numpy()
        self._opening_cash = result.values.get("opening_cash", 0.0)
        self._violation = result.max_violation or 0.0

    def _rebalance(
        self, date: int, rates: Array, held: Array, thrifty: bool, solve: Solving
    ) -> _Step:
        self._require_time()
        fund = replace(
            self._fund_at(date), curve=CurvesAt(self._test.curve, self._dates[date], rates)
        )
        problem = Rebalancing(fund, self._strategy.constraints, held, thrifty)
        solution = solve.program(problem.program)
        if solution.check is None or solution.point is None:
            self._require_time()
            message = f"in year {self._dates[date]:g}, {solution.message}"
            raise _Unsolved(
                Result(status=solution.status, model=Backtest.name, solver_message=message)
            )
        return _Step(problem.price, *problem.outcome(solution.point), solution.check.violation)

    def table(self, outcomes: Array) -> pd.DataFrame:
        """A row for each path of the `outcomes` that `follow` gave."""
        surplus, traded, missed, _ = outcomes
        first, cash = self._first, self._opening_cash
        cost = first @ self._bonds.dirty_price / 100 * (1 + self._test.bid_ask / 2) + cash
        return pd.DataFrame(
            {
                "path": range(1, len(surplus) + 1),
                "cost": cost,
                "surplus": surplus,
                "turnover": traded / cost,
                "unmatched": missed / max(len(self._dates) - 2, 1),
            }
        )

    def follow(self, paths: ScenarioSet, solve: Solving) -> Array:
        """By path: the surplus, the money traded, the rows missed, and the worst violation."""
        self._require_time()
        test, bonds, grid, rates = self._test, self._bonds, paths.time, paths["rate"]
        steps, violation = paths.steps_at(self._dates), self._violation
        logs = np.cumsum(np.log(test.curve.step_discounts(grid, rates)), axis=1)
        logs = np.column_stack([np.zeros(len(rates)), logs])

        def deflator(time: Array) -> Array:
            """Paths x times: e^(-∫r), log-linear between the simulated steps."""
            before, share = np.divmod(np.interp(time, grid, np.arange(len(grid))), 1)
            low = before.astype(int)
            high = np.minimum(low + 1, len(grid) - 1)
            return np.asarray(np.exp(logs[:, low] * (1 - share) + logs[:, high] * share))

        cash = self._opening_cash - deflator(test.liabilities.time) @ test.liabilities.amount
        faces = np.tile(self._first, (len(rates), 1))
        traded, missed = np.zeros((2, len(rates)))
        paid = np.searchsorted(bonds.time, self._dates + INSTANT)
        today = deflator(self._dates)
        for date in range(1, len(self._dates)):
            due = slice(paid[date - 1], paid[date])
            cash += np.sum(faces @ bonds.flows[:, due] * deflator(bonds.time[due]), axis=1) / 100
            if date < len(self._dates) - 1:
                thrifty = isinstance(self._strategy.objective, MinCost)
                step = self._rebalance(date, rates[:, steps[date]], faces, thrifty, solve)
                trades, faces = (step.faces - faces) * step.price, step.faces
                violation = max(violation, step.violation)
                volume = abs(trades).sum(axis=1)
                cash -= (trades.sum(axis=1) + volume * test.bid_ask / 2) * today[:, date]
                traded, missed = traded + volume, missed + step.unmatched
        left = bonds.aged(self._end)
        prices = CurvesAt(test.curve, self._end, rates[:, steps[-1]]).discount(left.time)
        unsold = np.sum(faces @ left.flows * prices, axis=1) / 100
        surplus = cash / today[:, -1] + unsold
        return np.array([surplus, traded, missed, np.full(len(rates), violation)])
