"""Cash-flow matching of 360 monthly payments with 5,000 synthetic bonds."""

from dataclasses import replace
from itertools import cycle

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pensopt as po
from timing import Figure, race, traced_megabytes, versus

DATES = 360
TIME = np.arange(1, DATES + 1) / 12
SETTINGS = {"presolve": "off"}  # for every baseline, as presolve only slows HiGHS down here


def market(count, dates=DATES):
    """Semiannual bonds, as flows per 100 (bonds x dates), their prices, and the payments."""
    random, time = np.random.default_rng(1), TIME[:dates]
    last, coupon = random.integers(0, dates, count), random.uniform(0.5, 7, count)
    months = [np.arange(end % 6, end + 1, 6) for end in last]
    bond = np.repeat(np.arange(count), [len(one) for one in months])
    month = np.concatenate(months)
    amount = coupon[bond] / 2 + 100 * (month == last[bond])
    flows = sparse.csr_array((amount, (bond, month)), shape=(count, dates))
    price = flows @ 1.04**-time * random.normal(1, 0.003, count)
    return flows, price, 1e6 * np.exp(-(((time - 10) / 14) ** 2)) * random.uniform(0.9, 1.1, dates)


def model(flows, price, payments):
    time = TIME[: len(payments)]
    bonds = po.Bonds.from_matrix(time, flows, price)
    return po.Immunization(bonds, po.CashFlows(time, payments), constraints=[po.MatchCashFlows()])


def carry(dates=DATES):
    """Dates x (opening cash, then the cash after each date)."""
    return sparse.eye_array(dates, dates + 1) - sparse.eye_array(dates, dates + 1, k=1)


def by_highspy(flows, price, payments, available=np.inf):
    dates = len(payments)
    matrix = sparse.hstack([flows.T / 100, carry(dates)], format="csc")
    cost = np.concatenate([price / 100, [1], np.zeros(dates)])
    upper = np.append(np.full(len(price), available), np.full(dates + 1, np.inf))
    return least_cost(cost, matrix, payments, payments, upper)


def least_cost(cost, matrix, row_lower, row_upper, upper):
    """Solve by highspy, for amounts from 0 to `upper`. The `matrix` is stored by column."""
    height, width = matrix.shape
    highs = highspy.Highs()
    for name, value in ({"output_flag": False} | SETTINGS).items():
        highs.setOptionValue(name, value)
    # Arrays go in far quicker this way than through the attributes of a HighsLp.
    highs.passModel(
        *(width, height, matrix.nnz),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0, cost),
        *(np.zeros(width), upper, row_lower, row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, np.zeros(width, np.int32)),
    )
    highs.run()
    return np.array(highs.getSolution().col_value) @ cost


def by_cvxpy(flows, price, payments):
    face, cash = cp.Variable(len(price), nonneg=True), cp.Variable(DATES + 1, nonneg=True)
    rows = flows.T / 100 @ face + carry() @ cash == payments
    problem = cp.Problem(cp.Minimize(price / 100 @ face + cash[0]), [rows])
    return problem.solve(solver="HIGHS", **SETTINGS)


def by_pyomo(flows, price, payments):
    dated, m = (flows.T / 100).tocsr(), pyo.ConcreteModel()
    m.face = pyo.Var(range(len(price)), domain=pyo.NonNegativeReals)
    m.cash = pyo.Var(range(DATES + 1), domain=pyo.NonNegativeReals)

    def row(m, k):
        span = slice(dated.indptr[k], dated.indptr[k + 1])
        pairs = zip(dated.data[span].tolist(), dated.indices[span].tolist(), strict=True)
        return (
            pyo.quicksum(a * m.face[j] for a, j in pairs) + m.cash[k] - m.cash[k + 1] == payments[k]
        )

    m.rows = pyo.Constraint(range(DATES), rule=row)
    cost = pyo.quicksum(p / 100 * m.face[j] for j, p in enumerate(price.tolist()))
    m.cost = pyo.Objective(expr=cost + m.cash[0])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(m, options=SETTINGS)
    return pyo.value(m.cost)


def routes(data):
    for solver, script in (
        ("highs", by_highspy),
        ("pyomo:highs", by_pyomo),
        ("cvxpy:highs", by_cvxpy),
    ):
        assert abs(po.solve(model(*data), solver).objective / script(*data) - 1) < 1e-8
        ours, theirs = race(lambda s=solver: po.solve(model(*data), s), lambda s=script: s(*data))
        what = f"`{solver}` over hand-written {script.__name__[3:]}"
        yield Figure(what, versus(ours, theirs), ours / theirs, "x", at_most=1.15)


def resolves(data):
    """Each re-solve gets data that the session has not just seen."""
    first, random = model(*data), np.random.default_rng(2)
    flows, price, payments = data

    def paid():
        return {"liabilities": po.CashFlows(TIME, payments * random.normal(1, 0.02, DATES))}

    def priced():
        moved = flows @ (1.04 + random.normal(0, 0.0005)) ** -TIME / (flows @ 1.04**-TIME)
        return {
            "bonds": first.bonds.with_prices(price * moved * random.normal(1, 2e-4, len(price)))
        }

    for what, change in ("liabilities", paid), ("prices", priced):
        session, changes = po.Session("highs"), cycle([change() for _ in range(9)])
        session.solve(first)
        warm, whole, cold = race(
            lambda s=session, c=changes: s.solve(replace(first, **next(c))),
            lambda: po.solve(model(*data), working_set=False),
            lambda: po.solve(model(*data)),
            repeat=9,
        )
        what = f"re-solve with new {what}, as fast as a first solve"
        yield Figure(f"{what} of the whole", versus(warm, whole), whole / warm, "x", at_least=3)
        yield Figure(f"{what} with a working set", versus(warm, cold), cold / warm, "x")


def growth(small, large):
    def build(data):
        limited = [po.MatchCashFlows(), po.MaxWeight(0.05)]
        return lambda: replace(model(*data), constraints=limited).program("lp")

    slow, quick = race(build(large), build(small))
    yield Figure("build time, ten times the bonds", versus(slow, quick), slow / quick, "x", 11)
    big, little = traced_megabytes(build(large)), traced_megabytes(build(small))
    detail = f"{big:.0f} MB against {little:.1f} MB"
    yield Figure("build memory, ten times the bonds", detail, big / little, "x", 11)


def measure():
    data = market(5000)
    yield from routes(data)
    yield from resolves(data)
    yield from growth(data, market(50_000))
