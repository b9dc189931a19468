"""NumPy's numbers and pandas' blanks are what they seem."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po

FORMS = {
    "series": lambda column: column,
    "array": lambda column: column.array,
    "list": list,
    "objects": lambda column: column.astype(object),
}


@pytest.fixture(params=FORMS)
def nullable(request):
    def columns(**given):
        frame = pd.DataFrame(given).convert_dtypes()
        return {name: FORMS[request.param](frame[name]) for name in frame}

    return columns


def test_blank_terms_of_a_bond_are_its_defaults(nullable):
    terms = nullable(
        id=["A", "B"],
        coupon=[6, 6],
        maturity=["2030-02-15", "2030-02-15"],
        available=[None, 1e6],
        issue_date=[None, "2020-02-15"],
        day_count=[None, "30/360"],
    )
    keys = {"valuation_date": np.datetime64("2026-03-02T09:00")}
    for bonds in po.Bonds.from_terms(**terms, **keys), po.read_bonds(terms, frequency=1, **keys):
        assert list(bonds.available) == [1e18, 1e6]
        assert bonds.accrued == approx([6 * 15 / 365, 6 * 17 / 360])


def test_a_blank_that_has_no_default_is_named(nullable):
    with pytest.raises(po.InputError, match="amount, item 2"):
        po.CashFlows(**nullable(time=[1, 2], amount=[5, None]))
    with pytest.raises(po.InputError, match="sex, item 2"):
        po.Membership(**nullable(age=[70, 71], sex=["male", None]), pension=1)


def test_options_may_be_numpy_values():
    table = {"2": [1, 2, 3], "1": [10, 20, 30]}
    columns = {"time": np.int64(1), "amount": np.int64(2)}
    where = {"time": np.array([1, 3])}
    flows = po.read_cash_flows(table, columns=columns, scale=np.float32(2), where=where)
    assert list(flows.amount) == [20, 60]
