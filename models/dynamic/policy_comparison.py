"""Several formulations on the same fresh paths: a comparison by common random numbers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pensopt.core.errors import warn
from pensopt.core.result import Result
from pensopt.models.base import Solving
from pensopt.models.dynamic.fund import Positions
from pensopt.models.dynamic.model import DynamicAlm
from pensopt.models.dynamic.policy_evaluation import (
    ROLLING_HORIZON,
    path_summary,
    path_table,
    standard_error,
)
from pensopt.scenarios.economy import Economy
from pensopt.scenarios.trees.generator import TreeGenerator
from pensopt.scenarios.trees.tree import ScenarioTree

USUAL_PATHS = 100
_LEVEL = 0.95


def score_on_common_paths(
    studies: Mapping[str, tuple[DynamicAlm, Result, Solving]],
) -> pd.DataFrame | None:
    """A row for each of the solved `studies`, given by name as a model, result and solver.

    The paths are those of the first tree that is grown: as many as any study asks for, or else
    100. `advantage` is a study's mean surplus less contributions, over that of the first, whose
    discount rate serves for all.
    """
    generators = [
        model.tree for model, _, _ in studies.values() if isinstance(model.tree, TreeGenerator)
    ]
    if not generators:
        warn("The trees are given as tables, so there are no fresh paths to score the studies on.")
        return None
    count = max(model.fresh_paths for model, _, _ in studies.values()) or USUAL_PATHS
    paths, rows, first, rate = generators[0].fresh_paths(count), [], None, 0.0
    for name, (model, result, solve) in studies.items():
        if not _can_share_paths(model.tree, generators[0]):
            warn(f"{name} is not scored: it needs a grown tree with the first's times and series.")
            continue
        if not _owes_alike(model, generators[0].scenarios, paths):
            warn(
                f"{name} values its liabilities by other rates or inflation than those that the "
                "common paths were drawn with, so its scores differ from the first's even for the "
                "same policy. To compare policies, give the studies one model of both."
            )
        rate = model.discount_rate if first is None else rate
        if (table := _policy_paths(model, result, paths, rate, solve)) is None:
            continue
        net = (table["surplus"] - table["contributions"]).to_numpy()
        first = net if first is None else first
        figures = path_summary(table, _LEVEL)
        del figures["objective"], figures["standard_error"]  # each study has its own
        gain = {"advantage": np.mean(net - first), "standard_error": standard_error(net - first)}
        rows.append({"study": name, **figures, **gain, "fresh_paths": count})
    return pd.DataFrame(rows)


def _can_share_paths(tree: ScenarioTree | TreeGenerator, first: TreeGenerator) -> bool:
    if not isinstance(tree, TreeGenerator):
        return False
    return tree.times == first.times and tree.scenarios.series == first.scenarios.series


def _owes_alike(model: DynamicAlm, economy: Economy, paths: ScenarioTree) -> bool:
    """Whether on the `paths` its liabilities are the same in their `economy` as in its own."""
    assert model.trial is not None
    if (owed := model.trial.owed) is None:
        return True
    own, common = owed.value_on(paths), replace(owed, economy=economy).value_on(paths)
    return np.allclose([own.payment, own.liability], [common.payment, common.liability], atol=0)


def _policy_paths(
    model: DynamicAlm, result: Result, paths: ScenarioTree, rate: float, solve: Solving
) -> pd.DataFrame | None:
    """The policy's own run, if that was on these `paths` at this discount `rate`, or a new one."""
    trial, count = model.trial, len(paths.leaves)
    assert trial is not None
    own_paths = trial.generator.fresh_paths(count)
    is_same = np.array_equal(own_paths.returns, paths.returns) and all(
        np.array_equal(values, paths.state[name]) for name, values in own_paths.state.items()
    )
    if is_same and model.discount_rate == rate and result.values.get("fresh_paths") == count:
        return result.tables["paths"][result.tables["paths"]["policy"] == ROLLING_HORIZON]
    nodes = result.tables["nodes"]
    holding = nodes[[f"amount_{asset}" for asset in paths.assets]].fillna(0).to_numpy()
    today = Positions(holding, nodes["assets"].to_numpy(), nodes["contribution"].to_numpy())
    if (run := trial.run_rolling_horizon(paths, today, solve, np.inf)) is None:
        return None
    return path_table(run._replace(fund=replace(run.fund, discount_rate=rate)), model.problem)
