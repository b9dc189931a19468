"""Glide paths for a synthetic fund of members aged 25 to 65, against the code of a release."""

import json
import subprocess
import sys
import time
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


def measure():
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
