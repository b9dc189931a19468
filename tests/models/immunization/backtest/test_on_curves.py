"""Back-tests on whole curves, against a plain loop over the paths. All the data is synthetic."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.polynomial import Legendre
from pytest import approx
from scipy.optimize import linprog

import pensopt as po
from helpers import annual_bonds
from pensopt.core.errors import warn
from pensopt.scenarios.path_curves import PathCurves

MATURITY, COUPON = np.array([1, 2, 4, 6, 9, 12]), np.array([2, 5, 0, 3, 6, 4])
BONDS = po.Bonds.from_terms(COUPON, MATURITY, frequency=2)
OWED = po.CashFlows([0.3, 1, 2.2, 4, 6.5, 8], [4e5, 9e5, 1e6, 8e5, 7e5, 5e5])
TENORS, TIME = [2, 5, 9], np.arange(17) / 2
VALUE, DURATION, LEAST_SPREAD = po.MatchValue(), po.MatchDuration(), po.MinDispersion()


def discount(factors, term):
    level, slope = factors[..., :1], factors[..., 1:]
    return np.exp(-term * (level + slope * np.exp(-term / 4)))


@dataclass(frozen=True, eq=False)
class TwoFactors(PathCurves):
    def discount(self, step, terms):
        return discount(self.factors[:, step], terms)


@dataclass(frozen=True, eq=False)
class Forwards(TwoFactors):
    """Each path's first curve comes true."""

    def discount(self, step, terms):
        now = self.time[step]
        return super().discount(0, now + terms) / super().discount(0, np.array([now]))


def scenarios(paths=3, kind=TwoFactors, seed=0):
    moves = np.random.default_rng(seed).normal(0, 0.007, (paths, len(TIME), 2))
    factors = np.array([0.04, -0.01]) + moves.cumsum(axis=1)
    return po.ScenarioSet(factors, TIME, ["level", "slope"], curves=kind(TIME, factors))


def backtest(strategy, **keys):
    usual = {"scenarios": scenarios(), "rebalances_per_year": 2, "years": 2, "bid_ask": 0.004}
    return po.Backtest(BONDS, OWED, strategies={"own": strategy}, **usual | keys)


def figures(model, solver=None):
    tables = po.solve(model, solver).tables
    columns = ["surplus_ratio", "starting_surplus_ratio", "turnover"]
    return np.append(tables["paths"][columns], tables["strategies"]["unmatched_share"])


@dataclass
class Date:
    """One path at one date. Its sums are over the bonds, cash, and last the liabilities."""

    factors: np.ndarray
    now: float

    def sums(self, weight, until=np.inf):
        halves = [np.arange(1, 2 * years + 1) / 2 for years in MATURITY]
        flows = [(t, c / 200 + (t == t[-1])) for t, c in zip(halves, COUPON, strict=True)]
        totals = []
        for time, amount in (*flows, (OWED.time, OWED.amount / 1e6)):
            term = time - self.now
            counts = (term > 0) & (term <= until)
            totals.append((amount * weight(term) * discount(self.factors, term))[counts].sum())
        return np.insert(totals, -1, weight(0.0))

    def rows(self, *weights):
        sums = np.array([self.sums(weight) for weight in weights])
        return {"A_eq": sums[:, :-1], "b_eq": sums[:, -1]}

    @property
    def dispersion(self):
        return self.sums(np.square)[:-1]


def one(term):
    return term**0


def immunize(date, _):
    return linprog(date.dispersion, **date.rows(one, np.asarray)).x


def match_key_rates(date, _):
    weights = [lambda t, peak=peak: t * np.interp(t, TENORS, peak) for peak in np.eye(3)]
    return linprog(date.dispersion, **date.rows(one, *weights)).x


def cap_weights(date, _):
    cost = np.diag(date.sums(one)[:-1])[:-1]
    limits = cost - 0.4 * cost.sum(axis=0)
    return linprog(date.dispersion, limits, np.zeros(6), **date.rows(one, np.asarray)).x


