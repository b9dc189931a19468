"""The axes of a demographic table: whole ages, and calendar years."""

from typing import Any

import numpy as np

from pensopt.core.checks import Array, Indices, Mask, Numbers, floats, numbers, require
from pensopt.core.errors import InputError

OLDEST = 150
FIRST_YEAR, LAST_YEAR = 1000, 3000  # beyond these, a number is not meant as a calendar year


def consecutive_ages(age: Numbers) -> Array:
    """The ages as an array, unless they are not whole, rising and without a gap."""
    return _consecutive("age", numbers("age", age, at_least=0, at_most=OLDEST))


def consecutive_years(year: Numbers) -> Array:
    """The calendar years as an array, unless they are not whole, rising and without a gap."""
    return _consecutive("year", numbers("year", year, at_least=FIRST_YEAR, at_most=LAST_YEAR))


def _consecutive(name: str, values: Array) -> Array:
    if not len(values):
        raise InputError(f"there are no {name}s. Give a row for each.")
    require(values == np.round(values), name, values, "must be a whole number.")
    gap = f"does not follow the {name} before it. Give every {name} once, in rising order."
    require(np.diff(values, prepend=values[0] - 1) == 1, name, values, gap)
    return values


def nearest_position(axis: Array, value: Any) -> Indices:
    """Where on a consecutive `axis` each `value` lies. One beyond it takes the nearer end."""
    return np.asarray(np.clip(np.asarray(value) - axis[0], 0, len(axis) - 1), dtype=np.intp)


def grid(name: str, values: Any, age: Array, year: Array) -> Array:
    """`values` as a read-only array, with a row for each `age` and a column for each `year`."""
    try:
        cells = floats(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, with a row for each age.") from None
    if cells.shape != (len(age), len(year)):
        raise InputError(
            f"{name} has the shape {cells.shape}. Give a row for each of the {len(age)} ages, and "
            f"a column for each of the {len(year)} years."
        )
    cells.flags.writeable = False
    return cells


def first_cell(is_wrong: Mask, age: Array, year: Array) -> str:
    """Where in a `grid` the first wrong cell is, as a message says it."""
    row, column = np.argwhere(is_wrong)[0]
    return f"age {age[row]:g} in {year[column]:g}"
