"""Ranges, tested by solving again with SciPy just inside and just outside each end."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matching import every_lp
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

import pensopt as po
from helpers import bundled, column, dedication
from pensopt.solvers.matrix.working_set import strategy

DEGENERATE = "ignore:The optimum is degenerate"


@dataclass(frozen=True)
class Plain(po.Optimization):
    """A user's model of one program, whose table of rows is what `show` makes of ours."""

    lp: po.MatrixProgram
    show: object = None
    forms = ("lp",)

    def program(self, form):
        return self.lp

    def report(self, program, solution):
        tables = {"point": pd.DataFrame({"value": solution.point})}
        if self.show:
            tables["constraints"] = self.show(program.row_table(solution.point, solution.duals))
        return po.Report(tables=tables)


def program_of(cost, matrix, row_lower, row_upper, lower=0.0, upper=np.inf, maximize=False):
    return po.MatrixProgram.from_terms(
        [
            po.Variables("x", range(len(cost)), lower, upper),
            po.Rows("row", {"x": matrix}, row_lower, row_upper, range(len(matrix))),
            po.Objective({"x": cost}, 3.0, maximize),
        ]
    )


def random_program(seed, whole=False, height=4, width=6):
    """Rows and bounds of every kind. Small `whole` numbers make ties and degenerate vertices."""
    random = np.random.default_rng(seed)

    def draw(low, high, *shape):
        numbers = random.uniform(low, high, shape)
        return numbers.round() if whole else numbers

    matrix, inside = draw(-2, 2, height, width), draw(0, 2, width)
    level, kind = matrix @ inside, random.permutation(height) % 4
    row_lower = np.where(kind == 0, -np.inf, level - draw(0, 2, height) * (kind != 3))
    row_upper = np.where(kind == 1, np.inf, level + draw(0, 2, height) * (kind != 3))
    bounds = -draw(0, 1, width), inside + draw(0, 3, width)
    return program_of(draw(-1.4, 1.4, width), matrix, row_lower, row_upper, *bounds, seed % 2 == 1)


def optimum(lp):
    """SciPy's best objective: NaN if there is none."""
    sign, size = (-1) ** lp.maximize, abs(lp.cost * lp.unit).max() or 1
    rows = lp.matrix * lp.unit / lp.row_size[:, None]
    found = milp(
        1e3 * sign * lp.cost * lp.unit / size,
        constraints=LinearConstraint(rows, lp.row_lower / lp.row_size, lp.row_upper / lp.row_size),
        bounds=Bounds(lp.lower / lp.unit, lp.upper / lp.unit),
    )
    return lp.objective(found.x * lp.unit) if found.success else np.nan


def assert_ends(holds, now, low, high, size, exact):
    for end, way in ((low, -1), (high, 1)):
        if np.isnan(end):
            assert holds(now + way * 50 * size)
            continue
        assert way * (end - now) >= 0
        assert holds(now + 0.999 * (end - now))
        assert not (exact and holds(end + way * 0.01 * max(abs(end - now), size)))


def assert_ranges(lp, result, point, exact=True, every=1):
    """Within its range a dual predicts the optimum, and the `point` is one. Beyond, it does not."""
    best, position = lp.objective(point), {name: at for at, name in enumerate(lp.row_names)}
    near = 1e-7 * (abs(lp.cost) @ np.maximum(abs(point), lp.unit / len(point)) or 1)
    for row in list(result.tables["constraints"].itertuples())[::every]:
        at = position[row.name]

        def dual_holds(bound, row=row, at=at):
            lower, upper = (ends.copy() for ends in (lp.row_lower, lp.row_upper))
            for ends in (lower, upper):
                ends[at] = bound if ends[at] == row.bound else ends[at]
            if lower[at] > upper[at]:
                return False
            moved = optimum(replace(lp, row_lower=lower, row_upper=upper))
            return moved == approx(best + row.dual * (bound - row.bound), rel=1e-7, abs=near)

        assert_ends(dual_holds, row.bound, row.bound_low, row.bound_high, lp.row_size[at], exact)
    costs = result.tables["cost_ranges"]
    assert list(costs["cost"]) == list(lp.cost)
    for at, row in list(enumerate(costs.itertuples()))[::every]:

        def point_holds(cost, at=at):
            other = replace(lp, cost=np.where(np.arange(len(point)) == at, cost, lp.cost))
            return optimum(other) == approx(other.objective(point), rel=1e-7, abs=near)

        size = abs(lp.cost * lp.unit).max() / lp.unit[at]
        assert_ends(point_holds, row.cost, row.low, row.high, size, exact)