def trade_least(date, held):
    if not date.now:
        return immunize(date, held)
    rows, price = date.rows(one, np.asarray), np.append(date.sums(one)[:-2], 0)
    matrix, held = rows["A_eq"], np.append(held, 0)
    trades = linprog(
        np.tile(price, 2),
        A_eq=np.hstack([matrix, -matrix]),
        b_eq=rows["b_eq"] - matrix @ held,
        bounds=[(0, None)] * 7 + [(0, face) for face in held],
    ).x
    return held + trades[:7] - trades[7:]


def lose_least(date, _):
    """The polynomials of degree below 7 are the same in any basis."""
    horizon = MATURITY[-1] - date.now
    shapes = [Legendre.basis(degree, [0, horizon]) for degree in range(7)]
    rows = date.rows(one, *(shape.integ(lbnd=0) for shape in shapes))
    moves = np.array([np.zeros(101), *(shape(np.linspace(0, horizon, 101)) for shape in shapes)])
    cost = np.append(np.zeros(7), np.ones(202))
    return linprog(cost, A_eq=np.hstack([rows["A_eq"], moves, -moves]), b_eq=rows["b_eq"]).x[:7]


def most_convex(fund):
    yield po.Objective(fund.valued(np.square, "mine")[0], maximize=True)


def little_of_the_last(fund):
    most = 0.1 * fund.valued(np.ones_like, "mine")[1]
    yield po.Rows("mine", {"face": fund.price * (np.arange(6) == 5)}, upper=most)


def spread_widely(date, _):
    value = date.sums(one)
    limit = [value[:-1] * (np.arange(7) == 5)], [0.1 * value[-1]]
    return linprog(-date.dispersion, *limit, **date.rows(one, np.asarray)).x


def buy_without_cash(date, held):
    if date.now:
        return np.append(held, 0)
    bounds = [(0, None)] * 6 + [(0, 0)]
    return linprog(date.dispersion, **date.rows(one, np.asarray), bounds=bounds).x


def by_a_loop(factors, choose, years=2, half_spread=0.002):
    """The surplus ratio, the starting one, and the turnover of one path."""
    faces, traded = np.zeros(6), 0.0
    for step in range(2 * years):
        date = Date(factors[step], step / 2)
        value, choice = date.sums(one), choose(date, faces)
        spent = (np.where(value[:6], choice[:6], faces) - faces) * value[:6]
        if step:
            traded += abs(spent).sum()
        else:
            cost = cash = spent.sum() * (1 + half_spread) + choice[6]
            owed = value[-1]
        faces = choice[:6]
        cash += date.sums(one, 0.5) @ [*faces, 0, -1] - spent.sum() - half_spread * abs(spent).sum()
        cash /= discount(factors[step], 0.5)[0]
    surplus = cash + Date(factors[2 * years], years).sums(one) @ [*faces, 0, -1]
    return surplus / owed, cost / owed - 1, traded / cost


STRATEGIES = {
    immunize: po.Strategy([VALUE, DURATION], LEAST_SPREAD),
    match_key_rates: po.Strategy([po.MatchKeyRates(TENORS), VALUE], LEAST_SPREAD),
    cap_weights: po.Strategy([VALUE, DURATION, po.MaxWeight(0.4)], LEAST_SPREAD),
    trade_least: po.Strategy(),
    lose_least: po.Strategy([VALUE], po.MinWorstLoss(7)),
    spread_widely: po.Strategy([VALUE, DURATION, little_of_the_last], most_convex),
    buy_without_cash: po.Strategy(objective=LEAST_SPREAD, hold=True),
}


@pytest.mark.parametrize("choose", STRATEGIES)
def test_a_plain_loop_gives_the_same_figures(choose):
    model = backtest(STRATEGIES[choose])
    expected = [by_a_loop(factors, choose) for factors in model.scenarios.values]
    assert figures(model) == approx(np.append(expected, 0), abs=1e-7)


