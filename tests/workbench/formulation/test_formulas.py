"""Each built-in formula, worked out at a random point, against the rows that are built.

The symbols are given the values that their meanings state. All the data is synthetic.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from formula_reader import Reader
from pytest import approx
from scipy.optimize import brentq

import pensopt as po
from helpers import BUNDLED, CIR
from pensopt.core.registry import parts
from pensopt.formulation.statement import explain, mathematics_in, symbols_in
from pensopt.formulation.summary import summarize
from pensopt.programs.formulas import Formula
from savers import all_masks, small

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")


def program_of(model):
    return model.program(model.forms[0])


def legend_of(program):
    summary = summarize(program)
    return explain([summary.objective, *(block.formula for block in summary.rows)])


def random_point(program):
    return np.random.default_rng(0).uniform(0.5, 1.5, len(program.unit)) * program.unit


def assert_rows_are_as_stated(program, point, reader, but=()):
    activity = program.matrix @ point
    slack = np.minimum(activity - program.row_lower, program.row_upper - activity)
    for block in (block for block in program.rows if not block.name.startswith(but)):
        assert reader.slacks(block.formula) == approx(slack[block.span], rel=1e-9), block.name
    if program.norm is None:
        objective = program.cost @ point + program.constant
        assert reader.value(program.formula) == approx(objective, rel=1e-9)


# Immunization

TENORS, HORIZON, RATES = [2, 5, 9], 2.0, np.array([0.05, 0.09, 0.16])
GROWTH = po.Inflation(0.03)
TERMS = [4, 2, 6, 1], [1, 3, 6, 12], [99, 90, 93, 60]
ISSUERS = {"groups": {"issuer": list("AABB")}, "frequency": 2}
FIXED = po.Immunization(
    po.Bonds.from_terms(*TERMS, **ISSUERS), po.CashFlows([0, 2, 4.25, 8], [3e4, 5e5, 4e5, 2e5]), CIR
)
LINKED = po.Immunization(
    po.Bonds.from_terms(*TERMS, **ISSUERS, linked=[False, True, False, True], inflation=GROWTH),
    po.CashFlows([2, 4.25, 8], [5e5, 4e5, 2e5], [2e5, 1e5, 2e5], GROWTH),
    po.FlatCurve(0.04),
)
PLAIN = [po.MatchValue(), po.MatchDuration(), po.CoverConvexity(), po.MatchKeyRates(TENORS)]
LOOSE = [
    po.MatchValue(ratio=1.05, tolerance=0.01),
    po.MatchDuration("time", ratio=0.8, tolerance=0.2),
    po.CoverConvexity("time", ratio=0.7),
    po.MatchKeyRates(TENORS, 0.3, ratio=0.9),
    po.Budget(1_234_567),
]
INFLATION = [po.MatchInflation(ratio=0.6), po.MatchKeyInflation(TENORS, 0.1, ratio=0.5)]
TRADING = {"holdings": [1e5, 0, 2e5, 3e4], "bid_ask": 0.004}
EQUITY = {"equity": po.Equity(0.2, 3.0)}
CASH = [po.MatchCashFlows(0.02, borrowing=0.07), *LOOSE]
PATHS = po.ScenarioSet(RATES[:, None, None], [HORIZON], ["rate"])
CVAR = po.MinCvar(HORIZON, 0.5, scenarios=PATHS)
RISK = {"volatility": 0.01, "inflation_volatility": 0.004, "tenors": TENORS, "decay": 0.3}
INVESTED = {"assets": 2e6, "growth": po.Growth(["equity", "property"], [0.04, 0.02], 0.1)}
IMMUNIZATIONS = {
    "plain": replace(FIXED, constraints=PLAIN),
    "equity": replace(FIXED, constraints=PLAIN, objective=po.MaxYield(), **EQUITY),
    "loose": replace(FIXED, constraints=LOOSE, objective=po.MinDispersion(), **EQUITY, **TRADING),
    "share": replace(FIXED, constraints=PLAIN, equity=po.Equity(0.2, 1.0, "duration-share")),
    "cash": replace(FIXED, constraints=CASH, **TRADING),
    "no-interest": replace(FIXED, constraints=[po.MatchCashFlows(until=5)]),
    "no-carry": replace(FIXED, constraints=[po.MatchCashFlows(0.02, False, borrowing=0.07)]),
    "expected": replace(FIXED, constraints=CASH, objective=po.MaxExpectedValue(HORIZON), **TRADING),
    "cvar": replace(FIXED, constraints=CASH, objective=CVAR, **EQUITY, **TRADING),
    "cvar-budget": replace(FIXED, constraints=[], objective=replace(CVAR, budget=1e6)),
    "spread": replace(
        LINKED,
        constraints=[*LOOSE, *INFLATION],
        objective=po.MaxYield(),
        liability_spread=0.005,
        **EQUITY,
    ),
    "positions": replace(FIXED, constraints=[po.MaxWeight(0.4), po.Lots(20_000, 50_000, 3)]),
    "issuers": replace(FIXED, constraints=[po.MaxWeight(0.6, "issuer")]),
    "least": replace(FIXED, constraints=[po.Exposure({"issuer": "A"}, min=0.3)]),
    "most": replace(FIXED, constraints=[po.Exposure({"issuer": "A"}, max=0.6)]),
    "both": replace(FIXED, constraints=[po.Exposure({"issuer": "A"}, 0.3, 0.6)]),
    "swaps": replace(
        LINKED,
        objective=po.MinDispersion(),
        constraints=[*LOOSE, *INFLATION, po.Collateral(0.02, 0.005, {"issuer": "B"}, 0.1)],
        swaps=po.Swaps([4], [8]),
        repo=po.Repo(0.03, {"issuer": "A"}),
        **TRADING,
        **INVESTED,
    ),
    "return": replace(
        LINKED,
        objective=po.MaxReturn(),
        constraints=[po.MinReturn(0.01)],
        swaps=po.Swaps([4], [8], cost=0.001),
        repo=po.Repo(0.03, {"issuer": "A"}, spread=0.002),
        **INVESTED,
    ),
    "worst-loss": replace(LINKED, objective=po.MinWorstLoss(4), liability_spread=0.005, **EQUITY),
    "invested": replace(FIXED, constraints=CASH, objective=CVAR, **INVESTED),
    "expected-growth": replace(FIXED, objective=po.MaxExpectedValue(HORIZON), **INVESTED),
    "too-few": replace(FIXED, constraints=[po.MaxWeight(0.1)]),
    "risk": replace(
        LINKED,
        objective=po.MinTrackingError(**RISK),
        constraints=[po.MatchValue(), po.TrackingError(**RISK, limit=5e3)],
        **EQUITY,
    ),
}


def immunization_reader(model, point):
    program, fund = program_of(model), model.fund
    x, bonds, owed, curve = program.split(point), fund.bonds, fund.liabilities, model.curve
    until = next((getattr(term, "until", None) for term in model.constraints), None)
    dates = [0, *owed.time[owed.time <= (until or math.inf)]]
    groups = [[0, 1]] if any(b.name == "exposure" for b in program.rows) else [[0, 1], [2, 3]]

    def paid(amounts, times):
        return lambda t: amounts[times == t].sum()

    def scalar(function):
        return lambda t: float(function(np.array([t], float))[0])

    ranges = {
        "j": range(4),
        "t": np.union1d(bonds.time, owed.time).tolist(),
        "k": TENORS,
        "n": range(1, len(dates)),
        "s": range(len(RATES)),
        "G": groups,
    }
    flows, inflation_risk = bonds.flows.toarray() / 100, bonds.inflation_risk.toarray() / 100
    moving = np.zeros(len(owed)) if owed.moving is None else owed.moving
    data = {
        "x": lambda j: x["face"][j],
        "x0": lambda j: model.holdings[j],
        "x+": lambda j: x["buy"][j],
        "x−": lambda j: x["sell"][j],
        "z": lambda n: x["cash"][n - 1] if n else x["opening_cash"][0],
        "q": lambda n: x["debt"][n - 1] if n else 0,
        "t": lambda n: dates[n],
        "C": lambda: x["total_cost"][0],
        "W": lambda: x["weight_sum"][0],
        "N": lambda j: x["lot_count"][j],
        "M": lambda j: model.constraints[-1]._big_m(fund)[j],
        "δ": lambda j: x["is_held"][j],
        "α": lambda: x["value_at_risk"][0],
        "e": lambda s: x["excess_loss"][s],
        "p": lambda j: bonds.dirty_price[j] / 100,
        "Y": lambda j: bonds.analytics["yield"].iloc[j],
        "c": lambda j, t: paid(flows[j], bonds.time)(t),
        "b": paid(owed.amount, owed.time),
        "B": 3e4,
        "K": TENORS,
        "K*": TENORS,
        "a*": paid(x["face"] @ inflation_risk, bonds.time),
        "b*": paid(moving * owed.time, owed.time),
        "v": scalar(curve.discount),
        "v\u0303": scalar(po.FlatCurve(0.045).discount),
        "v\u0304": scalar(lambda t: curve.expected_discount(HORIZON, np.maximum(t, HORIZON))),
        "ϕ": scalar(curve.rate_risk),
        "w": lambda k, t: np.interp(t, TENORS, np.equal(TENORS, k)),
        "d": lambda s, t: scalar(replace(CIR, rate=RATES[s]).discount)(max(t - HORIZON, 0)),
        "S": len(RATES),
        "L": lambda: po.stochastic_duration(owed, curve),
        "l": lambda group: 0.3,
        "m": lambda group: 0.6,
        "σ": lambda j: [0.003, 0.003, 0.007, 0.007][j],
    }
    if isinstance(model.objective, po.MinWorstLoss):
        ranges |= {"d": range(4), "r": range(101)}
        data |= worst_loss_symbols(x)
    if isinstance(model.objective, po.MaxReturn):
        data |= {"μ": lambda m: [0.04, 0.02][m], "ζ": lambda j: z_spread(flows[j], bonds, j)}
    if model.growth is not None:
        ranges["m"] = range(2)
        data |= {"Y": lambda m: x["growth"][m], "Z": lambda: x["opening_cash"][0]}
    if model.swaps is not None:
        ranges |= {"i": range(2), "t": sorted({*ranges["t"], *range(5)})}
        data |= swaps_and_collateral(x, flows, bonds, data["a*"])
    return Reader(legend_of(program), ranges, data)


def worst_loss_symbols(x):
    """The symbols of moves up to the last bond's maturity, in year 12."""
    shape = partial(np.polynomial.Chebyshev.basis, domain=[0, 12])
    return {
        "λ+": lambda r: x["rise_loss"][r],
        "λ−": lambda r: x["fall_loss"][r],
        "T": lambda d, r: shape(d)(0.12 * r),
        "I": lambda d, t: shape(d).integ(lbnd=0)(t),
    }


