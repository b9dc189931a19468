"""Linear programs at a large fund's size: 50,000 synthetic bonds, and 100,000 scenarios."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

from bench_immunization import by_highspy, market, model

import pensopt as po
from timing import Figure, race, versus

ROOT, RELEASE = Path(__file__).parent.parent, "606073d"
CVAR = """
import sys, time
from dataclasses import replace
from pathlib import Path
import pensopt as po

assert Path(po.__file__).is_relative_to(sys.argv[2])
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


def unpacked_release(folder):
    """Lay out the release as a package in `folder`. False if git does not have it."""
    try:
        run = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(run.stdout)) as archive:
        archive.extractall(folder / "source", filter="data")
    (folder / "source" / "workbench").rename(folder / "pensopt")
    for name in "core", "scenarios", "models", "solvers":
        (folder / "source" / name).rename(folder / "pensopt" / name)
    return True


def cvar_seconds(paths, folder):
    """The best time, in a new process, of the pensopt that is in `folder`."""
    command = [sys.executable, "-c", CVAR, str(paths), str(folder)]
    where = os.environ | {"PYTHONPATH": str(folder)}
    return float(subprocess.run(command, env=where, capture_output=True, check=True).stdout)


def shortfall():
    ours = cvar_seconds(100_000, Path(po.__file__).parent.parent)
    yield Figure("`min-cvar`, 100,000 scenarios", "to an optimum with its duals", ours, " s")
    with tempfile.TemporaryDirectory() as folder:
        if unpacked_release(Path(folder)):
            theirs = cvar_seconds(10_000, folder)
            what = "the same, over release 0.1 on 10,000"
            yield Figure(what, versus(ours, theirs), ours / theirs, "x", at_most=10)


def measure():
    yield matching(market(5000), at_least=1.5)
    large = market(50_000)
    yield matching(large, at_least=6)
    yield limited(large)
    yield from shortfall()