def check(lp, solver="highs", **settings):
    result = po.solve(Plain(lp), solver, ranging=True)
    assert_ranges(lp, result, result.tables["point"]["value"].to_numpy(), **settings)
    return result


@pytest.mark.parametrize("seed", range(6))
def test_each_end_is_where_the_answer_changes(seed):
    check(random_program(seed))


@pytest.mark.filterwarnings(DEGENERATE)
@pytest.mark.parametrize("solver", ["highs", "cvxpy:clarabel"])
@pytest.mark.parametrize("seed", range(4))
def test_degenerate_ranges_are_safe(seed, solver):
    check(random_program(seed, whole=True), solver, exact=False)


@every_lp
def test_the_route_and_the_unit_of_money_do_not_matter(solver):
    ours, theirs = (
        po.solve(dedication(money), route, ranging=True).tables
        for money, route in ((1e6, solver), (1, "highs"))
    )
    rows = ["bound_low", "bound_high"]
    pd.testing.assert_frame_equal(ours["cost_ranges"], theirs["cost_ranges"])
    pd.testing.assert_frame_equal(ours["constraints"][rows] / 1e6, theirs["constraints"][rows])
    assert list(ours["constraints"]["dual"]) == approx(list(theirs["constraints"]["dual"]))
    assert list(ours["cost_ranges"]["variable"][9:12]) == ["face[B10]", "opening_cash", "cash[1]"]


def test_a_point_between_two_vertices_is_optimal_at_no_other_cost():
    lp = program_of([1, 1, 3], np.ones((1, 3)), 4, np.inf)
    with pytest.warns(po.PensoptWarning, match="degenerate.*narrower"):
        result = check(lp, "cvxpy:clarabel", exact=False)
    assert list(result.tables["point"]["value"]) == approx([2, 2, 0], abs=1e-6)
    ends = result.tables["cost_ranges"][["low", "high"]].to_numpy()
    assert ends == approx(np.array([[1, 1], [1, 1], [1, np.nan]]), nan_ok=True)


def test_a_slack_row_stays_slack_and_a_bound_stops_at_the_other():
    matrix = np.array([[1.0, 0], [0, 1], [1, 1], [1, 1]])
    lp = program_of([1, -1], matrix, [2, 1, 0, -np.inf], [5, 3, 6, np.inf])
    ends = po.solve(Plain(lp), ranging=True).tables["constraints"][["bound_low", "bound_high"]]
    right = [[0, 3], [1, 4], [5, np.nan], [np.nan, np.nan]]
    assert ends.to_numpy() == approx(np.array(right), nan_ok=True)


def test_a_program_with_no_rows():
    terms = po.Variables("x", "abc", [0, 0, 1], 1), po.Objective({"x": [2, -3, 4]}, maximize=True)
    costs = po.solve(Plain(po.MatrixProgram.from_terms(terms)), ranging=True).tables["cost_ranges"]
    right = [[0, np.nan], [np.nan, 0], [np.nan, np.nan]]
    assert costs[["low", "high"]].to_numpy() == approx(np.array(right), nan_ok=True)


@pytest.fixture
def reported(monkeypatch):
    """Solves a built-in model with ranges, and gives the program and point that it reported on."""

    def solve(model, solver="highs"):
        seen, report = [], type(model).report

        def record(self, program, solution):
            seen.append((program, solution.point))
            return report(self, program, solution)

        monkeypatch.setattr(type(model), "report", record)
        result = po.solve(model, solver, ranging=True)
        return seen[0][0], result, seen[0][1]

    return solve


@pytest.mark.filterwarnings(DEGENERATE)
@pytest.mark.parametrize("short_limit", [0, 300])
def test_a_tie_broken_portfolio(reported, short_limit):
    bonds, owed = po.Bonds.from_terms(3, [2, 5, 9, 14, 20]), po.CashFlows(range(1, 16), 100)
    rows = [po.MatchValue(tolerance=0.01), po.MatchDuration(tolerance=0.2)]
    model = po.Immunization(bonds, owed, po.FlatCurve(0.04), po.MinCost(), rows, None, short_limit)
    assert_ranges(*reported(model), exact=False)


