"""Linear programs at a large fund's size: 50,000 synthetic bonds, and 100,000 scenarios."""

import subprocess
import sys
from dataclasses import replace

from bench_immunization import by_highspy, market, model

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


def matching(data, at_least):
    assert abs(po.solve(model(*data)).objective / by_highspy(*data) - 1) < 1e-8
    ours, theirs = race(lambda: po.solve(model(*data)), lambda: by_highspy(*data), repeat=3)
    what = f"matching {len(data[1]):,} bonds, as fast as highspy without presolve"
    return Figure(what, versus(ours, theirs), theirs / ours, "x", at_least=at_least)


def limited(data):
    def solve(**options):
        limits = [po.MatchCashFlows(), po.MaxWeight(0.005)]
        assert po.solve(replace(model(*data), constraints=limits), **options).status == "optimal"

    (ours,), (whole,) = race(solve, repeat=3), race(lambda: solve(working_set=False), repeat=1)
    what = f"matching {len(data[1]):,} bonds with `max-weight`, as fast as with no working set"
    return Figure(what, versus(ours, whole), whole / ours, "x")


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
    yield matching(market(5000), at_least=1.5)
    large = market(50_000)
    yield matching(large, at_least=6)
    yield limited(large)
    yield from shortfall()
