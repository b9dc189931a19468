"""A path of levers, in the scheme's terms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.result import Scalar
from pensopt.models.balance.programs import Balancing
from pensopt.models.balance.settings import LEVERS
from pensopt.programs.base import TOLERANCE


def projection(problem: Balancing, levers: Array, buffer_fund: float) -> pd.DataFrame:
    scheme = problem.scheme
    benefits, contributions = scheme.benefits(levers), scheme.base_contributions * levers[0]
    saved = np.append(buffer_fund, ((contributions - benefits) * scheme.discount)[1:])
    return pd.DataFrame(
        {
            "year": range(len(benefits)),
            "dependency_ratio": scheme.pensioners / scheme.actives,
            "replacement_rate": scheme.replacement_per_benefit * benefits,
            "contributions": contributions,
            "benefits": benefits,
            "deficit_ratio": benefits / contributions - 1,
            "equilibrium_rate": benefits / scheme.wage_bill,
            "contribution_rate": scheme.rate * levers[0],
            "buffer_fund": np.cumsum(saved) / scheme.discount,
            **{f"{name}_lever": lever for name, lever in zip(LEVERS, levers, strict=True)},
        }
    )


def measures(problem: Balancing, table: pd.DataFrame) -> dict[str, Scalar]:
    later = {name: column.to_numpy()[1:] for name, column in table.items()}
    deficit = later["benefits"] - later["contributions"]
    penalty = problem.penalty.of(later["replacement_rate"], later["contribution_rate"])
    return {
        "penalty": float(np.sum(penalty)),
        "latent_debt": float(problem.scheme.debt_per_deficit[1:] @ deficit),
        "max_deficit_ratio": float(later["deficit_ratio"].max()),
        "min_replacement_rate": float(later["replacement_rate"].min()),
        "max_contribution_rate": float(later["contribution_rate"].max()),
        "final_buffer_fund": float(later["buffer_fund"][-1]),
    }


def breaches(problem: Balancing, table: pd.DataFrame) -> pd.DataFrame:
    """Each limit that the path breaks, by year, with the amount over it."""
    limits, reviews = problem.limits, list(problem.reviews)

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
    return pd.DataFrame(rows, columns=["limit", "year", "size", "allowed", "excess"])


def breaches_in_words(table: pd.DataFrame) -> str:
    def words(name: str) -> str:
        rows = table[table["limit"] == name]
        limit, excess = f"{name} ({rows['allowed'].max():g})", f"{rows['excess'].max():.4g}"
        if name == "latent_debt":
            return f"{limit} by {excess}"
        return f"{limit} by up to {excess} in {year_spans(list(rows['year']))}"

    return "; ".join(map(words, table["limit"].unique()))


def year_spans(years: list[int]) -> str:
    """Such as `years 3-7, 12`."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    spans = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"year{'s' * (len(years) > 1)} {spans}"
