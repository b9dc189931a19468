"""The multi-stage model at InnoALM's size, and how far its answer can be trusted."""

import sys
import time
import warnings
from dataclasses import replace
from resource import RUSAGE_CHILDREN, RUSAGE_SELF, getrusage

import highspy
import numpy as np
import pyomo.environ as pyo

import pensopt as po
from pensopt.bundled import example
from pensopt.solvers.child import reused_child
from pensopt.solvers.highs import load, quiet_highs
from pensopt.solvers.scaling import Scaling
from timing import Figure, Table, race, traced_megabytes, versus

ECONOMY = po.Economy(
    {
        "home bonds": po.Lognormal(0.045, 0.04),
        "world bonds": po.Lognormal(0.05, 0.09),
        "home equities": po.Lognormal(0.08, 0.17),
        "world equities": po.Lognormal(0.085, 0.19),
    },
    correlation=[[1, 0.4, 0.2, 0.1], [0.4, 1, 0.2, 0.4], [0.2, 0.2, 1, 0.7], [0.1, 0.4, 0.7, 1]],
)
SLOPES, BREAKS, RATIO, COST, RATE = (0.5, 2, 6), (0.05, 0.15), 1.05, 0.004, 0.04


def innoalm(first_branches):
    return po.DynamicAlm(
        po.TreeGenerator(ECONOMY, [1, 2, 4, 6, 10], [first_branches, 5, 5, 2, 2]),
        po.PenalizeShortfall(SLOPES, BREAKS, RATIO),
        [po.Weights(["home equities", "world equities"], max=0.6)],
        wealth=100,
        trading_cost=COST,
        discount_rate=RATE,
        liabilities=po.CashFlows(range(1, 41), 4.8),
        curve=po.FlatCurve(RATE),
    )


def solved(first_branches):
    result = po.solve(innoalm(first_branches))
    assert result.status == "optimal"
    return result


def interior_point(program):
    highs = quiet_highs()
    highs.setOptionValue("solver", "ipm")
    highs.setOptionValue("run_crossover", "off")
    load(highs, program)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def textbook(tree):
    model, assets, nodes = pyo.ConcreteModel(), range(4), range(len(tree))
    deciding = tree.deciding.tolist()
    model.hold, model.buy, model.sell = (
        pyo.Var(deciding, assets, within=pyo.NonNegativeReals) for _ in range(3)
    )
    model.short = pyo.Var(nodes[1:], range(3), within=pyo.NonNegativeReals)
    model.rows, total = pyo.ConstraintList(), []
    for n in nodes:
        grown = [
            (1 + tree.returns[n, a]) * model.hold[tree.parent[n], a] if n else 0 for a in assets
        ]
        wealth, weight = sum(grown) - tree.payment[n], tree.reach[n] / (1 + RATE) ** tree.time[n]
        if n:
            needed = RATIO * tree.liability[n]
            for piece, width in enumerate(np.diff(BREAKS, prepend=0)):
                model.short[n, piece].setub(width * needed)
            model.rows.add(wealth + sum(model.short[n, :]) >= needed)
            total += [-weight * slope * model.short[n, k] for k, slope in enumerate(SLOPES)]
        if not tree.children[n]:
            total.append(weight * wealth)
            continue
        for a in assets:
            model.rows.add(model.hold[n, a] == grown[a] + model.buy[n, a] - model.sell[n, a])
        spent = sum((1 + COST) * model.buy[n, a] - (1 - COST) * model.sell[n, a] for a in assets)
        model.rows.add(spent == (-tree.payment[n] if n else 100))
        held = [model.hold[n, a] for a in assets]
        model.rows.add(held[2] + held[3] <= 0.6 * sum(held))
    model.objective = pyo.Objective(expr=sum(total), sense=pyo.maximize)
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.objective)


