"""Welfare for 10,000 members, and expected flows for 100,000."""

import cvxpy as cp
import numpy as np

import pensopt as po
from timing import Figure, race, traced_megabytes, versus

TABLE = po.LifeTable.gompertz_makeham(0.0003, 6e-6, 1.118, last_age=150)
PLAN = po.Plan(
    disability=0.002,
    other_exit=0.001,
    survivor_probability=0.6,
    indexation=0.01,
    retirement_service=42,
)


def by_cvxpy(share, paid):
    """One vectorised power cone, in units of each member's contribution.

    Clarabel fails on it with its default step length, so it gets a shorter one.
    """
    x, y, u = (cp.Variable(len(share)) for _ in range(3))
    budget = cp.multiply(1 / share, x) + cp.multiply(1 / (1 - share), y) <= 1
    problem = cp.Problem(
        cp.Maximize(paid / paid.mean() @ u), [budget, cp.PowCone3D(x, y, u, share)]
    )
    return problem.solve(solver="CLARABEL", max_step_fraction=0.85) * paid.mean()


def member_by_member(age, service, salary):
    """An active member's 80 years in plain Python, with the same states and rules."""
    dying, flows = TABLE.death_probability.tolist(), [0.0] * 80
    for x, served, pay in zip(age, service, salary, strict=True):
        active, disabled, retired, other, survivors = 1.0, 0.0, 0.0, 0.0, 0.0
        for year in range(80):
            flows[year] += disabled + retired + other + survivors - 0.2 * pay * active
            q, award = dying[x + year], 0.015 * (served + year + 1) * pay * active
            widowed = 0.36 * q * (1.01 * (disabled + retired + other) + award)
            survivors = 1.01 * survivors * (1 - dying[x + year - 3]) + widowed
            leaves = x + year + 1 >= 67 or served + year + 1 >= 42
            disabled = (1.01 * disabled + 0.002 * award) * (1 - q)
            other = (1.01 * other + 0.001 * award) * (1 - q)
            retired = (1.01 * retired + 0.997 * award * leaves) * (1 - q)
            active, pay = active * (1 - q) * 0.997 * (not leaves), pay * 1.02
    return flows


def measure():
    random = np.random.default_rng(0)
    share, paid = random.uniform(0.05, 0.95, 10_000), 10 ** random.uniform(2, 6, 10_000)

    def welfare():
        return po.solve(po.Welfare(po.WelfareMembers(paid, share)))

    exact = paid @ (share ** (2 * share) * (1 - share) ** (2 - 2 * share))
    ours, theirs = race(welfare, lambda: by_cvxpy(share, paid))
    yield Figure("welfare over hand-written cvxpy", versus(ours, theirs), ours / theirs, "x", 1.2)
    error = abs(welfare().objective / exact - 1)
    yield Figure(
        "welfare against the closed form", "relative; contributions 1e2 to 1e6", error, "", 1e-5
    )

    age = random.integers(22, 66, 100_000)
    columns = age, np.minimum(random.uniform(0, age - 21), 41), random.uniform(2e4, 9e4, len(age))

    def flows(count):
        members = po.Membership(
            age[:count], ["male"] * count, columns[1][:count], columns[2][:count]
        )
        return po.DefinedBenefit(members, TABLE, PLAN, horizon=80).net_flows().amount

    sample = [column[:2000].tolist() for column in columns]
    assert np.allclose(flows(2000), member_by_member(*sample))
    ours, loop = race(lambda: flows(len(age)), lambda: member_by_member(*sample))
    detail = versus(ours, 50 * loop) + ", timed on 2,000 members"
    yield Figure("expected flows, faster than a loop", detail, 50 * loop / ours, "x", at_least=50)
    yield Figure(
        "expected flows, memory",
        "peak allocated",
        traced_megabytes(lambda: flows(len(age))),
        " MB",
        1000,
    )