def z_spread(flows, bonds, j):
    values, price = flows * 1.04**-bonds.time, bonds.dirty_price[j] / 100
    return brentq(lambda z: values @ np.exp(-z * bonds.time) - price, -1, 1, xtol=1e-15)


def swaps_and_collateral(x, flows, bonds, linked_bonds_risk):
    """The symbols of a rate swap of 4 years, an inflation swap of 8, and a stress of 2 points."""
    shrink = (1.025 / 1.03) ** np.outer(bonds.linked, bonds.time)
    ratio = (flows * shrink) @ 1.06**-bonds.time / (flows @ 1.04**-bonds.time)
    par_swap = {0: -1, 1: 0.04, 2: 0.04, 3: 0.04, 4: 1.04}
    losses = sum(paid * 1.06**-t for t, paid in par_swap.items()), (1.025**8 - 1.03**8) / 1.06**8
    return {
        "U": lambda i: x["notional"][i],
        "R": lambda: x["loan"][0],
        "E": [0, 1],
        "E′": [2, 3],
        "f": lambda i, t: 0 if i else par_swap.get(t, 0),
        "f\u0302": lambda i: losses[i],
        "p\u0302": lambda j: ratio[j] * bonds.dirty_price[j] / 100,
        "a*": lambda t: linked_bonds_risk(t) + (t == 8) * 8 * 1.03**8 * x["notional"][1],
    }