def speed():
    scaled = Scaling(innoalm(100).program("lp")).program
    (ours,) = race(lambda: solved(100), repeat=3)
    (theirs,) = race(lambda: interior_point(scaled), repeat=1)
    what = "faster than HiGHS's interior point"
    yield Figure(what, versus(ours, theirs), theirs / ours, "x", at_least=9)
    large, small = race(lambda: innoalm(100).forms, lambda: innoalm(10).forms)
    yield Figure("time in growing and building", versus(large, ours), 100 * large / ours, "%", 20)
    yield Figure(
        "build time, 10,000 scenarios over 1,000", versus(large, small), large / small, "x", 11
    )
    large, small = (traced_megabytes(lambda n=n: innoalm(n).forms) for n in (100, 10))
    yield Figure(
        "build memory, the same", f"{large:.3g} MB against {small:.3g} MB", large / small, "x", 11
    )

    tree = innoalm(10).scenario_tree
    assert abs(textbook(tree) / solved(10).objective - 1) < 1e-6
    small, theirs = race(lambda: solved(10), lambda: textbook(tree), repeat=2)
    yield Figure("the whole solve, the same", versus(ours, small), ours / small, "x")
    what = "faster than the textbook model, 1,000 scenarios"
    yield Figure(what, versus(small, theirs), theirs / small, "x")


def evidence():
    """The bundled study: today's mix over 20 seeds at two sizes, and a long out-of-sample test."""
    study = po.read_study(example("dynamic-alm").path).model()
    plain, rows = replace(study, diagnostics=False, fresh_paths=0), []
    for branches in [20, 8, 8], [100, 10, 10]:
        trees = (replace(plain.tree, branches=branches, seed=seed) for seed in range(20))
        results = [po.solve(replace(plain, tree=tree)) for tree in trees]
        shares = np.array([one.tables["allocation"]["weight"].iloc[-1] for one in results])
        objectives = np.array([one.objective for one in results]) / 1e6
        rows.append(
            [
                f"{' × '.join(map(str, branches))}, or {np.prod(branches):,} scenarios",
                f"{shares.mean():.1%} ± {100 * shares.std(ddof=1):.1f}",
                f"{shares.min():.1%} to {shares.max():.1%}",
                f"{objectives.mean():.2f}m ± {objectives.std(ddof=1):.2f}",
            ]
        )
    headers = ["branches", "equities today: mean ± standard deviation", "range", "objective"]
    yield Table("dynamic-alm.md", headers, rows, "seeds")

    result = po.solve(replace(plain, fresh_paths=2000))
    fresh, values = result.tables["out_of_sample"].set_index("policy"), result.values
    rows = [
        [
            name,
            f"{inside / 1e6:.2f}m",
            f"{row.objective / 1e6:.2f}m ± {row.standard_error / 1e6:.2f}",
        ]
        for (name, row), inside in zip(
            fresh.iterrows(), (result.objective, values["fixed_mix"]), strict=True
        )
    ]
    gain, error = values["out_of_sample_advantage"], values["advantage_standard_error"]
    inside = (result.objective - values["fixed_mix"]) / 1e6
    rows.append(["the difference", f"{inside:.2f}m", f"{gain / 1e6:.2f}m ± {error / 1e6:.2f}"])
    headers = ["policy", "in its tree", "on 2,000 fresh paths, ± the standard error"]
    yield Table("dynamic-alm.md", headers, rows, "fresh")


def measure():
    warnings.simplefilter("ignore", po.PensoptWarning)  # two branches leave arbitrage
    yield from speed()
    yield from evidence()


def time_one_tree(scenarios):
    """Solve a tree of so many scenarios, in ten minutes at most. Memory is told on Linux only."""
    started, model = time.perf_counter(), innoalm(scenarios // 100)
    result = po.solve(model, time_limit=600)
    seconds, statistics = time.perf_counter() - started, result.statistics
    with reused_child() as child:
        child.close()  # only then is its memory counted
    peaks = (getrusage(who).ru_maxrss / 1e6 for who in (RUSAGE_SELF, RUSAGE_CHILDREN))
    print(
        f"{len(model.scenario_tree.leaves):,} scenarios, {len(model.scenario_tree):,} nodes: "
        f"{result.status} in {seconds:.0f} s, with {statistics['iterations']} iterations of "
        f"{result.solver} in {statistics['solver_seconds']:.0f} s. At most {next(peaks):.1f} GB, "
        f"and {next(peaks):.1f} GB in the solver's process.",
        flush=True,
    )


if __name__ == "__main__":  # python bench_dynamic.py SCENARIOS, which is too slow for every run
    warnings.simplefilter("ignore", po.PensoptWarning)
    time_one_tree(int(sys.argv[1]))
