"""A subclass's method is used, or the subclass is refused."""

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import BUNDLED, annual_bonds

PEOPLE = po.read_population(BUNDLED / "ndc-population.csv")
LEVERS = ["contribution", "notional", "indexation"]


class Steady(po.Penalty):
    def of(self, replacement_rate, contribution_rate):
        moved = (contribution_rate - 0.3) ** 2
        return super().of(replacement_rate, contribution_rate) + 1000 * moved


class Reweighted(po.Penalty):
    def of(self, replacement_rate, contribution_rate):
        return 3 * np.maximum(0.536 - replacement_rate, 0) + np.maximum(
            contribution_rate - 0.315, 0
        )


def test_an_own_penalty_is_minimized():
    model = po.NdcBalance(PEOPLE, LEVERS, penalty=Steady())
    result = po.solve(model, "highs:slp")
    years = result.tables["projection"][1:]
    assert result.objective == approx(
        Steady().of(years["replacement_rate"], years["contribution_rate"]).sum()
    )
    plain = po.solve(po.NdcBalance(PEOPLE, LEVERS), "highs:slp").tables["projection"][1:]
    score = Steady().of(plain["replacement_rate"], plain["contribution_rate"]).sum()
    assert result.objective < score / 30
    assert po.solve(model, "scipy:slsqp").objective == approx(result.objective, rel=1e-4)


def test_an_own_penalty_reaches_the_proved_optimum_of_the_same_formula():
    proved = po.solve(po.NdcBalance(PEOPLE, ["contribution"], penalty=po.Penalty(3, 1)), "highs")
    own = po.NdcBalance(PEOPLE, ["contribution"], penalty=Reweighted())
    assert po.solve(own, "highs:slp").objective == approx(proved.objective, rel=1e-6)
    with pytest.raises(po.InputError, match="nonlinear"):
        po.solve(own, "highs")


class Fixed(po.Vasicek):
    def generate(self, paths, years, steps_per_year=1, seed=0):
        plain = super().generate(paths, years, steps_per_year, seed)
        return po.ScenarioSet(np.full_like(plain.values, 0.07), plain.time, plain.series)


def test_an_own_generate_is_simulated():
    fan = po.solve(po.Simulation(Fixed(0.5, 0.03, 0.01, 0.03), paths=5)).tables["fan"]
    assert fan["mean"].to_numpy() == approx(0.07)


def overriding(base, method):
    return type("Own", (base,), {method: lambda self, *arguments: None})


@pytest.mark.parametrize(
    "make",
    [
        lambda: po.Economy(rate=Fixed(0.5, 0.03, 0.01, 0.03)),
        lambda: po.Euler(Fixed(0.5, 0.03, 0.01, 0.03)),
        lambda: overriding(po.WelfareMembers, "utility")([1, 2], 0.5),
        lambda: po.NdcBalance(PEOPLE, life_table=overriding(po.LifeTable, "survival")([0], 1)),
        lambda: po.DefinedBenefit(
            po.Membership([65], ["male"], pension=1), overriding(po.LifeTable, "survival")([65], 1)
        ),
        lambda: po.Backtest(
            annual_bonds(5, [1]),
            po.CashFlows([1], 1),
            overriding(po.Vasicek, "discount")(0.5, 0.03, 0.01, 0.03),
            {"own": po.Strategy()},
        ),
    ],
)
def test_an_override_that_would_be_ignored_is_refused(make):
    with pytest.raises(po.InputError, match="subclass"):
        make()


@pytest.mark.parametrize("kind", [po.Vasicek, po.CIR])
def test_an_expected_value_takes_a_subclass_s_own_discount(kind):
    class Spread(kind):
        def discount(self, time):
            return super().discount(time) * np.exp(-0.02 * np.asarray(time))

    terms, time = (0.2, 0.04, 0.01, 0.03), np.array([1.0, 5.0, 20.0])
    plain = kind(*terms).expected_discount(1, time)
    assert Spread(*terms).expected_discount(1, time) == approx(plain * np.exp(-0.02 * (time - 1)))
    # With no risk premium every bond earns the same, so a matched fund gains next to nothing.
    bonds, flows = po.Bonds.from_terms(3, [1, 3, 5, 8, 10, 20]), po.CashFlows(range(1, 11), 100)
    model = po.Immunization(bonds, flows, Spread(*terms), objective=po.MaxExpectedValue(1))
    assert po.solve(model).objective == approx(0, abs=1e-3)
