"""Random large trees on PIQP, against Clarabel, and what chooses their default solver.

PENSOPT_RANDOM_TREES sets how many are tried.
"""

import os
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")

COUNT = int(os.environ.get("PENSOPT_RANDOM_TREES", "5"))
# Seeds: one is infeasible, one has an equal least and most share, and on one PIQP stalls at first.
HARD = {109, 110, 271}
ASSETS = {
    "bonds": (0.04, 0.05),
    "equities": (0.08, 0.18),
    "property": (0.06, 0.12),
    "credit": (0.05, 0.08),
    "cash": (0.02, 0.005),
}
SHAPES = [[22, 8, 8], [19, 5, 4, 3], [18, 4, 3, 2, 2], [22, 70]]  # each has over 1,500 nodes


def random_tree(rng, money):
    """Half of them have uneven probabilities, so that some scenarios weigh next to nothing."""
    assets = {
        name: po.Lognormal(mean, spread * rng.uniform(0.7, 1.3))
        for name, (mean, spread) in list(ASSETS.items())[: rng.integers(2, 6)]
    }
    branches = SHAPES[rng.integers(len(SHAPES))]
    times = np.cumsum(rng.integers(1, 4, len(branches)))
    generator = po.TreeGenerator(po.Economy(assets), times, branches, int(rng.integers(1000)))
    tree = generator.grow(po.CashFlows(range(1, 41), 0.05 * money), po.FlatCurve(0.04))
    if rng.random() < 0.5:
        return tree
    return reweighted(tree, rng.exponential(size=len(tree)))


def reweighted(tree, weight):
    family = tree.parent + 1
    return replace(tree, probability=weight / np.bincount(family, weight)[family])


def random_model(seed):
    rng = np.random.default_rng(seed)
    share, money = rng.uniform(0.1, 0.5), 10.0 ** rng.choice([0, 2, 6, 9])
    objectives = [
        po.ReachTarget(reward=rng.choice([0, 1]), penalty=rng.choice([2, 4, 100])),
        po.PenalizeShortfall([0.5, 2, rng.choice([6, 200])], [0.05, 0.15], 1.05),
        po.MeanCvar(rng.choice([0.1, 0.5, 1]), rng.choice([0.8, 0.95, 0.99])),
        po.MinContributions(),
        po.MaxCertaintyEquivalent(0),
    ]
    limits = [
        po.Weights("equities", share, share + rng.choice([0, 0.02, 0.4])),
        po.Weights("bonds", max=rng.uniform(0.45, 0.9)),
        po.Turnover(rng.uniform(0.1, 0.8)),
        po.FundingFloor(rng.uniform(0.5, 1.0)),
        po.ExpectedShortfall(rng.uniform(0.005, 0.15)),
    ]
    wealth, invested = money * rng.uniform(0.85, 1.6), rng.choice([0, 0.5])
    return po.DynamicAlm(
        random_tree(rng, money),
        objectives[seed % len(objectives)],
        [limit for limit in limits if rng.random() < 0.45],
        wealth=wealth * (1 - invested),
        holdings={"bonds": wealth * invested},
        trading_cost=rng.choice([0, 0.002, 0.02]),
        discount_rate=rng.choice([0, 0.04]),
    )


@pytest.mark.parametrize("seed", sorted({*range(COUNT), *HARD}))
def test_piqp_agrees_with_clarabel(seed):
    model = random_model(seed)
    result, other = (po.solve(model, solver, report=False) for solver in ("piqp", "cvxpy:clarabel"))
    assert result.status == other.status
    assert result.status in ("optimal", "infeasible")
    assert not any("piqp" in warning for warning in result.warnings)
    assert bool(result.conflict) == bool(other.conflict)
    if result.ok:
        assert result.objective == approx(other.objective, abs=1e-7 * model.problem.fund.unit)


def skewed_model(seed):
    """Its least likely scenario has a chance of under 1e-15."""
    model = random_model(seed)
    weight = np.random.default_rng(seed).gamma(0.25, size=len(model.tree))
    return replace(model, tree=reweighted(model.tree, weight), constraints=[])


@pytest.mark.parametrize(("solver", "used"), [(None, "cvxpy:clarabel"), ("piqp", "piqp")])
def test_scenarios_with_almost_no_chance_leave_the_optimum_proved(solver, used):
    model = skewed_model(2)
    result, simplex = (po.solve(model, name, report=False) for name in (solver, "highs"))
    assert (result.solver, result.status) == (used, "optimal")
    assert result.objective == approx(simplex.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("chance", "solver"), [(0.01, "piqp"), (0, "piqp"), (1e-9, "cvxpy:clarabel")]
)
def test_the_least_chance_above_0_chooses_the_default(chance, solver):
    tree = random_model(0).tree
    weight = np.append(np.ones(len(tree) - 1), chance)
    assert po.DynamicAlm(reweighted(tree, weight), wealth=1e9).default_solver == solver


def test_options_that_name_no_solver_go_to_clarabel():
    result = po.solve(random_model(0), solver_options={"tol_feas": 1e-9}, report=False)
    assert (result.solver, result.status) == ("cvxpy:clarabel", "optimal")


def test_a_default_of_the_users_own_gets_the_options():
    class Mine(po.DynamicAlm):
        default_solver = "piqp"

    model = Mine(random_model(0).tree, wealth=1e9)
    assert po.solve(model, solver_options={"eps_abs": 1e-9}, report=False).solver == "piqp"


def test_a_utility_keeps_its_conic_solver():
    model = replace(random_model(0), objective=po.MaxCertaintyEquivalent(3))
    assert model.default_solver == "cvxpy:clarabel"


@pytest.mark.parametrize("solver", ["highs", "piqp", "cvxpy:clarabel"])
def test_a_node_with_no_chance_is_not_blamed_for_a_later_failure(solver):
    tree = po.ScenarioTree.from_nodes(
        node=["usual", "stress", "usual-end", "stress-end"],
        parent=["today", "today", "usual", "stress"],
        probability=[1, 0, 1, 1],
        time=[1, 1, 2, 2],
        returns={"bonds": 0.0},
        liability=[9e7, 9e7, 12e7, 9e7],
    )
    result = po.solve(po.DynamicAlm(tree, constraints=[po.FundingFloor()], wealth=1e8), solver)
    assert result.values["failing_stage"] == 2
    assert result.tables["misses"]["node"].tolist() == ["usual-end"]
    assert "by up to 20,000,000." in result.explanation
