"""A small synthetic fund, and its policy replayed one path and one year at a time."""

import numpy as np

import pensopt as po

YEARS, COUNT = 6, 120
SERIES = ["equities", "property", "bonds"]
RETURNS = np.random.default_rng(5).normal(
    [0.08, 0.055, 0.035], [0.17, 0.09, 0.02], (COUNT, YEARS, 3)
)
DUE, AMOUNT = np.arange(12) + 0.5, np.array([4, -2, 6, 8, 9, 9, 8, 8, 7, 6, 5, 4.0])
TABLE = po.PolicyTable([0, 5], [0.8, 1, 1.3])


def scenario_set(returns=RETURNS, series=SERIES):
    return po.ScenarioSet(returns, np.arange(1, returns.shape[1] + 1), series, holds="returns")


def fund(money=1.0, **keys):
    usual = {
        "scenarios": scenario_set(),
        "liabilities": po.CashFlows(DUE, money * AMOUNT),
        "years": YEARS,
        "funding_ratio": 0.92,
        "curve": po.FlatCurve(0.04),
        "trading_cost": 0.003,
        "discount_rate": 0.03,
        "policy": TABLE,
        "objective": po.MinFundingCost(penalty=0.3),
    }
    return po.FundingPolicy(**usual | keys)


def weights_of(result):
    """The table `policy` as times x ratios x assets."""
    table = result.tables["policy"]
    return table["weight"].to_numpy().reshape(table["time"].nunique(), table["ratio"].nunique(), -1)


def replay(model, paths, table):
    """Each path's cost K, and the assets and contributions as paths x years."""
    plan, goal, knots, last = model.recovery, model.objective, model.policy, model.years
    costs, assets, paid = np.zeros(len(paths)), *np.zeros((2, len(paths), last + 1))
    for path in range(len(paths)):
        held = np.zeros(table.shape[2])
        for year in range(last + 1):
            owed, discount = paths.liability[year, path], (1 + model.discount_rate) ** -year
            a = (held.sum() if year else paths.wealth[path]) - paths.payment[year, path]
            cap = np.inf if plan.cap is None else plan.cap
            k = max(min(max(plan.target * owed - a, 0) / plan.years, cap), -a, 0)
            k = k if year < last else max(owed - a, 0)
            assets[path, year], paid[path, year] = a, k
            own = sum(cost(a, owed, k) for cost in model.costs)
            costs[path] += discount * (k + goal.penalty * max(goal.floor * owed - a, 0) + own)
            if year == last:
                costs[path] -= goal.surplus_credit * discount * max(a - owed, 0)
                break
            ratio = a / owed if owed > 0 else knots.ratios[-1]
            by_time = [
                [np.interp(ratio, knots.ratios, row) for row in grid]
                for grid in table.transpose(2, 0, 1)
            ]
            w = np.array([np.interp(year, knots.times, column) for column in by_time])
            fee = model.trading_cost * abs(w * (a + k) - held).sum()
            held = paths.growth[year, :, path] * w * (a + k - fee)
    return costs, assets, paid


def objective_of(goal, costs):
    """The mean and CVaR of the `costs`, with the latter as a minimum over every threshold."""
    cvar = min(edge + np.maximum(costs - edge, 0).mean() / (1 - goal.level) for edge in costs)
    return (1 - goal.weight) * costs.mean() + goal.weight * cvar
