"""Random multi-stage problems, against a ledger, an integer program, and their own invariances.

PENSOPT_RANDOM_TREES sets how many problems go through the ledger.
"""

import os
from dataclasses import dataclass, replace

import highspy
import numpy as np
import pytest
from pytest import approx

import pensopt as po

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")

COUNT = int(os.environ.get("PENSOPT_RANDOM_TREES", "5"))
NEED_BRANCHING = {91}  # seeds of problems where reinvesting is not enough
SOLVERS = ["highs", "cvxpy:clarabel", "piqp", "pyomo:highs", "highs", "cvxpy:highs", "highs"]
SLACK = 5e-4  # in money, of a fund of about 100
BIG = 1e4  # more than any trade


@dataclass(frozen=True)
class Case:
    rows: list
    cost: dict
    held: dict
    wealth: float
    rate: float
    objective: object
    constraints: list

    def solve(self, solver=None):
        columns = {key: [row[key] for row in self.rows] for key in self.rows[0]}
        returns = {asset: columns.pop(asset) for asset in self.cost}
        tree = po.ScenarioTree.from_nodes(returns=returns, **columns)
        money = self.wealth, self.held, self.cost, self.rate
        return po.solve(po.DynamicAlm(tree, self.objective, self.constraints, *money), solver)

    def children(self, node):
        return [row for row in self.rows if row["parent"] == node["node"]]

    def limits(self, kind):
        return [limit for limit in self.constraints if isinstance(limit, kind)]


@dataclass(frozen=True)
class SizeCap:
    """A limit on today's holdings, which a wash trade is the easiest way to meet."""

    most: float

    def terms(self, fund):
        yield po.Rows("size", {"holding": fund.holdings_at(fund.tree.roots)}, upper=self.most)


ROOT = {"node": "root", "time": 0.0, "liability": 0.0}


def random_rows(rng, assets):
    rows, parents = [], [("root", 0.0, 0)]
    flow, owed = rng.choice([-25, -5, 0, 5, 15]), rng.choice([-20, 50, 80, 95])
    for parent, time, depth in parents:
        chances = rng.dirichlet(np.full(rng.integers(1, 4), 2.0))
        if len(chances) > 2 and rng.random() < 0.2:
            chances = np.array([chances[0], 1 - chances[0], 0])
        for chance in chances:
            row = {"node": f"n{len(rows)}", "parent": parent, "probability": chance}
            row |= {"time": time + rng.uniform(0.5, 2), "payment": flow * rng.uniform(0.5, 1.5)}
            row["liability"] = owed * rng.uniform(0.9, 1.1) - flow * (depth + 1)
            returns = rng.normal([0.02, 0.07, 0.04], [0.005, 0.2, 0.08])
            rows.append(row | dict(zip(assets, returns, strict=False)))
            if depth < 2 and rng.random() < 0.75:
                parents.append((row["node"], row["time"], depth + 1))
    return rows


def random_case(seed):
    rng = np.random.default_rng(seed)
    assets = "abc"[: rng.integers(2, 4)]
    objectives = [
        po.ReachTarget(reward=rng.choice([0, 1])),
        po.PenalizeShortfall([0.5, 2], [0.05], 1.05),
        po.MeanCvar(rng.choice([0.5, 1]), 0.8),
        po.MinContributions(),
        po.MaxCertaintyEquivalent(rng.choice([0, 1, 3])),
    ]
    share = rng.uniform(0.2, 0.6)
    constraints = [
        po.Weights("b", share, share + rng.choice([0, 0.02, 0.3])),
        po.Turnover(rng.uniform(0.05, 0.4)),
        po.FundingFloor(rng.uniform(0.7, 1.05)),
        po.ExpectedShortfall(rng.uniform(0, 0.1)),
        po.Weights("a", max=rng.uniform(0.3, 0.9)),
    ]
    case = Case(
        random_rows(rng, assets),
        {asset: rng.choice([0, 0.003, 0.02, 0.1]) for asset in assets},
        {asset: rng.choice([0, 40.0]) for asset in assets},
        rng.uniform(20, 90),
        rng.choice([0, 0.03]),
        objectives[seed % 5],
        [limit for limit in constraints if rng.random() < 0.5],
    )
    if seed % 4 == 3:
        most = rng.uniform(0.9, 1) * (case.wealth + sum(case.held.values()))
        case.constraints.append(SizeCap(most))
    return case


