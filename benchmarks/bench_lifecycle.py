"""Glide paths for 42 years, 5 profiles and 1,000 scenarios."""

import subprocess
import sys
from dataclasses import replace

import numpy as np

import pensopt as po
from pensopt.bundled import example
from pensopt.scenarios.example_fund import PROFILES, fund_economy
from pensopt.solvers.base import Options
from pensopt.solvers.runner import Runner
from timing import Figure, process_megabytes, race, versus

STUDY = example("lifecycle").path
MODEL = po.read_study(STUDY).model()


def on_drawn_scenarios(paths):
    """The scenarios are drawn beforehand, as the baseline's are."""
    return replace(MODEL, scenarios=fund_economy().generate(paths, 42, 1, 1), profiles=PROFILES)


def one_path_at_a_time(program, masks):
    """Final wealth alone, with NumPy over the scenarios, in place and on rows picked beforehand."""
    paid = program.contributions[:, 0].tolist()
    growth = [list(profile) for profile in program.growth]
    for mask in masks:
        wealth = np.zeros(program.growth.shape[2])
        for year, profile in enumerate(np.repeat(range(5), mask).tolist()):
            wealth += paid[year]
            wealth *= growth[profile][year]


def with_both_tables(model, notional_rate):
    """The same member with charges, and a target that asks as much of the fund as before."""
    state = po.StatePension(notional_rate, account=10_000, conversion_rate=0.0561)
    model = replace(model, state_pension=state, charges=po.Charges(100, 40, 0.02))
    from_fund = 0.97 * model.goal.replacement_rate  # about what the charges leave
    target = from_fund + model.program("glide-path").state_replacement.mean()
    return replace(model, goal=replace(model.goal, replacement_rate=target))


def with_notional_series(model):
    """A synthetic series `gdp` beside the returns, at 2% a year give or take 1.5%."""
    drawn = model.scenarios
    gdp = np.random.default_rng(0).normal(0.02, 0.015, drawn.values.shape[:2])
    scenarios = po.ScenarioSet(np.dstack([drawn.values, gdp]), drawn.time, [*drawn.series, "gdp"])
    return replace(model, scenarios=scenarios)


def cost_of_both_tables(plain):
    models = (
        plain,
        with_both_tables(plain, 0.02),
        with_both_tables(with_notional_series(plain), "gdp"),
    )
    base, *times = race(*(lambda m=m: po.solve(replace(m), "exact") for m in models), repeat=7)
    for rate, seconds in zip(("fixed", "random"), times, strict=True):
        name = f"`exact` with a state pension and charges, {rate} notional rate"
        yield Figure(name, versus(seconds, base), seconds / base, "x", 1.5)


def measure():
    small, large = on_drawn_scenarios(1000), on_drawn_scenarios(10_000)
    program = small.program("glide-path")
    masks = np.random.default_rng(0).multinomial(42, [0.2] * 5, 5000)
    ours, sample, tenfold = race(
        lambda: po.solve(replace(small), "exact"),
        lambda: one_path_at_a_time(program, masks),
        lambda: po.solve(replace(large), "exact"),
        repeat=3,
    )
    loop = sample * program.masks / len(masks)
    detail = versus(ours, loop) + ", timed on 5,000 paths"
    yield Figure(
        "`exact` with its frontier, faster than a loop", detail, loop / ours, "x", at_least=50
    )
    yield Figure("`exact`, ten times the scenarios", versus(tenfold, ours), tenfold / ours, "x", 11)
    yield from cost_of_both_tables(small)
    peak = process_megabytes(f"import pensopt as po; po.read_study({str(STUDY)!r}).solve()")
    yield Figure("`exact`, memory", "peak of the process", peak, " MB", 500)
    words = [sys.executable, "-m", "pensopt", "run", STUDY]
    (whole,) = race(lambda: subprocess.run(words, capture_output=True, check=True), repeat=1)
    yield Figure("`exact`, the whole command", "one run; nothing is compiled", whole, " s", 3)
    for preset in "tuned", "published":
        runner = Runner("pymoo:ga", Options(solver_options={"preset": preset, "certify": False}))
        scoring = runner.program(program).details["scoring_seconds"]
        (total,) = race(lambda r=runner: r.program(program), repeat=3)
        yield Figure(
            f"`pymoo:ga` ({preset}), time in scoring",
            versus(scoring, total),
            100 * scoring / total,
            "%",
            25,
        )
