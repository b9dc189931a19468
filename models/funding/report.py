"""A policy's values and tables, and its test against a fixed mix on paths that it has not seen."""

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import join_names, warn
from pensopt.core.result import Scalar
from pensopt.models.base import PERCENTILES
from pensopt.models.funding.objective import Criterion
from pensopt.models.funding.paths import FundPaths
from pensopt.models.funding.simulation import Outcome
from pensopt.models.funding.table import Policy

IN_SAMPLE = (
    "The policy is judged on the paths that it was fitted to, so these figures are in sample and "
    "flatter it."
)
NO_FIXED_MIX = "No fixed mix meets the constraints, so the policy is compared with none."

_ROUNDING = 1e-9  # of the most that a path has held or owed
_FEW_PATHS = 30  # a mean over fewer has local optima that differ by some percent
FEW_PATH_YEARS = 30  # a knot with less use than this was fitted to noise


def outcome_values(criterion: Criterion, outcome: Outcome) -> dict[str, Scalar]:
    """The objective, the discounted contributions, and the chance of a deficit at the end."""
    paid = criterion.discount @ outcome.contribution
    size = np.maximum(abs(outcome.assets).max(axis=0), abs(outcome.liability).max(axis=0))
    return {
        "fresh_objective": criterion.value(outcome),
        "expected_contributions": float(paid.mean()),
        "contributions_p95": float(np.percentile(paid, 95)),
        "shortfall_probability": float(np.mean(outcome.contribution[-1] > _ROUNDING * size)),
    }


def advantage_values(
    criterion: Criterion, outcome: Outcome, of_mix: Outcome, independent: int | None
) -> dict[str, Scalar]:
    """What a policy saves against a fixed mix on the same paths, with its standard error."""
    own, fixed = (criterion.scores(criterion.path_costs(each)) for each in (outcome, of_mix))
    return {
        "fixed_mix_objective": float(fixed.mean()),
        "out_of_sample_advantage": float(fixed.mean() - own.mean()),
        "advantage_standard_error": standard_error(criterion, fixed - own, independent),
    }


def standard_error(criterion: Criterion, saving: Array, independent: int | None) -> float | None:
    """That of the mean `saving` in the paths' scores, or None with a warning if they cannot tell.

    Where the paths overlap, `independent` is how many of them fit end to end.
    """
    count = len(saving) if independent is None else independent
    if count < 2:
        warn(
            "The policy is judged on fewer than two independent paths, so its advantage has no "
            "standard error. Give more paths, or a longer history."
        )
        return None
    if criterion.objective.weight and criterion.tail_count(len(saving)) < 2:
        warn(  # no path lies beyond the edge, so the scores would show no spread in the tail
            f"The CVaR rests on the dearest of the {len(saving):,} judged paths alone, so the "
            "advantage has no standard error. Judge on more paths, or lower level."
        )
        return None
    return float(np.std(saving, ddof=1) / np.sqrt(count))


def policy_table(policy: Policy, use: Array) -> pd.DataFrame:
    """The table `policy`: a row for each knot and asset."""
    knots = policy.knots
    time, ratio, asset = np.indices(knots.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "time": knots.times[time],
            "ratio": knots.ratios[ratio],
            "asset": [knots.assets[index] for index in asset],
            "weight": policy.weights.ravel(),
            "use": use[time, ratio],
        }
    )


def year_table(outcome: Outcome) -> pd.DataFrame:
    """The table `years`. Nothing is invested in the last, so it has no weights."""
    rows = [
        {"year": year}
        | _distribution("funding_ratio", assets[liability > 0] / liability[liability > 0])
        | _distribution("contribution", contribution)
        for year, (assets, liability, contribution) in enumerate(
            zip(outcome.assets, outcome.liability, outcome.contribution, strict=True)
        )
    ]
    columns = [f"weight_{asset}" for asset in outcome.policy.knots.assets]
    return pd.DataFrame(rows).join(pd.DataFrame(outcome.mean_weights(), columns=columns))


def _distribution(name: str, values: Array) -> dict[str, float]:
    values = values if len(values) else np.array([np.nan])
    points = zip(PERCENTILES, np.percentile(values, PERCENTILES).tolist(), strict=True)
    return {f"mean_{name}": float(values.mean())} | {f"{name}_p{p}": x for p, x in points}


def remarks_on_sample(criterion: Criterion, paths: FundPaths) -> list[str]:
    """Whether so few of the fitted `paths` decide the objective that its optimum is chance."""
    tail, remedy = criterion.tail_count(len(paths)), "Give more paths"
    if len(paths) < _FEW_PATHS:
        cause = f"The policy is fitted to fewer than {_FEW_PATHS} paths"
    elif criterion.objective.weight and tail < _FEW_PATHS:
        cause = f"The CVaR rests on {tail} of the {len(paths):,} fitted paths"
        remedy += ", or lower level"
    else:
        return []
    return [f"{cause}, so another start or sample may give quite another policy. {remedy}."]


def remarks_on_use(use: Array, paths: FundPaths) -> list[str]:
    """Which of a fitted table's weights say little, by their `use` on the fitted `paths`."""
    unused = np.count_nonzero(use == 0)
    rare = np.count_nonzero(use * len(paths) * paths.years < FEW_PATH_YEARS) - unused
    remarks = []
    if unused:
        remarks.append(
            f"No path reaches {unused} of the {use.size} knots, where the weights are filled in "
            "from the neighbours."
        )
    if rare:
        remarks.append(
            f"The paths together spend less than {FEW_PATH_YEARS} years at {rare} of the "
            f"{use.size} knots, so the weights there are largely chance."
        )
    return remarks


def warn_of_gainful_contributions(criterion: Criterion, paths: FundPaths) -> None:
    """Warn where money that is paid in today comes back with a gain, as a credit for surplus."""
    growth = paths.growth.prod(axis=0).mean(axis=1)
    credit = criterion.objective.surplus_credit * criterion.discount[-1] * growth
    if names := [
        name for name, gain in zip(paths.assets, credit, strict=True) if gain > 1 + _ROUNDING
    ]:
        most = criterion.objective.surplus_credit / credit.max()
        warn(
            f"With this surplus_credit, 1 paid into {join_names(names)} today is expected to earn "
            f"a credit of up to {credit.max():.3g}. A contribution is then a gain, and the optimum "
            "tends to the riskiest asset, at a negative cost. Lower surplus_credit below "
            f"{most:.3g}, or raise discount_rate."
        )
