"""Seeded random infeasible programs, whose conflicts are audited by SciPy, a row at a time.

The tests are a quick slice. `python test_random_conflicts.py COUNT [FIRST_SEED]` runs many more.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pensopt as po
from pensopt.solvers.matrix import iis, phase_one, reference_solver

SOLVERS = ("highs", "highs", "cvxpy:clarabel", "pyomo:highs")


class OwnRows:
    """A user's rows of every sense, on some of the faces and on variables of their own."""

    def __init__(self, random, size):
        self.seed, self.size = random.integers(2**31), size

    def terms(self, fund):
        random, size = np.random.default_rng(self.seed), self.size
        count = random.integers(2, 9)
        lower, upper = random.choice([-np.inf, -1, 0, 0.2], 3), random.choice([np.inf, 0.5, 1e7], 3)
        yield po.Variables("mine", range(3), size * lower, size * upper, unit=size)
        shape = count, len(fund.bonds)
        faces = random.choice([-1, 1, 2], shape) * (random.random(shape) < 0.3)
        terms = {"face": faces, "mine": random.choice([-1.0, 0, 0, 1], (count, 3))}
        middle, sides = random.normal(1, 2, count), random.choice([0, 0.3, np.inf], (2, count))
        sides[0, np.isinf(sides).all(axis=0)] = 0
        bounds = size * (middle - sides[0]), size * (middle + sides[1])
        yield po.Rows("own", terms, *bounds, range(count))


def random_fund(random):
    """A matching with a budget below its least cost, or with rows that cannot hold anyway."""
    count, dates = random.integers(8, 90), random.integers(3, 16)
    size, years = 10.0 ** random.integers(0, 12), np.arange(1, dates + 1)
    maturity = random.integers(1, dates + 1, (count, 1))
    flows = random.uniform(0, 7, (count, 1)) * (years <= maturity) + 100 * (years == maturity)
    price = flows @ 1.04 ** -years.astype(float) * random.normal(1, 0.01, count)
    bonds = po.Bonds.from_matrix(years, flows, price)
    if random.random() < 0.4:
        bonds = replace(bonds, available=size * dates / count * random.uniform(0.5, 4, count))
    carry = random.random() < 0.6
    borrowing = 0.07 if carry and random.random() < 0.3 else None
    rows = [po.MatchCashFlows(random.choice([0, 0.02]), carry, borrowing=borrowing)]
    rows += [po.MatchDuration()] * (random.random() < 0.2)
    rows += [po.MaxWeight(random.uniform(1.2, 4) / count)] * (random.random() < 0.4)
    rows += [OwnRows(random, size)] * (random.random() < 0.4)
    owed = po.CashFlows(years, size * random.uniform(0.3, 1.5, dates))
    short = size / 10 * (random.random() < 0.15)
    model = po.Immunization(bonds, owed, po.FlatCurve(0.04), constraints=rows, short_limit=short)
    least = po.solve(model, report=False).objective
    if least is not None:
        rows.append(po.Budget(max(least, size) * random.choice([0.3, 0.9, 0.99, 0.999])))
    return replace(model, constraints=[rows[at] for at in random.permutation(len(rows))]), size


def least_miss(program, names, size, only=None):
    """The least sum, in units of `size`, by which the rows of these `names` are missed.

    If `only` names one of them, the others must hold.
    """
    rows = [program.row_names.index(name) for name in names]
    if not rows:
        return 0.0
    slack, width = sparse.eye_array(len(rows)), len(program.cost)
    matrix = sparse.hstack([program.matrix[rows], slack, -slack])
    zeros = np.zeros(2 * len(rows))
    room = np.tile([np.inf if only in (None, name) else 0.0 for name in names], 2)
    return milp(
        np.append(np.zeros(width), zeros + 1),
        constraints=LinearConstraint(
            matrix, program.row_lower[rows] / size, program.row_upper[rows] / size
        ),
        bounds=Bounds(np.r_[program.lower / size, zeros], np.r_[program.upper / size, room]),
    ).fun


def audit(seed):
    """The status of one random fund, and what is wrong with it."""
    random = np.random.default_rng(seed)
    # Most funds are treated as if they were large, each by its own mix of the thresholds.
    large, block, search = (random.choice([0, 0, 12, 10**9]) for _ in range(3))
    with warnings.catch_warnings(action="ignore", category=po.PensoptWarning):
        model, size = random_fund(random)
        with (
            patch.multiple(phase_one, LARGE=large, _LARGE_BLOCK=block, _BATCH=3),
            patch.object(reference_solver, "LARGE", large),
            patch.multiple(iis, LARGE=large, _LONG_SEARCH=search),
        ):
            result = po.solve(model, SOLVERS[seed % len(SOLVERS)])
        program = model.program("lp")
    if result.status != "infeasible":
        is_true = result.ok and least_miss(program, program.row_names, size) < 1e-6
        return result.status, [] if is_true else [result.solver_message]
    if not set(result.conflict) <= set(program.row_names) or "weights" in result.explanation:
        return "too few bonds for their weights", []  # a conflict that is of no rows alone
    conflict = result.conflict
    wrong = [] if least_miss(program, conflict, size) > 1e-8 else ["the conflict can hold"]
    for name in conflict:
        if least_miss(program, [other for other in conflict if other != name], size) > 1e-6:
            wrong.append(f"{name} is not needed")
    for name, bound, nearest in result.tables["reach"].itertuples(index=False):
        miss = least_miss(program, conflict, size, only=name)
        if abs(nearest - bound) / size != pytest.approx(miss, rel=1e-5, abs=1e-6):
            wrong.append(f"{name} does not reach {nearest}")
    return result.status, wrong


@pytest.mark.parametrize("seed", range(20))
def test_every_conflict_is_infeasible_and_irreducible(seed):
    assert audit(seed)[1] == []


if __name__ == "__main__":
    first, tally = int(sys.argv[2]) if sys.argv[2:] else 0, Counter()
    for seed in range(first, first + int(sys.argv[1])):
        status, wrong = audit(seed)
        tally["WRONG" if wrong else status] += 1
        if wrong:
            print(seed, status, wrong, flush=True)
    print(dict(tally))
    sys.exit("WRONG" in tally)
