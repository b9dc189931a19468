"""Linked bonds and tracking error, with 5,000 synthetic gilts."""

from dataclasses import replace
from datetime import date, timedelta

import cvxpy as cp
import numpy as np

import pensopt as po
from timing import Figure, race, versus

COUNT, TODAY = 5000, date(2024, 6, 28)
CURVE, YEARS = po.FlatCurve(0.04), np.arange(1, 61)
TENORS = np.array([2.0, 5, 10, 20, 30])
VOLATILITY, INFLATION_VOLATILITY = 0.01, 0.006


def inflation():
    months = np.arange("2010-01", "2024-06", dtype="datetime64[M]")
    index = po.PriceIndex(months.astype(str), 220 * 1.03 ** (np.arange(len(months)) / 12))
    return po.Inflation(0.03, index)


def terms(linked_share):
    """The arguments of `Bonds.from_terms`, with prices near the curve's."""
    random = np.random.default_rng(1)
    days, coupon = random.integers(200, 50 * 365, COUNT), random.uniform(0.5, 6, COUNT)
    linked = random.random(COUNT) < linked_share
    coupon, rate = np.where(linked, coupon / 3, coupon), np.where(linked, 1.04 / 1.03 - 1, 0.04)
    last = (1 + rate) ** -(days / 365)
    price = (coupon * (1 - last) / rate + 100 * last) * random.normal(1, 0.003, COUNT)
    given = {
        "coupon": coupon,
        "maturity": [TODAY + timedelta(int(one)) for one in days],
        "price": price,
        "id": [f"G{at}" for at in range(COUNT)],
        "market": "uk-gilt",
        "valuation_date": TODAY,
    }
    if linked.any():
        base = np.where(linked, random.uniform(230, 330, COUNT), np.nan)
        given |= {"linked": linked, "inflation": inflation(), "base_index": base, "index_lag": 3}
    return given


def pensions(growth):
    amount = 1e7 * np.exp(-(((YEARS - 10) / 18) ** 2))
    if growth is None:
        return po.CashFlows(YEARS, amount)
    return po.CashFlows.from_schedule(YEARS, amount, linked=0.8, real=True, inflation=growth)


def building(nominal, mixed):
    def build(given):
        rows = [po.MatchValue(), po.MatchKeyRates()]
        rows += [po.MatchKeyInflation()] if "linked" in given else []
        bonds, owed = po.Bonds.from_terms(**given), pensions(given.get("inflation"))
        return po.Immunization(bonds, owed, CURVE, constraints=rows).program("lp")

    slow, quick = race(lambda: build(mixed), lambda: build(nominal))
    what = "bonds and build, a third linked over all nominal"
    yield Figure(what, versus(slow, quick), slow / quick, "x", at_most=2)


def by_cvxpy(bonds, owed, budget):
    """From the same flows, in millions, with the ten factors as a vector in a norm."""

    def ladder(time):
        return np.array([np.interp(time, TENORS, peak) for peak in np.eye(5)]) * 1.04**-time

    ratio = np.minimum.outer(TENORS, TENORS) / np.maximum.outer(TENORS, TENORS)
    root = np.linalg.cholesky(ratio**0.25).T
    theirs, ours = ladder(owed.time) * owed.time / 1e6, ladder(bonds.time) / 100
    face = cp.Variable(COUNT, nonneg=True)
    risks = [
        (VOLATILITY, (bonds.flows @ (ours * bonds.time).T).T, theirs @ owed.amount),
        (INFLATION_VOLATILITY, (bonds.inflation_risk @ ours.T).T, theirs @ owed.moving),
    ]
    net = cp.hstack([(size * root @ a) @ face - size * root @ b for size, a, b in risks])
    within = bonds.dirty_price / 100 @ face <= budget / 1e6
    return 1e6 * cp.Problem(cp.Minimize(cp.norm(net)), [within]).solve(solver="CLARABEL")


def tracking(mixed):
    bonds, owed = po.Bonds.from_terms(**mixed), pensions(mixed["inflation"])
    budget = 0.6 * po.present_value(owed, CURVE)

    def ours():
        objective = po.MinTrackingError(VOLATILITY, INFLATION_VOLATILITY)
        # A copy has cached nothing, so each solve pays for its own table of yields.
        model = po.Immunization(replace(bonds), owed, CURVE, objective, [po.Budget(budget)])
        return po.solve(model, "cvxpy:clarabel").objective

    assert abs(ours() / by_cvxpy(bonds, owed, budget) - 1) < 1e-5
    slow, quick = race(ours, lambda: by_cvxpy(bonds, owed, budget), repeat=9)
    what = "`min-tracking-error` over hand-written cvxpy"
    yield Figure(what, versus(slow, quick), slow / quick, "x", at_most=1.2)


def measure():
    mixed = terms(1 / 3)
    yield from building(terms(0), mixed)
    yield from tracking(mixed)