@pytest.mark.parametrize("name", IMMUNIZATIONS)
def test_immunizations_formulas_are_its_rows(name):
    model = IMMUNIZATIONS[name]
    program = program_of(model)
    point = random_point(program)
    others = ("risk-", *["exposure"] * (name == "both"))  # they have tests of their own
    assert_rows_are_as_stated(program, point, immunization_reader(model, point), others)


def test_an_exposure_with_two_limits_holds_as_its_two_rows_do():
    program = program_of(model := IMMUNIZATIONS["both"])
    point = random_point(program)
    (block,) = (block for block in program.rows if block.name == "exposure")
    most, least = (program.matrix @ point)[block.span]
    assert immunization_reader(model, point).slacks(block.formula) == approx([min(-most, least)])


def test_the_length_of_the_risk_factors_is_the_tracking_error_of_the_stated_risks():
    program = program_of(model := IMMUNIZATIONS["risk"])
    point = random_point(program)
    reader = immunization_reader(model, point)
    correlation = (np.minimum.outer(TENORS, TENORS) / np.maximum.outer(TENORS, TENORS)) ** 0.3
    g, h = (np.array([reader.value(risk, k=k) for k in TENORS]) for risk in ("g_k", "h_k"))
    variance = 0.01**2 * g @ correlation @ g + 0.004**2 * h @ correlation @ h
    program.split(point)["risk"][:] = program.split(point)["limited_risk"][:] = 0
    factors = program.matrix @ point - program.row_lower
    for block in (block for block in program.rows if block.name.startswith("risk-")):
        assert np.sum(factors[block.span] ** 2) == approx(variance)
    stated = {block.formula for block in program.rows if block.name.startswith("risk-")}
    assert stated == {r"y = (F \, g, \, H \, h)", r"u = (P \, g, \, Q \, h)"}
    assert program.formula == r"\lVert y \rVert_2"
    assert program.cones[0].formula == r"\lVert u \rVert_2 \le 5000"


