"""results.md: every value, table and column, from the files of meanings that the reports use."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from markdown_text import code, link, listing, page, table

from pensopt.core.registry import parts
from pensopt.reports.quantities import (
    COMMON_MEANINGS,
    EXPERIMENT_MEANINGS,
    Quantity,
    read_meanings,
)
from pensopt.reports.view import View

FAMILIES = Path(__file__).resolve().parent.parent / "workbench" / "families"
BALANCE_SHEET = FAMILIES / "immunization" / "balance_sheet.toml"  # it only overrules another file

INTRODUCTION = """\
# Values and tables

What each number in a result means. A result has an `objective`, single figures in `values`, and
`tables`; [Outputs](outputs.md#the-result) describes the rest of it. It has only those values,
tables and columns that apply to its study.

- A column that is not listed with its table is listed with the values, as "value or column".
- A `*` in a name stands for any text, such as an asset's name. In the meaning, that text is X.
- `percent` is how a report shows a decimal: the result itself holds 0.046 for 4.6%. `money` is in
  the unit of the inputs, and `objective` is whatever unit the objective has.
- Where reports call a number by another name, its meaning starts with that name, in italics."""


def is_used_by(path: Path, view: View) -> bool:
    """Whether the `view` defines all that the file of meanings at `path` does."""
    meanings = read_meanings(path)
    return (
        meanings["quantities"].keys() <= view.quantities.keys()
        and meanings["captions"].keys() <= view.captions.keys()
    )


def quantities_table(header: str, quantities: Mapping[str, Quantity]) -> str:
    rows = []
    for name, quantity in quantities.items():
        label = f"*{quantity.label}.* " if quantity.label else ""
        unit = "" if quantity.unit == "label" else quantity.unit
        rows.append((name, unit, (label + quantity.meaning).replace("{}", "X")))
    return table([header, "unit", "meaning"], rows) if rows else ""


def definitions(quantities: Mapping[str, Quantity], captions: Mapping[str, str]) -> Iterator[str]:
    """The objectives, the values, the tables, and then the columns of each table."""
    by_table: dict[str, dict[str, Quantity]] = {"objective": {}, "": {}}
    for key, quantity in quantities.items():
        prefix, _, name = key.partition(".")
        if name and "*" not in prefix:
            by_table.setdefault(prefix, {})[code(name)] = quantity
        elif key != "objective":
            by_table[""][code(key)] = quantity
    objectives = by_table.pop("objective")
    if "objective" in quantities:
        objectives["any other" if objectives else "any"] = quantities["objective"]
    yield quantities_table("objective", objectives)
    yield quantities_table("value or column", by_table.pop(""))
    if captions:
        yield table(["table", "holds"], [(code(name), text) for name, text in captions.items()])
    for name, columns in by_table.items():
        yield quantities_table(f"column of {code(name)}", columns)


def scores(views: Mapping[str, View]) -> Iterator[str]:
    """What a comparison adds for each model. Models that are scored alike share a section."""
    scorings = {model: view.scoring for model, view in views.items() if view.scoring}
    described = set()
    for model, scoring in scorings.items():
        alike = [name for name in scorings if scorings[name].quantities == scoring.quantities]
        if model not in described:
            yield f"### Comparing {listing(map(code, alike), 'or')}"
            yield from definitions(scoring.quantities, scoring.captions)
        described.update(alike)


def blocks() -> Iterator[str]:
    registered = sorted(parts("view").items())
    views = {model: part.factory() for model, part in registered if part.built_in}
    users = {
        path: {model for model, view in views.items() if is_used_by(path, view)}
        for path in (*sorted(FAMILIES.glob("*/*.toml")), COMMON_MEANINGS)
        if path != BALANCE_SHEET
    }
    # A model's own file is the one that it shares with the fewest others.
    owners: dict[Path, list[str]] = {}
    for model in views:
        used = [path for path in users if model in users[path]]
        owners.setdefault(min(used, key=lambda path: len(users[path])), []).append(model)
    headings = {path: listing(map(code, models)) for path, models in owners.items()}
    headings[BALANCE_SHEET] = "What differs for `immunization` with a balance sheet"
    headings[FAMILIES / "simulation" / "mortality.toml"] = "`calibration` of mortality"
    headings[FAMILIES / "simulation" / "nelson-siegel.toml"] = "`calibration` of whole curves"
    headings[FAMILIES / "lifecycle" / "default_path.toml"] = (
        "`lifecycle-members` with a default path"
    )
    headings[COMMON_MEANINGS] = "Shared by several models"
    headings[EXPERIMENT_MEANINGS] = "Comparisons and sweeps"
    links = {path: link(heading, heading) for path, heading in headings.items()}

    yield INTRODUCTION
    yield " · ".join(links.values())
    for path, heading in headings.items():
        yield f"## {heading}"
        models = set(owners.get(path, ()))
        if others := [links[other] for other in users if other != path and models & users[other]]:
            yield f"For a name that is not defined here, see {listing(others)}."
        meanings = read_meanings(path)
        yield from definitions(meanings["quantities"], meanings["captions"])
    yield from scores(views)


def results_page() -> str:
    return page(blocks())
