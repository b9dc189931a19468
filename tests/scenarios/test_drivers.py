"""An economy, its bond funds and its trees on a curve of three factors."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from curve_factors import COVARIANCE, MEAN, MODEL, PERSISTENCE, START, TODAY, design, moments
from helpers import CIR
from pensopt.core.errors import collect_warnings
from pensopt.scenarios.trees.arbitrage import arbitrage_nodes

FACTORS = ("level", "slope", "curvature")
ASSETS = {
    "cash": po.BondFund(1),
    "bonds": po.BondFund(15, 0.002),
    "shares": po.Lognormal(0.07, 0.2),
}
CORRELATION = np.eye(4)
CORRELATION[3, :3] = CORRELATION[:3, 3] = [-0.4, 0.3, 0.1]
ECONOMY = po.Economy(ASSETS, MODEL, correlation=CORRELATION)
FLOWS = po.CashFlows(np.arange(0.5, 30), np.full(30, 100.0))


def price(factors, terms):
    return np.exp(-(factors @ design(terms).T) * terms)


def factors_of(tree):
    return np.column_stack([tree.state[name] for name in FACTORS])


@pytest.mark.parametrize("months", [1, 12])
def test_the_correlations_are_with_the_shocks_made_uncorrelated_in_order(months):
    paths = ECONOMY.generate(40_000, months / 12, 12 // months, seed=1)
    assert paths.series == (*FACTORS, "rate", *ASSETS)
    mean, covariance = moments(months)
    shocks = np.linalg.solve(np.linalg.cholesky(covariance), (paths.values[:, 1, :3] - mean).T)
    assert np.cov(shocks) == approx(np.eye(3), abs=0.025)
    assert np.corrcoef(shocks, np.log1p(paths["shares"][:, 1])) == approx(CORRELATION, abs=0.02)


def test_a_bond_fund_is_bought_and_sold_on_the_curves_that_the_set_carries():
    paths = ECONOMY.generate(9, 2, 2, seed=1)
    bought, sold = price(paths.values[:, 2, :3], [15]), price(paths.values[:, 3, :3], [14.5])
    assert paths["bonds"][:, 3] == approx((sold / bought)[:, 0] * 1.002**0.5 - 1, rel=1e-11)
    assert paths.curves.discount(3, np.array([14.5])) == approx(sold, rel=1e-12)


@pytest.mark.parametrize("rate", [CIR, replace(MODEL, start=None, initial=TODAY)])
def test_any_economy_gives_the_curves_of_its_sets(rate):
    economy, terms = po.Economy({"cash": po.BondFund(1)}, rate), np.array([1.0, 20])
    paths = economy.generate(5, 2)
    curves = economy.with_curves(replace(paths, curves=None)).curves
    assert (paths.curves is None) == (rate is CIR)
    assert curves.discount(0, terms)[2] == approx(economy.curve.discount(terms))
    assert 1 / curves.discount(1, terms)[:, 0] - 1 == approx(paths["cash"][:, 2])


def test_the_three_shocks_must_be_uncorrelated_and_stay_so_in_a_repair():
    with pytest.raises(po.InputError, match="level, slope, curvature"):
        po.Economy(ASSETS, MODEL, correlation=np.eye(2))
    with pytest.raises(po.InputError, match=r"row 1, column 2 is 0\.1.*Put 0"):
        po.Economy(ASSETS, MODEL, correlation=0.9 * np.eye(4) + 0.1)
    invalid = np.eye(4)
    invalid[3, :3] = invalid[:3, 3] = 0.8
    with pytest.warns(po.PensoptWarning, match="repaired"):
        root = po.Economy(ASSETS, MODEL, correlation=invalid, repair=True).mixing
    assert (root @ root.T)[:3] == approx(np.c_[np.eye(3), np.full(3, 3**-0.5)], abs=1e-6)


def test_a_nodes_children_have_the_exact_moments_of_the_factors():
    tree = po.TreeGenerator(ECONOMY, [1, 2.5], [8, 8], seed=2).grow()
    factors = factors_of(tree)
    for node, months in ((0, 12), (3, 18)):
        children, (mean, covariance) = factors[tree.parent == node], moments(months, factors[node])
        assert children.mean(axis=0) == approx(mean, abs=1e-13)
        assert np.cov(children.T, ddof=0) == approx(covariance, abs=1e-14)
    assert tree.state["rate"] == approx(factors[:, :2].sum(axis=1))


def test_a_tree_values_its_bonds_and_liabilities_on_each_nodes_curve(tmp_path):
    tree = po.TreeGenerator(ECONOMY, [1, 3], [8, 8], seed=2).grow(FLOWS)
    factors, node = factors_of(tree), 40
    own, before = factors[node], factors[tree.parent[node]]
    assert tree.liability[0] == approx(100 * price(START, FLOWS.time).sum())
    assert tree.liability[node] == approx(100 * price(own, FLOWS.time[3:] - 3).sum())
    carried = price(before, np.array([0.5, 1.5])) / price(before, [2])
    assert tree.payment[node] == approx(100 * carried.sum())
    assert 1 + tree.returns[node, 0] == approx(1 / price(before, [2])[0])
    assert 1 + tree.returns[node, 1] == approx(price(own, [13]) / price(before, [15]) * 1.002**2)
    po.save_tree(tree, tmp_path / "tree.csv")
    assert po.read_tree(tmp_path / "tree.csv").liability[1:] == approx(tree.liability[1:])


def test_fresh_paths_and_regrown_trees_go_on_from_all_three_factors():
    generator = po.TreeGenerator(ECONOMY, [1, 2], [8, 8], seed=2)
    paths = generator.fresh_paths(20_000)
    assert np.cov(factors_of(paths)[paths.leaves].T) == approx(moments(24)[1], abs=1.5e-5)
    later = factors_of(generator.regrow(paths, 5, [8]))[1:]
    assert later.mean(axis=0) == approx(moments(12, factors_of(paths)[5])[0], abs=1e-13)


def test_a_factor_that_never_moves_needs_no_branches():
    parallel = po.NelsonSiegel(MEAN, 0.99 * np.eye(3), np.diag([4e-6, 0, 0]), MEAN)
    tree = po.TreeGenerator(po.Economy({"bonds": ASSETS["bonds"]}, parallel), [1], [2]).grow()
    variance = 4e-6 * (1 - 0.99**24) / (1 - 0.99**2)
    assert factors_of(tree)[1:].var(axis=0) == approx([variance, 0, 0])
    with pytest.warns(po.PensoptWarning, match=r"factors \(3\).*spread of the curve's rates"):
        po.TreeGenerator(po.Economy({"bonds": ASSETS["bonds"]}, MODEL), [1], [3]).grow()


def test_a_fifth_bond_fund_brings_arbitrage_and_is_named_as_its_cause():
    funds = {f"fund_{years}": po.BondFund(years) for years in (1, 3, 10, 30)}
    tree = po.TreeGenerator(po.Economy(funds, MODEL), [1], [16]).grow()
    assert not arbitrage_nodes(tree).any()
    economy = po.Economy(funds | {"fifth": po.BondFund(7)}, MODEL)
    with pytest.warns(po.PensoptWarning, match="arbitrage.*at most 4 bond funds"):
        po.TreeGenerator(economy, [1], [16]).grow()


def test_a_fund_longer_than_the_initial_curve_is_warned_of_however_long_the_paths():
    rate = replace(MODEL, start=None, initial=TODAY)
    assert len(po.Economy({"bonds": po.BondFund(30)}, rate).generate(2, 50)) == 2
    with pytest.warns(po.PensoptWarning, match="needs rates to year 40"):
        po.Economy({"bonds": po.BondFund(40)}, rate).generate(2, 1)


def test_a_study_plans_on_three_factors_and_tests_the_plan_out_of_sample(tmp_path):
    (tmp_path / "fund.toml").write_text(f"""
        model = "dynamic-alm"
        wealth = 1900
        objective = {{ kind = "shortfall", breaks = [0.05], slopes = [1, 3] }}
        fresh_paths = 4
        liabilities = {{ time = {FLOWS.time.tolist()}, amount = 100 }}
        [tree]
        times = [1, 2]
        branches = [10, 10]
        [tree.scenarios]
        assets.cash = {{ kind = "bond-fund", maturity = 1 }}
        assets.bonds = {{ kind = "bond-fund", maturity = 15 }}
        [tree.scenarios.rate]
        kind = "nelson-siegel"
        mean = {MEAN.tolist()}
        persistence = {PERSISTENCE.tolist()}
        covariance = {COVARIANCE.tolist()}
        initial = {{ kind = "flat", rate = 0.04 }}
    """)
    result = po.read_study(tmp_path / "fund.toml").solve()
    assert result.status == "optimal"
    assert result.values["fresh_paths"] == 4
    assert result.tables["nodes"]["liability"][0] == approx(100 * (1.04**-FLOWS.time).sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: po.Economy(inflation=MODEL), "inflation must be a process.*not NelsonSiegel"),
        (lambda: po.Economy(wage_growth=0.02), "wage_growth must be a process.*not float"),
        (lambda: po.Economy(rate=TODAY), "rate must be a process.*not DiscountCurve"),
        (lambda: po.Euler(MODEL), "process must be a process.*not NelsonSiegel"),
    ],
)
def test_what_is_no_process_is_refused_in_the_place_of_one(make, message):
    with pytest.raises(po.InputError, match=message):
        make()


def test_a_paths_curves_change_nothing_in_the_fit_of_its_returns():
    path = ECONOMY.generate(1, 40, seed=1)
    with collect_warnings():
        fits = [po.calibrate("assets", past) for past in (path, replace(path, curves=None))]
    assert fits[0].parameters.equals(fits[1].parameters)


@pytest.mark.parametrize(
    ("rate", "other"), [(MODEL, replace(MODEL, decay=0.2)), (CIR, replace(CIR, speed=1))]
)
def test_a_comparison_warns_of_liabilities_valued_on_other_curves_than_the_paths(rate, other):
    def plan(rate, shares):
        economy = po.Economy({"shares": po.Lognormal(shares, 0.1)}, rate)
        tree = po.TreeGenerator(economy, [1], [8])
        return po.DynamicAlm(tree, wealth=2000, liabilities=FLOWS, fresh_paths=3)

    plans = {"first": plan(rate, 0.05), "hopeful": plan(rate, 0.07), "other": plan(other, 0.05)}
    with collect_warnings():
        comparison = po.compare(plans, ["highs"])
    (warning,) = [text for text in comparison.warnings if "other rates or inflation" in text]
    assert "other values its liabilities" in warning
    assert list(abs(comparison.tables["scores"]["advantage"]) > 1e-6) == [False, False, True]
