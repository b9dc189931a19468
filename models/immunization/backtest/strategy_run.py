"""One strategy of a back-test, followed along paths of the yield curve."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, Mask
from pensopt.core.deadlines import OutOfTime
from pensopt.core.errors import InputError, collect_warnings, warn
from pensopt.core.result import Result
from pensopt.core.user_code import TermError
from pensopt.finance.bonds import Bonds
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.finance.time_axis import INSTANT, LONGEST
from pensopt.models.base import Solving
from pensopt.models.immunization.backtest.buy_and_hold import first_purchase
from pensopt.models.immunization.backtest.markets import Market, PathBatch, PathCurve
from pensopt.models.immunization.backtest.rebalancing import Expense, Rebalancing
from pensopt.models.immunization.backtest.strategy import Strategy
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.model import Immunization
from pensopt.models.immunization.supply import warn_of_amounts_in_issue
from pensopt.programs.base import DUALS_LEFT_OUT

_SAME_CURVE = 1e-13  # the relative gap in a discount factor that is mere rounding
_GIST = 30  # the first letters of a warning, which tell its kind


class HedgingProblem(NamedTuple):
    """What a `Backtest`'s strategies share. It has no scenarios, so it is light to send."""

    name: str  # of the model
    bonds: Bonds  # at the prices of `curve`
    liabilities: CashFlows
    curve: Curve  # on which the first path starts
    opening: Market  # that curve alone
    dates: Array  # of the rebalancings, from 0, and then the end
    bid_ask: float
    warnings: Sequence[str]  # already given, and not to be repeated with each path's figures


