"""Tracking error, against the formula written out by hand. All the data here is synthetic."""

import itertools
from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import nnls

import pensopt as po
from helpers import column
from pensopt.core.errors import collect_warnings
from pensopt.models.immunization.tracking import MinTrackingError, TrackingError
from pensopt.models.immunization.tracking_scores import tracking_scores
from pensopt.programs.cones import SecondOrderCone

# The risk between these few tenors is the subject of test_residual_risk.py.
pytestmark = pytest.mark.filterwarnings("ignore:.*The tracking error is")

TENORS, YEARS = np.array([2.0, 5, 10, 20, 30]), np.arange(1, 41)
RISKS = {"volatility": 0.01, "inflation_volatility": 0.006}
CONIC = ["cvxpy:clarabel", "cvxpy:scs"]
ROUTES = ["highs", "pyomo:highs", *CONIC]


class Scheme:
    """A fund as pensopt takes it, and its risks worked out with NumPy alone."""

    def __init__(self, count=30, money=1e6, seed=6, decay=0.25):
        random = np.random.default_rng(seed)
        maturity, linked = random.integers(1, 41, count), random.random(count) < 0.35
        coupon = np.where(linked, 1, 3) * random.uniform(0.1, 2, count)
        flows = coupon[:, None] * (maturity[:, None] >= YEARS) + 100 * (maturity[:, None] == YEARS)
        flows = flows * np.where(linked[:, None], 1.03**YEARS, 1) / 100
        real, discount = money * np.exp(-(((YEARS - 10) / 14) ** 2)), 1.04**-YEARS
        moving = 0.7 * real * 1.03**YEARS
        self.price = flows @ discount * random.normal(1, 0.004, count)
        self.decay = decay
        self.value, self.money = (0.3 * real + moving) @ discount, money

        ladder = np.array([np.interp(YEARS, TENORS, peak) for peak in np.eye(5)]) * YEARS * discount
        self.payments = [(flows.T, 0.3 * real + moving), (flows.T * linked, moving)]
        self.gaps = [
            (ladder @ flows.T, ladder @ (0.3 * real + moving)),
            (ladder @ (flows.T * linked), ladder @ moving),
        ]
        ratio = np.minimum.outer(TENORS, TENORS) / np.maximum.outer(TENORS, TENORS)
        self.covariances = [size**2 * ratio**decay for size in RISKS.values()]

        inflation, self.ids = po.Inflation(0.03), [f"B{at}" for at in range(count)]
        self.bonds = po.Bonds.from_terms(
            coupon, maturity, 100 * self.price, id=self.ids, linked=linked, inflation=inflation
        )
        self.owed = po.CashFlows.from_schedule(
            YEARS, real, linked=0.7, real=True, inflation=inflation
        )
        self.by_hand = cache(self.by_hand)  # each solver is held to the same figures
        self.keys = RISKS | {"decay": decay}

    def model(self, *constraints, objective=None, **more):
        objective = objective or MinTrackingError(**self.keys)
        curve = po.FlatCurve(0.04)
        return po.Immunization(self.bonds, self.owed, curve, objective, constraints, **more)

    def cheapest(self, limit, *constraints):
        within = TrackingError(limit=limit, **self.keys)
        return self.model(*constraints, within, objective=po.MinCost())

    def face(self, result):
        return column(result, "holdings", "bond", "face").reindex(self.ids).fillna(0).to_numpy()

    def errors(self, face):
        nets = [assets @ face - owed for assets, owed in self.gaps]
        return np.sqrt([abs(g @ cov @ g) for g, cov in zip(nets, self.covariances, strict=True)])

    def full_error(self, face):
        correlation = (
            np.minimum.outer(YEARS, YEARS) / np.maximum.outer(YEARS, YEARS)
        ) ** self.decay
        nets = [(assets @ face - owed) * YEARS * 1.04**-YEARS for assets, owed in self.payments]
        pairs = zip(nets, RISKS.values(), strict=True)
        return np.sqrt(sum(size**2 * net @ correlation @ net for net, size in pairs))

    def factors(self):
        roots = [np.linalg.cholesky(one + 1e-18 * np.eye(5)).T for one in self.covariances]
        pairs = [(root @ a, root @ b) for root, (a, b) in zip(roots, self.gaps, strict=True)]
        return map(np.concatenate, zip(*pairs, strict=True))

    def by_hand(self, budget=None, weight=None, limit=None):
        """The least tracking error, or with a `limit` the least cost."""
        face, (assets, owed) = cp.Variable(len(self.ids), nonneg=True), self.factors()
        error, cost = cp.norm(assets @ face - owed / self.money), self.price @ face
        rows = [cost <= budget / self.money] if budget else []
        rows += [cp.multiply(self.price, face) <= weight * cost] if weight else []
        rows += [error <= limit / self.money] if limit else []
        problem = cp.Problem(cp.Minimize(cost if limit else error), rows)
        return self.money * problem.solve(solver="CLARABEL")