def test_the_risk_factors_of_growth_assets_and_spreads_are_as_stated():
    correlation = np.array([[1, 0.4], [0.4, 1]])
    model = replace(
        FIXED,
        objective=po.MinTrackingError(0.01, tenors=TENORS),
        credit=po.Credit(0.002, by="issuer", spread_volatility={"A": 0.003, "B": 0.007}),
        growth=po.Growth(["equity", "property"], 0.03, [0.16, 0.1], correlation=correlation),
        assets=2e6,
    )
    program = program_of(model)
    x = program.split(point := random_point(program))
    x["risk"][:] = 0
    (block,) = (block for block in program.rows if block.name == "risk-factor")
    *_, first, second, spread = (program.matrix @ point - program.row_lower)[block.span]
    spread_term = r"\sum_j \sigma_j x_j \sum_t t \, c_{jt} v_t"
    assert block.formula == rf"y = (F \, g, \, A \, Y, \, {spread_term})"
    assert spread == approx(immunization_reader(model, point).value(spread_term))
    deviations = x["growth"] * [0.16, 0.1]
    assert first**2 + second**2 == approx(deviations @ correlation @ deviations)


# Dynamic ALM

_DRAWS = np.random.default_rng(1)
TREE = po.ScenarioTree.from_nodes(
    node=list("abcdef"),
    parent=["root", "root", *"aabb"],
    probability=[0.4, 0.6, 0.3, 0.7, 0.5, 0.5],
    time=[1, 1, 3, 3, 3, 3],
    returns={name: _DRAWS.normal(0.04, 0.1, 6) for name in ("bonds", "equities")},
    payment=_DRAWS.uniform(2, 9, 6),
    liability=_DRAWS.uniform(80, 120, 6),
)
FUND = po.DynamicAlm(
    TREE,
    constraints=[
        po.Weights("equities", 0.1, 0.7),
        po.Turnover(0.3),
        po.FundingFloor(0.9),
        po.ExpectedShortfall(0.02, 1.05),
    ],
    wealth=60,
    holdings={"bonds": 30, "equities": 15},
    discount_rate=0.03,
)
COSTS = {"bonds": 0.002, "equities": 0.005}
DYNAMIC = {
    "liability": FUND,
    "target": replace(FUND, objective=po.ReachTarget(110, 0.5, 3), trading_cost=COSTS),
    "shortfall": replace(FUND, objective=po.PenalizeShortfall([1, 3], [0.1], 1.1)),
    "cvar": replace(FUND, objective=po.MeanCvar(0.3, 0.6)),
    "sponsor": replace(FUND, objective=po.MinContributions()),
    "sponsor-costs": replace(FUND, objective=po.MinContributions(), trading_cost=COSTS),
    **{f"{g}": replace(FUND, objective=po.MaxCertaintyEquivalent(g)) for g in (0, 0.4, 1, 3)},
}


