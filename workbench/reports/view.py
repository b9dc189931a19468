"""How one kind of model is presented. Importing this does not import matplotlib."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from pensopt.core.result import Result

Axes: TypeAlias = Any

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#2166ac",
    "#e08214",
    "#1b9e77",
    "#c0392b",
    "#7b5ea7",
    "#8a8f98",
)


@dataclass(frozen=True)
class Chart:
    """A plot with a `title`. `draw` takes matplotlib axes, which are labelled `x` and `y`."""

    title: str
    draw: Callable[[Axes], None]
    x: str = ""
    y: str = ""


@dataclass(frozen=True)
class View:
    """How a model's results are shown, when they have an answer.

    Args:
        headline: from a result to the answer in a sentence.
        charts: from a result to its plots.
        tables: the names of those that a terminal shows, and a page opens.
        digest: from a result to extracts of its tables, which are shown with them.
    """

    headline: Callable[[Result], str]
    charts: Callable[[Result], Sequence[Chart]] = lambda result: ()
    tables: tuple[str, ...] = ()
    digest: Callable[[Result], dict[str, pd.DataFrame]] | None = None


def literal(text: object, most: int = 40) -> str:
    """A user's text as a plot label: short, and never read as mathematics or a hidden label."""
    words = "".join(char if char.isprintable() else " " for char in str(text)).lstrip("_")
    return (words if len(words) <= most else words[: most - 1] + "…").replace("$", r"\$")


def percent_axis(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 6) + 0.0:g}%")


def money_axis(axis: Any) -> None:
    def short(value: float, _: object) -> str:
        for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
            if abs(value) >= size:
                return f"{value / size:g}{suffix}"
        return f"{round(value, 12) + 0.0:g}"

    axis.set_major_formatter(short)


def fan(axes: Axes, time: Any, percentiles: Mapping[int, Any], color: str = BLUE) -> None:
    """Bands between the 5th, 25th, 75th and 95th `percentiles` by `time`, and the median's line."""
    for low, high, shade in ((5, 95, 0.15), (25, 75, 0.3)):
        band, label = (percentiles[low], percentiles[high]), f"{low}% to {high}%"
        axes.fill_between(time, *band, color=color, alpha=shade, lw=0, label=label)
    axes.plot(time, percentiles[50], color=color, label="median")


def ranked_bars(axes: Axes, names: Sequence[object], values: Any, color: Any = BLUE) -> None:
    """Horizontal bars, the first on top."""
    axes.barh(range(len(names)), values, color=color, height=0.7)
    axes.set_yticks(range(len(names)), [literal(name) for name in names])
    margin = max(0.6, 2.5 - len(names) / 2)
    axes.set_ylim(len(names) - 1 + margin, -margin)
    axes.grid(axis="y", visible=False)
