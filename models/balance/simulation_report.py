"""The policies' outcomes over many scenarios, side by side."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, join_names, warn
from pensopt.core.result import Scalar
from pensopt.models.balance.rollout import Outcome
from pensopt.models.balance.settings import Limits, Penalty
from pensopt.models.base import PERCENTILES, Report
from pensopt.programs.base import TOLERANCE
from pensopt.scenarios.sets import ScenarioSet

_FANS = ("replacement_rate", "contribution_rate", "buffer_fund", "retirement_delay")
_HEADLINE_COLUMNS = ("penalty", "breach_probability", "constraint_violation_probability")


def path_ids(scenarios: ScenarioSet) -> Sequence[int | str]:
    """What the tables call each scenario. Ids that are all plain whole numbers stay numbers."""
    if scenarios.id is None:
        return range(1, len(scenarios) + 1)
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", name) for name in scenarios.id):
        return [int(name) for name in scenarios.id]
    return scenarios.id


def simulation_report(
    outcomes: Mapping[int | str, Mapping[str, Outcome] | str], penalty: Penalty, limits: Limits
) -> Report:
    """Report the `outcomes` by scenario and policy. A scenario that failed has its reason."""
    failed = {path: reason for path, reason in outcomes.items() if isinstance(reason, str)}
    completed = {path: runs for path, runs in outcomes.items() if not isinstance(runs, str)}
    if not completed:
        first, reason = next(iter(failed.items()))
        raise InputError(f"the projection fails on every path. On path {first}, {reason}")
    by_path, fans, constraints = [], [], []
    for policy in next(iter(completed.values())):
        own = [runs[policy] for runs in completed.values()]
        columns = {name: np.array([outcome.path[name] for outcome in own]) for name in own[0].path}
        measures = _measures(columns, penalty, limits)
        measures["failed_reviews"] = np.array([outcome.failed_reviews for outcome in own])
        violations = pd.DataFrame([outcome.violations for outcome in own])
        constraints += _constraint_rows(policy, violations)
        if violations.notna().any(axis=None):
            measures["constraints_broken"] = (violations > 0).sum(axis=1).to_numpy()
        table = pd.DataFrame(measures, index=pd.Index(list(completed), name="path"))
        all_paths = pd.Index(list(outcomes), name="path")
        by_path.append(table.reindex(all_paths).reset_index().assign(policy=policy))
        fans.append(_fan_table(policy, columns))
    paths = pd.concat(by_path, ignore_index=True)
    paths = paths[["policy", *paths.columns.drop("policy")]]
    years = len(fans[0]) - 1
    tables = {
        "policies": _policy_table(paths.dropna(subset="penalty"), years),
        "fans": pd.concat(fans, ignore_index=True),
        "paths": paths,
    }
    values: dict[str, Scalar] = {
        "paths": len(completed),
        "failed_paths": len(failed),
        "years": years,
    }
    values |= {
        "replacement_floor": penalty.replacement_floor,
        "deficit_limit": limits.deficit_ratio,
    }
    for row in tables["policies"].to_dict("records"):
        name = str(row["policy"]).replace("-", "_")
        values |= {f"{name}_{key}": row[key] for key in _HEADLINE_COLUMNS if key in row}
    if constraints:
        tables["constraints"] = pd.DataFrame(constraints)
        _warn_of_undetermined(tables["constraints"], years)
    if failed:
        tables["failed_paths"] = pd.DataFrame(
            {"path": list(failed), "reason": list(failed.values())}
        )
        first = next(iter(failed))
        warn(
            f"The projection fails on {len(failed)} of {len(outcomes)} paths "
            f"({join_names(failed, 8)}). No figure includes them, and they may be the worst. "
            f"On path {first}, {failed[first]}"
        )
    if reviews := int(paths["failed_reviews"].sum()):
        warn(f"{reviews} reviews found no plan that meets the constraints, and kept the last one.")
    return Report(values, tables)


def _constraint_rows(policy: str, violations: pd.DataFrame) -> list[dict[str, object]]:
    """A row for each constraint, from the largest `violations` as scenarios x constraints."""
    return [
        {
            "policy": policy,
            "constraint": name,
            "breach_probability": (amounts.dropna() > 0).mean(),
            "largest_breach": amounts.max(),
        }
        for name, amounts in violations.items()
    ]


def _warn_of_undetermined(constraints: pd.DataFrame, years: int) -> None:
    names = constraints.loc[constraints["largest_breach"].isna(), "constraint"].unique()
    if len(names):
        warn(
            f"Breaches of {join_names(names)} are not counted, as the {years} simulated years give "
            "no value to judge. Set years to the horizon, or return a value for each year."
        )


def _measures(columns: Mapping[str, Array], penalty: Penalty, limits: Limits) -> dict[str, Array]:
    """Each path's figures, over the years from 1."""
    later = {name: values[:, 1:] for name, values in columns.items()}
    rates = zip(later["replacement_rate"], later["contribution_rate"], strict=True)
    excess = later["deficit_ratio"] - limits.deficit_ratio
    measures = {
        "penalty": np.array([np.sum(penalty.of(*map(np.copy, pair))) for pair in rates]),
        "breach_years": (excess > TOLERANCE).sum(axis=1),
        "mean_excess": np.where(excess > TOLERANCE, excess, 0).mean(axis=1),
        "max_deficit_ratio": later["deficit_ratio"].max(axis=1),
        "min_replacement_rate": later["replacement_rate"].min(axis=1),
        "max_contribution_rate": later["contribution_rate"].max(axis=1),
        "final_fund": later["buffer_fund"][:, -1] / later["contributions"][:, -1],
    }
    if "retirement_delay" in later:
        measures["final_retirement_delay"] = later["retirement_delay"][:, -1]
    return measures


def _policy_table(paths: pd.DataFrame, years: int) -> pd.DataFrame:
    def row(policy: object, own: pd.DataFrame) -> dict[str, object]:
        funds = {
            f"final_fund_p{level}": np.percentile(own["final_fund"], level) for level in (5, 50, 95)
        }
        optional = {}
        if "constraints_broken" in own:
            optional["constraint_violation_probability"] = (own["constraints_broken"] > 0).mean()
        if "final_retirement_delay" in own:
            optional["final_retirement_delay"] = own["final_retirement_delay"].mean()
        return {
            "policy": policy,
            "penalty": own["penalty"].mean(),
            "standard_error": own["penalty"].sem(),
            "breach_probability": (own["breach_years"] > 0).mean(),
            "breach_share_of_years": own["breach_years"].mean() / years,
            "mean_excess": own["mean_excess"].mean(),
            **optional,
            **funds,
            "failed_reviews": int(own["failed_reviews"].sum()),
        }

    return pd.DataFrame(row(*group) for group in paths.groupby("policy", sort=False))


def _fan_table(policy: str, columns: Mapping[str, Array]) -> pd.DataFrame:
    spreads = {
        f"{name}_p{level}": values
        for name in _FANS
        if name in columns
        for level, values in zip(
            PERCENTILES, np.percentile(columns[name], PERCENTILES, 0), strict=True
        )
    }
    return pd.DataFrame(
        {"policy": policy, "year": range(columns["buffer_fund"].shape[1]), **spreads}
    )
