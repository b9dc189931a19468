"""A life-cycle model that is small enough for brute force."""

import numpy as np

import pensopt as po


def small(seed=0, profiles=3, years=6, paths=40, goal=0.05, probability=0.7, **member):
    random = np.random.default_rng(seed)
    risk = np.linspace(0.2, 0.02, profiles)
    returns = np.expm1(
        0.01
        + risk / 4
        + risk
        * (random.normal(size=(paths, years, 1)) + random.normal(0, 0.4, (paths, years, profiles)))
    )
    values = np.dstack([returns, random.normal(0.02, 0.03, (paths, years))])
    scenarios = po.ScenarioSet(values, range(1, years + 1), [*"abcdefg"[:profiles], "wage_growth"])
    settings = {"contribution_rate": 0.1, "initial_wealth": 30, "conversion_rate": 0.05} | member
    return po.Lifecycle(
        po.Member(67 - years, 100, **settings), po.Goal(goal, probability, 0.1), scenarios=scenarios
    )
