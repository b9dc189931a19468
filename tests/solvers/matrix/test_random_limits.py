"""Seeded random LPs and funds with thousands of tight limits, against the whole program.

The tests are a quick slice. With `tests/` on the path, `python test_random_limits.py SEEDS [FIRST]`
runs many more.
"""

import sys
import traceback
import warnings
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pensopt as po
from pensopt.models.immunization.tie_breaking import timing_terms
from pensopt.solvers.base import Options
from pensopt.solvers.effort import Recorder
from pensopt.solvers.job import Job
from pensopt.solvers.matrix import iis
from pensopt.solvers.matrix.reference_solver import ReferenceSolver
from pensopt.solvers.matrix.scaled_solve import solve_scaled
from working_sets import INF, Watched, dual_bound, numbers, program_of, solve

COUNT = 2100
STATUSES = {0: "optimal", 2: "infeasible", 3: "unbounded"}  # SciPy's
LINKS = ("total", "totals", "priced", "floors", "two-sided", "twice", "none")


def limited_lp(seed):
    """Demands met by `COUNT` amounts, limited as `LINKS` says. Odd seeds are degenerate.

    The columns are the amounts, a dear way to meet each demand, and the linking variables.
    """
    random, kind = np.random.default_rng(seed), LINKS[seed % len(LINKS)]
    height, links = random.choice([6, 25]), 3 if kind == "totals" else 1
    supply = abs(numbers(random, seed, height, COUNT)) * (random.random((height, COUNT)) < 0.9)
    cost = supply.sum(axis=0) + 1 + numbers(random, seed, COUNT).clip(-1, 1)
    link, weight = np.arange(COUNT) % links, 1 + abs(numbers(random, seed, COUNT))
    share = random.choice([1.5, 3, 10, 100]) * links / COUNT
    member = sparse.csr_array((np.ones(COUNT), (np.arange(COUNT), link)))
    lower, upper = np.zeros(COUNT), np.full(COUNT, INF)
    if kind == "none" or random.random() < 0.3:
        upper = random.choice([0, 1, 2, 2, 2, 2, 2, INF], COUNT) * share * 100

    demand = 100.0 + 5 * numbers(random, seed, height)
    most = np.where(random.random(height) < 0.3, demand, INF)
    blocks = [([supply, np.eye(height), sparse.csr_array((height, links))], demand, most)]
    if kind != "priced":
        blocks.append(([member.T * weight, None, -np.eye(links)], 0, 0))
    limits = {"floors": [(share, -1), (0.1 * links / COUNT, 1)], "none": []}
    limits |= {"two-sided": [(share, -1), (-share / 8, 1)], "twice": [(share, -1), (share, -1)]}
    for limit, side in limits.get(kind, [(share, -1)]):
        factor = random.choice([-2.0, 1.0], COUNT)  # a row may be stated either way round
        slopes = sparse.diags_array(-limit * factor * random.choice([1, 1, 1.5], COUNT)) @ member
        is_floor = side * factor > 0
        ends = np.where(is_floor, 0, -INF), np.where(is_floor, INF, 0)
        blocks.append(([sparse.diags_array(weight * factor), None, slopes], *ends))
    if kind == "two-sided":
        lower = np.full(COUNT, random.choice([-INF, -share * 50]))

    dear = random.choice([1.5, 30]) * np.ones(height)
    link_cost = random.choice([0.01, 0.3]) if kind == "priced" else 0
    cost = np.concatenate([cost, dear, np.full(links, link_cost)])
    lower = np.concatenate([lower, np.zeros(height), np.full(links, random.choice([0, -INF]))])
    upper = np.concatenate([upper, np.full(height, INF), np.full(links, INF)])
    match random.integers(8):
        case 0:  # often infeasible: too little, or just too little, is allowed
            upper[COUNT:-links] = 0
            upper[-links:] = random.choice([1, 60, 120])
        case 1:  # often unbounded
            cost[-1] = -50
            most[:] = INF
    matrix = sparse.block_array([row for row, _, _ in blocks], format="csr")
    sizes = [row[0].shape[0] for row, _, _ in blocks]
    rows = [
        np.concatenate([np.broadcast_to(b[end], n) for b, n in zip(blocks, sizes, strict=True)])
        for end in (1, 2)
    ]
    return program_of(cost, matrix, rows, (lower, upper), seed % 4 > 1)