def replayed_objective(case, result):
    """Book the reported trades node by node, asserting every rule on the way."""
    reported, endings, charges = result.tables["nodes"].set_index("node"), [], []

    def visit(node, held, cash, chance):
        row, owed = reported.loc[node["node"]], node["liability"]
        assets, paid = sum(held.values()) + cash, row["contribution"]
        discount = (1 + case.rate) ** -node["time"]
        assert row["assets"] == approx(assets, abs=SLACK)
        assert paid >= 0 if isinstance(case.objective, po.MinContributions) else paid == 0
        gap = max(1.05 * owed - assets, 0) if node is not ROOT else 0
        beyond = max(gap - 0.05 * max(1.05 * owed, 0), 0)
        charges.append(chance * discount * np.array([paid, 0.5 * gap + 1.5 * beyond]))
        for floor in case.limits(po.FundingFloor) if node is not ROOT else ():
            assert assets + paid >= floor.ratio * owed - SLACK
        if not (children := case.children(node)):
            endings.append((chance, assets + paid, discount, discount * (assets + paid - owed)))
            return assets
        trades = {asset: row[f"trade_{asset}"] for asset in held}
        spent = sum(trade + case.cost[asset] * abs(trade) for asset, trade in trades.items())
        assert spent == approx(cash + paid, abs=SLACK)
        held = {asset: held[asset] + trades[asset] for asset in held}
        assert held == approx({asset: row[f"amount_{asset}"] for asset in held}, abs=SLACK)
        assert min(held.values()) >= -SLACK
        total = sum(held.values())
        for cap in case.limits(SizeCap) if node is ROOT else ():
            assert total <= cap.most + SLACK
        for limit in case.limits(po.Weights):
            inside = sum(held[asset] for asset in limit.assets)
            assert (limit.min or 0) * total - SLACK <= inside <= limit.max * total + SLACK
        for limit in case.limits(po.Turnover) if node is not ROOT else ():
            assert sum(map(abs, trades.values())) <= limit.limit * total + SLACK
        shortfall = liability = 0
        for child in children:
            grown = {asset: held[asset] * (1 + child[asset]) for asset in held}
            later = visit(child, grown, -child["payment"], chance * child["probability"])
            shortfall += child["probability"] * max(child["liability"] - later, 0)
            liability += child["probability"] * child["liability"]
        for limit in case.limits(po.ExpectedShortfall):
            assert shortfall <= limit.limit * max(liability, 0) + SLACK
        return assets

    visit(ROOT, case.held, case.wealth, 1.0)
    chance, wealth, discount, surplus = np.array([end for end in endings if end[0]]).T
    contributions, penalties = np.sum(charges, axis=0)
    match case.objective:
        case po.ReachTarget(reward=reward):
            return chance @ np.minimum(reward * surplus, 4 * surplus)
        case po.PenalizeShortfall():
            return chance @ (discount * wealth) - penalties
        case po.MeanCvar(weight=weight):
            tail = max(edge - chance @ np.maximum(edge - surplus, 0) / 0.2 for edge in surplus)
            return (1 - weight) * chance @ surplus + weight * tail
        case po.MinContributions():
            return contributions
        case po.MaxCertaintyEquivalent(risk_aversion=1):
            return np.exp(chance @ np.log(wealth))
        case po.MaxCertaintyEquivalent(risk_aversion=aversion):
            return (chance @ wealth ** (1 - aversion)) ** (1 / (1 - aversion))


def integer_optimum(case):
    """With a binary for each trade's direction, or None. A utility is taken as risk-neutral."""
    model, goal, gains = highspy.Highs(), case.objective, []
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-8)
    model.setOptionValue("mip_feasibility_tolerance", 1e-9)
    edge, nothing = model.addVariable(-BIG, BIG), model.addVariable(0, 0)

    def positive_part(amount):
        part = model.addVariable()
        model.addConstr(part >= amount)
        return part

    def final_gain(wealth, owed, discount):
        surplus = discount * (wealth - owed)
        match goal:
            case po.ReachTarget(reward=reward):
                return reward * surplus - (4 - reward) * positive_part(-surplus)
            case po.PenalizeShortfall():
                return discount * wealth
            case po.MeanCvar(weight=weight):
                return (1 - weight) * surplus + weight * (edge - 5 * positive_part(edge - surplus))
            case po.MaxCertaintyEquivalent():
                model.addConstr(wealth >= 0)
                return wealth
        return 0 * nothing

    def visit(node, held, cash, chance):
        owed, discount = node["liability"], (1 + case.rate) ** -node["time"]
        assets = sum(held.values()) + cash + nothing
        paid = model.addVariable() if isinstance(goal, po.MinContributions) else nothing
        gains.append(-chance * discount * paid)
        if node is not ROOT and isinstance(goal, po.PenalizeShortfall):
            for start, slope in (0, 0.5), (0.05 * max(1.05 * owed, 0), 1.5):
                gap = positive_part(1.05 * owed - start - assets)
                gains.append(-chance * discount * slope * gap)
        for floor in case.limits(po.FundingFloor) if node is not ROOT else ():
            model.addConstr(assets + paid >= floor.ratio * owed)
        if not (children := case.children(node)):
            gains.append(chance * final_gain(assets + paid, owed, discount))
            return assets
        after, spent, volume = {}, 0, 0
        for asset, cost in case.cost.items():
            buy, sell, after[asset] = (model.addVariable() for _ in range(3))
            buys = model.addBinary()
            model.addConstrs(buy <= BIG * buys, sell + BIG * buys <= BIG)
            model.addConstr(after[asset] - buy + sell == held[asset])
            spent, volume = spent + (1 + cost) * buy - (1 - cost) * sell, volume + buy + sell
        model.addConstr(spent - paid == cash)
        total = sum(after.values())
        for cap in case.limits(SizeCap) if node is ROOT else ():
            model.addConstr(total <= cap.most)
        for limit in case.limits(po.Weights):
            inside = sum(after[asset] for asset in limit.assets)
            model.addConstrs(inside >= (limit.min or 0) * total, inside <= limit.max * total)
        for limit in case.limits(po.Turnover) if node is not ROOT else ():
            model.addConstr(volume <= limit.limit * total)
        shortfall = liability = 0
        for child in children:
            grown = {asset: (1 + child[asset]) * after[asset] for asset in after}
            later = visit(child, grown, -child["payment"], chance * child["probability"])
            shortfall += child["probability"] * positive_part(child["liability"] - later)
            liability += child["probability"] * child["liability"]
        for limit in case.limits(po.ExpectedShortfall):
            model.addConstr(shortfall <= limit.limit * max(liability, 0))
        return assets

    visit(ROOT, case.held, case.wealth, 1.0)
    model.maximize(sum(gains))
    if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue() * (-1 if isinstance(goal, po.MinContributions) else 1)


