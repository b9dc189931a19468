"""One member's glide path, in words and plots."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pensopt.core.checks import Mask
from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.families.lifecycle.scores import glide_path_scoring
from pensopt.families.lifecycle.wording import (
    ObjectiveWording,
    constraints_sentence,
    objective_wording,
)
from pensopt.reports.formatting import count, figure
from pensopt.reports.given import is_given
from pensopt.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    RED,
    literal,
    percent_axis,
    ranked_bars,
)
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent


def _front_sentence(result: Result) -> str:
    if "hypervolume_share" not in result.values:
        return ""
    return (
        f" The front found has {count(len(result.tables['frontier']), 'path')}, and "
        f"{result.values['hypervolume_share']:.2%} of the exact front's hypervolume."
    )


def _path_headline(result: Result) -> str:
    return _path_sentences(result) + _pillars_sentence(result)


def _pillars_sentence(result: Result) -> str:
    if (table := result.tables.get("pillars")) is None:
        return ""
    state, fund, _ = table["mean"]
    return f" On average the state pays {state:.1%} of the last salary, and the fund {fund:.1%}."


def _path_sentences(result: Result) -> str:
    values, mask = result.values, result.tables["mask"].query("years > 0")
    steps = ", ".join(
        f"{count(years, 'year')} in {name}"
        for name, years in zip(mask["profile"], mask["years"], strict=True)
    )
    fresh = (
        f" ({values['fresh_probability']:.1%} of fresh ones)"
        if "fresh_probability" in values
        else ""
    )
    target = figure(100 * values["target_replacement_rate"], 3)
    success = (
        f"A replacement rate of {target}% is reached in {values['success_probability']:.1%} "
        f"of the scenarios{fresh}"
    )
    if is_given(result):
        return f"{success}, by {steps}. {_given_score(result)}"
    if (objective := objective_wording(result)) is None:
        words = f"{success}, by {steps}.{_criterion_sentence(result)}"
    elif values["objective_kind"] == "success":
        words = f"{success}, by {steps}. No path found has a better chance of it."
    else:
        score = objective.format(result.objective)
        if "fresh_objective" in values:
            score += f" ({objective.format(values['fresh_objective'])} on fresh scenarios)"
        words = (
            f"Of the paths found, the best {objective.sentence} is {score}, by {steps}. {success}."
        )
    return words + constraints_sentence(result) + _front_sentence(result)


def _given_score(result: Result) -> str:
    """How a given path scores. It was not chosen, so nothing is said of other paths."""
    values, objective = result.values, objective_wording(result)
    if objective is not None and values["objective_kind"] != "success":
        score = "not finite" if result.objective is None else objective.format(result.objective)
        return f"Its {objective.sentence} is {score}."
    required, tail = (figure(100 * values[key], 3) for key in ("required_probability", "tail"))
    is_met = values["success_probability"] >= values["required_probability"] - 1e-9
    return (
        f"That {'meets' if is_met else 'is short of'} the {required}% required. Its mean return in "
        f"the worst {tail}% of scenarios is {values['tail_irr']:.2%} a year."
    )


def _criterion_sentence(result: Result) -> str:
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


def _draw_path(result: Result, axes: Axes) -> None:
    mask = result.tables["mask"]
    axes.barh(range(len(mask)), mask["years"], left=mask["from_age"], color=BLUE, height=0.7)
    ranked_bars(axes, list(mask["profile"]), np.nan)
    axes.set_xlim(mask["from_age"].min(), mask["from_age"].min() + mask["years"].sum())


def _draw_distribution(result: Result, axes: Axes) -> None:
    table = result.tables["distribution"]
    axes.plot(table["replacement_rate"], 1 - table["quantile"], color=BLUE, linewidth=2)
    axes.axvline(result.values["target_replacement_rate"], color=RED, ls=":", label="target")
    kind = result.values.get("objective_kind")
    label = {"utility": "certainty equivalent", "tail-mean": "tail mean"}.get(str(kind))
    if label and result.objective is not None:
        axes.axvline(result.objective, color=GREEN, ls="--", label=label)
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)


def _draw_pillars(result: Result, axes: Axes) -> None:
    """Draw the fund's pension from where the state's ends, and the two together below them."""
    table = result.tables["pillars"]
    state, fund, _ = table["mean"]
    axes.barh([0, 2], state, color=GREY, height=0.6)
    axes.barh([1, 2], fund, left=state, color=BLUE, height=0.6)
    starts = np.array([0, state, 0])
    axes.hlines(range(3), starts + table["low"], starts + table["high"], color="black")
    axes.axvline(result.values["target_replacement_rate"], color=RED, ls=":", label="target")
    means = zip(table["pillar"], table["mean"], strict=True)
    ranked_bars(axes, [f"{pillar}, {mean:.1%}" for pillar, mean in means], np.nan)
    percent_axis(axes.xaxis)


def _cost_charts(table: pd.DataFrame) -> list[Chart]:
    """The cost indicator by horizon, unless it is blank throughout."""
    costs = table.set_index("profile").astype(float)
    horizons = [int(column.removeprefix("years_")) for column in costs.columns]

    def draw(axes: Axes) -> None:
        for profile, row in costs.iterrows():
            axes.plot(horizons, row.to_numpy(), "o-", ms=4, label=literal(str(profile)))
        axes.set_xticks(horizons)
        axes.set_ylim(bottom=0)
        percent_axis(axes.yaxis)

    chart = Chart("Cost indicator", draw, "years in the fund", "return lost a year")
    return [chart] if (costs > 1e-12).any(axis=None) else []


def _is_allowed(rules: pd.DataFrame) -> Mask:
    return rules["allowed"].to_numpy(bool) if "allowed" in rules else np.ones(len(rules), bool)


def _draw_rules(result: Result, objective: ObjectiveWording, axes: Axes) -> None:
    """Draw each rule's score as a dot: they may differ little, and a bar would start at 0."""
    rules = result.tables["rules"]
    scores, allowed = rules["objective"].to_numpy(float), _is_allowed(rules)
    names = [
        name if is_allowed else f"{name} (not allowed)"
        for name, is_allowed in zip(rules["rule"], allowed, strict=True)
    ]
    for row, (score, is_allowed) in enumerate(zip(scores, allowed, strict=True)):
        color, marker, size = (GREY, "o", 7) if row else (RED, "*", 12)
        axes.plot(score, row, marker, color=color, mfc=color if is_allowed else "none", ms=size)
    ranked_bars(axes, names, np.nan)
    axes.grid(axis="y", visible=True)
    if objective.percent:
        percent_axis(axes.xaxis)


