"""A made-up third instrument reaches every row and report. All the data is synthetic.

It is a set of zero-coupon notes. So a fund that has them must behave just as one in which the same
payments, at the same prices, are on offer as bonds.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import pensopt as po
from helpers import CIR, column
from pensopt.models.immunization.instruments import Instrument
from pensopt.models.sensitivities import PaymentStream

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*The tracking error is"),
    pytest.mark.filterwarnings("ignore:The value inflation_hedge_ratio"),  # with nothing linked
]

RATE = 0.03
INFLATION = po.Inflation(RATE)
BOND_YEARS, NOTE_YEARS = np.array([1.0, 4, 7]), np.array([3.0, 12])


def prices(years, is_linked):
    """Per unit of face: a little off the curve, so that no two portfolios tie."""
    return CIR.discount(years) * (1 + RATE) ** (years * is_linked) * (1 - 1e-4 * years**1.5)


@dataclass(frozen=True)
class Notes(Instrument):
    name = "notes"

    follow_inflation: bool

    def variables(self, unit):
        return po.Variables(self.name, ["N3", "N12"], unit=unit)

    @property
    def price(self):
        return prices(NOTE_YEARS, self.follow_inflation)

    @property
    def time(self):
        return NOTE_YEARS

    @property
    def flows(self):
        return sparse.csr_array(np.diag(self.redemption(0)))

    @property
    def inflation_risk(self):
        return sparse.csr_array(np.diag(self.follow_inflation * NOTE_YEARS * self.redemption(0)))

    def redemption(self, shift):
        return (1 + RATE + shift) ** (NOTE_YEARS * self.follow_inflation)

    def inflation_gain(self, shift, discount):
        return (self.redemption(shift) - self.redemption(0)) * discount

    def payments(self, position):
        def change(shift):
            return position * (self.redemption(shift) - self.redemption(0))

        amount, risk = position @ self.flows, position @ self.inflation_risk
        return PaymentStream(self.name, NOTE_YEARS, amount, risk, change, INFLATION)


@dataclass(frozen=True, eq=False)
class FundWithNotes(po.Fund):
    follow_inflation: bool = False

    @cached_property
    def instruments(self):
        return (*super().instruments, Notes(self.follow_inflation))


class WithNotes(po.Immunization):
    @cached_property
    def fund(self):
        fund = super().fund
        data = {field.name: getattr(fund, field.name) for field in fields(fund)}
        return FundWithNotes(**data, follow_inflation=fund.liabilities.moving is not None)


def zeros(years, is_linked):
    """Their prices are given in money, whether or not they are linked."""
    keys = {"linked": is_linked, "inflation": INFLATION} if is_linked.any() else {}
    bonds = po.Bonds.from_terms(0, years, id=[f"{year:g}" for year in years], **keys)
    return bonds.with_dirty_prices(100 * prices(years, is_linked))


def twin_models(objective, constraints, is_linked):
    """The model with the notes as an instrument, and the one with them as bonds."""
    keys = {"linked": 0.4, "real": True, "inflation": INFLATION} if is_linked else {}
    owed = po.CashFlows.from_schedule([0.5, 3, 6, 13], [100, 200, 300, 900], **keys)
    with_notes = WithNotes(zeros(BOND_YEARS, np.zeros(3, bool)), owed, CIR, objective, constraints)
    together = zeros(np.r_[BOND_YEARS, NOTE_YEARS], np.arange(5) >= (3 if is_linked else 5))
    return with_notes, po.Immunization(together, owed, CIR, objective, constraints)


VALUE = po.MatchValue()
CASES = {
    "value and duration": (po.MinCost(), [VALUE, po.MatchDuration("time")], False),
    "convexity": (po.MinDispersion(), [VALUE, po.CoverConvexity("time")], False),
    "key rates": (po.MinCost(), [po.MatchKeyRates([2, 12])], False),
    "inflation": (po.MinCost(), [VALUE, po.MatchInflation()], True),
    "key inflation": (po.MinCost(), [po.MatchKeyInflation([3, 12])], True),
    "dedication": (po.MinCost(), [po.MatchCashFlows(0.01)], True),
    "tracking error": (po.MinTrackingError(0.01, 0.005), [po.Budget(500)], True),
    "limit on it": (po.MinCost(), [po.TrackingError(0.01, limit=20)], False),
    "cvar": (po.MinCvar(1, budget=500, paths=40), [po.MatchValue(tolerance=0.5)], False),
    "expected value": (po.MaxExpectedValue(1), [VALUE, po.MatchDuration("time")], False),
}


@pytest.mark.parametrize("case", CASES)
def test_notes_count_as_the_same_payments_from_bonds_do(case):
    with_notes, as_bonds = map(po.solve, twin_models(*CASES[case]))
    assert with_notes.status == "optimal"
    assert column(as_bonds, "holdings", "bond", "face")["12"] > 10  # so the notes are needed
    assert with_notes.objective == approx(as_bonds.objective, rel=1e-5)
    assert with_notes.values.keys() == as_bonds.values.keys()
    for name in as_bonds.values.keys() - {"bond_cost", "bonds_held"}:
        expected = approx(as_bonds.values[name], rel=1e-4, abs=1e-4, nan_ok=True)
        assert with_notes.values[name] == expected, name
    for name in ("flows", "ladder", "shifts"):
        ours, theirs = (r.tables[name].select_dtypes(float) for r in (with_notes, as_bonds))
        assert ours.to_numpy() == approx(theirs.to_numpy(), rel=1e-4, abs=1e-2), name


def test_an_objective_that_cannot_count_an_instrument_refuses_it():
    model, _ = twin_models(*CASES["value and duration"])
    with pytest.raises(po.InputError, match="only the yields of bonds"):
        po.solve(replace(model, objective=po.MaxYield()))
    fund = replace(model.fund, follow_inflation=True)
    with pytest.raises(po.InputError, match="cannot take notes"):
        list(po.MinCvar(1).terms(fund))


def test_cash_is_an_instrument_only_where_it_is_carried():
    def names(carry):
        model = twin_models(po.MinCost(), [po.MatchCashFlows(carry=carry)], False)[1]
        return [instrument.name for instrument in model.fund.instruments]

    assert names(carry=True) == ["face", "opening_cash"]
    assert names(carry=False) == ["face"]
