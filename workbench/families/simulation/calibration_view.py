"""A process fitted to a history, in words and plots."""

from functools import partial
from pathlib import Path

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.families.simulation.mortality_view import trend_view
from pensopt.families.simulation.nelson_siegel_view import draw_curve, nelson_siegel_view
from pensopt.reports.formatting import figure
from pensopt.reports.plotting import literal, percent_axis
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent


def _headline(result: Result) -> str:
    first = result.tables["parameters"].head(4).itertuples(index=False)
    estimates = ", ".join(
        f"{name} {figure(value, 3)} ± {figure(error, 2) or '?'}" for name, value, error in first
    )
    return f"Fitted to {result.values['observations']:,} observations: {estimates}."


def _charts(result: Result) -> list[Chart]:
    def history(axes: Axes) -> None:
        table = result.tables["history"].set_index("time").iloc[:, :6]
        if result.values["process"] == "assets":
            table = (1 + table).cumprod()
            axes.set(yscale="log", ylabel="growth of 1")
        elif result.values["process"] != "gbm":
            percent_axis(axes.yaxis)
        axes.plot(table.index, table.to_numpy(), lw=1, label=[literal(name) for name in table])

    charts = [Chart("History", history, "year")]
    if "curve" in result.tables:
        charts.append(Chart("Spot rates", partial(draw_curve, result.tables["curve"]), "years"))
    return charts


@register("view", "calibration")
def _view() -> View:
    return View(
        _headline,
        _charts,
        ("parameters", "curve"),
        variant=lambda result: trend_view(result) or nelson_siegel_view(result),
        **read_meanings(_FOLDER / "calibration.toml"),
    )
