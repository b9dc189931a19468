"""What an immunization's rows declare about themselves. All the data is synthetic."""

from dataclasses import replace

import numpy as np
import pytest

import pensopt as po
from helpers import CIR
from pensopt.models.immunization.funding import funding_kinds
from pensopt.models.immunization.row_kinds import RowKind, RowKinds

pytestmark = pytest.mark.filterwarnings("ignore:The liabilities are all fixed")

BONDS = po.Bonds.from_terms(4, [1, 3, 5, 12], groups={"issuer": list("AABB")})
BASE = po.Immunization(BONDS, po.CashFlows([4, 8], 5e5), CIR)
EVERY_CONSTRAINT = [
    *(po.MatchValue(), po.MatchDuration(), po.CoverConvexity(), po.MatchInflation()),
    *(po.MatchKeyRates([2.5, 10]), po.MatchKeyInflation(), po.MatchCashFlows(borrowing=0.1)),
    *(po.MaxWeight(0.9), po.MaxWeight(0.9, by="issuer"), po.Exposure({"issuer": "A"}, 0.1, 0.9)),
    *(po.Lots(100, 1000, 3), po.Budget(1e6), po.TrackingError(0.01, limit=1e4, name="desk")),
]


@pytest.fixture(scope="module")
def declared_blocks():
    """Each block of some models that have every kind of row, with the kind that it is given."""
    blocks = []
    for objective in (po.MinCvar(1, paths=20), po.MinTrackingError(0.01)):
        model = replace(BASE, objective=objective, constraints=EVERY_CONSTRAINT, bid_ask=0.01)
        program = model.program("misocp")
        kinds = RowKinds([objective, *EVERY_CONSTRAINT], program, trades=True)
        blocks += [(block, kinds.of(block.names[0])) for block in program.rows]
    terms = [po.MinWorstLoss(), po.Collateral(), po.MinReturn(0.0)]
    model = replace(BASE, objective=terms[0], constraints=terms[1:], repo=po.Repo(), assets=1e6)
    program = model.program("lp")
    kinds = RowKinds(terms, program, trades=False, funding=funding_kinds(model.fund))
    return blocks + [(block, kinds.of(block.names[0])) for block in program.rows]


def test_every_built_in_row_has_the_role_and_unit_of_its_kind_and_a_formula(declared_blocks):
    without_rows = {RowKind.OWN, RowKind.TRACKING_ERROR}  # the second is a cone
    assert {kind for _, kind in declared_blocks} == set(RowKind) - without_rows
    for block, kind in declared_blocks:
        assert block.role == kind.role
        assert block.unit == kind.unit
        assert block.formula
        assert block.formula.count("{") == block.formula.count("}")


def test_a_stored_name_gives_the_kind_that_was_declared(declared_blocks):
    for block, kind in declared_blocks:
        assert {RowKind.of_stored_name(name) for name in block.names} == {kind}
    assert RowKind.of_stored_name("tracking-error.desk") is RowKind.TRACKING_ERROR
    assert RowKind.of_stored_name("minimum-income") is RowKind.OWN


@pytest.mark.parametrize(("role", "is_named"), [("limit", True), ("definition", False)])
def test_a_users_row_that_only_defines_a_variable_is_not_blamed(role, is_named):
    def income(fund):
        yield po.Variables("income", lower=1e6)
        yield po.Rows.equal("coupons", {"face": np.full(4, 0.04), "income": [-1]}, 0, role=role)

    result = po.solve(replace(BASE, constraints=[po.MatchValue(), income]))
    assert "coupons" in result.conflict
    assert ("coupons" in result.explanation) == is_named


def test_rows_that_a_users_term_borrows_are_still_named():
    def mandate(fund):
        yield from po.Lots(1e7).terms(fund)

    assert "lots." in po.solve(replace(BASE, constraints=[po.MatchValue(), mandate])).explanation
