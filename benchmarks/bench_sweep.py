"""What a sweep costs beyond its solves."""

import tempfile
from dataclasses import replace

import numpy as np

import pensopt as po
from pensopt.bundled import example
from timing import Figure, process_megabytes, race, versus

SMALL = str(example("immunization").path)
FLAT = {"curve": {"kind": "flat", "rate": 0.04}}


def swept(study, points, workers):
    with tempfile.TemporaryDirectory() as folder:
        assert (po.sweep(study, folder, points, workers=workers).table["message"] == "").all()


def measure():
    study, rates = po.read_study(SMALL).changed(FLAT), np.linspace(0.03, 0.05, 1000).tolist()
    model = study.model()
    ours, loop = race(
        lambda: swept(study, {"curve.rate": rates}, 1),
        lambda: [po.solve(replace(model, curve=po.FlatCurve(rate))).objective for rate in rates],
        repeat=2,
    )
    yield Figure(
        "overhead a point, over a plain loop",
        versus(ours, loop) + ", 1,000 LPs",
        ours - loop,
        " ms",
        5,
    )

    slow = po.read_study(example("backtest").path).changed({"paths": 120})
    two, one = race(*(lambda n=n: swept(slow, {"seed": range(24)}, n) for n in (2, 1)), repeat=1)
    yield Figure(
        "two workers against one", versus(two, one) + ", 24 points", one / two, "x", at_least=1.7
    )

    few, many = (
        process_megabytes(
            "import tempfile, numpy, pensopt as po\n"
            "with tempfile.TemporaryDirectory() as out:\n"
            f"    study = po.read_study({SMALL!r}).changed({FLAT})\n"
            f"    po.sweep(study, out, {{'curve.rate': numpy.linspace(0.03, 0.05, {count})}})"
        )
        for count in (1000, 10_000)
    )
    yield Figure(
        "memory, 10,000 points against 1,000",
        f"{many:.0f} MB against {few:.0f} MB",
        many / few,
        "x",
        1.2,
    )