class Unsolved(Exception):
    """A strategy's program had no solution, which ends the back-test with this `result`."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


class _Portfolios(NamedTuple):
    """What some paths hold after trading at one date. Each array has a row for each path."""

    price: Array  # of a unit of each bond's face
    faces: Array
    cash: Array
    unmatched: Mask
    violation: Array


class Outcomes(NamedTuple):
    """How one strategy fared on a batch of paths. The first five have an entry for each."""

    cost: Array  # of the first portfolio
    owed: Array  # the liabilities' value at the start
    surplus: Array
    traded: Array  # in money, after the first purchase
    missed: Array  # the dates at which a row was missed
    violation: float
    largest_face: Array  # of each bond, at any date on any path
    trades: list[dict[str, np.ndarray]]  # for each date, columns of the table `trades`
    warnings: Sequence[str] = ()


class StrategyRun:
    """One strategy on every path. Cash is kept in today's money, so it needs no compounding."""

    def __init__(
        self, name: str, problem: HedgingProblem, strategy: Strategy, deadline: float
    ) -> None:
        self._name, self._problem, self._strategy = name, problem, strategy
        self._deadline = deadline
        last = len(problem.dates) - 1
        self._stops = [0, last] if strategy.held else list(range(last + 1))
        self._aged_bonds: dict[int, Bonds] = {}
        self._first: _Portfolios | None = None
        self._given_warnings = list(problem.warnings)
        terms = strategy.objective, strategy.constraints
        with self._label_failures():
            self._fund = Immunization(
                problem.bonds, problem.liabilities, problem.curve, *terms
            ).fund

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_deadline": np.inf}  # a worker has another clock

    def buy(self, solve: Solving) -> None:
        """Choose the portfolio of the first path, which all that start on its curve share."""
        problem = self._problem
        with self._label_failures(), collect_warnings() as warnings:
            if self._strategy.held:
                self._first = self._purchase(problem.bonds, problem.curve, solve)
            else:
                nothing = np.zeros((1, len(problem.bonds)))
                self._first = self._rebalance(0, problem.opening, nothing, solve)
        for message in _news(warnings, problem.warnings):
            warn(message)
        self._given_warnings += warnings

    def follow(self, paths: PathBatch, solve: Solving, traced: int) -> Outcomes:
        """Hedge along `paths`, and list the trades on the first `traced` of them."""
        self._require_time()
        with self._label_failures(), collect_warnings() as warnings:
            outcomes = self._follow(paths, solve, traced)
        return outcomes._replace(warnings=_one_of_each_kind(warnings, self._given_warnings))

    def table(self, batches: Sequence[Outcomes]) -> pd.DataFrame:
        """A row for each path of the `batches` that `follow` gave."""
        with collect_warnings() as warnings:
            largest = np.max([batch.largest_face for batch in batches], axis=0)
            warn_of_amounts_in_issue(self._problem.bonds, largest)
        warnings += [message for batch in batches for message in batch.warnings]
        for message in _one_of_each_kind(warnings, self._given_warnings):
            warn(message)
        cost, owed, surplus, traded, missed = np.hstack(
            [(b.cost, b.owed, b.surplus, b.traded, b.missed) for b in batches]
        )
        owed = np.where(owed > 0, owed, np.nan)
        return pd.DataFrame(
            {
                "strategy": self._name,
                "path": range(1, len(surplus) + 1),
                "cost": cost,
                "surplus": surplus,
                "turnover": np.where(traded, traded / np.where(cost, cost, np.nan), 0.0),
                "unmatched": missed / (len(self._stops) - 1),
                "starting_surplus_ratio": cost / owed - 1,
                "surplus_ratio": surplus / owed,
            }
        )

    def _follow(self, paths: PathBatch, solve: Solving, traced: int) -> Outcomes:
        problem, deflator = self._problem, paths.deflator
        bonds, liabilities, half_spread = problem.bonds, problem.liabilities, problem.bid_ask / 2
        first, owed = self._first_portfolios(paths, solve)
        faces, largest, violation = first.faces, first.faces.max(axis=0), first.violation.max()
        cost = np.sum(faces * first.price, axis=1) * (1 + half_spread) + first.cash
        is_due = liabilities.time <= problem.dates[-1] + INSTANT
        cash = first.cash - deflator(liabilities.time[is_due]) @ liabilities.amount[is_due]
        traded, missed = np.zeros(len(faces)), first.unmatched.astype(float)
        trades = [self._trade_columns(0, faces[:traced], first.price)]
        paid_by = np.searchsorted(bonds.time, problem.dates + INSTANT)
        deflators = deflator(problem.dates)
        for before, date in zip(self._stops, self._stops[1:], strict=False):
            due = slice(paid_by[before], paid_by[date])
            cash += np.sum(faces @ bonds.flows[:, due] * deflator(bonds.time[due]), axis=1) / 100
            if date == self._stops[-1]:
                break
            step = self._rebalance(date, paths.market(date), faces, solve, paths.offset)
            change, faces = step.faces - faces, step.faces
            if traced:
                trades.append(self._trade_columns(date, change[:traced], step.price))
            spent = change * step.price
            volume = abs(spent).sum(axis=1)
            cash -= (spent.sum(axis=1) + volume * half_spread) * deflators[:, date]
            traded, missed = traded + volume, missed + step.unmatched
            violation = max(violation, step.violation.max())
            largest = np.maximum(largest, faces.max(axis=0))
        surplus = cash / deflators[:, -1] + self._net_value_at_end(paths, faces)
        return Outcomes(cost, owed, surplus, traded, missed, float(violation), largest, trades)

    def _net_value_at_end(self, paths: PathBatch, faces: Array) -> Array:
        """The bonds less the liabilities that are left at the last date, on that date's curves."""
        problem, last = self._problem, self._stops[-1]
        end, liabilities = problem.dates[last], problem.liabilities
        is_later = liabilities.time > end + INSTANT
        owed = paths.curves.discount(last, liabilities.time[is_later] - end)
        unsold = np.sum(faces * paths.market(last).prices(self._bonds_at(last)), axis=1) / 100
        return np.asarray(unsold - owed @ liabilities.amount[is_later])

    def _first_portfolios(self, paths: PathBatch, solve: Solving) -> tuple[_Portfolios, Array]:
        """What each path buys at its start, and what the liabilities are then worth."""
        assert self._first is not None
        problem, market, count = self._problem, paths.market(0), len(paths.curves)
        # Paths of the short rate all buy on the study's curve, wherever they start.
        is_alike = np.full(count, True) if paths.is_short_rate else self._starts_alike(market)
        curves = problem.opening if paths.is_short_rate else market
        values = curves.discount(problem.liabilities.time)[:, 0] @ problem.liabilities.amount
        owed = np.broadcast_to(values, count)
        if not (is_alike.all() or self._strategy.held):
            nothing = np.zeros((count, len(problem.bonds)))
            return self._rebalance(0, market, nothing, solve, paths.offset), owed
        portfolios, prices = [self._first] * count, market.prices(problem.bonds)
        for path in np.flatnonzero(~is_alike).tolist():
            bonds, curve = problem.bonds.with_dirty_prices(prices[path]), PathCurve(market, path)
            portfolios[path] = self._purchase(bonds, curve, solve, _path_name(paths, path))
        return _concatenate(portfolios), owed

    def _starts_alike(self, market: Market) -> Mask:
        """Whether each path of a `market` has the curve on which the first path starts."""
        problem = self._problem
        payments = np.append(problem.bonds.time, problem.liabilities.time)
        terms = np.append(payments, np.geomspace(1 / 12, min(LONGEST, 2 * payments.max()), 30))
        gap = market.discount(terms) / problem.opening.discount(terms) - 1
        return np.asarray(abs(gap).max(axis=(1, 2)) <= _SAME_CURVE)

    def _purchase(self, bonds: Bonds, curve: Curve, solve: Solving, place: str = "") -> _Portfolios:
        """The portfolio that is bought on one `curve` and held. A failure names the `place`."""
        self._require_time()
        problem, terms = self._problem, (self._strategy.objective, self._strategy.constraints)
        result = solve.model(
            first_purchase(bonds, problem.liabilities, curve, *terms, problem.bid_ask)
        )
        if not result.ok:
            reason = result.explanation or result.solver_message
            raise Unsolved(replace(result, explanation=f"{place}{reason}"))
        faces = result.tables["holdings"].set_index("bond")["face"]
        return _Portfolios(
            bonds.dirty_price[None] / 100,
            faces.reindex(bonds.id, fill_value=0.0).to_numpy()[None],
            np.array([result.values.get("opening_cash", 0.0)]),
            np.zeros(1, bool),
            np.array([result.max_violation or 0.0]),
        )

    def _rebalance(
        self, date: int, market: Market, held: Array, solve: Solving, offset: int = 0
    ) -> _Portfolios:
        """Trade from the faces `held` on the paths of a `market`, after the first `offset`."""
        self._require_time()
        problem, now = self._problem, self._problem.dates[date]
        if not problem.liabilities.amount[problem.liabilities.time > now + INSTANT].any():
            return self._sell_all(date, market)
        expense: Expense = "trading" if date else "value"
        if date and market.is_short_rate and not problem.bid_ask:
            expense = None  # there it is the cost of trading that is saved, and that is nil
        with _prefix_errors(f"in year {now:.4g}, " if date else ""):
            rebalancing = Rebalancing(self._fund_at(date, market), self._strategy, held, expense)
        solution = rebalancing.solve(solve)
        if solution.check is not None and solution.point is not None:
            violation = np.full(len(held), solution.check.violation)
            return _Portfolios(rebalancing.price, *rebalancing.outcome(solution.point), violation)
        self._require_time()
        if half := len(held) // 2:  # one hard path must not spoil the others
            return _concatenate(
                self._rebalance(date, market.select(part), held[part], solve, offset + part.start)
                for part in (slice(0, half), slice(half, None))
            )
        reason = solution.message
        if solution.status == "unbounded":
            reason = "the objective improves for ever. Add a constraint that limits it."
        message = f"in year {now:g} of path {offset + 1}, {reason}"
        raise Unsolved(Result(status=solution.status, model=problem.name, solver_message=message))

    def _sell_all(self, date: int, market: Market) -> _Portfolios:
        """The empty hedge of a `date` after which nothing is owed."""
        price, none = market.prices(self._bonds_at(date)) / 100, np.zeros(len(market))
        return _Portfolios(price, np.zeros_like(price), none, none.astype(bool), none)

    def _fund_at(self, date: int, market: Market) -> Fund:
        """The bonds and liabilities that are left at a `date`, on each path's curve."""
        problem, now = self._problem, self._problem.dates[date]
        time, amount = problem.liabilities.time, problem.liabilities.amount
        is_later = time > now + INSTANT
        return replace(
            self._fund,
            bonds=self._bonds_at(date),
            liabilities=CashFlows(time[is_later] - now, amount[is_later]),
            curve=market,
            bid_ask=problem.bid_ask,
            has_cash=True,
        )

    def _bonds_at(self, date: int) -> Bonds:
        if date not in self._aged_bonds:
            self._aged_bonds[date] = self._problem.bonds.aged(self._problem.dates[date])
        return self._aged_bonds[date]

    def _require_time(self) -> None:
        if monotonic() >= self._deadline:
            raise OutOfTime

    @contextmanager
    def _label_failures(self) -> Iterator[None]:
        try:
            with _prefix_errors(f"strategy {self._name}: "):
                yield
        except Unsolved as failure:
            reason = failure.result.explanation or failure.result.solver_message
            named = replace(failure.result, explanation=f"Strategy {self._name}: {reason}")
            raise Unsolved(named) from None

    def _trade_columns(self, date: int, change: Array, price: Array) -> dict[str, np.ndarray]:
        """Columns of the table `trades`, for a `change` of face by path and bond at one date."""
        path, bond = np.nonzero(change)
        face, trade_price = change[path, bond], price[path, bond]
        return {
            "path": path + 1,
            "time": np.full(len(path), self._problem.dates[date]),
            "bond": np.array(self._problem.bonds.id, object)[bond],
            "trade": face,
            "dirty_price": 100 * trade_price,
            "trading_cost": abs(face * trade_price) * self._problem.bid_ask / 2,
        }