def is_conic(case):
    return bool(getattr(case.objective, "risk_aversion", 0))


def assert_true_answer(case, solver):
    result, best = case.solve(solver), integer_optimum(case)
    if best is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    assert result.objective == approx(replayed_objective(case, result), abs=SLACK)
    if is_conic(case):
        assert result.objective <= best + SLACK
    else:
        assert result.objective == approx(best, abs=SLACK)


@pytest.mark.parametrize("seed", sorted({*range(COUNT), *NEED_BRANCHING}))
def test_the_reported_trades_balance_and_no_real_plan_is_better(seed):
    case = random_case(seed)
    assert_true_answer(case, None if is_conic(case) else SOLVERS[seed % len(SOLVERS)])


def scaled(case, factor):
    keys = "payment", "liability"
    rows = [row | {key: factor * row[key] for key in keys} for row in case.rows]
    held = {asset: factor * amount for asset, amount in case.held.items()}
    return replace(case, rows=rows, held=held, wealth=factor * case.wealth)


def permuted(case):
    return replace(case, rows=case.rows[::-1], cost=dict(reversed(case.cost.items())))


def with_a_node_split(case):
    """The first node and all after it, twice over, each with a part of its probability."""
    first, twins = case.rows[0], {"root": "root"}
    copies = []
    for row in case.rows:
        if row is first or (row["parent"] in twins and row["parent"] != "root"):
            twins[row["node"]] = f"twin-{row['node']}"
            copies.append(row | {"node": twins[row["node"]], "parent": twins[row["parent"]]})
    copies[0]["probability"] *= 0.3
    smaller = first | {"probability": 0.7 * first["probability"]}
    return replace(case, rows=[smaller, *case.rows[1:], *copies])


def with_a_copy_of_b(case, lag):
    """It is under the same limits, and returns `lag` less."""
    constraints = [
        replace(limit, assets=["b", "copy"]) if getattr(limit, "assets", ()) == ("b",) else limit
        for limit in case.constraints
    ]
    rows = [row | {"copy": row["b"] - lag} for row in case.rows]
    cost, held = case.cost | {"copy": case.cost["b"]}, case.held | {"copy": 0.0}
    return replace(case, rows=rows, cost=cost, held=held, constraints=constraints)


def relaxed(limit):
    match limit:
        case po.Weights():
            return replace(limit, max=min(limit.max + 0.1, 1))
        case po.Turnover() | po.ExpectedShortfall():
            return replace(limit, limit=1.5 * limit.limit)
    return replace(limit, ratio=0.9 * limit.ratio)


@pytest.mark.parametrize("seed", [100, 101, 112, 108, 104])
def test_a_change_moves_the_objective_only_as_the_mathematics_says(seed):
    case = random_case(seed)
    result = case.solve()
    assert result.status == "optimal"
    same = approx(result.objective, abs=SLACK)
    assert scaled(case, 1e9).solve().objective / 1e9 == same
    assert scaled(case, 1e-2).solve().objective / 1e-2 == same
    assert permuted(case).solve().objective == same
    assert with_a_node_split(case).solve().objective == same
    assert with_a_copy_of_b(case, 0).solve().objective == same
    assert with_a_copy_of_b(case, 0.01).solve().objective == same
    assert case.solve("cvxpy:clarabel").objective == same
    looser = replace(case, constraints=list(map(relaxed, case.constraints))).solve()
    assert (looser.objective - result.objective) * (1 if result.sense == "max" else -1) >= -SLACK
