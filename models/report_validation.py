"""Checking what a user's own model reports, so that all of it can be shown and stored."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.errors import show, warn
from pensopt.core.result import Scalar
from pensopt.core.user_code import TermError, is_built_in
from pensopt.models.base import Model, Report

EMPTY = float("nan")  # a value that is left empty on purpose, and so is no subclass's fault


def check_report(model: Model, report: Any) -> Report:
    """The `report` that `model` gave. A table's labelled index becomes its first columns."""
    if is_built_in(model) and isinstance(report, Report):
        return report
    what = f"the model {model.name}"
    is_report = isinstance(report, Report)
    if not (
        is_report and isinstance(report.values, Mapping) and isinstance(report.tables, Mapping)
    ):
        raise TermError(f"{what} returned {show(report)}. Return Report(values, tables), of dicts.")
    return Report(
        {str(name): _value(what, name, value) for name, value in report.values.items()},
        {name: _table(what, name, table) for name, table in report.tables.items()},
        report.explanation,
    )


def _value(what: str, name: str, value: Any) -> Scalar:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if not pd.api.types.is_scalar(value):
        raise TermError(f"{what}: the value {name} is a {type(value).__name__}. Make it a table.")
    if isinstance(value, Real) and not math.isfinite(value) and value is not EMPTY:
        warn(f"The value {name} of {what} is {value}. It is stored as empty.")
    scalar: Scalar = value
    return scalar


def _table(what: str, name: str, table: Any) -> pd.DataFrame:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .%()+-]*", name):
        raise TermError(f"{what}: a file cannot be named for the table {show(name)}. Rename it.")
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or "value")
    if not isinstance(table, pd.DataFrame):
        raise TermError(f"{what}: the table {name} is a {type(table).__name__}. Give a DataFrame.")
    is_row_numbers = table.index.names == [None] and table.index.dtype.kind == "i"
    if not is_row_numbers and len(table) and not set(table.index.names) <= set(table.columns):
        table = table.reset_index()
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise TermError(f"{what}: the table {name} has two columns {show(twice)}. Rename one.")
    frame: pd.DataFrame = table
    return frame