scheme_of = cache(Scheme)


def dual(result, name):
    return column(result, "constraints", "name", "dual")[name]


@pytest.mark.parametrize("solver", ROUTES)
@pytest.mark.parametrize(
    ("money", "share", "decay"), [(1e3, 0.3, 0.25), (1e11, 0.8, 0.25), (1e6, 0.25, 0)]
)
def test_every_route_finds_the_least_standard_deviation(solver, money, share, decay):
    scheme = scheme_of(money=money, decay=decay)
    budget = share * scheme.value
    result = po.solve(scheme.model(po.Budget(budget), po.MaxWeight(0.2)), solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(scheme.by_hand(budget, 0.2), rel=2e-6)
    full, unhedged = (scheme.full_error(k * scheme.face(result)) for k in (1, 0))
    margin = max(0.1 * min(full, result.objective), 0.005 * unhedged)
    is_misleading = bool(abs(full - result.objective) > margin)
    assert ["To close that gap" in text for text in result.warnings] == [True] * is_misleading
    rates, inflation = scheme.errors(scheme.face(result))
    assert result.objective == pytest.approx(np.hypot(rates, inflation), rel=1e-10)
    assert result.values["tracking_error"] == pytest.approx(result.objective, rel=1e-10)
    assert result.values["rate_tracking_error"] == pytest.approx(rates, rel=1e-9)
    assert result.values["inflation_tracking_error"] == pytest.approx(inflation, rel=1e-9)
    assert result.tables["holdings"]["weight"].min() > 1e-4


@pytest.mark.parametrize("solver", ROUTES)
def test_duals_and_reduced_costs_are_per_unit_of_the_standard_deviation(solver):
    scheme = scheme_of()
    budget, step = 0.6 * scheme.value, 1e-3 * scheme.value
    result = po.solve(scheme.model(po.Budget(budget)), solver)
    slope = (scheme.by_hand(budget + step) - scheme.by_hand(budget - step)) / (2 * step)
    assert dual(result, "budget") == pytest.approx(slope, rel=1e-3)
    assets, owed = scheme.factors()
    net = assets @ scheme.face(result) - owed
    expected = net @ assets / np.linalg.norm(net) - slope * scheme.price
    assert result.tables["bonds"]["reduced_cost"].to_numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("solver", ROUTES)
def test_a_fund_that_can_hedge_it_all_takes_the_cheapest_way(solver):
    scheme = scheme_of(count=120)
    result = po.solve(scheme.model(), solver)
    exact = scheme.model(po.MatchKeyRates(), po.MatchKeyInflation(), objective=po.MinCost())
    assert result.status == "optimal"
    assert result.objective < 1e-12 * scheme.value
    assert result.values["cost"] == pytest.approx(po.solve(exact).objective, rel=1e-9)


def test_ties_above_zero_go_to_the_cheapest_too():
    scheme = scheme_of(count=60)
    nominal = replace(scheme.bonds, available=np.where(scheme.gaps[1][0].any(axis=0), 0, 1e12))
    model = replace(scheme.model(), bonds=nominal)
    cheapest = po.solve(replace(model, objective=po.MinCost(), constraints=[po.MatchKeyRates()]))
    for solver in ("highs", "cvxpy:clarabel"):
        result = po.solve(model, solver)
        assert result.objective == pytest.approx(scheme.errors(np.zeros(60))[1], rel=1e-8)
        assert result.values["cost"] == pytest.approx(cheapest.objective, rel=1e-4)
        assert result.values["bonds_held"] <= 5


@pytest.mark.parametrize("solver", ["highs", "cvxpy:clarabel"])
def test_thousands_of_bonds_give_a_sparse_program_and_a_few_holdings(solver):
    scheme = scheme_of(count=2500)
    model = scheme.model(po.Budget(0.7 * scheme.value))
    program, result = model.program("qp"), po.solve(model, solver)
    assert program.quadratic.nnz == 10
    assert result.status == "optimal"
    assert result.objective == pytest.approx(scheme.by_hand(0.7 * scheme.value), rel=2e-6)
    assert result.values["bonds_held"] <= 11


@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize("money", [1e3, 1e11])
def test_a_limit_is_met_at_least_cost_and_has_a_price(solver, money):
    scheme = scheme_of(money=money)
    limit = 0.02 * scheme.value
    result = po.solve(scheme.cheapest(limit), solver)
    assert result.objective == pytest.approx(scheme.by_hand(limit=limit), rel=1e-6)
    row = result.tables["constraints"].set_index("name").loc["tracking-error"]
    assert row["activity"] == pytest.approx(np.hypot(*scheme.errors(scheme.face(result))))
    assert row["bound"] == limit
    assert row["slack"] == pytest.approx(0, abs=1e-6 * limit)
    slope = (scheme.by_hand(limit=1.01 * limit) - scheme.by_hand(limit=0.99 * limit)) / 0.02 / limit
    assert row["dual"] == pytest.approx(slope, rel=1e-3)
    assert result.tables["holdings"]["weight"].min() > 1e-4


def test_the_objective_and_named_limits_go_together():
    scheme = scheme_of()
    budget = po.Budget(0.6 * scheme.value)
    free = po.solve(scheme.model(budget))
    limit = 0.9 * free.values["inflation_tracking_error"]
    tight = TrackingError(0, 0.006, limit=limit, name="inflation")
    loose = TrackingError(**RISKS, limit=scheme.value, name="all")
    result = po.solve(scheme.model(budget, tight, loose))
    assert result.objective > free.objective
    assert scheme.errors(scheme.face(result))[1] == pytest.approx(limit, rel=1e-6)
    eased = po.solve(scheme.model(budget, replace(tight, limit=1.0001 * limit)))
    slope = (eased.objective - result.objective) / (1e-4 * limit)
    assert dual(result, "tracking-error.inflation") == pytest.approx(slope, rel=1e-2)
    assert dual(result, "tracking-error.all") == 0
    missed = po.solve(scheme.model(budget, loose, replace(tight, limit=1.0)))
    assert missed.status == "infeasible"
    assert missed.conflict[-1] == "tracking-error.inflation"
    assert "tracking-error.all" not in missed.conflict


@pytest.mark.parametrize("money", [1e6, 1e11])
def test_two_bonds_in_lots_are_the_best_pair(money):
    pytest.importorskip("pyscipopt")
    scheme = scheme_of(count=10, money=money)
    assets, owed = scheme.factors()
    best = min(nnls(assets[:, pair], owed)[1] for pair in itertools.combinations(range(10), 2))
    lots = po.Lots(100, max_bonds=2)
    result = po.solve(scheme.model(lots))
    assert result.status == "optimal"
    assert result.solver == "cvxpy:scip"
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert not np.any(scheme.face(result) % 100)
    assert po.solve(scheme.cheapest(1.01 * best, lots)).values["tracking_error"] <= 1.01001 * best


def test_a_count_of_bonds_can_be_what_is_in_the_way():
    pytest.importorskip("pyscipopt")
    scheme = scheme_of(count=6)
    assets, owed = scheme.factors()
    best = min(nnls(assets[:, [bond]], owed)[1] for bond in range(6))
    result = po.solve(scheme.cheapest(0.95 * best, po.Lots(100, max_bonds=1)))
    assert result.status == "infeasible"
    assert {"max-bonds", "tracking-error"} <= set(result.conflict)
    nearest = column(result, "reach", "name", "nearest")["tracking-error"]
    assert nearest == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("solver", CONIC)
def test_a_limit_out_of_reach_says_what_budget_would_meet_it(solver):
    scheme = scheme_of()
    budget, limit = 0.5 * scheme.value, 300_000
    result = po.solve(scheme.cheapest(limit, po.Budget(budget), po.MaxWeight(0.9)), solver)
    assert result.status == "infeasible"
    assert result.conflict == ["budget", "tracking-error"]
    words = result.explanation.split()
    least, needed = (float(words[words.index(w) + 1].replace(",", "")) for w in ("is", "of"))
    assert result.explanation.startswith("The least tracking error within the budget is")
    assert least == pytest.approx(scheme.by_hand(budget, 0.9), abs=2)
    assert needed == pytest.approx(scheme.by_hand(weight=0.9, limit=limit), rel=1e-6)
    for model in (
        scheme.cheapest(limit, po.Budget(needed)),
        scheme.cheapest(least, po.Budget(budget)),
    ):
        assert po.solve(model).status == "optimal"


def test_a_cap_on_weights_is_named_when_it_is_in_the_way():
    scheme = scheme_of(count=8)
    limit = (scheme.by_hand() + scheme.by_hand(weight=0.13)) / 2
    result = po.solve(scheme.cheapest(limit, po.MaxWeight(0.13)))
    assert "within max-weight" in result.explanation
    assert "A higher max-weight limit would help." in result.explanation


def test_native_models_keep_the_standard_deviation():
    scheme = scheme_of()
    model = scheme.model(po.Budget(0.6 * scheme.value))
    first = po.solve(model)
    bond = int(np.argmax(scheme.face(first)))
    without = replace(scheme.bonds, available=np.where(np.arange(30) == bond, 0, 1e12))
    expected = po.solve(replace(model, bonds=without))
    concrete, problem = model.to_pyomo(), model.to_cvxpy()
    concrete.mine = pyo.Constraint(expr=concrete.face[f"B{bond}"] <= 0)
    face = problem.var_dict["face"]
    extended = cp.Problem(problem.objective, [*problem.constraints, face[bond] <= 0])
    for native, solver in (concrete, "pyomo:highs"), (concrete, None), (extended, None):
        result = po.solve(native, solver)
        assert result.objective == pytest.approx(expected.objective, rel=1e-6)
        assert dual(result, "budget") == pytest.approx(dual(expected, "budget"), rel=1e-3)
    radius = np.linalg.norm(scheme.face(first)) / 2
    spread = po.solve(
        cp.Problem(problem.objective, [*problem.constraints, cp.norm(face) <= radius])
    )
    assert spread.objective == pytest.approx(np.hypot(*scheme.errors(scheme.face(spread))))

    def own_cone(fund):
        yield SecondOrderCone("spread", {"face": fund.each_bond}, radius)

    own = po.solve(replace(model, constraints=[*model.constraints, own_cone]))
    assert own.objective == pytest.approx(spread.objective, rel=1e-5)
    limited = scheme.cheapest(0.02 * scheme.value)
    assert po.solve(limited.to_cvxpy()).objective == pytest.approx(po.solve(limited).objective)


def test_a_cone_of_ones_own_may_have_a_variable_limit():
    scheme = scheme_of()
    assets, owed = scheme.factors()

    def cost_and_risk(fund):
        yield po.Variables("deviation", unit=fund.unit)
        yield SecondOrderCone("own", {"face": assets}, 0, -owed, {"deviation": [1.0]})
        yield po.Objective({"face": fund.price, "deviation": 10.0})

    face = cp.Variable(30, nonneg=True)
    total = scheme.price @ face + 10 * cp.norm(assets @ face - owed / 1e6)
    expected = 1e6 * cp.Problem(cp.Minimize(total)).solve(solver="CLARABEL")
    assert po.solve(scheme.model(objective=cost_and_risk)).objective == pytest.approx(expected)
    with pytest.raises(po.InputError, match=r"shape \(10, 29\); it needs \(10, 30\)"):
        po.solve(scheme.model(lambda fund: [SecondOrderCone("own", {"face": assets[:, 1:]}, 1)]))


def test_solvers_agree_and_formulations_are_scored_alike():
    scheme = scheme_of(count=120)
    models = {"poor": scheme.model(po.Budget(0.6 * scheme.value)), "rich": scheme.model()}
    assert po.compare(models, ["highs", "cvxpy:clarabel"]).disagreements == []
    models["cheap"] = scheme.model(po.MatchValue(), po.MatchDuration(), objective=po.MinCost())
    solved = {name: (model, po.solve(model)) for name, model in models.items()}
    expected = scheme.full_error(scheme.face(solved["cheap"][1]))
    assert tracking_scores(solved)["cheap"]["tracking_error"] == pytest.approx(expected)


def test_what_cannot_take_a_cone_says_what_can(tmp_path):
    scheme = scheme_of()
    with pytest.raises(po.InputError, match="cvxpy:clarabel, cvxpy:scs"):
        po.solve(scheme.cheapest(1e5), "highs")
    for model in scheme.model(), scheme.cheapest(1e5):
        with pytest.raises(po.InputError, match="does not write"):
            po.export(model, tmp_path / "model.lp")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs either volatility"),
        ({"volatility": 1}, "For 1% write 0.01"),
        ({"volatility": 0.01, "inflation_volatility": 0.6}, "For 0.6% write 0.006"),
        ({"volatility": [0.01, 0.02]}, "has 2 items; give 5"),
        ({"volatility": 0.01, "tenors": []}, "tenors is empty"),
        ({"history": "rates.csv"}, "read_curve_history"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(po.InputError, match=message):
        MinTrackingError(**keys)


def test_risks_that_are_left_out_are_warned_of():
    scheme = scheme_of()
    model = scheme.model(
        po.MatchValue(), objective=MinTrackingError(0.01), equity=po.Equity(0.2, 10)
    )
    with collect_warnings() as said:
        result = po.solve(model)
    assert any("inflation_volatility is 0" in one for one in said)
    assert any("20% in equities" in one for one in said)
    assets, owed = scheme.gaps[0]
    net = assets @ scheme.face(result) - owed + 0.2 * scheme.value * 10 * (TENORS == 10)
    assert result.objective == pytest.approx(
        abs(net @ scheme.covariances[0] @ net) ** 0.5, abs=1e-3
    )