def lp_outcome(seed):
    """Check the answer against SciPy's. Return its status, and whether a part sufficed."""
    program, solver = limited_lp(seed), Watched()
    sign = (-1) ** program.maximize
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    bounds, options = Bounds(program.lower, program.upper), {"presolve": False}
    best = milp(sign * program.cost, constraints=rows, bounds=bounds, options=options)
    solution = solve_scaled(program, Job(solver, Options(), Recorder()))
    if best.status not in STATUSES:  # without presolve it may leave an infeasible LP undecided
        best = milp(sign * program.cost, constraints=rows, bounds=bounds)
    assert solution.status == STATUSES[best.status]
    if best.success:
        objective = approx(sign * best.fun, rel=1e-7, abs=1e-7)
        assert solution.check.objective == objective
        assert dual_bound(program, solution.duals) == objective
        assert solution.check.violation < 1e-7
    return solution.status, program.matrix.shape not in solver.shapes


def limited_fund(seed):
    """Thousands of yearly bonds with a tight `max-weight` or `available`. Odd seeds have ties."""
    random, years = np.random.default_rng(seed), np.arange(1, 41)

    def chance(share):
        return bool(random.random() < share)

    count, size = 2400, 10.0 ** random.integers(0, 11)
    last, coupon = random.integers(1, 41, (count, 1)), random.uniform(0, 7, (count, 1))
    flows = coupon * (years <= last) + 100 * (years == last)
    noise = random.normal(0, 0.005, count)
    price = flows @ 1.04**-years * (1 + (noise.round(2) if seed % 2 else noise))
    owed = po.CashFlows(years, size * random.uniform(0.8, 1.2, 40) * np.exp(-years / 40))
    value, bonds = owed.amount @ 1.04**-years, po.Bonds.from_matrix(years, flows, price)
    rows = [po.MatchCashFlows(random.choice([0, 0.02]), carry=chance(0.7))]
    rows = rows if chance(0.8) else [po.MatchValue(), po.MatchDuration()]
    has_weights = chance(0.75)
    rows += [po.MaxWeight(random.choice([1.2, 2.5, 10, 100]) / count)] * has_weights
    rows += [po.Budget(value * random.choice([0.9, 0.995, 1.01]))] * chance(0.25)
    if chance(0.3) or not has_weights:
        available = value / count * random.choice([0.9, 3, 20]) * random.uniform(0.5, 1.5, count)
        bonds = replace(bonds, available=available)
    model = po.Immunization(bonds, owed, po.FlatCurve(0.04), constraints=rows)
    if chance(0.15):
        model = replace(model, short_limit=value / count * random.choice([0.1, 2]))
    if chance(0.1):
        model = replace(model, holdings=np.full(count, value / count), bid_ask=0.002)
    return model


def tie_measures(model, result):
    """The last two measures by which ties are broken. Bonds that are alike may tie even so."""
    held = result.tables["holdings"].set_index("bond")["face"]
    face = held.reindex(model.bonds.id, fill_value=0.0).to_numpy()
    return [terms["face"] @ face for terms in timing_terms(model.fund)]


def fund_outcome(seed):
    """Check the result against the whole's. Return its status, and whether a part sufficed."""
    model, solver = limited_fund(seed), Watched()
    # On a busy machine the clock could cut one search for a conflict short, and not the other.
    untimed = patch.object(iis, "SECONDS", 1e5)
    with untimed, warnings.catch_warnings(action="ignore", category=po.PensoptWarning):
        part, whole = po.solve(model, solver), po.solve(model, working_set=False)
        program = model.program("lp")
    assert (part.status, part.conflict) == (whole.status, whole.conflict)
    for name in ("variables", "rows", "nonzeros"):
        assert part.statistics[name] == whole.statistics[name]
    if whole.ok:
        assert part.objective == approx(whole.objective, rel=1e-8)
        duals = part.tables["constraints"]["dual"].to_numpy()
        assert dual_bound(program, duals) + program.constant == approx(whole.objective, rel=1e-7)
        assert tie_measures(model, part) == approx(tie_measures(model, whole), rel=1e-6)
    return part.status, program.matrix.shape not in solver.shapes


@pytest.mark.parametrize("seed", [0, 1, 2, 7, 9, 12, 13, 20, 28, 46, 127])
def test_a_part_proves_the_optimum(seed):
    assert lp_outcome(seed) == ("optimal", True)


@pytest.mark.parametrize(
    ("seed", "outcome"),
    [(29, ("infeasible", True)), (72, ("unbounded", False)), (10, ("optimal", False))],
)
def test_other_ends_are_those_of_the_whole(seed, outcome):
    assert lp_outcome(seed) == outcome


@pytest.mark.parametrize("seed", [1, 4, 6, 12, 18, 25, 27])
def test_a_fund_has_the_result_of_the_whole(seed):
    assert fund_outcome(seed) == ("optimal", True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [21, 31])
def test_a_fund_has_the_conflict_of_the_whole(seed):
    assert fund_outcome(seed) == ("infeasible", True)


