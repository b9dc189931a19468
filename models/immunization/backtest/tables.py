"""The tables of a back-test's result, from its strategies' outcomes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pensopt.models.immunization.backtest.strategy_run import Outcomes
from pensopt.scenarios.path_curves import PathOrigins

_MOST_TRADES = 100_000  # rows, beyond which the later of the traced paths are left out
_PATH_COLUMNS = (
    "strategy",
    "path",
    "surplus",
    "turnover",
    "starting_surplus_ratio",
    "surplus_ratio",
)


def path_table(outcomes: pd.DataFrame, origins: PathOrigins | None) -> pd.DataFrame:
    """A row for each strategy and path, with the path's start if it has `origins`."""
    table = outcomes[list(_PATH_COLUMNS)]
    if origins is None:
        return table
    path = table["path"].to_numpy() - 1
    start = np.array([day.isoformat() for day in origins.start], object)
    return table.assign(start=start[path], tenors_change=origins.tenors_change[path])


def trade_table(outcomes: Mapping[str, Outcomes]) -> pd.DataFrame:
    """Every strategy's trades on the first path, and on the next ones while there is room."""
    tables = [
        pd.DataFrame({"strategy": name, **_concatenate_columns(part.trades)}).sort_values(
            "path", kind="stable"
        )
        for name, part in outcomes.items()
    ]
    table = pd.concat(tables, ignore_index=True)
    rows_up_to = table["path"].rank(method="max")
    return table[(table["path"] == 1) | (rows_up_to <= _MOST_TRADES)].reset_index(drop=True)


def _concatenate_columns(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}


def summary_table(outcomes: pd.DataFrame) -> pd.DataFrame:
    """A row for each strategy, over all its paths."""
    return outcomes.groupby("strategy", sort=False, as_index=False).agg(
        cost=("cost", "mean"),
        mean_surplus=("surplus", "mean"),
        std_surplus=("surplus", "std"),
        p5_surplus=("surplus", lambda surplus: surplus.quantile(0.05)),
        turnover=("turnover", "mean"),
        unmatched_share=("unmatched", "mean"),
        starting_surplus_ratio=("starting_surplus_ratio", "mean"),
        mean_surplus_ratio=("surplus_ratio", "mean"),
        std_surplus_ratio=("surplus_ratio", "std"),
        worst_surplus_ratio=("surplus_ratio", "min"),
    )
