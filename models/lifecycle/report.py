"""The report of a glide path: its figures in and out of sample, beside those of fixed rules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, Indices
from pensopt.core.errors import warn
from pensopt.core.result import Scalar
from pensopt.core.user_code import TermError
from pensopt.models.base import Report
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.terms import term_values
from pensopt.programs.base import Solution
from pensopt.programs.glide import GlidePathProgram

_Z_95 = 1.959964  # for a 95% interval
_FIRST_BAND, _LAST_BAND = 35, 62  # the ages between which the age-band rule steps down
OVERFITTING_REMEDY = (
    "Raise paths, so that the choice is less fitted to its scenarios, or ask for a higher "
    "probability to leave a margin."
)


def objective_or_nan(program: GlidePathProgram, mask: Indices, figure: str) -> float:
    """The objective of `mask`, for a `figure` that stands beside the answer.

    A user's objective may fit only its own scenarios, or only the allowed paths. That is no
    reason to lose the answer, so the figure is NaN, with a warning.
    """
    try:
        score = float(program.scores(program.wealth(mask)[None])[0])
    except TermError as error:
        warn(f"There is no {figure}: {error}")
        return np.nan
    return score if np.isfinite(score) else np.nan


def conflict_explanation(conflict: Sequence[str]) -> str:
    """Why no path is allowed, from the names of the constraints in `conflict`."""
    if len(conflict) == 1:
        return f"No glide path meets the constraint {conflict[0]}. Loosen or remove it."
    return f"No glide path meets {' and '.join(conflict)} together. Loosen or remove one."


def format_mask(mask: Iterable[float]) -> str:
    """A mask as a result gives it, such as "20 0 12"."""
    return " ".join(f"{years:g}" for years in mask)


def wilson_interval(share: float, count: int) -> tuple[float, float]:
    """The 95% score interval for a probability, from a `share` of `count` independent trials.

    Wilson (1927), Journal of the American Statistical Association 22.
    """
    centre = share + _Z_95**2 / (2 * count)
    margin = _Z_95 * float(np.sqrt(share * (1 - share) / count + (_Z_95 / (2 * count)) ** 2))
    shrink = 1 + _Z_95**2 / count
    return max((centre - margin) / shrink, 0.0), min((centre + margin) / shrink, 1)


def success_share(program: GlidePathProgram, wealth: Array) -> float:
    """The share of the scenarios in which one path's final `wealth` reaches the target."""
    return float(program.successes(wealth) / len(wealth))


def is_missed_on_fresh(goal: Goal, success: float, fresh_high: float) -> bool:
    """Whether a `goal` is met where the choice was made, and clearly missed on fresh scenarios."""
    return fresh_high < goal.probability - 1e-12 <= success


def _warn_of_missed_goal(goal: Goal, values: Mapping[str, Any]) -> None:
    success = values["success_probability"]
    if is_missed_on_fresh(goal, success, values.get("fresh_high", 1.0)):
        warn(
            f"The goal's probability of {goal.probability:.1%} is missed on fresh scenarios: the "
            f"path reaches {success:.1%} where it was chosen, but {values['fresh_probability']:.1%}"
            f" (at most {values['fresh_high']:.1%}) on new ones. {OVERFITTING_REMEDY}"
        )


def path_figures(
    mask: Indices, program: GlidePathProgram, fresh: GlidePathProgram | None
) -> dict[str, Scalar]:
    """One path's figures in the `program`, and its chance of success in the `fresh` one."""
    wealth = program.wealth(mask)
    rates = program.replacement(wealth)
    values: dict[str, Scalar] = {
        "mask": format_mask(mask),
        "success_probability": success_share(program, wealth),
        "tail_irr": float(program.tail_irr(wealth)),
        "mean_replacement_rate": float(rates.mean()),
        "std_replacement_rate": float(rates.std()),
    }
    values |= state_figures(program)
    if fresh is not None:
        share = values["fresh_probability"] = success_share(fresh, fresh.wealth(mask))
        values["fresh_low"], values["fresh_high"] = wilson_interval(share, fresh.growth.shape[2])
    return values


def state_figures(program: GlidePathProgram) -> dict[str, Scalar]:
    """The state pension's mean replacement rate, by its name, if the `program` has one."""
    if program.state_replacement is None:
        return {}
    return {"state_replacement_rate": float(program.state_replacement.mean())}


def fresh_objective(
    mask: Indices, program: GlidePathProgram, fresh: GlidePathProgram | None
) -> dict[str, Scalar]:
    """The objective on fresh scenarios, unless `fresh_probability` already speaks for it."""
    if fresh is None or not callable(program.objective):
        return {}
    score = objective_or_nan(replace(fresh, objective=program.objective), mask, "fresh_objective")
    return {} if np.isnan(score) else {"fresh_objective": score}


