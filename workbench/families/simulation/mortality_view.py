"""A fitted trend of mortality, in words and plots."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pensopt.core.result import Result
from pensopt.reports.formatting import figure
from pensopt.reports.plotting import BLUE, fan
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent
_NAMES = {"lee-carter": "Lee-Carter", "cbd": "Cairns-Blake-Dowd"}
_INDICES = {
    "k": "The index of mortality, k",
    "k_1": "The level of mortality, k₁",
    "k_2": "Its slope with age, k₂",
}
_AGE_EFFECTS = {"a": "Mean mortality by age, a", "b": "Each age's share of a change, b"}


def trend_view(result: Result) -> View | None:
    """The view of a calibration, if its `result` is a trend of mortality."""
    if result.values.get("process") not in _NAMES:
        return None
    meanings = read_meanings(_FOLDER / "calibration.toml", _FOLDER / "mortality.toml")
    return View(_headline, _charts, ("parameters",), **meanings)


def _headline(result: Result) -> str:
    values, cells = result.values, result.tables["residuals"]
    name = _NAMES[str(values["process"])]
    ages, years = (f"{cells[key].min()} to {cells[key].max()}" for key in ("age", "year"))
    if not values["converged"]:
        return f"The {name} fit has not converged. Do not rely on its parameters."
    _, drift, error = result.tables["parameters"].iloc[0]
    return (
        f"{name}, fitted to ages {ages} in {years}: the index of mortality moves by "
        f"{figure(drift, 3)} ± {figure(error, 2) or '?'} a year."
    )


def _charts(result: Result) -> list[Chart]:
    tables = result.tables
    fans = [
        Chart(_INDICES[str(name)], partial(_draw_index, tables["period_index"], rows), "year")
        for name, rows in tables["fan"].groupby("series", sort=False)
    ]
    by_age = [
        Chart(title, partial(_draw_by_age, tables["age_effects"], column), "age")
        for column, title in _AGE_EFFECTS.items()
        if "age_effects" in tables
    ]
    residuals = Chart("Residuals", partial(_draw_residuals, tables["residuals"]), "year", "age")
    return [*fans, *by_age, residuals]


def _draw_index(fitted: pd.DataFrame, ahead: pd.DataFrame, axes: Axes) -> None:
    axes.plot(fitted["year"], fitted[ahead["series"].iloc[0]], color="black", lw=1, label="fitted")
    fan(axes, ahead, "year")


def _draw_by_age(table: pd.DataFrame, column: str, axes: Axes) -> None:
    axes.plot(table["age"], table[column], color=BLUE)


def _draw_residuals(cells: pd.DataFrame, axes: Axes) -> None:
    """A heat map, in which a year of birth that the model misses shows as a diagonal."""
    grid = cells.pivot(index="age", columns="year", values="residual")
    limit = max(float(np.percentile(cells["residual"].abs(), 99)), 3)
    mesh = axes.pcolormesh(grid.columns, grid.index, grid, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.figure.colorbar(mesh, ax=axes, label="red: more deaths than fitted")
    axes.grid(visible=False)
    axes.locator_params(integer=True)
