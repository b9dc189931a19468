from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import curve_factors
import pensopt as po
from helpers import bundled, column, study
from pensopt.scenarios.example_fund import PROFILES, fund_economy
from savers import page_text, small

BOTH = pytest.mark.parametrize("solver", ["exact", "pymoo:ga"])


@BOTH
@pytest.mark.parametrize(
    ("changes", "probability"),
    [
        ({"years": 1, "goal": 0.001}, 1),
        ({"profiles": 1, "goal": 0.001}, 1),
        ({"profiles": 2, "years": 3, "goal": 9}, 0),
        ({"contribution_rate": 0, "goal": 0}, 1),
        ({"contribution_rate": 0, "initial_wealth": 0}, 0),
        ({"contribution_rate": 0, "initial_wealth": 0, "goal": 0}, 1),
        ({"paths": 1, "goal": 0}, 1),
    ],
)
def test_edges(solver, changes, probability):
    result = po.solve(small(**changes), solver)
    assert result.status == "optimal"
    assert result.values["success_probability"] == probability
    assert result.tables["mask"]["years"].sum() == changes.get("years", 6)


def test_the_bundled_fund_has_its_published_averages_and_whole_weights():
    means = fund_economy().assets["world government"].mean
    yearly = np.append(means, [means[-1]] * 19)
    assert [yearly[:years].mean() for years in (3, 10, 30)] == approx([0.0565, 0.038, 0.0314])
    assert [sum(weights.values()) for weights in PROFILES.values()] == approx([1] * 5)


def test_profiles_in_the_wrong_order_are_warned_of():
    with pytest.warns(po.PensoptWarning, match="a is riskier than the first"):
        po.solve(replace(small(), profiles={"c": {"c": 1}, "a": {"a": 1}}), "exact")


def test_fees_lower_each_years_growth():
    model = small(profiles=1, goal=0, contribution_rate=0)
    charged, free = (
        po.solve(replace(model, fees=fee), "exact").values["tail_irr"] for fee in (0.01, 0)
    )
    assert 1 + charged == approx(0.99 * (1 + free))


def test_the_24_members_show_the_published_pattern_and_match_single_runs():
    with pytest.warns(po.PensoptWarning, match="missed on fresh"):
        result = bundled("lifecycle-members", {"paths": 300, "fresh_paths": 2000}).solve()
    table = result.tables["members"].set_index("member")
    chance = table["success_probability"].to_numpy().reshape(4, 2, 3)  # by salary, sex and rate
    assert np.all(np.diff(chance, axis=2) >= 0)
    assert np.all(chance[:, 1] <= chance[:, 0])
    assert int(table["mask"]["F25-30k-6%"].split()[0]) > 3 * int(
        table["mask"]["M25-30k-10%"].split()[0]
    )
    member = po.Member(35, 40_000, 0.06, initial_wealth=15_000, sex="female")
    alone = po.solve(
        po.Lifecycle(member, po.Goal(0.15), paths=300, fresh_paths=2000, seed=1), "exact"
    ).values
    for name in "success_probability", "fresh_probability", "mask":
        assert table[name]["F35-40k-6%"] == alone[name]
    assert alone["fresh_high"] - alone["fresh_low"] == approx(
        2 * 1.96 * (0.62 * 0.38 / 2000) ** 0.5, rel=0.05
    )


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("1,1,0.1\n1,2,0.1\n2,2,0.1", "", "scenario 2 has no row for year 1"),
        ("1,1,0.1\n2,1,0.1", "", "no year 2"),
        ("1,1,0.1\n1,2,", "", "row 3, column 'a': the empty cell"),
        ("1,1,0.1\n1,1,0.1", "", "row 3, column 'year': '1' is repeated"),
        ("1,1,5.2\n1,2,3.1", "", 'unit = "percent"'),
        ("1,1,0.1\n1,2,0.1", "profiles.mix = { a = 0.9 }", "profile 'mix' sum to 0.9"),
        ("1,1,0.1\n1,2,0.1", "profiles.mix = { b = 1 }", "unknown series 'b'"),
    ],
)
def test_bad_scenarios_name_the_place(tmp_path, rows, keys, message):
    text = f"""model = "lifecycle"
        scenarios = "returns.csv"
        member = {{ age = 65, salary = 1, contribution_rate = 0.1, sex = "male" }}
        goal.replacement_rate = 0.1
        {keys}"""
    with pytest.raises(po.InputError, match=message):
        study(tmp_path, text, returns=f"scenario,year,a\n{rows}").solve()


def test_adapting_beats_a_fixed_path_for_a_hard_goal():
    result = bundled("lifecycle-policy", {"member.contribution_rate": 0.06}).solve()
    chance = column(result, "approaches", "approach", "success_probability")
    assert chance["fixed_path"] + 0.03 < chance["falling_risk"] < chance["adaptive"]


@pytest.mark.parametrize(
    ("target", "words"),
    [(0.1, "at least 80%, this has the best mean return in the worst 5%"), (0.6, "the surest")],
)
def test_the_report_says_what_was_maximized(target, words):
    member = po.Member(age=35, salary=40_000, contribution_rate=0.08, sex="female")
    model = po.Lifecycle(member, po.Goal(target), paths=100, fresh_paths=0)
    assert words in page_text(po.solve(model, "exact").page())


def test_a_spot_rate_is_no_profile():
    model = small()
    scenarios = replace(model.scenarios, series=["a", "b", "c", "spot_10"])
    assert list(replace(model, scenarios=scenarios).sample.profiles) == ["a", "b", "c"]


def test_a_curves_factors_are_no_profiles():
    assets = {"shares": po.Lognormal(0.06, 0.15), "bonds": po.BondFund(5)}
    model = replace(small(), scenarios=po.Economy(assets, curve_factors.MODEL), paths=20)
    assert list(model.sample.profiles) == ["shares", "bonds"]
