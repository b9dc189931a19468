"""Numbers and names as a reader wants them."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.result import Result


def title(name: object) -> str:
    return str(name).replace("_", " ")


def figure(value: Any, digits: int = 6) -> str:
    """About `digits` significant digits, with thousands grouped and no exponent unless tiny."""
    if value is None or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)
    if not isinstance(value, Real):
        return str(value)
    size = abs(float(value))
    if not 1e-5 <= size < 1e15:
        return f"{float(value) + 0.0:.2g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def cells(table: pd.DataFrame) -> list[list[str]]:
    """Each numeric column has one number of decimals, so that its figures line up."""
    columns = [_column(table.iloc[:, at]) for at in range(table.shape[1])]
    return [list(row) for row in zip(*columns, strict=True)]


def _column(column: "pd.Series[Any]") -> list[str]:
    sizes = column.abs()[np.isfinite(column)] if column.dtype.kind == "f" else None
    if sizes is None or not 1e-4 <= sizes.max() < 1e15:
        return [figure(value) for value in column.tolist()]
    decimals = min(max(4 - math.floor(math.log10(sizes.max())), 0), 6)
    while decimals and sizes.round(decimals - 1).equals(sizes.round(decimals)):
        decimals -= 1
    return ["" if v != v else f"{round(v, decimals) + 0.0:,.{decimals}f}" for v in column.tolist()]


def status_line(result: Result) -> str:
    parts = [result.model, result.status, result.solver]
    if result.objective is not None:
        parts.append(f"objective {figure(result.objective, 8)}")
    if result.objective is not None and result.max_violation is not None:
        parts.append(f"checked, worst violation {result.max_violation:.1g}")
    parts.append(f"{result.seconds.get('total', 0):.2f} s")
    return " | ".join(filter(None, parts))
