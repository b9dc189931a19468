"""Balancing with three levers, against the same problem in CasADi SX solved by IPOPT."""

import time
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import geometric_mean

import casadi as ca
import numpy as np

import pensopt as po
from pensopt.bundled import example
from pensopt.core.errors import Unsuitable
from pensopt.models.balance.formulation import Balancing
from pensopt.models.balance.settings import LEVERS
from pensopt.scenarios.demography.population import project_population
from timing import Figure, Table, race, versus

MODEL = po.read_study(example("balance").path).model()
YEARS = 75
OTHERS = [
    *("scipy:trust-constr", "nlopt:auglag", "nlopt:mma", "nlopt:ccsaq", "nlopt:ln_auglag"),
    *("scipy:cobyla", "scipy:cobyqa", "pymoo:de", "scipy:differential_evolution", "nlopt:isres"),
    *("nlopt:orig_direct", "nlopt:ags", "scipy:shgo"),
]


def by_casadi(every):
    """The recursions as the model's page states them, vectorised over ages."""
    people, periods = MODEL.population, YEARS // every
    x, short, over = ca.SX.sym("x", periods, 3), ca.SX.sym("s", YEARS), ca.SX.sym("o", periods)
    actives, pensioners, salary = people.actives, people.pensioners, people.salary
    accounts, benefits = ca.SX(actives * people.account), ca.SX(pensioners * people.pension)
    first, debt, rows = 0.3 * actives @ salary, 0, []

    def halved(probability, year):
        return np.where(probability < 1, probability * 0.5 ** (year / 75), 1)

    def older(values):
        return (
            np.append(0, values[:-1])
            if isinstance(values, np.ndarray)
            else ca.vertcat(0, values[:-1])
        )

    for year in range(1, YEARS + 1):
        theta, zeta, gamma = (x[(year - 1) // every, lever] for lever in range(3))
        p, q = (
            halved(people.retirement_probability, year - 1),
            halved(people.death_probability, year - 1),
        )
        pensioners, stayers = older(pensioners * (1 - q) + actives * p), older(actives * (1 - p))
        actives = (
            stayers
            + (actives.sum() - stayers.sum()) * people.entry_share / people.entry_share.sum()
        )
        salary, annuity, living = (
            salary * 1.015,
            np.ones(len(p)),
            1 - halved(people.death_probability, year),
        )
        for age in reversed(range(len(p) - 1)):
            annuity[age] += living[age] * annuity[age + 1] / 1.015
        carried = accounts * (1.015 * zeta)
        accounts = older(carried * (1 - p)) + theta * ca.DM(0.3 * salary * actives)
        benefits = older(benefits * (1 - q)) * gamma + older(carried * p) / annuity
        paid, wages = ca.sum1(benefits), salary @ actives
        debt += (paid - 0.3 * theta * wages) / 1.015**year / first
        rate = paid / pensioners.sum() / (wages / actives.sum())
        rows += [
            (paid / (0.3 * theta * wages), -np.inf, 1.05),
            (short[year - 1] + rate, 0.536, np.inf),
        ]
    rows.append((debt, -0.001, 0.001))
    for period in range(periods):
        rows.append((0.3 * x[period, 0] - over[period], -np.inf, 0.315))
        for lever, step in enumerate((0.05, 0.01, 0.01)):
            rows.append(
                (x[period, lever] / (x[period - 1, lever] if period else 1), 1 - step, 1 + step)
            )
    g, low, high = zip(*rows, strict=True)
    problem = {
        "x": ca.veccat(x, short, over),
        "f": (ca.sum1(short) + every * ca.sum1(over)) / 2,
        "g": ca.vertcat(*g),
    }
    solver = ca.nlpsol(
        "s",
        "ipopt",
        problem,
        {
            "ipopt.sb": "yes",
            "ipopt.print_level": 0,
            "ipopt.mu_strategy": "adaptive",
            "print_time": False,
        },
    )
    spread, slack = np.repeat([0.15, 0.05, 0.05], periods), np.zeros(YEARS + periods)
    bounds = {"lbx": np.append(1 - spread, slack), "ubx": np.append(1 + spread, slack + np.inf)}
    return float(solver(x0=np.append(1 + 0 * spread, slack), lbg=low, ubg=high, **bounds)["f"])


def ours(solver, every=5):
    project_population.cache_clear()
    return po.solve(replace(MODEL, review_every=every), solver)


def cobyla_with_projection_time():
    spent, functions = 0.0, Balancing.functions

    def timed(self, point):
        nonlocal spent
        started = time.perf_counter()
        values = functions(self, point)
        spent += time.perf_counter() - started
        return values

    Balancing.functions = timed
    result = ours("nlopt:cobyla")
    Balancing.functions = functions
    return result, spent


def own_cost_figures():
    def roughness(path):
        return 200 * sum(np.sum(np.diff(path[f"{name}_lever"]) ** 2) for name in MODEL.levers)

    def seconds(cost, solver):
        started = time.process_time()
        po.solve(replace(MODEL, costs=[cost], constraints=[po.MinReplacement(0.472)]), solver)
        return time.process_time() - started

    for solver in "scipy:slsqp", "ipopt", "highs:slp":
        ours(solver)  # for its imports
        own, built_in = seconds(roughness, solver), seconds(po.Smoothness(200), solver)
        what = f"a Python cost by differences over the built-in one, `{solver}`"
        yield Figure(what, f"{versus(own, built_in)} of CPU", own / built_in, "x", at_most=5)


def link_studies():
    """Each bundled economy, with two levers and three, with a retirement half-life and without."""
    for name in "balance", "balance-adverse", "balance-cycle":
        model = po.read_study(example(name).path).model()
        for levers, half_life in product((["contribution", "indexation"], LEVERS), (np.inf, 75)):
            yield replace(model, levers=levers, retirement_half_life=half_life)


def link_ratio(model, solver, repeat):
    """The time to build, solve and report with the default link, over that without."""

    def solve(link):
        project_population.cache_clear()
        with warnings.catch_warnings(action="ignore", category=po.PensoptWarning):
            assert po.solve(replace(model, retirement=link), solver).ok

    linked, plain = race(partial(solve, po.RetirementLink()), partial(solve, None), repeat=repeat)
    return linked / plain


def link_figures():
    """The link makes another problem, and a solver's steps vary widely, so one study misleads."""
    for solver, repeat in ("nlopt:cobyla", 1), ("highs:slp", 5), ("ipopt", 1), ("scipy:slsqp", 1):
        ours(solver)  # for its imports
        ratios = [link_ratio(model, solver, repeat) for model in link_studies()]
        what = f"a solve with the retirement link over one without, `{solver}`"
        detail = f"geometric mean of {len(ratios)}, from {min(ratios):.2f} to {max(ratios):.2f}"
        yield Figure(what, detail, geometric_mean(ratios), "x", at_most=1.5)

    def evaluate(program):
        for _ in range(100):
            program.functions(program.start)
            program.jacobian(program.start)

    fixed = replace(MODEL, retirement_half_life=np.inf)
    models = replace(fixed, retirement=po.RetirementLink()), fixed
    linked, plain = race(*(partial(evaluate, model.program("nonlinear")) for model in models))
    what = "100 projections and their derivatives, with the link over without"
    yield Figure(what, versus(linked, plain), linked / plain, "x", at_most=1.5)


def row(every, result):
    found = [f"{result.objective:.6f}", f"{result.max_violation:.0e}"] if result.ok else ["", ""]
    return [every, f"`{result.solver}`", result.status, *found, f"{result.seconds['total']:.2f}"]


def other_rows():
    for solver in OTHERS:
        try:
            yield row(5, po.solve(MODEL, solver, time_limit=10))
        except Unsuitable:
            yield [5, f"`{solver}`", "refused: too many variables", "", "", ""]


def measure():
    for what, every, target in ("three levers", 5, 5), ("yearly reviews", 1, 4):
        gap = abs(ours("highs:slp", every).objective - by_casadi(every))
        quick, slow = race(
            lambda e=every: ours("highs:slp", e), lambda e=every: by_casadi(e), repeat=3
        )
        yield Figure(
            f"{what}: `highs:slp` faster than CasADi",
            versus(quick, slow),
            slow / quick,
            "x",
            at_least=target,
        )
        yield Figure(f"{what}: difference in penalty", "absolute", gap, "", at_most=1e-4)
    quick, slow = race(lambda: ours("scipy:slsqp"), lambda: by_casadi(5), repeat=3)
    what = "three levers: `scipy:slsqp` faster than CasADi"
    yield Figure(what, versus(quick, slow), slow / quick, "x", at_least=4)
    smooth = ["highs:slp", "ipopt", "scipy:slsqp", "nlopt:slsqp"]
    cobyla, projecting = cobyla_with_projection_time()
    runs = [(5, ours(solver)) for solver in smooth] + [(5, cobyla)]
    best, seconds = min(run.objective for _, run in runs), cobyla.seconds["total"]
    yield Figure(
        "COBYLA above the best penalty",
        f"in {seconds:.0f} s",
        100 * (cobyla.objective / best - 1),
        "%",
        0.2,
    )
    yield Figure(
        "COBYLA's time in the projection",
        f"{projecting:.2g} s",
        100 * projecting / seconds,
        "%",
        10,
    )
    yield from own_cost_figures()
    yield from link_figures()
    runs += [(1, ours(solver, 1)) for solver in smooth[:3]]
    yield Table(
        "nonlinear-solvers.md",
        ["review", "solver", "status", "penalty", "violation", "seconds"],
        [*(row(*run) for run in runs), *other_rows()],
    )
