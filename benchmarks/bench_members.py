"""Glide paths for a synthetic fund of members aged 25 to 65, against the code of a release.

Then its default path, against a NumPy script.
"""

import json
import subprocess
import sys
import time
from itertools import combinations_with_replacement, pairwise
from pathlib import Path

import numpy as np

import pensopt as po
from release import released
from timing import Figure, versus

AGES = range(25, 66)
MEMBERS, SAMPLE = 100 * len(AGES), 8 * len(AGES)


def fund(count):
    """The ages take turns, so the first members are a fair sample of any larger fund."""
    random, members = np.random.default_rng(0), {}
    for at in range(count):
        age, salary = AGES[at % len(AGES)], random.lognormal(10.4, 0.35)
        rate = float(random.choice([0.06, 0.08, 0.1, 0.12]))
        wealth = salary * rate * (age - 24) * random.lognormal(0, 0.5)
        sex = str(random.choice(["male", "female"]))
        member = po.Member(age, salary, rate, initial_wealth=wealth, sex=sex)
        members[f"m{at}"] = member, po.Goal(random.uniform(0.12, 0.3))
    return po.LifecycleMembers(members)


def timed(model, **options):
    started = time.perf_counter()
    result = po.solve(model, **options)
    assert result.status == "optimal"
    return time.perf_counter() - started, result.tables["members"]


def print_sample():
    """Run by the release. What is paid only once stays off its clock, since the time is scaled."""
    timed(fund(1))
    model = fund(SAMPLE)
    assert model.sample is not None
    assert model.fresh_sample is not None
    seconds, table = timed(model)
    found = {name: table[name].tolist() for name in ("objective", "mask")}
    print(json.dumps(found | {"seconds": seconds, "package": po.__file__}))


def released_sample():
    """None if git or the commit is missing."""
    with released() as release:
        if release is None:
            return None
        found = json.loads(subprocess.check_output([sys.executable, __file__], env=release))
        assert Path(found["package"]).is_relative_to(release["PYTHONPATH"])
        return found


def numpy_default(model):
    """The best mean success and each member's own, as an expert's script finds them.

    Members of one age share each path's growth and annuity factors, which take one step for each
    profile. It also gives the seconds that go on those, and on the members.
    """
    growth, savers = model.sample.growth, list(model.members.values())
    profiles, longest, scenarios = growth.shape
    grown = np.concatenate([np.ones((profiles, 1, scenarios)), growth.cumprod(axis=1)], axis=1)
    paid = np.zeros_like(grown)
    paid[:, 1:] = np.cumsum(1.025 ** np.arange(longest)[:, None] / grown[:, :-1], axis=1)
    own, started, member_seconds = np.zeros(len(savers)), time.perf_counter(), 0.0
    for years in range(longest, 0, -1):
        switches = np.array([*combinations_with_replacement(range(years + 1), profiles - 1)])
        cohort = [(at, *saver) for at, saver in enumerate(savers) if saver[0].years == years]
        if years == longest:
            whole, total = switches, np.zeros(len(switches))
        if not cohort:
            continue
        table = np.zeros((years + 1,) * (profiles - 1))
        for rows in np.array_split(switches, len(switches) // 32 + 1):
            ends = np.pad(rows, ((0, 0), (1, 1)), constant_values=((0, 0), (0, years)))
            factor, annuity = 1.0, 0.0
            for profile, (first, last) in enumerate(pairwise(ends.T)):
                before, after = grown[profile, first], grown[profile, last]
                factor = factor * (step := after / before)
                annuity = annuity * step + (paid[profile, last] - paid[profile, first]) * after
            clock, sums = time.perf_counter(), 0
            for at, member, goal in cohort:
                target = goal.replacement_rate * 1.025 ** (years - 1) / member.conversion
                wealth = member.initial_wealth / member.salary * factor
                wealth += member.contribution_rate * annuity
                successes = np.count_nonzero(wealth >= target, axis=1)
                own[at], sums = max(own[at], successes.max() / scenarios), sums + successes
            member_seconds += time.perf_counter() - clock
            table[tuple(rows.T)] = sums
        total += table[tuple(np.maximum(whole - (longest - years), 0).T)]
    shared_seconds = time.perf_counter() - started - member_seconds
    return total.max() / scenarios / len(savers), own, shared_seconds, member_seconds


def default_fund(count, **keys):
    return po.LifecycleMembers(fund(count).members, default_path=True, **keys)


def measure_default():
    sample = default_fund(2 * len(AGES))
    best, own, shared_seconds, member_seconds = numpy_default(sample)
    _, table = timed(sample)
    np.testing.assert_allclose([table["objective"].mean(), *table["own_objective"]], [best, *own])
    scaled = shared_seconds + member_seconds * MEMBERS / len(own)
    tenth, _ = timed(default_fund(MEMBERS // 10))
    one, table = timed(default_fund(MEMBERS))
    two, parallel = timed(default_fund(MEMBERS), workers=2)
    assert table.equals(parallel)
    what, note = f"default path for {MEMBERS:,} members", f", timed on {len(own)} and scaled"
    yield Figure(f"{what}, faster than NumPy", versus(one, scaled) + note, scaled / one, "x")
    yield Figure(f"{what}, two workers, faster than one", versus(two, one), one / two, "x")
    yield Figure(f"{what}, against a tenth", versus(one, tenth), one / tenth, "x", at_most=10)
    alike = default_fund(MEMBERS // 10).members
    copies = {f"{name}-{copy}": saver for name, saver in alike.items() for copy in range(10)}
    same, _ = timed(po.LifecycleMembers(copies, default_path=True))
    yield Figure(f"{what}, alike in tens, against a tenth", versus(same, tenth), same / tenth, "x")
    utility, _ = timed(default_fund(MEMBERS // 10, objective=po.MaxUtility(5)))
    what = f"default path for {MEMBERS // 10:,} members, utility over success"
    yield Figure(what, versus(utility, tenth), utility / tenth, "x")


def measure():
    yield from measure_own_paths()
    yield from measure_default()


def measure_own_paths():
    timed(fund(1))
    tenth, _ = timed(fund(MEMBERS // 10))
    one, table = timed(fund(MEMBERS))
    two, parallel = timed(fund(MEMBERS), workers=2)
    assert table.equals(parallel)
    if old := released_sample():
        np.testing.assert_allclose(table["objective"][:SAMPLE], old["objective"], 0, 1e-11)
        assert table["mask"][:SAMPLE].tolist() == old["mask"]
        scaled = old["seconds"] * MEMBERS / SAMPLE
        what = f"{MEMBERS:,} members, faster than the first release"
        note = f", timed on {SAMPLE}, with the same optima"
        yield Figure(f"{what}, two workers", versus(two, scaled) + note, scaled / two, "x", None, 6)
        yield Figure(f"{what}, one worker", versus(one, scaled), scaled / one, "x")
    yield Figure("two workers, faster than one", versus(two, one), one / two, "x", at_least=1.7)
    yield Figure("ten times the members", versus(one, tenth), one / tenth, "x", at_most=11)


if __name__ == "__main__":
    print_sample()
