"""Glide paths and adaptive policies, in words and plots."""

from functools import partial

import numpy as np
import pandas as pd

from pensopt.core.result import Result
from pensopt.reports.view import (
    BLUE,
    GREY,
    RED,
    Axes,
    Chart,
    View,
    literal,
    money_axis,
    percent_axis,
    ranked_bars,
)
from pensopt.reports.wording import count, figure

_MOST_MEMBERS = 24


def _path_headline(result: Result) -> str:
    values, mask = result.values, result.tables["mask"].query("years > 0")
    steps = ", ".join(
        f"{count(n, 'year')} in {name}"
        for name, n in zip(mask["profile"], mask["years"], strict=True)
    )
    fresh = (
        f" ({values['fresh_probability']:.1%} of fresh ones)"
        if "fresh_probability" in values
        else ""
    )
    target = figure(100 * values["target_replacement_rate"], 3)
    return (
        f"A replacement rate of {target}% is reached in {values['success_probability']:.1%} "
        f"of the scenarios{fresh}, by {steps}.{_criterion(result)}"
    )


def _criterion(result: Result) -> str:
    """What was maximized, since a rule in the table may reach the target more often."""
    values = result.values
    if "required_probability" not in values:  # a result stored by an earlier release
        return ""
    required, tail = (figure(100 * values[key], 3) for key in ("required_probability", "tail"))
    if values["success_probability"] < values["required_probability"] - 1e-9:
        return f" No path found reaches it in the {required}% required, so this is the surest."
    return (
        f" Of the paths found that reach it in at least {required}%, this has the best mean return "
        f"in the worst {tail}% of scenarios: {values['tail_irr']:.2%} a year."
    )


def _path(result: Result, axes: Axes) -> None:
    mask = result.tables["mask"]
    axes.barh(range(len(mask)), mask["years"], left=mask["from_age"], color=BLUE, height=0.7)
    ranked_bars(axes, list(mask["profile"]), np.nan)
    axes.set_xlim(mask["from_age"].min(), mask["from_age"].min() + mask["years"].sum())


def _distribution(result: Result, axes: Axes) -> None:
    table = result.tables["distribution"]
    axes.plot(table["replacement_rate"], 1 - table["quantile"], color=BLUE, linewidth=2)
    axes.axvline(result.values["target_replacement_rate"], color=RED, ls=":", label="target")
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)


def _frontier(result: Result, axes: Axes) -> None:
    rules = result.tables["rules"]
    if (frontier := result.tables.get("frontier")) is not None:
        axes.plot(
            frontier["success_probability"],
            frontier["tail_irr"],
            ".-",
            color=BLUE,
            ms=3,
            label="frontier",
        )
    axes.plot(
        rules["success_probability"][1:],
        rules["tail_irr"][1:],
        "o",
        color=GREY,
        label="fixed rules",
    )
    axes.plot(
        rules["success_probability"][:1],
        rules["tail_irr"][:1],
        "*",
        color=RED,
        ms=12,
        label="best path",
    )
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)


def _convergence(result: Result, axes: Axes) -> None:
    table = result.tables["convergence"]
    axes.step(table["generation"], table["best"], where="post", color=BLUE, label="best so far")
    if "gap_to_optimum" in result.values:
        optimum = result.objective + result.values["gap_to_optimum"]
        axes.axhline(optimum, color=RED, ls=":", label="true optimum")


def _path_charts(result: Result) -> list[Chart]:
    charts = [
        Chart("Glide path", partial(_path, result), "age"),
        Chart(
            "Chance of at least this pension", partial(_distribution, result), "replacement rate"
        ),
        Chart("Tail IRR against success", partial(_frontier, result), "success probability"),
    ]
    if "convergence" in result.tables:
        charts.append(
            Chart("Convergence", partial(_convergence, result), "generation", "objective")
        )
    return charts


def _members_headline(result: Result) -> str:
    values = result.values
    members = count(values["members"], "member")
    return f"{values['members_meeting_goal']:,} of {members} can meet their goal."


def _members_digest(result: Result) -> dict[str, pd.DataFrame]:
    shown = ["member", "mask", "success_probability", "fresh_probability", "tail_irr"]
    return {"best_paths": result.tables["members"].filter(shown)}


def _members_charts(result: Result) -> list[Chart]:
    table = result.tables["members"]

    def chances(axes: Axes) -> None:
        axes.hist(table["success_probability"], bins=20, range=(0, 1), color=BLUE, rwidth=0.9)
        axes.locator_params(axis="y", integer=True)
        percent_axis(axes.xaxis)

    def paths(axes: Axes) -> None:
        shown = table.head(_MOST_MEMBERS)
        years = np.array([mask.split() for mask in shown["mask"]], dtype=int)
        starts = shown["age"].to_numpy()[:, None] + np.cumsum(years, axis=1) - years
        for at, profile in enumerate(result.tables["profiles"]["profile"]):
            axes.barh(range(len(shown)), years[:, at], left=starts[:, at], label=literal(profile))
        ranked_bars(axes, list(shown["member"]), np.nan)
        axes.tick_params(axis="y", labelsize=6.5)

    first = f" of the first {_MOST_MEMBERS}" if len(table) > _MOST_MEMBERS else ""
    return [
        Chart("Members by success probability", chances),
        Chart(f"Glide paths{first}", paths, "age"),
    ]


def _policy_map(result: Result, axes: Axes) -> None:
    grid = result.tables["policy"].pivot(index="wealth", columns="year", values="volatility")
    mesh = axes.pcolormesh(
        grid.columns, grid.index, grid.to_numpy(), cmap="YlOrRd", rasterized=True
    )
    percent_axis(axes.figure.colorbar(mesh, ax=axes, label="volatility chosen").ax.yaxis)
    axes.axhline(result.values["goal"], color="black", ls=":", label="goal")
    axes.set_ylim(grid.index.min(), grid.index.max())
    axes.locator_params(axis="x", integer=True)
    money_axis(axes.yaxis)


def _policy_charts(result: Result) -> list[Chart]:
    def approaches(axes: Axes) -> None:
        table = result.tables["approaches"]
        ranked_bars(
            axes, list(table["approach"].str.replace("_", " ")), table["success_probability"]
        )
        percent_axis(axes.xaxis)

    compared = [Chart("Success probability", approaches)] if "approaches" in result.tables else []
    mapped = Chart("Policy map", partial(_policy_map, result), "year", "wealth")
    return [mapped, *compared] if len(result.tables["policy"]) else compared


def _policy_headline(result: Result) -> str:
    values = result.values
    if "approaches" not in result.tables:
        return (
            f"The best policy reaches {figure(values['goal'])} with probability "
            f"{values['success_probability']:.1%} "
            f"({values['simulated_probability']:.1%} in simulation)."
        )
    return (
        f"Adapting to wealth reaches the goal in {values['adaptive_probability']:.1%} "
        f"of scenarios, "
        f"or {values['falling_risk_probability']:.1%} if risk may only fall; "
        f"the best fixed path, in {values['fixed_path_probability']:.1%}."
    )


LIFECYCLE = View(_path_headline, _path_charts, ("rules", "runs"))
MEMBERS = View(_members_headline, _members_charts, (), _members_digest)
POLICY = View(_policy_headline, _policy_charts, ("approaches",))
