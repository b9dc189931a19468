"""How soon the command line answers, and what a second worker gains."""

import os
import subprocess
import sys
import tempfile

import pensopt as po
from pensopt.bundled import example
from timing import Figure, race, versus


def start_up():
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}

        def command(*arguments):
            line = [sys.executable, *map(str, arguments)]
            return lambda: subprocess.run(line, env=settings, capture_output=True, check=True)

        flat = "--set", "curve={ kind = 'flat', rate = 0.04 }"
        imports, run, unfitted, helped = race(
            command("-c", "import numpy, pandas, scipy.sparse, highspy"),
            command("-m", "pensopt", "run", example("immunization").path),
            command("-m", "pensopt", "run", example("immunization").path, *flat),
            command("-m", "pensopt", "--help"),
            repeat=6,
        )
    yield Figure("`pensopt run` on `immunization`", versus(run, imports), run / imports, "x", 2)
    yield Figure(
        "the same with no curve to fit", versus(unfitted, imports), unfitted / imports, "x"
    )
    yield Figure("`pensopt --help`", versus(helped, imports), helped / imports, "x", 0.7)


def measure():
    yield from start_up()
    study = po.read_study(example("balance-futures").path).changed({"paths": 300})
    two, one = race(*(lambda n=n: po.solve(study, workers=n) for n in (2, 1)), repeat=1)
    yield Figure("two workers against one", versus(two, one), one / two, "x", at_least=1.7)
