"""Large sets of curves: the memory to read, use and save one, and the time to read it."""

import tempfile
from itertools import islice
from pathlib import Path

import numpy as np

import pensopt as po
from timing import Figure, process_megabytes, race, versus

PATHS, YEARS, TENORS = 20_000, 100, 100
SIZE = f"{PATHS:,} paths, {YEARS} years, {TENORS} tenors"

# Values an annuity on every curve, then saves the set and opens it again.
USE = """
import numpy as np, pensopt as po
paths = {source}
tenors = np.arange(1.0, {tenors} + 1)
annuities = [paths.curves.discount(step, tenors).sum(axis=1) for step in range(len(paths.time))]
po.save_scenarios(paths, {saved!r})
assert np.allclose(po.read_scenarios({saved!r}).curves.discount(-1, tenors).sum(1), annuities[-1])
"""
GENERATED = (
    "po.NelsonSiegel([0.04, -0.01, 0], 0.98 * np.eye(3), 4e-6 * np.eye(3), [0.03, -0.01, 0])"
    f".generate({PATHS}, {YEARS}, 1, 0)"
)


def write_dutch_csv(path):
    """A synthetic set in the Dutch layout, with every digit that a float has."""
    random, tenors = np.random.default_rng(0), np.arange(1.0, TENORS + 1)[:, None]
    with open(path, "w", newline="\r\n") as file:
        for columns in [YEARS + 1] * 3 + [YEARS] * 3:
            np.savetxt(file, random.normal(0.01, 0.01, (PATHS, columns)), "%.15g", ",")
        np.savetxt(file, -0.02 * tenors * np.ones(YEARS + 1), "%.15g", ",")
        np.savetxt(file, np.expm1(-tenors * [0.05, 0.1, 0.5]), "%.15g", ",")


def read_with_numpy(path):
    """The blocks by `loadtxt`, for one who knows their sizes, and checks nothing."""
    with open(path) as file:
        sizes = [PATHS] * 6 + [TENORS] * 2
        return [np.loadtxt(islice(file, rows), delimiter=",") for rows in sizes]


def measure():
    with tempfile.TemporaryDirectory() as folder:
        dutch, saved = str(Path(folder, "dutch.csv")), str(Path(folder, "set.npz"))
        write_dutch_csv(dutch)
        sources = {"Dutch CSV": f"po.read_dnb_scenarios({dutch!r})", "Nelson-Siegel": GENERATED}
        for name, source in sources.items():
            peak = process_megabytes(USE.format(source=source, tenors=TENORS, saved=saved))
            yield Figure(f"{name}: memory to get, use and save a set", SIZE, peak, " MB", 1000)
        ours, baseline = race(
            lambda: po.read_dnb_scenarios(dutch), lambda: read_with_numpy(dutch), repeat=2
        )
        what = "Dutch CSV: time to read, against `loadtxt`"
        yield Figure(what, versus(ours, baseline), ours / baseline, "x")
