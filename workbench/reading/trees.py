"""Scenario trees, as a table with a row for each node."""

from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, show
from pensopt.files import to_csv, write_text
from pensopt.reading import vocabulary
from pensopt.reading.headers import rate_divisor, stem
from pensopt.reading.layout import Layout
from pensopt.reading.source import Source, open_table
from pensopt.reading.table import Table, TableOptions
from pensopt.scenarios.trees.tree import COLUMNS, ScenarioTree

TREE = Layout(vocabulary.TREE, scaled=("return",), open=True)


def read_tree(source: Source, **options: Unpack[TableOptions]) -> ScenarioTree:
    """Read a row for each node but the root from `source`: a path or a table.

    The columns are `node`, `parent`, `probability` given the parent, `time` in years, and
    optionally `payment` and `liability` in money. Every other column is an asset's return over
    the step that ends at the node. `options` are those of every table: `unit` is that of the
    returns, and `scale` names the columns that it multiplies.
    """
    table = open_table(source, TREE, options)
    if isinstance(options.get("scale"), int | float):
        raise InputError(f"{table.name}: say what to scale, as in scale = {{ payment = 1e6 }}.")
    named = [role for role in table.roles if role not in COLUMNS]
    assets = sorted({*named, *table.others()}, key=table.roles.__getitem__)
    _refuse_slips(table, assets)
    with table.blame():
        return ScenarioTree.from_nodes(
            table.text("node"),
            table.text("parent", blank=""),
            _probabilities(table),
            table.years("time"),
            {name: table.rates(name, plausible=np.inf) for name in assets},
            *(table.numbers(role) if role in table else 0.0 for role in ("payment", "liability")),
        )


def _probabilities(table: Table) -> Array:
    header = table.source.full_name(table.column("probability"))
    return table.numbers("probability") / (rate_divisor(header) or 1)


def _refuse_slips(table: Table, assets: list[str]) -> None:
    """A misspelt `payment` would otherwise be an asset that returns hundreds of percent."""
    absent = [role for role in COLUMNS if role not in table]
    for name in assets:
        named = name in table.options.get("columns", {})
        if not named and (near := get_close_matches(stem(name), absent, 1, 0.8)):
            raise InputError(
                f"{table.name}: the column {show(name)} would be read as an asset's returns. "
                f"Did you mean {near[0]!r}? If it is an asset, name it in `columns`."
            )


def save_tree(tree: ScenarioTree, path: str | PathLike[str]) -> None:
    """Write `tree` to `path`, a `.csv` file that `read_tree` reads back."""
    if Path(path).suffix != ".csv":
        raise InputError(f"cannot save a tree to {path}. End the name in .csv.")
    write_text(Path(path), to_csv(tree.table()))
