"""Labelled input, such as a pandas Series or a dict, put in the order of the items it describes."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pensopt.core.checks import Numbers
from pensopt.core.errors import InputError, listed, warn

ByItem: TypeAlias = "Numbers | Mapping[Any, float] | pd.Series[Any]"


def by_id(ids: Any, **columns: Any) -> list[Any]:
    """The `columns`, with each Series or dict as a list in the order of `ids`.

    Without `ids`, the first labelled column sets the order. Labels that are only row numbers
    match columns with each other. Anything unlabelled is returned as it is.
    """
    return _aligned(ids, columns, named=True)


def by_key(keys: Any, **columns: Any) -> list[Any]:
    """Like `by_id` for times or ages, which a Series' own labels need have nothing to do with."""
    return _aligned(keys, columns, named=False)


def square_by_id(name: str, matrix: Any, ids: Sequence[str]) -> Any:
    """A DataFrame, or a dict of rows, as lists with rows and columns in the order of `ids`."""
    if isinstance(matrix, pd.DataFrame):
        matrix = pd.Series([row for _, row in matrix.iterrows()], matrix.index, dtype=object)
    (rows,) = by_id(ids, **{name: matrix})
    if not isinstance(rows, list | tuple):
        return rows
    return [by_id(ids, **{name: row})[0] for row in rows]


def as_mapping(name: str, values: Any) -> Any:
    """A Series as a dict by its labels. Anything else is returned as it is."""
    if not isinstance(values, pd.Series):
        return values
    _require_distinct(name, _labels(values))
    return values.to_dict()


def _aligned(ids: Any, columns: Mapping[str, Any], named: bool) -> list[Any]:
    labelled = sum(isinstance(one, pd.Series | Mapping) for one in columns.values())
    if not labelled:
        return list(columns.values())
    wanted = None if ids is None or np.ndim(ids) == 0 else [_spelt(one) for one in ids]
    own_rows = _labels(ids) if isinstance(ids, pd.Series) else None
    rows, found = own_rows, []
    for name, column in columns.items():
        if not isinstance(column, pd.Series | Mapping):
            found.append(column)
            continue
        labels = _labels(column)
        if wanted is not None and _same_rows(column, labels, own_rows):
            found.append(_values(column))
        elif wanted is not None and _labelled_by(column, labels, wanted, own_rows, named):
            found.append(_picked(name, column, wanted))
        else:
            if named and wanted is not None and own_rows is None:
                _warn_of_doubtful_order(name, column, wanted, alone=labelled == 1)
            rows = labels if rows is None else rows
            found.append(_in_rows(name, column, rows))
    return found


def _warn_of_doubtful_order(name: str, column: Any, wanted: list[str], alone: bool) -> None:
    """Row numbers are no cause for doubt, unless they are shuffled or could be the ids."""
    labels = _labels(column)
    shuffled = alone and not column.index.is_monotonic_increasing
    could_be_ids = labels != wanted and set(labels) == set(wanted)
    if not _numbered(column) or shuffled or could_be_ids:
        warn(
            f"The labels of {name} ({listed(labels, 3)}) are not read as ids "
            f"({listed(wanted, 3)}), so it is taken in the order given. Give a dict by id, or a "
            "plain list."
        )


def _same_rows(column: Any, labels: list[str], rows: list[str] | None) -> bool:
    """Whether it comes from the same frame as the ids."""
    return isinstance(column, pd.Series) and labels == rows


def _labelled_by(
    column: Any, labels: list[str], wanted: list[str], rows: list[str] | None, named: bool
) -> bool:
    if isinstance(column, Mapping):
        return True
    if _counted(labels) or (rows is not None and _numbered(column) and set(labels) == set(rows)):
        return False
    if set(wanted) <= set(labels) and len(set(wanted)) == len(wanted):
        return True
    # Row numbers can meet some whole-number ids by chance.
    meant_as_ids = named and (not _numbered(column) or column.index.name is not None)
    return meant_as_ids and not set(wanted).isdisjoint(labels)


def _in_rows(name: str, column: Any, rows: list[str]) -> list[Any]:
    labels = _labels(column)
    if labels == rows:
        return _values(column)
    if set(labels) == set(rows):
        return _picked(name, column, rows)
    if _counted(labels) or _counted(rows):
        return _values(column)
    odd = sorted(set(labels) ^ set(rows))
    raise InputError(
        f"{name} is labelled differently from the other arguments: {listed(odd, 5)} are not in "
        "all. Give them the same labels, or give plain lists in the same order."
    )


def _picked(name: str, column: Any, wanted: list[str]) -> list[Any]:
    labels = _labels(column)
    _require_distinct(name, labels)
    values = dict(zip(labels, _values(column), strict=True))
    if missing := [label for label in wanted if label not in values]:
        raise InputError(
            f"{name} is matched by label, and has none for {listed(missing, 5)}. "
            "Add them, or give a plain list in the items' order."
        )
    return [values[label] for label in wanted]


def _require_distinct(name: str, labels: list[str]) -> None:
    index = pd.Index(labels)
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"{name} repeats the label {listed(repeated, 5)}. Give each once.")


def _spelt(label: object) -> str:
    """So that 65, 65.0 and "65" are one label."""
    if isinstance(label, Real) and not isinstance(label, Integral):
        return f"{float(label):.15g}"
    return str(label)


def _labels(column: Any) -> list[str]:
    keys: Iterable[object] = column.keys()
    return [_spelt(key) for key in keys]


def _values(column: Any) -> list[Any]:
    return list(column.values() if isinstance(column, Mapping) else column)


def _numbered(column: Any) -> bool:
    return isinstance(column, pd.Series) and pd.api.types.is_integer_dtype(column.index)


def _counted(labels: list[str]) -> bool:
    """Whether these are pandas' default labels, 0, 1, 2 and so on."""
    return all(label == str(at) for at, label in enumerate(labels))
