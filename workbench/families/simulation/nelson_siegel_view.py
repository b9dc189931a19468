"""The Nelson-Siegel model fitted to past curves, in words and plots."""

from functools import partial
from pathlib import Path

import pandas as pd

from pensopt.core.result import Result
from pensopt.reports.formatting import figure
from pensopt.reports.plotting import BLUE, GREY, percent_axis
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import Axes, Chart, View
from pensopt.scenarios.rates.nelson_siegel import FACTORS

_FOLDER = Path(__file__).parent


def nelson_siegel_view(result: Result) -> View | None:
    """The view of a calibration, if its `result` is a fit to whole curves."""
    if result.values.get("process") != "nelson-siegel":
        return None
    meanings = read_meanings(_FOLDER / "calibration.toml", _FOLDER / "nelson-siegel.toml")
    key_figures = ("rms_error", "expected_change", "level_mean", "level_persistence")
    return View(_headline, _charts, ("parameters",), key_figures=key_figures, **meanings)


def _headline(result: Result) -> str:
    values, days = result.values, result.tables["factors"]["day"]
    change = 1e4 * values["expected_change"]
    return (
        f"Three factors fit {values['observations']:,} monthly curves, from {days.iloc[0]} to "
        f"{days.iloc[-1]}, with a typical error of {figure(1e4 * values['rms_error'], 2)} bp. The "
        f"model expects the 20-year rate to {'rise' if change > 0 else 'fall'} by "
        f"{figure(abs(change), 2)} bp in one year."
    )


def _charts(result: Result) -> list[Chart]:
    months, curve = result.tables["factors"], result.tables["curve"]
    return [
        Chart("Level, slope and curvature", partial(_draw_factors, months), "year"),
        Chart("Error of each month's fit", partial(_draw_errors, months), "year", "bp"),
        Chart(f"Spot rates on {months['day'].iloc[-1]}", partial(draw_curve, curve), "years"),
    ]


def _years(months: pd.DataFrame) -> "pd.Series[float]":
    days = pd.to_datetime(months["day"]).dt
    return days.year + days.dayofyear / 366


def _draw_factors(months: pd.DataFrame, axes: Axes) -> None:
    for column in FACTORS:
        axes.plot(_years(months), months[column], lw=1, label=column)
    percent_axis(axes.yaxis)


def _draw_errors(months: pd.DataFrame, axes: Axes) -> None:
    axes.plot(_years(months), 1e4 * months["rms_error"], color=BLUE, lw=1)
    axes.set_ylim(bottom=0)


def draw_curve(curve: pd.DataFrame, axes: Axes) -> None:
    """A day's observed spot rates, beside those of a fitted model."""
    axes.plot(curve["time"], curve["observed"], "o", color=GREY, label="observed")
    axes.plot(curve["time"], curve["fitted"], color=BLUE, label="fitted")
    percent_axis(axes.yaxis)