@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
@pytest.mark.parametrize("unit", [1, 1e12])
def test_limits_that_sum_to_one_leave_only_equal_weights(unit):
    random, years = np.random.default_rng(0), np.arange(1, 13)
    flows, price = random.uniform(1, 20, (COUNT, 12)), random.uniform(80, 120, COUNT)
    owed, solver = unit * random.uniform(0.5, 1, 12), Watched()
    rows = [po.MatchCashFlows(carry=False), po.MaxWeight(1 / COUNT)]
    bonds = po.Bonds.from_matrix(years, flows, price)
    result = po.solve(po.Immunization(bonds, po.CashFlows(years, owed), constraints=rows), solver)
    cost = (owed / (flows / price[:, None]).mean(axis=0)).max()  # set by the hardest date
    assert result.objective == approx(cost, rel=1e-9)
    assert result.tables["holdings"]["cost"].to_numpy() == approx(np.full(COUNT, cost / COUNT))
    assert max(height for height, _ in solver.shapes) < 400


@pytest.mark.parametrize("seed", [85, 101])
def test_the_steps_settle_where_a_weight_crosses_the_amount_available(seed):
    program, solver = limited_fund(seed).program("lp"), Watched()
    assert solve_scaled(program, Job(solver, Options(), Recorder())).status == "infeasible"
    assert max(height for height, _ in solver.shapes) < 400
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    bounds = Bounds(program.lower, program.upper)
    assert STATUSES[milp(0 * program.cost, constraints=rows, bounds=bounds).status] == "infeasible"


def test_a_second_solve_starts_from_the_last_level():
    program, solver = limited_lp(7), Watched()
    best = solve(program, solver).check.objective
    solver.shapes.clear()
    assert solve(program, solver).check.objective == approx(best, rel=1e-9)
    assert len(solver.shapes) == 1
    capped = replace(program, upper=np.append(program.upper[:-1], 1.0))
    for other in capped, limited_lp(0), limited_lp(14), program:  # a stale level does no harm
        assert solve(other, solver).check.objective == approx(solve(other).check.objective)


def test_when_time_is_up_only_a_point_within_every_limit_is_kept(monkeypatch):
    program, solver, statuses = limited_lp(7), Watched(), set()
    best = solve(program, solver).check.objective
    for rounds in range(1, len(solver.shapes)):
        cut = Watched()
        monkeypatch.setattr(Job, "is_over", property(lambda _, c=cut, n=rounds: len(c.shapes) >= n))
        solution = solve(program, cut)
        statuses.add(solution.status)
        assert solution.duals is None
        if solution.check is not None:
            assert program.check(solution.point).violation < 1e-7
            assert (solution.check.objective - best) * (-1) ** program.maximize > -1e-7
    assert statuses == {"feasible", "no-solution"}


@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
def test_ranges_and_starts_are_those_of_the_whole():
    model = limited_fund(4)
    part, whole = (po.solve(model, ranging=True, working_set=choice) for choice in (True, False))
    for name in ("cost_ranges", "constraints"):
        size = whole.objective if name == "constraints" else 1
        pd.testing.assert_frame_equal(part.tables[name], whole.tables[name], atol=1e-9 * size)
    assert po.solve(model, start=whole).objective == approx(whole.objective, rel=1e-9)


@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
@pytest.mark.parametrize("has_ties", [False, True])
def test_a_limit_that_does_not_bind_neither_makes_nor_hides_a_tie(has_ties, monkeypatch):
    model, solves, optimum = limited_fund(4), [], ReferenceSolver.linear_optimum
    bonds = replace(model.bonds, available=None, price=None if has_ties else model.bonds.price)
    plain = replace(model, bonds=bonds, constraints=[po.MatchValue(), po.MatchDuration()])
    expected = tie_measures(plain, po.solve(plain))
    monkeypatch.setattr(
        ReferenceSolver, "linear_optimum", lambda *given: solves.append(1) or optimum(*given)
    )
    limited = replace(plain, constraints=[*plain.constraints, po.MaxWeight(1)])
    assert tie_measures(limited, po.solve(limited)) == approx(expected, rel=1e-6)
    assert bool(solves) == has_ties


if __name__ == "__main__":
    first, tally = int(sys.argv[2]) if sys.argv[2:] else 0, Counter()
    for seed in range(first, first + int(sys.argv[1])):
        for outcome in (lp_outcome, fund_outcome):
            try:
                status, is_part = outcome(seed)
                tally[outcome.__name__, status, "part" if is_part else "whole"] += 1
            except AssertionError:
                tally["WRONG"] += 1
                print(seed, traceback.format_exc(), flush=True)
    print(*tally.items(), sep="\n")
    sys.exit("WRONG" in tally)
