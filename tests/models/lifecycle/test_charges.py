"""Charges on contributions, and the cost indicator."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import pensopt as po
from savers import members, page_text, small

HORIZONS = [2, 5, 10, 35]


def indicator(**terms):
    model = small()
    model = replace(model, member=replace(model.member, salary=100_000), **terms)
    return po.solve(model, "exact").tables["cost_indicator"].set_index("profile")


def savings(rate, years):
    return sum(2500 * (1 + rate) ** year for year in range(1, years + 1))


@pytest.mark.parametrize("seed", range(3))
def test_the_indicator_is_the_return_that_the_standard_saver_loses(seed):
    random = np.random.default_rng(seed)
    fees, charges = random.uniform(0, 0.03, 3), po.Charges(*random.uniform(0, [900, 900, 0.2]))
    table = indicator(fees=dict(zip("cba", fees, strict=True)), charges=charges)
    for profile, fee in zip("cba", fees, strict=True):
        wealth = -charges.joining
        for year in range(1, 36):
            wealth += 2500 * (1 - charges.on_contributions) - charges.yearly
            wealth *= 1.04 * (1 - fee)
            if year in HORIZONS:
                irr = brentq(lambda r, y=year, w=wealth: savings(r, y) - w, -1, 1, xtol=1e-14)
                assert table[f"years_{year}"][profile] == approx(0.04 - irr, abs=1e-11)


def test_two_percent_in_place_of_one_leaves_about_18_percent_less_over_35_years():
    fees = [0.02 / 1.04, 0.01 / 1.04, 0]
    assert indicator(fees=fees).to_numpy() == approx(np.tile([[0.02], [0.01], [0]], 4), abs=1e-12)
    scenarios = po.ScenarioSet(np.full((1, 35, 3), 0.04), range(1, 36), list("abc"))
    member = po.Member(32, 25_000, 0.1, salary_growth=0, conversion_rate=0.05)
    model = po.Lifecycle(member, po.Goal(0.2), scenarios=scenarios, fees=fees)
    rates = po.solve(model, "exact").tables["rules"].set_index("rule")["mean_replacement_rate"]
    assert round(1 - rates["always a"] / rates["always b"], 2) == 0.18


def test_the_indicator_is_null_only_where_the_charges_exceed_the_standard_payment():
    assert indicator(charges=po.Charges(2000, 501)).isna().all(axis=None)
    assert indicator(charges=po.Charges(2000, 500)).notna().all(axis=None)
    assert indicator(charges=po.Charges(yearly=2500)).to_numpy() == approx(1.04)


def test_a_null_indicator_is_stored_and_reported(tmp_path):
    model = small()
    model = replace(model, member=replace(model.member, salary=1e5), charges=po.Charges(3000))
    po.solve(model, "exact").save(tmp_path)
    assert "Over 35 years" in page_text(po.read_result(tmp_path).page())


def test_there_is_no_indicator_without_fees_or_charges():
    assert "cost_indicator" not in po.solve(small(), "exact").tables


def test_the_irr_can_lie_below_every_years_return():
    scenarios = po.ScenarioSet(np.full((1, 1, 1), 0.05), [1], ["cash"])
    member = po.Member(66, 1000, 0.1, initial_wealth=100, conversion_rate=0.05)
    model = po.Lifecycle(member, po.Goal(0), scenarios=scenarios, charges=po.Charges(20, 10, 0.1))
    assert po.solve(model, "exact").values["tail_irr"] == approx(160 * 1.05 / 200 - 1)


@pytest.mark.parametrize(
    ("charges", "member", "words"),
    [
        (po.Charges(6, 5), {"initial_wealth": 1e6}, "11 exceed the contribution of 10 in year 1"),
        (po.Charges(yearly=6), {"salary_growth": -0.25}, "5.625 in year 3. Lower the charges"),
        (po.Charges(yearly=9.9), {"salary_growth": "wage_growth"}, "year 2 of a scenario"),
        (po.Charges(yearly=1), {"contribution_rate": 0}, "contribution of 0 in year 1"),
    ],
)
def test_charges_that_exceed_a_contribution_are_refused(charges, member, words):
    with pytest.raises(po.InputError, match=words):
        po.solve(replace(small(**member), charges=charges), "exact")


def test_the_member_whose_contribution_is_too_small_is_named():
    with pytest.raises(po.InputError, match=r"m6.*exceed the contribution"):
        po.solve(members(small(salary_growth=-0.2), charges=po.Charges(yearly=5)))


class PayCut:
    """A generator whose pay halves on the 41st path alone."""

    def generate(self, paths, years, steps_per_year, seed):
        scenarios = small(paths=paths, years=years).scenarios
        values = scenarios.values.copy()
        values[40:41, 0, -1] = -0.5
        return replace(scenarios, values=values)


def test_charges_that_exceed_only_a_fresh_contribution_are_refused_before_the_search():
    def never(rates):
        pytest.fail("the search began")

    model = small(salary_growth="wage_growth")
    terms = {"scenarios": PayCut(), "paths": 40, "fresh_paths": 50, "charges": po.Charges(yearly=6)}
    rich = replace(model.member, salary=1000)
    savers = {"rich": (rich, model.goal), "poor": (model.member, model.goal)}
    fund = po.LifecycleMembers(savers, objective=never, **terms)
    assert po.solve(replace(model, **terms | {"fresh_paths": 0}), "exact").ok
    with pytest.raises(po.InputError, match="exceed the contribution"):
        po.solve(replace(model, objective=never, **terms), "exact")
    for default_path in False, True:
        with pytest.raises(po.InputError, match="member poor: charges of 6 exceed"):
            po.solve(replace(fund, default_path=default_path))


def test_a_free_profile_costs_exactly_nothing():
    assert list(indicator(fees=[0.01, 0.01, 0]).loc["c"]) == [0, 0, 0, 0]


def test_charges_may_take_exactly_all_of_a_contribution():
    model = small(contribution_rate=0.29, salary_growth=0.0, initial_wealth=0)
    assert model.member.contribution_rate * model.member.salary < 29  # by rounding
    values = po.solve(replace(model, charges=po.Charges(yearly=29)), "exact").values
    assert (values["mean_replacement_rate"], values["tail_irr"]) == (0, -1)


@pytest.mark.parametrize("keys", [{"joining": -1}, {"yearly": np.nan}, {"on_contributions": 2}])
def test_bad_charges_are_refused(keys):
    with pytest.raises(po.InputError, match=next(iter(keys))):
        po.Charges(**keys)


def test_the_quick_irr_stays_close_where_nearly_nothing_is_invested():
    model = replace(small(years=40), charges=po.Charges(on_contributions=1))
    program = model.program("glide-path")
    wealth = program.wealth(np.array([20, 10, 10]))
    assert program.irr.interpolate(wealth) == approx(program.irr.rate(wealth), abs=1e-7)