def _concatenate(portfolios: Iterable[_Portfolios]) -> _Portfolios:
    return _Portfolios(*map(np.concatenate, zip(*portfolios, strict=True)))


@contextmanager
def _prefix_errors(place: str) -> Iterator[None]:
    """Begin the message of any `InputError` with its `place`."""
    try:
        yield
    except InputError as error:
        if type(error) in (InputError, TermError):  # the others are caught for what they hold
            error.args = (f"{place}{error}",)
        raise


def _path_name(paths: PathBatch, path: int) -> str:
    """What begins a sentence about one of the `paths`."""
    origins = paths.curves.origins()
    start = "" if origins is None else f", from {origins.start[path]}"
    return f"On path {paths.offset + path + 1}{start}: "


def _news(warnings: Sequence[str], given: Sequence[str]) -> list[str]:
    """The `warnings` of a kind not yet `given`, but none about duals, which are never shown."""
    known = set(map(_kind_of, given))
    unheard = (message for message in warnings if _kind_of(message) not in known)
    return [message for message in unheard if not message.endswith(DUALS_LEFT_OUT)]


def _one_of_each_kind(warnings: Sequence[str], given: Sequence[str]) -> list[str]:
    """The first of each kind among the new `warnings`: each path has its own figures."""
    kinds: dict[str, str] = {}
    for message in _news(warnings, given):
        kinds.setdefault(_kind_of(message), message)
    return list(kinds.values())


def _kind_of(warning: str) -> str:
    return re.sub(r"[\W\d]", "", warning)[:_GIST]