def dynamic_reader(model, point):
    program = program_of(model)
    x = program.split(point)
    grid = {name: x[name].reshape(3, 2) for name in ("holding", "buy", "sell") if name in x}
    below = x.get("below_target", x.get("below_edge"))
    data = {
        "N": [0, 1, 2],
        "F": list(range(1, 7)),
        "T": [3, 4, 5, 6],
        "I": [1],
        "a()": lambda n: TREE.parent[n],
        "x": lambda n, i: grid["holding"][n, i] if n >= 0 else [30, 15][i],
        "b": lambda n, i: grid["buy"][n, i],
        "s": lambda n, i: grid["sell"][n, i],
        "k": lambda n: x["contribution"][n],
        "g": lambda n: x["funding_gap"][n - 1],
        "u": lambda n, j=None: x[f"shortfall_{j}"][n - 1] if j else below[n - 3],
        "η": lambda: x["tail_edge"][0],
        "f": lambda n: x["final_wealth"][n - 3],
        "m": lambda: x["certainty_equivalent"][0],
        "z": lambda n: x["certainty_equivalent_part"][n - 3],
        "R": lambda n, i: 1 + TREE.returns[n, i],
        "y": lambda n: TREE.payment[n] if n else -60,
        "L": lambda n: TREE.liability[n],
        "c": lambda i: list(COSTS.values())[i],
        "π": lambda n: [1, 0.4, 0.6, 0.12, 0.28, 0.3, 0.3][n],
        "d": lambda n: 1.03 ** -TREE.time[n],
        "σ": lambda j: [1, 3][j - 1],
    }
    children = lambda at: np.flatnonzero(TREE.parent == at["n"]).tolist()  # noqa: E731
    return Reader(
        legend_of(program), {"n": range(7), "i": [0, 1], "j": [1, 2], "l": children}, data
    )


@pytest.mark.parametrize("name", DYNAMIC)
def test_dynamic_alms_formulas_are_its_rows(name):
    program = program_of(DYNAMIC[name])
    point = random_point(program)
    assert_rows_are_as_stated(program, point, dynamic_reader(DYNAMIC[name], point))


@pytest.mark.parametrize("name", ["0.4", "1", "3"])
def test_the_cones_of_a_certainty_equivalent_are_tight_where_their_formula_is(name):
    import cvxpy as cp

    program = program_of(DYNAMIC[name])
    (cone,), point = program.cones, random_point(program) / program.unit
    slack = np.array(dynamic_reader(DYNAMIC[name], point).slacks(cone.formula))
    outwards = 1 if r"\le" in cone.formula else -1
    ones = program.split(np.ones(len(point)))

    def miss(step):
        moved = program.split(point.copy())
        moved[cone.output] += outwards * (slack + step)
        return cone.constraint({k: cp.Constant(v) for k, v in moved.items()}, ones).violation()

    assert miss(-1e-3) < 1e-5
    assert miss(1e-2) > 1e-3


# Welfare

SHARES = np.array([[0.5, 0.3, 0.2], [0.2, 0.2, 0.6]])
CLASSES = ["bonds", "equities", "land"]
MEMBERS = po.WelfareMembers(
    [400, 250], shares=dict(zip(CLASSES, SHARES.T, strict=True)), weight=[1, 2.5]
)
WELFARE = {
    "own": po.Welfare(MEMBERS),
    "common": po.Welfare(MEMBERS, "common-rate", "rawls"),
    "pooled": po.Welfare(MEMBERS, "pooled", "nash", floor=0.8),
}


