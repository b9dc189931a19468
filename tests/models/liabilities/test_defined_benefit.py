from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po
from helpers import CIR, bundled

MEN, WOMEN = (po.LifeTable.gompertz_makeham(0.0003, b, 1.1) for b in (3e-5, 1.5e-5))
FLAT = po.FlatCurve(0.03)


def values(members, plan=None, **more):
    return po.solve(po.DefinedBenefit(members, MEN, plan or po.Plan(), FLAT, WOMEN, **more)).values


def test_a_pensioner_is_an_annuity_with_a_reversion():
    plan = po.Plan(indexation=0.01, survivor_probability=0.7)
    his, hers = np.zeros((2, 60))
    his[:52], hers[:55] = MEN.survival(70), WOMEN.survival(67)
    # She is taken to be alive when he dies, so her pension starts from then.
    widow = [
        sum((his[d - 1] - his[d]) * hers[t] / hers[d] for d in range(1, t + 1)) for t in range(52)
    ]
    expected = MEN.annuity_due(70, 0.03, 0.01) + 0.7 * 0.6 * np.dot(
        widow, (1.01 / 1.03) ** np.arange(52)
    )
    assert values(po.Membership([70], ["male"], pension=100, count=3), plan)[
        "pensioner_reserve"
    ] == approx(300 * expected)


@pytest.mark.parametrize(
    ("rules", "wait", "pension"),
    [
        ({}, 7, 0.015 * 37 * 1.02**6),
        ({"retirement_service": 32.5}, 3, 0.015 * 33 * 1.02**2),
        ({"retirement_age": 55}, 0, 0.015 * 30),
        (
            {"retirement_age": 62, "basis": "average", "revaluation": 0.01},
            2,
            0.015 * (31 * 1.01 + 1.02),
        ),
    ],
)
def test_an_active_member_is_a_deferred_annuity(rules, wait, pension):
    alive = WOMEN.survival(60)
    benefits = pension * alive[wait] / 1.03**wait * WOMEN.annuity_due(60 + wait, 0.03)
    salaries = alive[:wait] @ (1.02 / 1.03) ** np.arange(wait)
    found = values(po.Membership([60], ["female"], 30, 1.0), po.Plan(**rules))
    assert found["active_reserve"] == approx(benefits - 0.2 * salaries)
    assert found["average_premium"] == approx(benefits / salaries if wait else np.nan, nan_ok=True)


def test_the_simulated_mean_agrees_with_the_expected_flows():
    fund = bundled(
        "defined-benefit", {"paths": 400, "plan.other_exit": 0.01, "plan.disabled_mortality": 3}
    ).model()
    result = po.solve(fund)
    flows = result.tables["flows"][1:65]
    scores = (flows["simulated_mean"] - flows["net"]) / flows["simulated_std"] * 400**0.5
    assert abs(scores).max() < 4
    assert result.tables["states"].iloc[:, 1:].sum(axis=1).to_numpy() == approx(
        result.values["members"]
    )


def test_the_accumulated_reserve_is_a_flow_at_time_0():
    members = po.Membership([70], ["male"], pension=100)
    bare, total = (
        values(members),
        values(members, past_contributions=[100, 50], realised_returns=[0.1, 0.02]),
    )
    assert total["total_liability"] == approx(bare["total_liability"] + 112.2 + 51)
    assert total["duration"] == approx(
        bare["duration"] * bare["total_liability"] / total["total_liability"]
    )


def test_sensitivity_to_the_rate_and_the_horizon():
    fund = replace(bundled("defined-benefit").model(), paths=0)
    table = po.solve(fund).tables["sensitivity"].set_index(["horizon", "shift"])
    other = po.solve(replace(fund, curve=po.FlatCurve(0.05), horizon=50)).values
    assert list(table.loc[50, 0.01][["present_value", "duration"]]) == approx(
        [other["total_liability"], other["duration"]]
    )
    result = po.solve(replace(fund, curve=CIR, plan=replace(fund.plan, contribution_rate=0)))
    assert result.tables["sensitivity"]["stochastic_duration"].iloc[-2] == approx(
        result.values["stochastic_duration"]
    )


def test_an_age_outside_the_life_table_names_the_member():
    with pytest.raises(po.InputError, match=r"125 \(member P7\) is outside the life table"):
        values(po.Membership([70, 125], ["male"] * 2, pension=1, id=["P6", "P7"]))


def test_a_blank_sex_is_refused():
    with pytest.raises(po.InputError, match="male or female"):
        po.Membership([60], [pd.NA], pension=1)
