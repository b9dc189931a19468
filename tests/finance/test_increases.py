"""Increases with caps and floors, and the schedules that carry them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from pensopt.fingerprints import fingerprint

TIME = np.array([0, 0.4, 1, 2.5, 7, 19.75])
AMOUNT = np.array([5, 80, -20, 100, 130, 60.0])
SHARE = np.array([1, 0.5, 1, 0, 0.8, 1])
LPI = po.Increase(cap=0.05, floor=0)
INFLATION = po.Inflation(0.03, volatility=0.015)
HIGHER = po.Inflation(0.045, volatility=0.02)
CURVE = po.FlatCurve(0.04)


def sloping(epsilon=0.0):
    """Inflation that falls from 6% to 2%, with G(t) multiplied by e^(εt)."""
    years = np.arange(1.0, 22)
    growth = np.cumprod(np.linspace(1.06, 1.02, len(years))) * np.exp(epsilon * years)
    return po.Inflation(po.DiscountCurve(years, 1 / growth), volatility=0.015)


def schedule(inflation=INFLATION, increase=LPI, **keys):
    keys = {"real": True, "linked": SHARE, "wedge": 0.004} | keys
    return po.CashFlows.from_schedule(TIME, AMOUNT, inflation=inflation, increase=increase, **keys)


def by_quadrature(increase, forward, volatility):
    shock = np.linspace(-9, 9, 200_001)
    inflation = forward * np.exp(volatility * shock - volatility**2 / 2) - 1
    low = -np.inf if increase.floor is None else increase.floor
    limited = np.clip(inflation, low, increase.cap)
    return increase.margin + np.average(limited, weights=np.exp(-(shock**2) / 2))


@pytest.mark.parametrize(
    "increase",
    [LPI, po.Increase(), po.Increase(cap=0.025), po.Increase(None, 0.03, 0.01), po.Increase(0, 0)],
)
@pytest.mark.parametrize("volatility", [0, 0.015, 0.2])
def test_the_increase_is_the_mean_of_limited_lognormal_inflation(increase, volatility):
    rate, _ = increase.expected(po.Inflation(0.036, volatility=volatility), 2, wedge=0.007)
    assert rate == approx([by_quadrature(increase, 1.036 / 1.007, volatility)] * 2, abs=1e-9)


def test_a_schedule_grows_year_by_year():
    level = sloping().growth(np.arange(21))
    rates = [by_quadrature(LPI, level[u + 1] / level[u] / 1.004, 0.015) for u in range(20)]
    growth = [np.prod(np.add(1, rates[: int(t)])) * (1 + rates[int(t)]) ** (t % 1) for t in TIME]
    assert schedule(sloping()).amount == approx(AMOUNT * (1 - SHARE + SHARE * growth), rel=1e-8)


@pytest.mark.parametrize("increase", [LPI, po.Increase(cap=0.025), po.Increase(margin=0.01)])
@pytest.mark.parametrize("real", [True, False])
def test_the_moving_part_is_the_derivative_of_a_new_projection(increase, real):
    flows = schedule(sloping(), increase, real=real)
    up, down = (flows.with_inflation(sloping(epsilon)).amount for epsilon in (1e-6, -1e-6))
    assert TIME * flows.moving == approx((up - down) / 2e-6, rel=1e-6, abs=1e-6)
    assert flows.moving[0] == 0


def test_plain_inflation_is_an_ordinary_linked_share():
    plain, linked = schedule(increase=po.Increase()), schedule(increase=None)
    assert plain.amount == approx(linked.amount)
    assert plain.moving[1:] == approx(linked.moving[1:])


def test_projected_amounts_move_from_the_inflation_that_they_include():
    assert schedule(real=False).amount == approx(AMOUNT)
    assert schedule(real=False, projected_at=0.03).amount == approx(AMOUNT)
    projected = schedule(linked=1).amount
    keys = {"linked": 1, "wedge": 0.004, "increase": LPI, "inflation": HIGHER}
    moved = po.CashFlows.from_schedule(TIME, projected, projected_at=INFLATION, **keys)
    assert moved.amount == approx(schedule(HIGHER, linked=1).amount)


def test_amounts_may_have_been_projected_as_if_inflation_were_certain():
    """The actuary gave 3% a year in full, as it is within the limits."""
    keys = {"linked": 1, "increase": LPI, "inflation": INFLATION}
    with pytest.warns(po.PensoptWarning, match="projected_at has no volatility"):
        moved = po.CashFlows.from_schedule([10], 1.03**10, projected_at=po.Inflation(0.03), **keys)
    assert moved.amount[0] == approx(1.029402**10, rel=1e-5)


def test_growth_counts_from_today_after_a_shift_in_time():
    keys = {"linked": 1, "real": True, "inflation": INFLATION, "increase": LPI}
    shifted = po.read_cash_flows({"time": [2027, 2028], "amount": 1}, time_shift=-2026, **keys)
    assert shifted.amount == approx([1.029402, 1.029402**2], abs=1e-6)


def mixture(inflation):
    """Schedules with two increases, plain inflation and none, combined in every way."""
    plain = po.CashFlows.from_schedule([1, 3], [7, 9], linked=0.5, real=True, inflation=inflation)
    low = schedule(inflation, po.Increase(cap=0.025))
    total = sum([2 * schedule(inflation).after(0.5), -low / 4, plain, po.CashFlows([30], [1])])
    return (3 * total).after(0) - plain


def test_any_combination_is_projected_again_part_by_part():
    moved, fresh = (
        pickle.loads(pickle.dumps(mixture(INFLATION))).with_inflation(HIGHER),
        mixture(HIGHER),
    )
    assert moved.time == approx(fresh.time)
    assert moved.amount == approx(fresh.amount)
    assert moved.moving == approx(fresh.moving)


def test_a_shift_projects_again():
    flows = mixture(INFLATION)
    change = mixture(replace(INFLATION, rate=0.05)).amount - flows.amount
    assert flows.inflation_shift_change(INFLATION, 0.02) == approx(change)


def test_a_sum_keeps_the_volatility_of_its_caps_or_is_refused():
    certain = schedule(po.Inflation(0.03), increase=None)
    assert (certain + schedule()).inflation.volatility == 0.015
    with pytest.raises(po.InputError, match="different volatilities"):
        schedule() + schedule(replace(INFLATION, volatility=0.01))
    with pytest.raises(po.InputError, match="different inflations"):
        schedule() + schedule(HIGHER)
    level = po.Inflation(sloping().growth(19.75) ** (1 / 19.75) - 1, volatility=0.015)
    with pytest.raises(po.InputError, match="different inflations"):  # though alike on that day
        schedule(level).after(10) + schedule(sloping()).after(10)
    with pytest.raises(po.InputError, match="Give the other a projected_at"):
        schedule() + po.CashFlows([1], [1], moving=[1])


def test_a_copy_keeps_its_increases_and_one_with_other_amounts_is_refused():
    flows = mixture(INFLATION)
    assert replace(flows).with_inflation(HIGHER).amount == approx(mixture(HIGHER).amount)
    for change in ({"amount": 2 * flows.amount}, {"inflation": HIGHER}, {"time": flows.time + 1}):
        with pytest.raises(po.InputError, match="cannot be replaced"):
            replace(flows, **change)


def test_payments_at_their_cap_move_again_when_inflation_falls():
    with pytest.warns(po.PensoptWarning, match="cap or floor in `increase`.*no volatility"):
        flows = (2 * schedule(po.Inflation(0.07))).after(0)
    assert not flows.moving.any()
    assert flows.with_inflation(INFLATION).amount == approx(2 * schedule().amount[1:])


def test_equal_amounts_with_other_increases_have_other_fingerprints():
    assert fingerprint(schedule()) == fingerprint(schedule())
    assert fingerprint(schedule(real=False)) != fingerprint(schedule(real=False, wedge=0))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: po.Increase(cap=0.02, floor=0.03), "floor, 0.03, is above the cap"),
        (lambda: po.Increase(cap=5), "For 5% write 0.05"),
        (lambda: po.Inflation(0.03, volatility=1.5), "For 1.5% write 0.015"),
        (lambda: po.Inflation(0.03, volatility=-0.01), "volatility"),
        (lambda: schedule(None, real=False), "needs inflation"),
        (lambda: schedule(increase=0.03), "like Increase"),
        (lambda: schedule(0.03), "like Inflation"),
        (lambda: schedule(increase=po.Increase(cap=-0.6, margin=-0.5)), "-100% or less"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(po.InputError, match=cause):
        make()


def test_an_increase_with_nothing_linked_is_named():
    with pytest.warns(po.PensoptWarning, match="increase changes nothing while linked is 0"):
        assert schedule(linked=0).amount == approx(AMOUNT)


def value_of(liabilities):
    return po.solve(po.Valuation(liabilities, CURVE)).values


def test_a_hedge_matches_the_capped_risk_and_its_shifts_project_again():
    bonds = po.Bonds.from_terms(
        coupon=1, maturity=[2, 20, 5, 20], linked=[False, False, True, True], inflation=INFLATION
    )
    constraints = [po.MatchValue(), po.MatchInflation()]
    model = po.Immunization(bonds, schedule(HIGHER), CURVE, constraints=constraints)
    result = po.solve(replace(model, inflation=INFLATION))
    assert result.values["asset_ie01"] == approx(value_of(schedule())["liability_ie01"])
    assert result.values["asset_ie01"] < value_of(schedule(increase=None))["liability_ie01"]
    rows = result.tables["shifts"].query("kind == 'inflation'")
    moved = [schedule(replace(INFLATION, rate=0.03 + shift)) for shift in rows["shift"]]
    assert list(rows["liabilities"]) == approx(
        [value_of(flows)["present_value"] for flows in moved]
    )


def test_a_tree_refuses_caps_by_name_or_keeps_them_fixed():
    assets = {"equities": po.Lognormal(0.06, 0.15)}
    with_prices = po.Economy(assets, inflation=po.Vasicek(0.3, 0.03, 0.01, 0.03))
    with pytest.raises(po.InputError, match=r"tree cannot take .* cap or floor \(`increase`"):
        po.TreeGenerator(with_prices, [1], [4]).grow(schedule(), CURVE)
    with pytest.warns(po.PensoptWarning, match="stay at their expected values"):
        tree = po.TreeGenerator(po.Economy(assets), [1], [4]).grow(schedule(), CURVE)
    assert tree.liability[0] == approx(value_of(schedule())["present_value"])


def tree_of(liabilities):
    """Its economy expects inflation of 2%, and the liabilities were projected at another."""
    prices = po.Vasicek(0.3, 0.02, 0.01, 0.02)
    economy = po.Economy({"equities": po.Lognormal(0.06, 0.15)}, inflation=prices)
    return po.TreeGenerator(economy, [1, 3], [6, 6]).grow(liabilities, CURVE)


@pytest.mark.parametrize("real", [True, False])
def test_a_tree_takes_plain_inflation_as_it_takes_a_linked_share(real):
    keys = {"linked": SHARE, "real": real, "inflation": INFLATION}
    plain = tree_of(po.CashFlows.from_schedule(TIME, AMOUNT, increase=po.Increase(), **keys))
    linked = tree_of(po.CashFlows.from_schedule(TIME, AMOUNT, **keys))
    assert plain.liability == approx(linked.liability, rel=1e-9)
    assert plain.payment == approx(linked.payment, rel=1e-9)
    assert np.ptp(plain.liability[-36:]) > 1


def test_a_tree_projects_a_margin_at_its_own_inflation_and_calls_the_risk_approximate():
    keys = {"linked": 1, "real": True, "inflation": HIGHER, "increase": po.Increase(margin=0.03)}
    with pytest.warns(po.PensoptWarning, match="risk is approximate"):
        tree = tree_of(po.CashFlows.from_schedule([30], 1, **keys))
    assert tree.liability[0] == approx((1.05 / 1.04) ** 30, rel=1e-9)


def test_a_curves_own_volatility_is_not_that_of_inflation():
    cir = {"kind": "cir", "speed": 0.3, "mean": 0.03, "volatility": 0.05, "rate": 0.02}
    owed = {"time": [9], "amount": [1], "linked": 1, "real": True}
    study = {"model": "valuation", "curve": {"kind": "flat", "rate": 0.04}, "liabilities": owed}
    inline = po.read_study(study | {"inflation": cir}).model().inflation
    nested = (
        po.read_study(study | {"inflation": {"rate": cir, "volatility": 0.01}}).model().inflation
    )
    flat = {"kind": "flat", "rate": 0.03, "volatility": 0.01}
    assert (inline.volatility, nested.volatility) == (0, 0.01)
    assert inline.growth(9) == nested.growth(9)
    assert po.read_study(study | {"inflation": flat}).model().inflation.volatility == 0.01
    with pytest.warns(po.PensoptWarning, match="put that curve under `rate`"):
        schedule(inline)
    del cir["volatility"]
    with pytest.raises(po.InputError, match="volatility is missing"):
        po.read_study(study | {"inflation": cir}).model()