@pytest.mark.parametrize("name", WELFARE)
def test_welfares_formulas_are_its_rows_and_cones(name):
    program = program_of(WELFARE[name])
    point = random_point(program)
    x = program.split(point)
    data = {
        "x": lambda i, j: x[CLASSES[j - 1]][i],
        "u": lambda i: x["utility"][i],
        "y": lambda i: x["log_utility"][i],
        "m": lambda: x["least_utility"][0],
        "α": lambda i, j: SHARES[i, j - 1],
        "R": lambda i: [400, 250][i],
        "w": lambda i: [1, 2.5][i],
    }
    reader = Reader(legend_of(program), {"i": [0, 1], "l": [0, 1], "j": [1, 2, 3]}, data)
    assert_rows_are_as_stated(program, point, reader)
    for cone in program.cones:
        formula = cone.formula.replace(r", \; x \ge 0", "")
        assert reader.slacks(formula) == approx(cone.level(x) - x[cone.output])


# Balancing

YEARS, LEVERS = 7, ["contribution", "notional", "indexation"]
SCHEME = po.NdcBalance(
    po.read_population(BUNDLED / "ndc-population.csv"),
    ["contribution"],
    penalty=po.Penalty(0.4, 0.7, 0.9, 0.2),
    horizon=YEARS,
    review_every=3,
    buffer_fund=1e7,
    constraints=[po.MinReplacement(0.45), po.MinFund(0.3)],
)
BALANCING = {
    "linear": SCHEME,
    "all": replace(SCHEME, levers=LEVERS, costs=[po.Smoothness(200)]),
    "pensions": replace(SCHEME, levers=["indexation"], constraints=[po.MinFund()]),
}