def test_the_least_trading_is_sought_even_if_it_is_free():
    model = backtest(po.Strategy(), bid_ask=0)
    expected = [by_a_loop(path, trade_least, half_spread=0) for path in model.scenarios.values]
    assert figures(model) == approx(np.append(expected, 0), abs=1e-7)


def test_the_summary_is_that_of_the_paths():
    model = backtest(STRATEGIES[immunize])
    ratio, start, _ = np.transpose([by_a_loop(path, immunize) for path in model.scenarios.values])
    owed = np.array([Date(path[0], 0).sums(one)[-1] for path in model.scenarios.values])
    row = po.solve(model).tables["strategies"].iloc[0]
    assert row["cost"] == approx(1e6 * np.mean(owed * (1 + start)))
    assert row["starting_surplus_ratio"] == approx(start.mean())
    assert row["mean_surplus_ratio"] == approx(ratio.mean())
    assert row["std_surplus_ratio"] == approx(ratio.std(ddof=1))
    assert row["worst_surplus_ratio"] == approx(ratio.min())


@pytest.mark.parametrize("years", [None, 1.5])
@pytest.mark.parametrize("choose", [match_key_rates, cap_weights, lose_least, buy_without_cash])
def test_nothing_is_left_if_forward_rates_come_true(choose, years):
    keys = {"scenarios": scenarios(2, Forwards), "years": years, "rebalances_per_year": 1}
    result = po.solve(backtest(STRATEGIES[choose], bid_ask=0, **keys))
    assert result.tables["paths"]["surplus_ratio"].to_numpy() == approx(0, abs=1e-9)


def test_a_dearer_strategy_ends_with_its_head_start_at_interest():
    paths = scenarios(2, Forwards)
    table = po.solve(backtest(po.Strategy([po.MatchCashFlows()]), bid_ask=0, scenarios=paths))
    table = table.tables["paths"]
    growth = 1 / discount(paths.values[:, 0], 2.0)[:, 0]
    assert table["starting_surplus_ratio"].min() > 0.005
    assert table["surplus_ratio"].to_numpy() == approx(table["starting_surplus_ratio"] * growth)


@pytest.mark.parametrize("choose", [match_key_rates, lose_least, trade_least])
def test_terms_that_are_stated_path_by_path_give_the_same(choose):
    """A budget that never binds takes the other route. Late on, the key rates cannot be met."""
    strategy, keys = STRATEGIES[choose], {"years": None, "rebalances_per_year": 1}
    slow = replace(strategy, constraints=[*strategy.constraints, po.Budget(1e8)])
    assert figures(backtest(slow, **keys)) == approx(figures(backtest(strategy, **keys)), abs=1e-7)


@pytest.mark.parametrize("choose", [match_key_rates, lose_least, cap_weights])
def test_the_unit_of_money_the_bonds_order_and_the_solver_change_nothing(choose):
    model = backtest(STRATEGIES[choose], rebalances_per_year=1)
    expected = approx(figures(model), abs=1e-6)
    assert figures(replace(model, liabilities=OWED * 1e5)) == expected
    reordered = po.Bonds.from_terms(COUPON[::-1], MATURITY[::-1], frequency=2)
    assert figures(replace(model, bonds=reordered)) == expected
    assert figures(model, "cvxpy:clarabel") == expected


def test_a_path_fares_the_same_in_any_batch_and_on_any_worker():
    paths = scenarios(130)
    model = backtest(STRATEGIES[match_key_rates], scenarios=paths, years=1)
    whole = po.solve(model).tables["paths"]
    some = po.solve(replace(model, scenarios=paths.select([120, 3]))).tables["paths"]
    assert some["surplus"].to_numpy() == approx(whole["surplus"][[120, 3]].to_numpy())
    with ThreadPoolExecutor(2) as threads:
        assert po.solve(model, scheduler=threads).tables["paths"].equals(whole)


def first_faces(model):
    trades = po.solve(model).tables["trades"].query("path == 1 and time == 0")
    return dict(zip(trades["bond"], trades["trade"], strict=True))


