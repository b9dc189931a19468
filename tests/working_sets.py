"""What the tests of working sets share."""

import numpy as np

from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Rows, Variables
from pensopt.solvers.base import Options
from pensopt.solvers.dispatch import solve_program
from pensopt.solvers.effort import Recorder
from pensopt.solvers.highs import Highs

INF = np.inf


class Watched(Highs):
    """Notes the shape of each program that it is given."""

    __module__ = Highs.__module__  # only built-in solvers are given parts

    def __init__(self):
        super().__init__("highs", {"lp"})
        self.shapes = []

    def solve(self, program, options):
        self.shapes.append(program.matrix.shape)
        return super().solve(program, options)


def program_of(cost, matrix, rows, bounds, maximize=False):
    height, width = matrix.shape
    return MatrixProgram.from_terms(
        [
            Variables("x", range(width), *bounds, unit=1.0),
            Rows("row", {"x": matrix}, *rows, range(height)),
            Objective({"x": -cost if maximize else cost}, maximize=maximize),
        ]
    )


def numbers(random, seed, *shape):
    """On odd seeds they are small integers, which makes for ties and degenerate vertices."""
    return random.integers(-3, 4, shape) * 1.0 if seed % 2 else random.normal(size=shape)


def dual_bound(program, duals):
    """The bound on the objective that these duals prove, by weak duality."""
    sign, bound = (-1) ** program.maximize, 0.0
    for price, lower, upper in (
        (duals, program.row_lower, program.row_upper),
        (program.cost - duals @ program.matrix, program.lower, program.upper),
    ):
        end = np.where(sign * price > 0, lower, upper)
        assert abs(price[np.isinf(end)]).max(initial=0) < 1e-7
        bound += price @ np.where(np.isinf(end), 0, end)
    return bound


def solve(program, solver=None, **options):
    return solve_program(program, solver or Watched(), Options(**options), Recorder())
