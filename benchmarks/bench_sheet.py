"""The least capital that hedges key rates and inflation with 5,000 synthetic bonds and 60 swaps."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

import pensopt as po
from timing import Figure, race, traced_megabytes, versus

RATE, INFLATION = 0.04, 0.03
RISE, FALL, HAIRCUT = 0.025, 0.005, 0.02
SPREADS = {"GOV": 0.004, "A": 0.01}  # over the curve of the swaps
TENORS, TOLERANCE = (2, 5, 10, 15, 20, 25, 30, 40), 0.02
RATE_SWAPS, INFLATION_SWAPS = np.arange(1, 41), np.arange(2, 41, 2)
YEARS = np.arange(1.0, 51)
OWED = 1e6 * np.exp(-(((YEARS - 12) / 16) ** 2))  # before inflation
LINKED_SHARE = 0.7


def market(count):
    """Semiannual bonds that mature in any month. A quarter are linked, and half can be pledged.

    They yield more than the swaps, so the best hedge has long bonds on repo, and short swaps.
    """
    random, inflation = np.random.default_rng(1), po.Inflation(INFLATION)
    linked, ratings = random.random(count) < 0.25, random.choice(list(SPREADS), count).tolist()
    bonds = po.Bonds.from_terms(
        np.where(linked, 0.25, 1) * random.uniform(0.5, 7, count),
        random.integers(6, 481, count) / 12,
        id=[f"B{bond}" for bond in range(count)],
        frequency=2,
        linked=linked,
        inflation=inflation,
        groups={"rating": ratings},
    )
    at_spread = {key: bonds.flows @ (1 + RATE + z) ** -bonds.time for key, z in SPREADS.items()}
    value = np.array([at_spread[rating][bond] for bond, rating in enumerate(ratings)])
    owed = po.CashFlows.from_schedule(
        YEARS, OWED, linked=LINKED_SHARE, real=True, inflation=inflation
    )
    return bonds.with_dirty_prices(value * random.normal(1, 0.003, count)), owed


def model(bonds, owed, has_leverage=True):
    hedge = [po.MatchKeyRates(TENORS, TOLERANCE), po.MatchKeyInflation(TENORS, TOLERANCE)]
    bonds = bonds.with_prices(bonds.price)  # a copy, so that no run finds another's yields
    if not has_leverage:
        return po.Immunization(bonds, owed, po.FlatCurve(RATE), constraints=hedge)
    return po.Immunization(
        bonds,
        owed,
        po.FlatCurve(RATE),
        constraints=[*hedge, po.Collateral(RISE, FALL)],
        swaps=po.Swaps(RATE_SWAPS, INFLATION_SWAPS),
        repo=po.Repo(HAIRCUT, {"rating": "GOV"}),
    )


def key_weights(time):
    """Times x tenors, discounted: the weights of a PV01 ladder."""
    shares = np.array([np.interp(time, TENORS, peak) for peak in np.eye(len(TENORS))])
    return (shares * time * (1 + RATE) ** -time).T


def by_cvxpy(bonds, owed):
    """The same program from arrays, with no check, tie-break or report."""
    time, flows, price = bonds.time, bonds.flows / 100, bonds.dirty_price / 100
    linked = sparse.diags_array(1.0 * bonds.linked) @ flows
    pledged = (1 - HAIRCUT) * price * (np.array(bonds.groups["rating"]) == "GOV")
    shrink = (1 + INFLATION - FALL) / (1 + INFLATION)
    stress = (1 + RATE + RISE) ** -time
    stressed = flows @ stress + linked @ (stress * (shrink**time - 1))
    stressed /= flows @ (1 + RATE) ** -time

    years = np.arange(41.0)
    ends = RATE_SWAPS[:, None]
    legs = RATE * ((years > 0) & (years <= ends)) + (years == ends) - (years == 0)
    growth = (1 + INFLATION) ** INFLATION_SWAPS
    inflation_loss = growth * (shrink**INFLATION_SWAPS - 1) * (1 + RATE + RISE) ** -INFLATION_SWAPS

    face = cp.Variable(len(price), nonneg=True)
    rate_swaps = cp.Variable(len(RATE_SWAPS), nonneg=True)
    inflation_swaps = cp.Variable(len(INFLATION_SWAPS), nonneg=True)
    cash, loan = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    weights, owed_weights = key_weights(time), key_weights(owed.time)
    rate_risk = (flows @ weights).T @ face + (legs @ key_weights(years)).T @ rate_swaps
    inflation_risk = (linked @ weights).T @ face
    inflation_risk += (key_weights(INFLATION_SWAPS).T * growth) @ inflation_swaps
    swap_value = legs @ (1 + RATE + RISE) ** -years @ rate_swaps + inflation_loss @ inflation_swaps
    band = TOLERANCE * owed.amount @ (1 + RATE) ** -owed.time
    rows = [loan <= pledged @ face, (pledged * stressed) @ face + cash + swap_value >= loan]
    for risk, amount in ((rate_risk, owed.amount), (inflation_risk, owed.moving)):
        rows += [risk >= amount @ owed_weights - band, risk <= amount @ owed_weights + band]
    problem = cp.Problem(cp.Minimize(price @ face + cash - loan), rows)
    return problem.solve(solver="HIGHS", presolve="off")  # presolve only slows HiGHS down here


def measure():
    warnings.simplefilter("ignore")
    data = market(5000)
    best = po.solve(model(*data))
    assert abs(best.objective / by_cvxpy(*data) - 1) < 1e-7
    notional = best.tables["swaps"]["notional"].sum()
    assert min(best.values["bond_cost"], best.values["repo"], notional) > best.objective / 2
    ours, bare, plain, script = race(
        lambda: po.solve(model(*data)),
        lambda: po.solve(model(*data), report=False),
        lambda: po.solve(model(*data, has_leverage=False)),
        lambda: by_cvxpy(*data),
        repeat=9,
    )
    what = "5,000 bonds with 60 swaps, repo and collateral, over"
    yield Figure(f"{what} the bonds alone", versus(ours, plain), ours / plain, "x", at_most=1.5)
    yield Figure(f"{what} hand-written cvxpy", versus(ours, script), ours / script, "x", at_most=1)
    yield Figure("the same with `report = false`", versus(bare, script), bare / script, "x")
    large = market(50_000)
    big, little = (traced_megabytes(lambda d=d: po.solve(model(*d))) for d in (large, data))
    detail = f"{big:.0f} MB against {little:.1f} MB"
    yield Figure("its memory, with ten times the bonds", detail, big / little, "x", at_most=11)
