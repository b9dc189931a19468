"""Fitting a funding policy's table, counted in plain NumPy simulations of one policy."""

import time
from dataclasses import replace

import numpy as np

import pensopt as po
from timing import Figure, race, traced_megabytes, versus

ECONOMY = po.Economy(
    {"equities": po.Lognormal(0.07, 0.17), "property": po.Lognormal(0.05, 0.1)},
    rate=po.Vasicek(speed=0.12, mean=0.03, volatility=0.01, rate=0.02),
    correlation=[[1, -0.2, 0.1], [-0.2, 1, 0.5], [0.1, 0.5, 1]],
)
DUE = np.arange(60) + 0.5
TIMES, RATIOS = np.linspace(0, 30, 7), np.array([0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.5])
YEARS, PATHS, COST, RATE, PENALTY, FLOOR, RECOVERY = 30, 10_000, 0.002, 0.03, 0.2, 0.9, 5


def fund(paths=PATHS):
    return po.FundingPolicy(
        ECONOMY,
        po.CashFlows(DUE, 6 * np.exp(-(((DUE - 15) / 22) ** 2))),
        YEARS,
        funding_ratio=0.9,
        bond_funds={"cash": 1, "long": 20},
        recovery=po.Recovery(RECOVERY),
        trading_cost=COST,
        policy=po.PolicyTable(TIMES, RATIOS),
        objective=po.MinFundingCost(PENALTY, FLOOR),
        discount_rate=RATE,
        paths=paths,
        fresh_paths=paths,
    )


def plain_simulation(paths, table):
    """One policy's cost as an analyst would write it, with returns and liabilities at hand."""
    holdings, money, cost = np.zeros(paths.growth.shape[1:]), paths.wealth, 0.0
    for year in range(YEARS + 1):
        assets, liability = money - paths.payment[year], paths.liability[year]
        deficit = np.maximum(liability - assets, 0)
        paid = np.maximum(deficit / RECOVERY, -assets) if year < YEARS else deficit
        cost += (paid + PENALTY * np.maximum(FLOOR * liability - assets, 0)) / (1 + RATE) ** year
        if year == YEARS:
            break
        row = np.tensordot([np.interp(year, TIMES, hat) for hat in np.eye(len(TIMES))], table, 1)
        ratio, wealth = assets / liability, assets + paid
        weights = np.array([np.interp(ratio, RATIOS, column) for column in row.T])
        fee = COST * abs(weights * wealth - holdings).sum(axis=0)
        holdings = paths.growth[year] * weights * (wealth - fee)
        money = holdings.sum(axis=0)
    return cost.mean()


def best_known(model, result):
    """The least cost of searches that never stop early: from the answer, and from random tables."""
    program, random = model.program("nonlinear"), np.random.default_rng(0)
    patient = replace(program, negligible_gain=0.0)
    shown = model.decider().place(model.decider().stored(result), program)
    others = (random.dirichlet(np.full(4, 5), len(shown) // 3)[:, :3].ravel() for _ in range(2))
    return min(po.solve(Search(replace(patient, start=x))).objective for x in (shown, *others))


class Search(po.Optimization):
    forms = ("nonlinear",)

    def __init__(self, stated):
        self.stated = stated

    def program(self, form):
        return self.stated

    def report(self, program, solution):
        return po.Report()


def measure():
    model = fund()
    result, paths = po.solve(model), model.path_source.fitted()
    table = result.tables["policy"]["weight"].to_numpy().reshape(len(TIMES), len(RATIOS), -1)
    assert abs(plain_simulation(paths, table) / result.objective - 1) < 1e-9

    # The baseline is repeated, so that a busy moment weighs on both alike.
    ours, plain = race(
        lambda: po.solve(fund()),
        lambda: [plain_simulation(paths, table) for _ in range(50)],
        repeat=3,
    )
    yield Figure(
        "Fitting 7 × 9 knots on 10,000 paths of 30 years, in plain simulations of one policy",
        f"{versus(ours, plain / 50)}, with the drawing of the paths, the fixed mix and the test",
        ours / (plain / 50),
        "",
        at_most=600,
    )

    started = time.perf_counter()
    best = best_known(model, result)
    yield Figure(
        "Its cost above the best known",
        f"{result.objective:.5f} against {best:.5f}, from {time.perf_counter() - started:.0f} s "
        "of further searches",
        100 * (result.objective / best - 1),
        "%",
        at_most=1,
    )

    ours, larger = race(*(lambda n=n: po.solve(fund(n)) for n in (PATHS, 4 * PATHS)), repeat=2)
    yield Figure("Time for 4 times the paths", versus(larger, ours), larger / ours, "×", at_most=5)
    small, large = (traced_megabytes(lambda n=n: po.solve(fund(n))) for n in (PATHS, 4 * PATHS))
    detail = f"{large:.0f} MB against {small:.0f} MB"
    yield Figure("Memory for 4 times the paths", detail, large / small, "×", at_most=4.4)
