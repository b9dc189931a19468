"""Charts as matplotlib figures. pyplot is not used, so no window or global state is involved."""

import base64
import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from pensopt.core.errors import InputError
from pensopt.reports.view import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Chart, short_axis

_SIZE = (5.8, 3.7)  # inches, for one chart
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 11,
    "grid.color": "#e8eaed",
    "font.size": 9.5,
    "legend.frameon": False,
}


class _NotebookFigure(Figure):
    """A notebook shows plain figures only once pyplot has been imported."""

    currency: str | None = None  # for its axes of money

    def _repr_png_(self) -> bytes:
        return _encoded(self, "png")


def _encoded(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # a glyph missing from the font
        figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def combined(charts: Sequence[Chart], currency: str | None = None) -> Figure:
    """The `charts` in one figure, two to a row, with amounts in this `currency`."""
    if not charts:
        raise InputError("this result has nothing to plot. Read its status and explanation.")
    columns, rows = min(len(charts), 2), (len(charts) + 1) // 2
    with matplotlib.rc_context(_STYLE):
        size = (_SIZE[0] * columns, _SIZE[1] * rows)
        figure = _NotebookFigure(figsize=size, layout="constrained")
        figure.currency = currency
        panels = figure.subfigures(rows, columns, squeeze=False).ravel()
        for panel, chart in zip(panels, charts, strict=False):
            axes = panel.add_subplot()
            axes.set(title=chart.title, xlabel=chart.x, ylabel=chart.y)
            chart.draw(axes)
        for axes in figure.axes:
            _shorten_large_numbers(axes)
            if (labels := axes.get_legend_handles_labels()[1]) and axes.get_legend() is None:
                across = 2 if max(map(len, labels)) > 16 else 3 if len(labels) > 4 else 4
                axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=across)
    return figure


def _shorten_large_numbers(axes: Any) -> None:
    """Matplotlib's own labels would leave a factor such as 1e10 in the corner."""
    for axis in (axes.xaxis, axes.yaxis):
        untouched = type(axis.get_major_formatter()) is ScalarFormatter
        if untouched and max(map(abs, axis.get_view_interval())) >= 1e4:
            short_axis(axis)


def data_uri(chart: Chart, currency: str | None = None) -> str:
    """As an image, in which nothing can run."""
    svg = _encoded(combined([chart], currency), "svg")
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
