"""A path of levers, in the scheme's terms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.result import Scalar
from pensopt.models.balance.formulation import Balancing
from pensopt.models.balance.projection import Path
from pensopt.models.balance.settings import LEVERS
from pensopt.programs.base import TOLERANCE

_MOST_NAMED = 12


def costs(problem: Balancing, table: pd.DataFrame) -> dict[str, float]:
    """Each cost on this projection, by name."""
    return {cost.name: float(cost.values(_path(table))[0]) for cost in problem.cost_measures}


def _path(table: pd.DataFrame) -> Path:
    return {str(name): column.to_numpy() for name, column in table.items()}


def bounds(problem: Balancing, table: pd.DataFrame) -> pd.DataFrame:
    """Each entry of the model's own constraints on this projection, in the constraint's unit."""
    frames = []
    for requirement in problem.requirements:
        value = requirement.measure.values(_path(table))
        slack = np.minimum(value - requirement.lower, requirement.upper - value)
        allowed = TOLERANCE * requirement.size
        rows = {
            "constraint": requirement.measure.name if requirement.years else requirement.row_names,
            "year": np.array(requirement.years or [None] * len(value)),
            "value": value,
            "lower": np.where(np.isinf(requirement.lower), np.nan, requirement.lower),
            "upper": np.where(np.isinf(requirement.upper), np.nan, requirement.upper),
            "slack": slack,
            "state": np.select(
                [slack < -allowed, slack <= allowed], ["broken", "binding"], "slack"
            ),
        }
        frames.append(pd.DataFrame(rows))
    return pd.concat(frames, ignore_index=True)


def measures(problem: Balancing, table: pd.DataFrame) -> dict[str, Scalar]:
    """The penalty, the latent debt and the extremes of this projection, after year 0."""
    later = {name: column.to_numpy()[1:] for name, column in table.items()}
    deficit = later["benefits"] - later["contributions"]
    penalty = problem.penalty.of(later["replacement_rate"], later["contribution_rate"])
    figures: dict[str, Scalar] = {
        "penalty": float(np.sum(penalty)),
        "latent_debt": float(problem.scheme.debt_per_deficit[1:] @ deficit),
        "max_deficit_ratio": float(later["deficit_ratio"].max()),
        "min_replacement_rate": float(later["replacement_rate"].min()),
        "max_contribution_rate": float(later["contribution_rate"].max()),
        "final_buffer_fund": float(later["buffer_fund"][-1]),
    }
    if "retirement_delay" in later:
        figures["final_retirement_delay"] = float(later["retirement_delay"][-1])
    return figures


def breaches(problem: Balancing, table: pd.DataFrame, yearly: bool = False) -> pd.DataFrame:
    """Each limit that the path breaks, by year, with the amount over it.

    The levers are tested at each review, or in every year if they change `yearly`.
    """
    limits, reviews = problem.limits, list(problem.years if yearly else problem.reviews)

    def tests() -> Iterator[tuple[str, list[int], Array, float]]:
        debt = np.array([measures(problem, table)["latent_debt"]], dtype=float)
        yield "latent_debt", [problem.years[-1]], abs(debt), limits.latent_debt
        deficits = table["deficit_ratio"].to_numpy()[1:]
        yield "deficit_ratio", list(problem.years), deficits, limits.deficit_ratio
        for lever in LEVERS:
            path = table[f"{lever}_lever"].to_numpy()[[0, *reviews]]
            yield f"{lever}_range", reviews, abs(path[1:] - 1), limits.of(lever)[0]
            yield f"{lever}_step", reviews, abs(path[1:] / path[:-1] - 1), limits.of(lever)[1]

    rows = [
        (name, year, size, limit, size - limit)
        for name, years, sizes, limit in tests()
        for year, size in zip(years, sizes, strict=True)
        if size > limit + TOLERANCE
    ]
    if problem.constraints:
        for row in bounds(problem, table).query("state == 'broken'").to_dict("records"):
            end = row["lower"] if row["value"] < row["lower"] else row["upper"]
            rows.append((row["constraint"], row["year"], row["value"], end, -row["slack"]))
    frame = pd.DataFrame(rows, columns=["limit", "year", "size", "allowed", "excess"])
    if frame["year"].isna().any():  # pandas has made the other years floats
        frame["year"] = np.array([row[1] for row in rows], dtype=object)
    return frame


def breaches_in_words(table: pd.DataFrame) -> str:
    """A `table` of breaches as a phrase, with the worst excess and the years of each limit."""

    def words(name: str) -> str:
        rows = table[table["limit"] == name]
        worst = rows.iloc[rows["excess"].to_numpy().argmax()]
        limit, excess = f"{name} ({worst['allowed']:g})", f"{worst['excess']:.4g}"
        if name == "latent_debt" or rows["year"].isna().all():
            return f"{limit} by {excess}"
        return f"{limit} by up to {excess} in {year_spans(list(rows['year']))}"

    names = list(table["limit"].unique())
    rest = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(map(words, names[:_MOST_NAMED])) + rest


def year_spans(years: list[int]) -> str:
    """Rising `years` in words, such as `years 3-7, 12`."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    spans = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"year{'s' * (len(years) > 1)} {spans}"