def test_key_rates_out_of_reach_are_missed_by_the_least_sum():
    """At no interest, 1 due in year 4 has the key-rate risks (2, 2), and in year 3 (3, 0)."""
    still = TwoFactors(TIME, np.zeros((1, len(TIME), 2)))
    paths = po.ScenarioSet(still.factors, TIME, ["level", "slope"], curves=still)
    model = backtest(po.Strategy([VALUE, po.MatchKeyRates([3, 5])]), scenarios=paths, years=1)
    model = replace(model, bonds=annual_bonds(0, [3]), liabilities=po.CashFlows([4], 3e6))
    assert first_faces(model) == approx({"B1": 2e6})
    assert figures(model)[-1] == 1


def test_a_limit_gives_way_to_the_hedge_and_is_counted():
    strategy = STRATEGIES[immunize]
    capped = replace(strategy, constraints=[po.Budget(1e6), VALUE, DURATION])
    *_, unmatched = result = figures(backtest(capped, bid_ask=0))
    assert result[:-1] == approx(figures(backtest(strategy, bid_ask=0))[:-1], abs=1e-7)
    assert unmatched == 1


def test_a_term_may_limit_the_trades_and_use_the_yields_after_a_bond_matures():
    def no_sales(fund):
        yield po.Rows("no-sales", {"sell": fund.price}, upper=0.0)

    model = backtest(po.Strategy([VALUE, DURATION, no_sales], po.MaxYield()), years=3)
    free = replace(model, strategies={"own": po.Strategy([VALUE, DURATION], po.MaxYield())})
    sold, sold_freely = (
        -po.solve(test).tables["trades"].query("trade < 0")["trade"].sum() for test in (model, free)
    )
    assert sold < sold_freely / 2


def test_cash_is_the_hedge_once_every_bond_has_matured():
    for strategy in (
        STRATEGIES[match_key_rates],
        STRATEGIES[lose_least],
        po.Strategy([VALUE, po.Budget(1e8)]),
    ):
        model = backtest(strategy, scenarios=scenarios(2, Forwards), bid_ask=0)
        result = po.solve(replace(model, bonds=annual_bonds(3, [1])))
        assert result.tables["paths"]["surplus_ratio"].to_numpy() == approx(0, abs=1e-9)


def test_a_held_strategy_that_one_path_cannot_buy_names_it():
    paths = scenarios()
    values = [Date(path[0], 0).sums(one)[-1] * 1e6 for path in paths.values]
    paths = paths.select(np.argsort(values))
    strategy = po.Strategy([VALUE, po.Budget(np.sort(values)[1:].mean())], hold=True)
    result = po.solve(backtest(strategy, scenarios=paths, bid_ask=0))
    assert result.status == "infeasible"
    assert result.explanation.startswith("Strategy own: On path 3: ")


def test_an_unbounded_strategy_is_explained():
    result = po.solve(backtest(po.Strategy([po.CoverConvexity()], most_convex)))
    assert result.status == "unbounded"
    assert (
        "Strategy own: in year 0 of path 1, the objective improves for ever" in result.explanation
    )


def test_a_term_that_warns_on_every_path_is_heard_once():
    def doubtful(fund):
        warn(f"The value is only {fund.valued(np.ones_like, 'mine')[1]:,.0f}.")
        return []

    with pytest.warns(po.PensoptWarning, match="The value is only"):
        result = po.solve(backtest(po.Strategy([VALUE, doubtful])))
    assert len(result.warnings) == 1


def test_a_curve_that_no_path_starts_from_is_warned_of():
    with pytest.warns(po.PensoptWarning, match="The curve is not used"):
        po.solve(backtest(po.Strategy(), curve=po.FlatCurve(0.03)))


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"constraints": [VALUE, po.Lots(1000)]}, "lots"),
        ({"objective": po.MinTrackingError(0.01)}, "min-tracking-error"),
        ({"objective": po.MinCvar(1)}, "min-cvar"),
        ({"objective": po.MaxExpectedValue(1)}, "max-expected-value"),
    ],
)
def test_what_cannot_be_rebalanced_is_refused_by_name(keys, name):
    with pytest.raises(po.InputError, match=f"^{name} cannot be rebalanced.*hold = true"):
        po.Strategy(**keys)


