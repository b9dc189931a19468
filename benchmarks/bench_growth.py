"""Each model at ten times its usual size. Linear growth, with a fifth to spare, is the target."""

import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import pensopt as po
from pensopt.bundled import example
from timing import Figure, race, traced_megabytes, versus

RANDOM = np.random.default_rng(0)


def bundled(name, key, value):
    return lambda times: po.read_study(example(name).path).changed({key: value * times}).solve


def bond_list(folder):
    def sized(times):
        days = RANDOM.integers(30, 15_000, 500 * times).tolist()
        rows = [
            f"B{at},4,{date(2026, 3, 31) + timedelta(n)},{98 + at % 5}" for at, n in enumerate(days)
        ]
        (path := folder / f"bonds{times}.csv").write_text(
            "\n".join(["id,coupon,maturity,price", *rows])
        )
        changes = {"bonds.file": str(path), "curve": {"kind": "flat", "rate": 0.04}}
        return lambda: po.read_study(example("immunization").path).changed(changes).solve()

    return sized


def scenario_file(folder):
    def sized(times):
        rows = [f"{at // 40},{at % 40 + 1}" + ",0.0412" * 5 for at in range(40_000 * times)]
        (path := folder / f"paths{times}.csv").write_text(
            "\n".join(["scenario,year,a,b,c,d,e", *rows])
        )
        return lambda: po.read_scenarios(path)

    return sized


def tracking_error(times):
    count, prices = 500 * times, po.Inflation(0.03)
    terms = RANDOM.uniform(0, 5, count), RANDOM.uniform(1, 40, count)
    bonds = po.Bonds.from_terms(*terms, linked=np.arange(count) % 3 == 0, inflation=prices)
    owed = po.CashFlows.from_schedule(range(1, 41), 1e6, linked=0.8)
    risk, limits = po.MinTrackingError(0.01, 0.005), [po.Budget(12e6)]
    return lambda: po.solve(po.Immunization(bonds, owed, po.FlatCurve(0.04), risk, limits))


def welfare(times):
    members = po.WelfareMembers(
        10 ** RANDOM.uniform(2, 6, 5000 * times), RANDOM.uniform(0.1, 0.9, 5000 * times)
    )
    return lambda: po.solve(po.Welfare(members))


def fund(times):
    age, table = (
        RANDOM.integers(22, 66, 100_000 * times),
        po.LifeTable.gompertz_makeham(3e-4, 2e-5, 1.1),
    )
    return lambda: po.DefinedBenefit(
        po.Membership(age, ["male"] * len(age), age - 22, 4e4), table
    ).net_flows()


def balance(times):
    study = po.read_study(example("balance").path)
    return study.changed({"review_every": 10 // times}).solve


def measure():
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "immunization from a file, 500 bonds": bond_list(Path(folder)),
            "a scenario file, 40,000 rows": scenario_file(Path(folder)),
            "min-cvar, 1,000 paths": bundled("min-cvar", "objective.paths", 1000),
            "balancing, 24 variables": balance,
            "short rate, 50,000 paths": bundled("short-rate", "paths", 50_000),
            "back-test, 100 paths": bundled("backtest", "paths", 100),
            "goal policy, 4,000 nodes": bundled("goal-policy", "nodes", 4000),
            "multistate, 20 years": bundled("multistate", "years", 20),
            "tracking error, 500 bonds": tracking_error,
            "fresh paths, 20": bundled("dynamic-alm", "fresh_paths", 20),
            "welfare, 5,000 members": welfare,
            "expected flows, 100,000 members": fund,
        }
        for what, sized in jobs.items():
            usual, large = sized(1), sized(10)
            quick, slow = race(usual, large, repeat=2)
            detail = f"{versus(slow, quick)}; {traced_megabytes(large):.0f} MB allocated"
            yield Figure(what, detail, slow / quick, "x", 12)
