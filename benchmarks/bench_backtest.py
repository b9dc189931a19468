"""Key-rate matching on whole curves, rebalanced monthly for a year, against a linprog loop."""

from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import pensopt as po
from pensopt.scenarios.tabulated_curves import TabulatedCurves
from timing import Figure, process_megabytes, race, versus

STARTS, SAMPLE = 400, 100
LONG_JOB = 5000  # starts: some ten seconds, as a worker takes most of one to start
TENORS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30])
BONDS = po.Bonds.from_terms(2 + np.arange(50) % 5 / 2, np.linspace(0.6, 30, 50), frequency=2)
OWED = po.CashFlows(np.arange(1, 26), 1e6 * np.exp(-(((np.arange(1, 26) - 8) / 16) ** 2)))
HEDGE = po.Strategy([po.MatchValue(), po.MatchKeyRates(TENORS.tolist())], po.MinDispersion())


def scenarios(paths):
    """Synthetic spot rates by month. Each path starts on a curve of its own, as in a history."""
    decay = np.exp(-TENORS / 3)
    moves = np.random.default_rng(1).normal(0, 0.0025, (paths, 13, 3))
    moves[:, 0] *= 4
    spot = 0.045 + moves.cumsum(axis=1) @ np.array([decay**0, decay, TENORS / 3 * decay])
    time = np.arange(13) / 12
    curves = TabulatedCurves(time, spot, TENORS.astype(float), "continuous")
    return po.ScenarioSet(spot, time, [f"spot_{tenor}" for tenor in TENORS], curves=curves)


def backtest(paths, dates=12):
    keys = {"rebalances_per_year": dates, "scenarios": scenarios(paths), "years": 1}
    return po.Backtest(BONDS, OWED, strategies={"hedge": HEDGE}, **keys)


def by_linprog(spot_rates):
    """Each path's surplus, by one linprog call for each rebalancing. The weights are made once."""
    time = np.union1d(BONDS.time, OWED.time)
    flows = np.zeros((len(BONDS) + 1, len(time)))  # the bonds, and last the liabilities
    flows[:-1, np.searchsorted(time, BONDS.time)] = BONDS.flows.toarray() / 100
    flows[-1, np.searchsorted(time, OWED.time)] = OWED.amount / 1e6
    months = []
    for month in range(13):
        is_later = time > month / 12 + 1e-9
        term = time[is_later] - month / 12
        triangles = [np.interp(term, TENORS, peak) * term for peak in np.eye(len(TENORS))]
        weights = np.array([term**2, term**0, *triangles])
        months.append((term, flows[:, is_later], weights, term <= 1 / 12 + 1e-9))
    nodes, cash_column = np.append(0, TENORS), np.eye(len(TENORS) + 2)[:, 1]
    surpluses = []
    for path in spot_rates:
        for month, (term, left, weights, is_due) in enumerate(months):
            logs = np.append(0, -path[month] * TENORS)
            discount = np.exp(np.interp(term, nodes, logs))
            sums = (weights * discount) @ left.T
            if month == 0:
                cash, position = sums[1, -1], np.append(np.zeros(len(BONDS)), -1)
            if month == 12:
                break
            rows = np.column_stack([sums[:, :-1], cash_column])
            matched = {"A_eq": rows[1:], "b_eq": sums[1:, -1]}
            faces = linprog(rows[0], **matched, options={"presolve": False}).x[:-1]
            cash -= sums[1, :-1] @ (faces - position[:-1])
            position[:-1] = faces
            cash += position @ left[:, is_due] @ discount[is_due]
            cash /= np.exp(np.interp(1 / 12, nodes, logs))
        surpluses.append(1e6 * (cash + sums[1] @ position))
    return np.array(surpluses)


def measure():
    test = backtest(STARTS)
    sample = test.scenarios.values[:SAMPLE]
    surplus = po.solve(test).tables["paths"]["surplus"][:SAMPLE]
    assert np.allclose(surplus, by_linprog(sample), rtol=0, atol=1), "the surpluses differ"
    ours, theirs = race(lambda: po.solve(test), lambda: by_linprog(sample), repeat=3)
    theirs *= STARTS / SAMPLE
    detail = f"{versus(ours, theirs)}, timed on {SAMPLE} starts"
    yield Figure("key rates, faster than a linprog loop", detail, theirs / ours, "x", at_least=5)

    many = backtest(5 * STARTS)
    more, ours = race(lambda: po.solve(many), lambda: po.solve(test), repeat=2)
    yield Figure("five times the paths", versus(more, ours), more / ours, "x the time", 5.5)

    long = backtest(LONG_JOB)
    one, two = race(*(lambda n=n: po.solve(long, workers=n) for n in (1, 2)), repeat=1)
    detail = f"{versus(two, one)}, on {LONG_JOB:,} starts"
    yield Figure("two workers against one", detail, one / two, "x", at_least=1.6)

    code = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        "import pensopt as po, bench_backtest\n"
        "po.solve(bench_backtest.backtest(20_000, dates=3))"
    )
    yield Figure("20,000 paths", "peak of the process", process_megabytes(code), " MB", 1000)