def whole_numbers(fund):
    yield po.Variables("count", integer=True)


def on_swaps(fund):
    yield po.Rows("mine", {"swap": [1.0]}, upper=1.0)


@pytest.mark.parametrize(
    ("term", "keys", "words"),
    [
        (whole_numbers, {}, "strategy own: .*linear program.*whole numbers count"),
        (on_swaps, {}, "strategy own: the constraint on_swaps: unknown variable 'swap'"),
        (DURATION, {"rebalances_per_year": 4}, r"no curve in year 0\.25.*rebalances_per_year"),
        (DURATION, {"years": 1.7}, r"no curve in year 1\.7.*such as 1\.5"),
        (DURATION, {"years": 9}, "the scenarios end in year 8"),
        (DURATION, {"scenarios": scenarios().select([0], 1)}, "Set years to at most 1,"),
        (DURATION, {"scenarios": None}, "needs a curve that moves"),
    ],
)
def test_what_cannot_be_honoured_is_refused(term, keys, words):
    with pytest.raises(po.InputError, match=words):
        po.solve(backtest(po.Strategy([VALUE, term]), **keys))


def test_on_a_short_rate_the_test_may_end_early_and_take_any_term():
    still = po.Vasicek(0.5, 0.04, 0, 0.02)
    for choose in (match_key_rates, cap_weights, buy_without_cash):
        model = backtest(STRATEGIES[choose], curve=still, scenarios=None, paths=2, bid_ask=0)
        ratio = po.solve(model).tables["paths"]["surplus_ratio"]
        assert ratio.to_numpy() == approx(0, abs=1e-6)


def test_both_routes_use_the_short_rates_own_risk():
    keys = {"curve": po.CIR(0.3, 0.045, 0.07, 0.035), "scenarios": None, "paths": 2}
    slow = po.Strategy([VALUE, DURATION, po.Budget(1e8)])
    assert figures(backtest(slow, **keys)) == approx(figures(backtest(po.Strategy(), **keys)))


class OnePathAtATime:
    """A user's solver, which fails on a program with the rows of more than one path."""

    name, takes = "small", frozenset({"lp"})

    def solve(self, program, options):
        if len(program.row_lower) > 2:
            return po.Solution("error", message="too large")
        bounds = np.column_stack([program.lower, program.upper])
        answer = linprog(program.cost, A_eq=program.matrix, b_eq=program.row_lower, bounds=bounds)
        return po.Solution("optimal", answer.x, duals=answer.eqlin.marginals)


def test_a_batch_that_the_solver_fails_on_is_split():
    model = backtest(STRATEGIES[immunize], years=1)
    assert figures(model, OnePathAtATime()) == approx(figures(model))


def test_a_history_gives_each_start_and_the_paths_that_fit_end_to_end(tmp_path):
    """13 months hold 10 paths of 3 months, and 4 end to end. The last month lacks a tenor."""
    days = [f"{2001 + month // 12}-{month % 12 + 1:02}-28" for month in range(13)]
    rows = [f"{day},3,4,{'' if day == days[-1] else 4.5}" for day in days]
    (tmp_path / "past.csv").write_text("\n".join(["date,1Y,10Y,20Y", *rows]))
    history = po.PastCurves(po.read_curve_history(tmp_path / "past.csv", unit="percent"))
    with pytest.warns(po.PensoptWarning):
        result = po.solve(backtest(po.Strategy(), scenarios=history, years=0.25))
    assert (result.values["paths"], result.values["independent_paths"]) == (10, 4)
    assert list(result.tables["paths"]["start"]) == days[:10]
    assert list(result.tables["paths"]["tenors_change"]) == [False] * 9 + [True]


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("short", [range(6), range(7, 13)])
def test_short_curves_are_warned_of_once_wherever_they_lie_in_a_history(short, hold):
    days = [f"{2001 + month // 12}-{month % 12 + 1:02}-28" for month in range(13)]
    long = [np.nan if month in short else 0.04 for month in range(13)]
    rates = {"date": days, "1Y": [0.04] * 13, "5Y": [0.04] * 13, "20Y": long}
    history = po.PastCurves(po.read_curve_history(rates))
    with pytest.warns(po.PensoptWarning):
        result = po.solve(backtest(po.Strategy(hold=hold), scenarios=history, years=0.25))
    value = OWED.amount / 1.04**OWED.time
    (warning,) = (message for message in result.warnings if "of the payments" in message)
    assert warning.startswith(f"{value[4:].sum() / value.sum():.0%} of the value")
    assert "beyond year 5," in warning
    assert "forward rate of 4.00%" in warning