def balance_reader(model, program, point):
    scheme, x = model._problem.scheme, point[: 3 * len(model.levers)].reshape(-1, 3)
    by_period = dict(zip(model.levers, x, strict=True))

    def yearly(lever, t):
        return by_period[lever][(t - 1) // 3] if t and lever in by_period else 1

    def fund(t):
        if not t:
            return 1e7
        return reader.value(r"F_{t-1} v_{t-1} / v_t + C_t - B_t", t=t)

    shape = YEARS + 1, -1, YEARS + 1
    paying, accruing = scheme._paying.reshape(YEARS + 1, *shape[:2]), scheme._accruing
    awards = np.einsum("tma,mas->tms", paying, accruing.reshape(shape))
    data = {
        "ℓ": yearly,
        "θ": lambda t: yearly("contribution", t),
        "Z": lambda t: math.prod(yearly("notional", year) for year in range(t + 1)),
        "G": lambda t: math.prod(yearly("indexation", year) for year in range(t + 1)),
        "u": lambda t: program.split(point)["shortfall"][t - 1],
        "e": lambda p: program.split(point)["excess"][p - 1],
        "n": lambda p: [3, 3, 1][p - 1],
        "Y": lambda t: scheme.wage_bill[t],
        "O": lambda t: scheme._old[t],
        "K": lambda t, m, s: awards[t, m, s],
        "D": lambda t: scheme.pensioners[t] / scheme.actives[t],
        "v": lambda t: 1.015**-t,
        "F": fund,
    }
    all_years = range(YEARS + 1)
    ranges = {"ℓ": LEVERS, "t": all_years[1:], "m": all_years, "s": all_years, "p": [1, 2, 3]}
    reader = Reader(legend_of(program), ranges, data)
    letters = dict(zip(LEVERS, "θζγ", strict=True))
    in_periods = {letters[lever]: lambda p, row=row: row[p - 1] for lever, row in by_period.items()}
    return reader, Reader((), ranges, data | in_periods)


def test_balancings_formulas_are_the_rows_of_its_linear_program():
    program = program_of(SCHEME)
    point = np.random.default_rng(0).uniform(0.9, 1.1, len(program.cost))
    by_year, by_period = balance_reader(SCHEME, program, point)
    assert_rows_are_as_stated(program, point, by_year, ("contribution-", "penalty-excess"))
    assert_rows_are_as_stated(program, point, by_period, ("lat", "def", "min", "penalty-short"))


@pytest.mark.parametrize("name", BALANCING)
def test_balancings_formulas_are_the_functions_of_its_nonlinear_program(name):
    model = BALANCING[name]
    program = model.program("nonlinear")
    point = np.random.default_rng(0).uniform(0.95, 1.05, len(program.start))
    by_year, by_period = balance_reader(model, program, point)
    rows = program.rows(point, values := program.functions(point))
    slack = np.minimum(rows - program.row_lower, program.row_upper - rows)
    sizes = {bound.measure.name: bound.size for bound in model._problem.requirements}
    for block in program.outline.rows:
        reader = by_period if block.name.endswith(("-rise", "-fall")) else by_year
        stated = reader.slacks(block.formula)
        assert stated == approx(slack[block.span] * sizes.get(block.name, 1), rel=1e-9), block.name
    assert by_year.value(program.outline.objective) == approx(program.objective(values), rel=1e-9)


# The life cycle

SAVER = small(years=4, paths=10, goal=0.037, probability=0.6, salary_growth="wage_growth")
RULES = [po.MaxSwitches(1), po.MinStay(2)]
AIMS = [po.MeetGoal(), po.MaxSuccess(), po.MaxUtility(1), po.MaxUtility(3), po.MaxTailMean(0.25)]
LIFE_CYCLES = {repr(aim): replace(SAVER, objective=aim, constraints=RULES) for aim in AIMS}


@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_the_life_cycles_formulas_are_its_scores_and_rules(name):
    program = program_of(LIFE_CYCLES[name])
    summary, legend, scores = summarize(program), legend_of(program), []
    for mask in all_masks(3, 4):
        wealth = program.wealth(mask)
        irr, rates = program.irr.rate(wealth), program.replacement(wealth)
        data = {
            "m": lambda i, mask=mask: mask[i],
            "h()": lambda t, mask=mask: np.argmax(np.cumsum(mask) >= t),
            "k": lambda t, s: program.contributions[t - 1, s],
            "R": lambda i, t, s: 1 + SAVER.scenarios.values[s, t - 1, i],
            "c": lambda s: program.replacement_per_wealth[s],
            "ρ": lambda s, irr=irr: irr[s],
            "Q": np.argsort(rates)[:3].tolist() if "Tail" in name else [np.argmin(irr)],
            "S": 10,
            "T": 4,
        }
        years = range(1, 5)
        reader = Reader(legend, {"i": range(3), "t": years, "u": years, "s": range(10)}, data)
        scores.append(reader.value(summary.objective))
        assert scores[-1] == approx(program.scores(wealth[None])[0])
        total, *rules = (min(reader.slacks(block.formula)) >= 0 for block in summary.rows)
        assert total
        assert rules == [rule(mask) for rule in RULES]
        if "Goal" in name:
            equation = mathematics_in(dict(legend)[r"\rho_s"])[1] + r" \forall s"
            assert reader.slacks(equation) == approx(np.zeros(10), abs=1e-8)
    assert "Goal" not in name or min(scores) < 1 < max(scores)  # both cases were met


# All of them

POLICY = po.GoalPolicy(100, 150, 3, po.Portfolios([0.03, 0.07], [0.04, 0.15]), nodes=100)
FAMILIES = {"immunization": IMMUNIZATIONS, "dynamic-alm": DYNAMIC, "balance": BALANCING}
FAMILIES |= {"lifecycle": LIFE_CYCLES, "welfare": WELFARE, "policy": {"policy": POLICY}}


@pytest.mark.parametrize("family", FAMILIES)
def test_these_models_have_every_built_in_term(family):
    models = FAMILIES[family].values()
    terms = [getattr(model, "objective", None) for model in models]
    terms += [t for m in models for key in ("constraints", "costs") for t in getattr(m, key, ())]
    for role in ("objective", "constraint", "cost"):
        built_in = {part.factory for part in parts(role, family).values() if part.built_in}
        assert built_in <= set(map(type, terms))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_block_has_a_formula_and_each_symbol_is_explained_once(family):
    for name, model in FAMILIES[family].items():
        program = program_of(model)
        summary, legend = summarize(program), legend_of(program)
        formulas = [summary.objective, *(block.formula for block in summary.rows)]
        assert all(isinstance(formula, Formula) for formula in formulas), name
        used = [*formulas, *(block.symbol for block in summary.variables)]
        used += [latex for _, meaning in legend for latex in mathematics_in(meaning)[1::2]]
        assert all(symbols_in(latex) or latex[0].isdigit() for latex in used), name
        explained = {symbols_in(symbol)[0] for symbol, _ in legend}
        assert {symbol for latex in used for symbol in symbols_in(latex)} <= explained, name
        assert len(dict(legend)) == len(legend), name