def _draw_frontier(result: Result, axes: Axes) -> None:
    rules = result.tables["rules"]
    if (exact := result.tables.get("exact_frontier")) is not None:
        points = exact["success_probability"], exact["tail_irr"]
        axes.plot(*points, "o", color=GREEN, mfc="none", mew=0.6, ms=6, label="exact frontier")
    if (frontier := result.tables.get("frontier")) is not None:
        axes.plot(
            frontier["success_probability"],
            frontier["tail_irr"],
            ".-",
            color=BLUE,
            ms=3,
            label="frontier",
        )
    fixed, allowed = rules[1:], _is_allowed(rules)[1:]
    for part, face, label in (
        (fixed[allowed], GREY, "fixed rules"),
        (fixed[~allowed], "none", "not allowed"),
    ):
        if len(part):
            points = part["success_probability"], part["tail_irr"]
            axes.plot(*points, "o", color=GREY, mfc=face, label=label)
    axes.plot(
        rules["success_probability"][:1],
        rules["tail_irr"][:1],
        "*",
        color=RED,
        ms=12,
        label=rules["rule"].iloc[0],
    )
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)


def _draw_convergence(result: Result, axes: Axes) -> None:
    table = result.tables["convergence"]
    axes.step(table["generation"], table["best"], where="post", color=BLUE, label="best so far")
    if "gap_to_optimum" in result.values:
        optimum = result.objective + result.values["gap_to_optimum"]
        axes.axhline(optimum, color=RED, ls=":", label="true optimum")
    if (objective := objective_wording(result)) and objective.percent:
        percent_axis(axes.yaxis)


def _path_charts(result: Result) -> list[Chart]:
    charts = [
        Chart("Glide path", partial(_draw_path, result), "age"),
        Chart(
            "Chance of at least this pension",
            partial(_draw_distribution, result),
            "replacement rate",
        ),
    ]
    if "pillars" in result.tables:
        title = "The two pillars: mean, and 5% to 95% of scenarios"
        charts.append(Chart(title, partial(_draw_pillars, result), "replacement rate"))
    if objective := objective_wording(result):
        draw = partial(_draw_rules, result, objective)
        charts.append(Chart("The objective against fixed rules", draw, objective.axis))
    if not objective or "frontier" in result.tables:
        draw = partial(_draw_frontier, result)
        charts.append(Chart("Bad-case return against success", draw, "chance of success", "a year"))
    if "cost_indicator" in result.tables:
        charts += _cost_charts(result.tables["cost_indicator"])
    if "convergence" in result.tables:
        charts.append(
            Chart("Convergence", partial(_draw_convergence, result), "generation", "objective")
        )
    return charts


@register("view", "lifecycle")
def _lifecycle_view() -> View:
    return View(
        _path_headline,
        _path_charts,
        ("mask", "pillars", "rules", "cost_indicator", "runs"),
        key_figures=(
            "success_probability",
            "mean_replacement_rate",
            "state_replacement_rate",
            "tail_irr",
        ),
        title="A member's glide path",
        scoring=glide_path_scoring(),
        **read_meanings(_FOLDER / "lifecycle.toml"),
    )