@pytest.mark.parametrize("objective", [po.MinCost(), po.MaxYield(), po.MinWorstLoss(3)])
def test_after_the_last_payment_the_bonds_are_sold_and_the_cash_is_rolled(objective):
    model = backtest(po.Strategy(objective=objective), years=1)
    model = replace(model, liabilities=po.CashFlows([0.8, 1], [1e6, 2e6]), bid_ask=0)
    model = replace(model, bonds=po.Bonds.from_terms([0, 0, 3], [0.5, 4, 9]))
    at_last_payment = po.solve(model).tables["paths"]["surplus"]
    later = po.solve(replace(model, years=3)).tables
    growth = 1 / discount(model.scenarios.values[:, 2:6], 0.5).prod(axis=(1, 2))
    assert at_last_payment.abs().min() > 1
    assert later["paths"]["surplus"].to_numpy() == approx(at_last_payment * growth)
    assert later["trades"]["time"].max() == 1


def test_the_first_purchase_counts_as_trading_when_a_tie_is_broken():
    """Where convexity binds, all hedges have one dispersion. That with the most cash is taken."""
    owed = po.CashFlows([1, 9], [1e6, 1e6])
    bonds = po.Bonds.from_terms([0] * 4, [2, 4, 9, 12])
    strategy = po.Strategy([VALUE, DURATION, po.CoverConvexity()], LEAST_SPREAD)
    model = replace(backtest(strategy), bonds=bonds, liabilities=owed)
    trades = po.solve(model).tables["trades"].query("path == 1 and time == 0")
    value = owed.amount * discount(model.scenarios.values[0, 0], owed.time)
    powers = np.array([[1], [2]])
    least = linprog(np.ones(4), A_eq=bonds.maturity**powers, b_eq=owed.time**powers @ value).fun
    assert trades["trade"] @ trades["dirty_price"] / 100 == approx(least)


class WrongDuals:
    name, takes = "wrong-duals", frozenset({"lp"})

    def solve(self, program, options):
        bounds = np.column_stack([program.lower, program.upper])
        answer = linprog(program.cost, A_eq=program.matrix, b_eq=program.row_lower, bounds=bounds)
        return po.Solution("optimal", answer.x, duals=answer.eqlin.marginals + 1)


@pytest.mark.parametrize("choose", [immunize, buy_without_cash])
def test_duals_that_are_never_shown_are_not_warned_of(choose):
    model = backtest(STRATEGIES[choose], years=1)
    assert not po.solve(model, WrongDuals()).warnings
    assert figures(model, WrongDuals()) == approx(figures(model))


@pytest.mark.parametrize(
    ("strategies", "words"),
    [({"a": [VALUE]}, "strategy a must be a Strategy, not a list"), ([po.Strategy()], "by name")],
)
def test_strategies_of_another_type_are_refused(strategies, words):
    with pytest.raises(po.InputError, match=words):
        replace(backtest(po.Strategy()), strategies=strategies)


def test_cash_flows_that_are_matched_again_start_as_those_that_are_held():
    matching = po.MatchCashFlows()
    again = backtest(po.Strategy([matching.terms]))
    held = backtest(po.Strategy([matching]))
    assert po.solve(again).values["own.cost"] == approx(po.solve(held).values["own.cost"])
