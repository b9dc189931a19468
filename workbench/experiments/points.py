"""The points of a sweep."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from pensopt.core.checks import within_limit
from pensopt.core.errors import InputError, show
from pensopt.studies.study import Study

MAX_POINTS = 200_000
Point = Mapping[str, Any]


def points_of(study: Study, given: Sequence[Point] | Mapping[str, Any] | None) -> list[Point]:
    """A list of points as it is, or the product of lists by key; by default the study's own."""
    grid = study.settings.get("sweep") if given is None else given
    if not grid:
        raise InputError(
            f'{study.name} has no [sweep]. Add one, with such as "curve.rate" = [0.02, 0.03].'
        )
    if isinstance(grid, Mapping):
        axes = dict(_axes(study.name, grid, ""))
        within_limit(
            "sweep points", math.prod(map(len, axes.values())), MAX_POINTS, "Split the sweep."
        )
        return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    if not isinstance(grid, Sequence) or not all(isinstance(point, Mapping) for point in grid):
        raise InputError(f"{study.name}: sweep must be a table of lists, or a list of tables.")
    within_limit("sweep points", len(grid), MAX_POINTS, "Split the sweep.")
    return [{key: _builtin(value) for key, value in point.items()} for point in grid]


def _builtin(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's, which is what a study holds."""
    return (
        value.tolist()
        if hasattr(value, "tolist")
        else list(value)
        if isinstance(value, tuple | range)
        else value
    )


def _axes(name: str, grid: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, list[Any]]]:
    for key, values in grid.items():
        if isinstance(values, Mapping):  # TOML nests a dotted key that is not quoted
            yield from _axes(name, values, f"{prefix}{key}.")
        elif isinstance(values := _builtin(values), list) and values:
            yield f"{prefix}{key}", [_builtin(value) for value in values]
        else:
            raise InputError(
                f"{name}, [sweep]: {prefix}{key} must be a list of values, not {show(values)}."
            )
