"""Linear programs at a large fund's size: 50,000 synthetic bonds, and 100,000 scenarios."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
from bench_immunization import by_highspy, carry, least_cost, market, model
from scipy import sparse

import pensopt as po
from release import released
from timing import Figure, race, versus

CVAR = """
import sys, time
from dataclasses import replace
from pathlib import Path
import pensopt as po

assert len(sys.argv) == 2 or Path(po.__file__).is_relative_to(sys.argv[2])
study, best = po.read_study(Path(po.__file__).parent / "bundled" / "min-cvar.toml").model(), 1e9
for _ in range(4):
    model = replace(study, objective=replace(study.objective, paths=int(sys.argv[1])))
    started = time.perf_counter()
    result = po.solve(model)
    best = min(best, time.perf_counter() - started)
    assert result.status == "optimal" and result.tables["constraints"]["dual"].notna().all()
print(best)
"""


def weights_by_highspy(flows, price, payments, weight):
    """The matching with the model's own rows: a last column, the total cost, keeps them sparse."""
    count, dates = flows.shape
    blocks = [
        [flows.T / 100, carry(dates), None],
        [price[None] / 100, None, [[-1.0]]],
        [sparse.diags_array(price / 100), None, np.full((count, 1), -weight)],
    ]
    cost = np.concatenate([price / 100, [1], np.zeros(dates + 1)])
    lower = np.concatenate([payments, [0], np.full(count, -np.inf)])
    upper = np.append(payments, np.zeros(1 + count))
    matrix = sparse.block_array(blocks, format="csc")
    return least_cost(cost, matrix, lower, upper, np.full(len(cost), np.inf))


def against_highspy(what, build, script, at_least=None):
    result = po.solve(build())
    assert abs(result.objective / script() - 1) < 1e-8
    ours, theirs = race(lambda: po.solve(build()), script, repeat=3)
    what = f"{what}, as fast as highspy without presolve"
    detail = f"{versus(ours, theirs)}; {result.values['bonds_held']:,} held"
    return Figure(what, detail, theirs / ours, "x", at_least=at_least)


def matching(data, at_least):
    what = f"matching {len(data[1]):,} bonds"
    return against_highspy(what, lambda: model(*data), lambda: by_highspy(*data), at_least)


def weights(data, weight, at_least=None):
    return against_highspy(
        f"matching {len(data[1]):,} bonds with `max-weight` {weight}",
        lambda: replace(model(*data), constraints=[po.MatchCashFlows(), po.MaxWeight(weight)]),
        lambda: weights_by_highspy(*data, weight),
        at_least,
    )


def amounts(data, available):
    def build():
        plain = model(*data)
        return replace(plain, bonds=replace(plain.bonds, available=available))

    what = f"matching {len(data[1]):,} bonds with {available:,} of each `available`"
    return against_highspy(what, build, lambda: by_highspy(*data, available))


def cvar_seconds(paths, release=None):
    """The best time in a new process, of this pensopt or of the `release`."""
    command = [sys.executable, "-c", CVAR, str(paths)]
    command += [release["PYTHONPATH"]] if release else []
    return float(subprocess.check_output(command, env=release))


def shortfall():
    with released() as release:
        if release:
            ours, theirs = cvar_seconds(100_000), cvar_seconds(10_000, release)
            what = "`min-cvar` on 100,000 scenarios, over the first release on 10,000"
            yield Figure(what, versus(ours, theirs), ours / theirs, "x", at_most=10)


def measure():
    small, large = market(5000), market(50_000)
    yield matching(small, at_least=1.5)
    yield weights(small, 0.0005, at_least=4)
    yield amounts(small, 60_000)
    yield amounts(small, 300_000)
    yield matching(large, at_least=6)
    yield weights(large, 0.005)
    yield amounts(large, 60_000)
    yield from shortfall()
