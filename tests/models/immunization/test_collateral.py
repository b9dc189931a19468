"""The collateral row and the headroom, against a plain replay. All the data is synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import column, faces
from pensopt.models.immunization.headroom import least_exhausting_rise

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")

RATE, INFLATION, DEFAULT = 0.04, 0.03, 0.01
# By id: the coupon, the term, the price, whether it is linked, and the rating.
BONDS = {
    "A": (2, 3, 95, False, "GOV"),
    "B": (1, 30, 47, False, "GOV"),
    "L": (0.5, 15, 92, True, "GOV"),
    "K": (5, 20, 97, False, "BBB"),
    "M": (2, 9, 99, True, "BBB"),
}


def model(rule, compounding="annual", **keys):
    coupon, years, price, linked, rating = map(list, zip(*BONDS.values(), strict=True))
    inflation = po.Inflation(INFLATION)
    columns = {"linked": linked, "inflation": inflation, "groups": {"rating": rating}}
    return po.Immunization(
        po.Bonds.from_terms(coupon, years, price, id=list(BONDS), **columns),
        po.CashFlows.from_schedule([8, 22], [5e5, 5e5], linked=0.7, real=True, inflation=inflation),
        po.FlatCurve(RATE, compounding),
        constraints=[po.MatchDuration(), po.MatchInflation(), *([rule] if rule else [])],
        credit=po.Credit({"GOV": 0, "BBB": DEFAULT}, recovery=0),
        swaps=po.Swaps([10, 30], [20]),
        **keys,
    )


def collateral_sum(result, rise, fall=0.0, haircut=0.0, ratings=("GOV", "BBB"), periods=1):
    def discount(year, rise):
        return (1 + (RATE + rise) / periods) ** (-periods * year)

    def value(bond, rise, fall):
        coupon, term, _, linked, rating = BONDS[bond]
        growth = (1 + linked * (INFLATION - fall)) * (1 - DEFAULT * (rating == "BBB"))
        years = range(1, term + 1)
        return sum((coupon + 100 * (t == term)) * growth**t * discount(t, rise) for t in years)

    total = result.values["cash"] - result.values["repo"]
    for bond, face in faces(result).items():
        if BONDS[bond][4] in ratings:
            stressed_price = BONDS[bond][2] * value(bond, rise, fall) / value(bond, 0, 0)
            total += (1 - haircut) * face * stressed_price / 100
    for swap, notional in column(result, "swaps", "swap", "notional").items():
        kind, term = swap.split(".")[0], int(swap.split(".")[1])
        if kind == "rate":
            fixed = (1 + RATE / periods) ** periods - 1
            coupons = sum(fixed * discount(t, rise) for t in range(1, term + 1))
            total += notional * (coupons + discount(term, rise) - 1)
        else:
            shortfall = (1 + INFLATION - fall) ** term - (1 + INFLATION) ** term
            total += notional * shortfall * discount(term, rise)
    return total


GOV = {"rating": "GOV"}
RULES = {
    "no keys": (po.Collateral(), None, {}),
    "the repo's": (
        po.Collateral(0.03, 0.005),
        po.Repo(0.04, GOV),
        {"haircut": 0.04, "ratings": ["GOV"]},
    ),
    "its own haircut": (po.Collateral(haircut=0), po.Repo(0.04, GOV), {"ratings": ["GOV"]}),
    "its own bonds": (
        po.Collateral(0.02, 0.01, {"rating": ["GOV", "BBB"]}),
        po.Repo(0.1, GOV),
        {"haircut": 0.1},
    ),
}


@pytest.mark.parametrize("periods", [1, 2])
@pytest.mark.parametrize("name", RULES)
def test_the_row_and_the_headroom_are_those_of_a_plain_replay(name, periods):
    rule, repo, keys = RULES[name]
    keys = keys | {"fall": rule.inflation_fall, "periods": periods}
    problem = model(rule, ["annual", "semiannual"][periods - 1], repo=repo)
    random = np.random.default_rng(len(name) + periods)
    decision = {"face": random.uniform(5e4, 1e5, 5), "notional": random.uniform(2e5, 4e5, 3)}
    given = po.evaluate(problem, decision | {"repo": 2e4 * (repo is not None)})
    row = column(given, "constraints", "name", "activity")["collateral"]
    assert row == approx(collateral_sum(given, rule.rise, **keys))
    assert collateral_sum(given, given.values["collateral_headroom"], **keys) == approx(0, abs=1e-2)

    cheapest = po.solve(problem)
    assert collateral_sum(cheapest, rule.rise, **keys) == approx(0, abs=1e-2)
    assert cheapest.values["collateral_headroom"] == approx(rule.rise)


def test_without_the_constraint_the_headroom_has_no_fall_in_inflation():
    decision = {"face": {"B": 4e5, "K": 1e5}, "notional": [1e5, 0, 5e5], "repo": 1e5}
    result = po.evaluate(model(None, repo=po.Repo(0.04, GOV)), decision)
    rise = result.values["collateral_headroom"]
    assert collateral_sum(result, rise, haircut=0.04, ratings=["GOV"]) == approx(0, abs=1e-2)


def test_the_headroom_is_zero_in_deficit_and_empty_when_no_rise_exhausts_it():
    def headroom(**decision):
        return po.evaluate(model(po.Collateral(0.01, 0.01)), decision).values["collateral_headroom"]

    assert headroom(notional={"inflation.20": 1e6}, cash=1e5) == 0
    assert np.isnan(headroom(notional={"rate.30": 1e6}, cash=9e5))
    assert np.isnan(headroom(face={"B": 1e6}))


def test_a_hedge_of_bonds_alone_has_its_headroom_too():
    bonds = po.Bonds.from_terms(0, [1, 21], id=["short", "long"])
    plain = po.Immunization(bonds, po.CashFlows([10], [1e6]), po.FlatCurve(0.0, "continuous"))
    assert np.isnan(po.solve(plain).values["collateral_headroom"])
    result = po.evaluate(replace(plain, short_limit=1e6), {"face": {"long": 2e6, "short": -1e6}})
    assert result.values["collateral_headroom"] == approx(np.log(2) / 20)


@pytest.mark.parametrize("roots", [(0.0312, 0.0313), (0.02, 0.15), (0.01, 0.06, 0.19), (0.21, 0.3)])
def test_the_least_rise_is_found_however_briefly_the_sum_is_negative(roots):
    # At a rate of 0, the value of payments every ten years is a polynomial in exp(-10 × the rise).
    amount = np.poly(np.exp(-10 * np.array(roots)))[::-1]
    rise = least_exhausting_rise(
        10.0 * np.arange(len(amount)), amount, po.FlatCurve(0.0, "continuous")
    )
    assert rise == approx(roots[0] if roots[0] < 0.2 else np.nan, abs=2e-6, nan_ok=True)


def test_collateral_that_runs_out_on_the_way_to_the_stress_is_warned_of():
    bonds = po.Bonds.from_terms(0, [10, 20], id=["A", "B"])
    curve, owed = po.FlatCurve(0.0, "continuous"), po.CashFlows([10], [1.0])
    # With x = exp(-10 × rise), the sum is (x - 0.9)(x - 0.8).
    decision = {"face": {"A": -1.7, "B": 1.0}, "cash": 0.72}

    def evaluate(rise):
        keys = {"constraints": [po.Collateral(rise)], "short_limit": 2, "swaps": po.Swaps([5])}
        return po.evaluate(po.Immunization(bonds, owed, curve, **keys), decision)

    passed, missed = evaluate(0.03), evaluate(0.02)
    assert passed.values["collateral_headroom"] == approx(-np.log(0.9) / 10)
    assert passed.tables["breaches"].empty
    assert "runs out on the way, at 105 bp" in " ".join(passed.warnings)
    assert missed.tables["breaches"]["name"].tolist() == ["collateral"]
    assert "on the way" not in " ".join(missed.warnings)
