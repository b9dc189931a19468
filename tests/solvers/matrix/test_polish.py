"""A small payment is not lost among large ones, and a point is rid of its noise."""

import numpy as np
import pytest
from matching import ZEROS, every_lp, matching

import pensopt as po
from helpers import annual_bonds
from pensopt.solvers.matrix.polish import polish, snap_to_bounds

pytestmark = pytest.mark.filterwarnings("ignore:The duals from cvxpy.scip")


@every_lp
@pytest.mark.parametrize("carry", [False, True])
@pytest.mark.parametrize("amounts", [[1e10, 1e10, 100], [1, 1e12, 1e12], [1e10, 0, 1]])
def test_a_small_payment_is_paid(solver, carry, amounts):
    flows = po.solve(matching(ZEROS, amounts, carry=carry), solver).tables["flows"]
    paid = flows["net"].cumsum() if carry else flows["net"]
    assert all(paid >= -1e-6 * (flows["liabilities"].cumsum() if carry else flows["liabilities"]))


@every_lp
def test_a_small_payment_that_nothing_can_pay(solver):
    model = matching(annual_bonds(0, [2, 3], [94, 91]), [100, 1e10, 1e10], carry=False)
    result = po.solve(model, solver)
    assert result.status == "infeasible"
    assert result.conflict == ["cash-flow.1"]
    assert "Allow carry" in result.explanation


def test_a_variable_with_a_narrow_range_stays_on_the_bound_that_it_is_pressed_to():
    program = po.MatrixProgram.from_terms(
        [
            po.Variables("x", ["wide", "narrow"], upper=[10, 3e-4], unit=1.0),
            po.Rows("need", {"x": [1.0, 0.0]}, lower=1.0),
            po.Objective({"x": [1.0, 0.002]}),
        ]
    )
    assert snap_to_bounds(program, np.array([1.0, 0.0]), 1e-3).tolist() == [1, 0]
    assert snap_to_bounds(program, np.array([1.0, 2e-4]), 1e-3).tolist() == [1, 3e-4]


def test_an_accurate_point_is_kept_if_cleaning_it_costs_more_than_a_proof_allows():
    program = po.MatrixProgram.from_terms(
        [
            po.Variables("x", ["dear", "cheap"], unit=1.0),
            po.Rows("need", {"x": [1.0, 1.0]}, lower=1.0),
            po.Rows("supply", {"x": [0.0, 1.0]}, upper=5e-4),
            po.Objective({"x": [1.0, 0.99]}),
        ]
    )
    optimum = np.array([1 - 5e-4, 5e-4])  # taking the cheap one for noise would cost 5e-6
    assert polish(program, optimum, np.array([0, 1e-3]), 1e-8).tolist() == optimum.tolist()