@pytest.mark.filterwarnings(DEGENERATE)
def test_a_working_set_ranges_every_bond(reported, monkeypatch):
    random, calls, generate = np.random.default_rng(0), [], strategy.solve_elastic
    monkeypatch.setattr(strategy, "solve_elastic", lambda *a: calls.append(a) or generate(*a))
    bonds = po.Bonds.from_terms(random.uniform(1, 7, 3000), random.integers(1, 31, 3000))
    prices = bonds.priced(po.FlatCurve(0.04)).dirty_price * random.normal(1, 0.003, 3000)
    owed = po.CashFlows(range(1, 31), random.uniform(1e6, 2e6, 30))
    model = po.Immunization(bonds.with_prices(prices), owed, constraints=[po.MatchCashFlows()])
    _, result, _ = reported(model)
    whole = po.solve(model, ranging=True, working_set=False)
    assert len(calls) == 1
    for name in ("cost_ranges", "constraints"):
        pd.testing.assert_frame_equal(result.tables[name], whole.tables[name], atol=1e-6)


@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
def test_a_table_that_leaves_out_definitions(reported):
    economy = po.Economy({"cash": po.Lognormal(0.02, 0), "equities": po.Lognormal(0.07, 0.18)})
    tree = po.TreeGenerator(economy, times=[1, 2], branches=[3, 3])
    model = po.DynamicAlm(tree, po.ReachTarget(105), [po.Weights("equities", 0.1, 0.6)], 100)
    program, result, point = reported(model)
    assert 0 < len(result.tables["constraints"]) < len(program.row_lower)
    assert_ranges(program, result, point, exact=False, every=2)


def test_a_users_table_in_another_order_or_unit():
    lp = random_program(0)
    plain = po.solve(Plain(lp), ranging=True).tables["constraints"]
    some = po.solve(Plain(lp, lambda rows: rows[::-2]), ranging=True).tables["constraints"]
    pd.testing.assert_frame_equal(some, plain[::-2])
    in_cents = Plain(lp, lambda rows: rows.assign(bound=100 * rows["bound"]))
    with pytest.warns(po.PensoptWarning, match="bound_ranges"):
        tables = po.solve(in_cents, ranging=True).tables
    assert "bound_low" not in tables["constraints"]
    pd.testing.assert_frame_equal(tables["bound_ranges"], plain)


def test_a_cvxpy_problem_keeps_its_own_names_and_hides_its_pieces():
    """Each of x costs its price, and the two cost 1 more for each unit by which they differ."""
    x = cp.Variable((1, 2), name="x", nonneg=True)
    goal = cp.Minimize(3 * x[0, 0] + 4 * x[0, 1] + cp.abs(x[0, 0] - x[0, 1] - 1))
    result = po.solve(cp.Problem(goal, [cp.sum(x) >= 10]), ranging=True)
    costs = result.tables["cost_ranges"].set_index("variable")
    assert list(costs.index) == list(result.tables["variables"]["name"]) == ["x[0,0]", "x[0,1]"]
    assert costs.to_numpy() == approx(np.array([[3, 2, 6], [4, 1, 5]]))


def test_an_extended_model_names_both_kinds_of_variable():
    native = dedication().to_pyomo()
    native.spare = pyo.Var(["a b"], bounds=(0, 1))
    native.cap = pyo.Constraint(expr=native.face["B1"] + native.spare["a b"] <= 5000)
    result = po.solve(native, ranging=True)
    assert {"face[B1]", native.spare["a b"].name} <= set(result.tables["cost_ranges"]["variable"])
    assert column(result, "constraints", "name", "bound_high")["cap"] > 5000


def sum_of_squares(fund):
    yield po.Objective(fund.cost, quadratic={("face", "face"): fund.each_bond})


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (dedication(constraints=[po.MatchCashFlows(), po.Lots(1000)]), "has integers"),
        (dedication(constraints=[po.MatchCashFlows()], objective=sum_of_squares), "quadratic"),
        (dedication(constraints=[po.MatchCashFlows(), po.Budget(1)]), "infeasible"),
        (po.Valuation(po.CashFlows([1], [1]), po.FlatCurve(0.04)), "nothing to solve"),
    ],
    ids=["integers", "quadratic", "infeasible", "nothing to solve"],
)
def test_any_other_model_is_warned_of(model, reason):
    with pytest.warns(po.PensoptWarning, match=f"ranging.*{reason}"):
        assert "cost_ranges" not in po.solve(model, ranging=True, gap=0.1).tables


@pytest.mark.usefixtures("blank_images")
@pytest.mark.filterwarnings(DEGENERATE)
def test_ranges_are_saved_with_their_blanks(tmp_path):
    result = bundled("cash-flow-matching", {"options.ranging": True}).solve()
    result.save(tmp_path / "out")
    stored = po.read_result(tmp_path / "out").tables["cost_ranges"]
    assert stored["high"].isna().any()
    pd.testing.assert_frame_equal(stored, result.tables["cost_ranges"])
