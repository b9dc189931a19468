"""100,000 paths of 120 steps, against drawing their random numbers alone; and the back-test."""

import numpy as np
import pyesg
from scipy.optimize import linprog

import pensopt as po
from timing import Figure, process_megabytes, race, versus

PATHS, STEPS = 100_000, 120
CIR = po.CIR(0.3, 0.045, 0.07, 0.035)


def quickest():
    return np.random.Generator(np.random.SFC64(1))


def generators():
    def normals():
        return quickest().standard_normal((PATHS, STEPS))

    theirs = {
        "GBM": (po.GBM(0.05, 0.2), pyesg.GeometricBrownianMotion(0.05, 0.2), 1.0),
        "Vasicek": (
            po.Vasicek(0.3, 0.04, 0.01, 0.03),
            pyesg.OrnsteinUhlenbeckProcess(0.04, 0.01, 0.3),
            0.03,
        ),
    }
    for name, (process, euler, start) in theirs.items():
        ours, drawing, other = race(
            lambda p=process: p.generate(PATHS, 10, 12, 1),
            normals,
            lambda e=euler, s=start: e.scenarios(s, 1 / 12, PATHS, STEPS, random_state=1),
        )
        yield Figure(
            f"{name} over drawing the normals", versus(ours, drawing), ours / drawing, "x", 1.5
        )
        yield Figure(f"{name} over pyesg", versus(ours, other), ours / other, "x", 1)
    ours, drawing = race(
        lambda: CIR.generate(PATHS, 10, 12, 1),
        lambda: quickest().noncentral_chisquare(11.0, 340.0, (PATHS, STEPS)),
    )
    yield Figure("exact CIR over its draws", versus(ours, drawing), ours / drawing, "x", 1.2)


BONDS = po.Bonds.from_terms(4, np.arange(1, 51) / 2, frequency=2)
OWED = po.CashFlows(np.arange(1, 11), 1.0)


def by_linprog(paths):
    """One linprog call for each rebalancing: least dispersion, value and duration matched."""
    flows = BONDS.flows.toarray() / 100
    for rates in CIR.generate(paths, 10, 4, 1)["rate"]:
        for step, rate in enumerate(rates[:-1]):
            exposures = []
            for time, amounts in (BONDS.time, flows), (OWED.time, OWED.amount):
                ahead = np.maximum(time - step / 4, 0)
                value = CIR.zero_price(0, ahead, rate) * (ahead > 0)
                exposures.append(
                    np.array([ahead**2 * value, value, CIR.rate_risk(ahead) * value]) @ amounts.T
                )
            rows = np.column_stack([exposures[0], [0, 1, 0]])
            matched = {"A_eq": rows[1:], "b_eq": exposures[1][1:]}
            assert linprog(rows[0], **matched, options={"presolve": False}).success


def measure():
    yield from generators()
    code = (
        "import pensopt as po\n"
        f"po.solve(po.ShortRateSimulation(po.{CIR!r}, paths=10**6, years=10, steps_per_year=12))"
    )
    yield Figure(
        "a million paths, summarised", "peak of the process", process_megabytes(code), " MB", 1000
    )
    test = po.Backtest(
        BONDS, OWED, CIR, {"hedge": po.Strategy(objective=po.MinDispersion())}, paths=1000
    )
    ours, sample = race(lambda: po.solve(test), lambda: by_linprog(50), repeat=2)
    detail = versus(ours, 20 * sample) + ", timed on 50 paths"
    yield Figure(
        "back-test faster than a linprog loop", detail, 20 * sample / ours, "x", at_least=5
    )
