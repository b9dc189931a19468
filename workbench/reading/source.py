"""Opening a table from a file, a DataFrame or lists by column, and choosing its rows."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, get_type_hints

import numpy as np
import pandas as pd

from pensopt.core.checks import Mask, choice, number
from pensopt.core.errors import InputError, listed, show, unknown
from pensopt.reading.dates import DateOrder
from pensopt.reading.grid import read_grids
from pensopt.reading.layout import Cells, Layout, column_named, find_table, folded
from pensopt.reading.table import Table, TableOptions
from pensopt.reading.text import File
from pensopt.validation import validated

OPTION_TYPES = get_type_hints(TableOptions)


@dataclass(frozen=True, eq=False)
class Inline:
    """Lists by column. A scalar applies to all rows."""

    name: str
    columns: Mapping[str, Any] | pd.DataFrame


Source: TypeAlias = str | PathLike[str] | File | Inline | pd.DataFrame | Mapping[str, Any]


def open_table(
    source: Source, layout: Layout, options: TableOptions, usual_order: DateOrder | None = None
) -> Table:
    for key, value in options.items():
        choice("option", key, OPTION_TYPES)
        validated(key, value, OPTION_TYPES[key])
    if isinstance(source, str | PathLike):
        source = File.read(Path(source))
    if isinstance(source, File):
        reading = options.get("sheet"), options.get("encoding"), options.get("separator")
        cells = find_table(read_grids(source, *reading), layout, options.get("columns", {}))
    else:
        cells = _inline_cells(source if isinstance(source, Inline) else Inline("the table", source))
    table = Table(cells, layout, options, usual_order)
    scale = options.get("scale", {})
    for role, factor in scale.items() if isinstance(scale, Mapping) else [(None, scale)]:
        if role is not None and not layout.open:
            choice("role in scale", role, layout.roles)
        if not number("scale", factor):
            raise InputError("scale must not be 0.")
    for header, wanted in options.get("where", {}).items():
        _filter(table, header, wanted)
    return table


def _inline_cells(source: Inline) -> Cells:
    columns = {str(name): _plain(values) for name, values in source.columns.items()}
    lengths = {name: len(values) for name, values in columns.items() if isinstance(values, list)}
    if len(set(lengths.values())) > 1:
        sizes = listed(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"{source.name}: the lists differ in length ({sizes}). Make them equal.")
    count = max(lengths.values(), default=1)
    if not count:
        raise InputError(f"{source.name} has no rows. Add the data.")
    cells: list[Sequence[Any]] = [
        v if isinstance(v, list) else [v] * count for v in columns.values()
    ]
    return Cells(source.name, list(columns), cells, range(1, count + 1), ",", inline=True)


def _plain(values: Any) -> Any:
    """A list of Python values, or one such value."""
    if isinstance(values, pd.Series | pd.Index | np.ndarray):
        series = pd.Series(values)
        return series.astype(object).where(series.notna(), None).tolist()
    if isinstance(values, list | tuple | range):
        return [value.item() if isinstance(value, np.generic) else value for value in values]
    return values.item() if isinstance(values, np.generic) else values


def _filter(table: Table, header: str, wanted: Any) -> None:
    """Keep the rows with this value, one of these values, or within {min, max, not}."""
    column = table.roles.get(header)
    column = column_named(table.name, table.headers, header) if column is None else column
    role = f"where {header}"
    table.roles[role] = column
    tests = wanted if isinstance(wanted, Mapping) else {"is": wanted}
    for test, value in tests.items():
        if test in ("min", "max"):
            kept = _compare(table, role, operator.ge if test == "min" else operator.le, value)
        elif test in ("is", "not"):
            values = value if isinstance(value, list | tuple) else [value]
            found = [_compare(table, role, operator.eq, one) for one in values]
            kept = np.any([np.zeros(len(table), bool), *found], axis=0) ^ (test == "not")
        else:
            raise unknown(f"test in where.{header}", test, ("is", "not", "min", "max"))
        if not kept.any():
            seen = listed(map(show, dict.fromkeys(table.text(role, ""))), 8)
            raise InputError(
                f"{table.name}: no row is left by where {header} = {show(wanted)}. "
                f"That column has: {seen}."
            )
        table.keep(kept)
    del table.roles[role]


def _compare(table: Table, role: str, relation: Any, value: object) -> Mask:
    if isinstance(value, str):
        texts = table.text(role, "")
        if relation is operator.eq:
            same = np.array([text.casefold() == value.strip().casefold() for text in texts])
            if same.any() or not _is_iso_date(value):
                return same
        if not _is_iso_date(value):
            raise InputError(f"where: min and max take a number or a date, not {value!r}.")
        value = date.fromisoformat(value)
    if isinstance(value, date):
        days = table.optional_dates(role, value.year - 50)
        ordinals = np.array([day.toordinal() if day else np.nan for day in days])
        return np.asarray(relation(ordinals, value.toordinal()))
    if isinstance(value, bool):
        return np.array([folded(text) == folded(value) for text in table.text(role, "")])
    limit = number("a value in where", value)  # type: ignore[arg-type]
    return np.asarray(relation(table.numbers(role, np.nan, per_100=True), limit))


def _is_iso_date(text: str) -> bool:
    try:
        return bool(date.fromisoformat(text)) and "-" in text
    except ValueError:
        return False