def path_report(
    member: Member,
    goal: Goal,
    profiles: Mapping[str, Mapping[str, float]],
    program: GlidePathProgram,
    fresh: GlidePathProgram | None,
    solution: Solution,
) -> Report:
    """The values and tables of one member's solved `program`."""
    assert solution.point is not None
    assert solution.check is not None
    mask, details = solution.point.astype(np.intp), solution.details
    values = path_figures(mask, program, fresh) | {"target_replacement_rate": goal.replacement_rate}
    is_given = solution.status == "evaluated"
    if not is_given:  # a given path was not fitted to these scenarios
        _warn_of_missed_goal(goal, values)
    values |= {"required_probability": goal.probability, "tail": goal.tail}
    values |= term_values(program.objective, program.constraints)
    values |= fresh_objective(mask, program, fresh)
    if "hypervolume_share" in details:
        values["hypervolume_share"] = details["hypervolume_share"]
    if "optimum" in details:
        values["gap_to_optimum"] = max(details["optimum"] - solution.check.objective, 0.0)

    rules = {"given path" if is_given else "best path": mask} | _fixed_rules(member, list(profiles))
    tables = path_tables(member, profiles, mask) | {
        "distribution": _distribution_table(program, mask),
        "rules": _rules_table(rules, program, fresh),
    }
    if program.state_replacement is not None:
        tables["pillars"] = _pillars_table(program, mask)
    return Report(values, tables | search_tables(details))


def path_tables(
    member: Member, profiles: Mapping[str, Mapping[str, float]], mask: Indices
) -> dict[str, pd.DataFrame]:
    """The path by profile, by year, and by asset class."""
    names = list(profiles)
    held, ages = np.repeat(names, mask), member.age + np.arange(member.years)
    weights = [
        (age, asset_class, weight)
        for age, name in zip(ages, held, strict=True)
        for asset_class, weight in profiles[name].items()
    ]
    return {
        "mask": pd.DataFrame(
            {"profile": names, "years": mask, "from_age": member.age + np.cumsum(mask) - mask}
        ),
        "path": pd.DataFrame(
            {"year": np.arange(1, member.years + 1), "age": ages, "profile": held}
        ),
        "allocation": pd.DataFrame(weights, columns=["age", "asset_class", "weight"]),
    }


def _distribution_table(program: GlidePathProgram, mask: Indices) -> pd.DataFrame:
    levels, rates = np.arange(1, 100) / 100, program.replacement(program.wealth(mask))
    return pd.DataFrame({"quantile": levels, "replacement_rate": np.quantile(rates, levels)})


def _pillars_table(program: GlidePathProgram, mask: Indices) -> pd.DataFrame:
    """The replacement rate's mean and range, from the state, from the fund and from both."""
    assert program.state_replacement is not None
    wealth = program.wealth(mask)
    pillars = {
        "state": program.state_replacement,
        "fund": wealth * program.replacement_per_wealth,
        "both": program.replacement(wealth),
    }
    rows = [
        (name, rates.mean(), *np.quantile(rates, [0.05, 0.5, 0.95]))
        for name, rates in pillars.items()
    ]
    return pd.DataFrame(rows, columns=["pillar", "mean", "low", "median", "high"])


def _fixed_rules(member: Member, profiles: Sequence[str]) -> dict[str, Indices]:
    """The masks of the rules of thumb: stepping down by age, and staying in one profile."""
    ages, count = member.age + np.arange(member.years), len(profiles)
    bands = np.searchsorted(np.linspace(_FIRST_BAND, _LAST_BAND, count - 1), ages, "right")
    stays = member.years * np.eye(count, dtype=np.intp)
    return {"age bands": np.bincount(bands, minlength=count)} | {
        f"always {name}": mask for name, mask in zip(profiles, stays, strict=True)
    }


def _rules_table(
    rules: Mapping[str, Indices], program: GlidePathProgram, fresh: GlidePathProgram | None
) -> pd.DataFrame:
    table = pd.DataFrame(
        {"rule": name} | path_figures(mask, program, fresh) for name, mask in rules.items()
    ).drop(columns=["fresh_low", "fresh_high", "state_replacement_rate"], errors="ignore")
    if program.objective != "goal":
        scores = [
            objective_or_nan(program, mask, "objective for a fixed rule") for mask in rules.values()
        ]
        table.insert(2, "objective", scores)
    if program.constraints:
        table.insert(2, "allowed", program.allowed(np.array(list(rules.values()))))
    return table


def search_tables(details: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables of what the solver tells of its search, in a solution's `details`."""
    tables = {}
    for front in (name for name in ("frontier", "exact_frontier") if name in details):
        masks, shares, rates = details[front]
        columns = {
            "mask": map(format_mask, masks),
            "success_probability": shares,
            "tail_irr": rates,
        }
        tables[front] = pd.DataFrame({name: list(values) for name, values in columns.items()})
    if best := details.get("convergence"):
        tables["convergence"] = pd.DataFrame({"generation": range(1, len(best) + 1), "best": best})
    if len(runs := details.get("runs", ())) > 1:
        rows = [(seed, objective, format_mask(mask)) for seed, objective, mask in runs]
        tables["runs"] = pd.DataFrame(rows, columns=["seed", "objective", "mask"])
    # A search may have seen only paths that a user's objective scores as -inf.
    return {name: table.replace(-np.inf, np.nan) for name, table in tables.items()}
