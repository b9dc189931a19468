"""Checks on arguments, so that every model refuses bad input in the same words."""

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, TypeAlias, TypedDict, Unpack

import numpy as np
from numpy.typing import NDArray

from pensopt.core.errors import InputError, ItemError, show, unknown

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = float | Sequence[float] | np.ndarray[Any, Any]

LARGEST = 1e18  # above any real amount, and below what solvers take for infinity


class Bounds(TypedDict, total=False):
    at_least: float
    above: float
    at_most: float
    below: float


_HOLDS: dict[str, Any] = {
    "at_least": operator.ge,
    "above": operator.gt,
    "at_most": operator.le,
    "below": operator.lt,
}


def _fits(values: Any, bounds: Bounds) -> Any:
    fits = abs(values) <= LARGEST
    for name, bound in bounds.items():
        fits = fits & _HOLDS[name](values, bound)
    return fits


def _demand(value: float, bounds: Bounds) -> str:
    if not abs(value) <= LARGEST:
        return f"must be a finite number, at most {LARGEST:g} in size"
    wanted = (f"{name.replace('_', ' ')} {show(bound)}" for name, bound in bounds.items())
    return "must be " + " and ".join(wanted)


def number(name: str, value: float, **bounds: Unpack[Bounds]) -> float:
    """`value` as a finite float within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {show(value)}.")
    if not _fits(value, bounds):
        raise InputError(f"{name} {_demand(value, bounds)}, not {show(value)}.")
    return float(value)


def whole(name: str, value: int, **bounds: Unpack[Bounds]) -> int:
    """`value` as an integer within the bounds."""
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {show(value)}.")
    number(name, value, **bounds)
    return int(value)


def yearly_rate(name: str, value: float) -> float:
    """A rate as a decimal. One of 100% or more is taken for a slip of the unit."""
    if abs(number(name, value)) >= 1:
        unit, per_one = ("%", 100) if abs(value) < 100 else (" bp", 10_000)
        raise InputError(
            f"{name} must be a decimal between -1 and 1, not {show(value)}. "
            f"For {value:g}{unit} write {value / per_one:g}."
        )
    return float(value)


def funding_ratio(ratio: float, name: str = "ratio") -> None:
    """Refuse a `ratio` of assets to liabilities, or of their risks, that is a percentage."""
    if number(name, ratio, at_least=0) > 10:
        raise InputError(f"{name} is a share, not {ratio:g}. For {ratio:g}% write {ratio / 100:g}.")


def floats(values: Any) -> Array:
    """`values` as a new array of floats, with NaN for None, pandas' blanks and masked items."""
    if isinstance(values, np.ndarray) and hasattr(values, "filled"):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        import pandas as pd  # not before it is needed, as the command line starts without it

        cells = np.array(values, dtype=object)
        return np.where(pd.isna(cells), np.nan, cells).astype(float)


def numbers(name: str, values: Numbers, size: int | None = None, **bounds: Unpack[Bounds]) -> Array:
    """A read-only vector of finite floats within the bounds. A scalar is repeated `size` times."""
    if getattr(getattr(values, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(f"{name} holds dates or time spans. Give numbers, with times in years.")
    try:
        array = floats(values)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or a list of numbers.") from None
    if array.ndim == 0:
        array = np.full(1 if size is None else size, number(name, float(array), **bounds))
    if array.ndim > 1:
        raise InputError(f"{name} must be a flat list of numbers.")
    if size is not None and len(array) != size:
        raise InputError(f"{name} has {len(array)} items; give {size}, or one number for all.")
    fits = _fits(array, bounds)
    if not fits.all():
        require(fits, name, array, _demand(array[np.argmin(fits)], bounds) + ".")
    array.flags.writeable = False
    return array


def require(holds: Any, name: str, values: Any, problem: str) -> None:
    """Raise an `ItemError` for the first of `values` for which `holds` is false."""
    if not np.all(holds):
        index = int(np.argmin(holds))
        raise ItemError(name, index, values[index], problem)


def distinct_order(name: str, values: Any, problem: str) -> Indices:
    """The positions that sort `values`. The first one that repeats another is an error."""
    order = np.unique(values, return_index=True)[1]
    require(np.isin(np.arange(len(values)), order), name, values, problem)
    return order


@contextmanager
def label_item_errors(what: str, names: Sequence[str]) -> Iterator[None]:
    """Have the error for an item also say whose it is."""
    try:
        yield
    except ItemError as error:
        problem = f"({what} {names[error.index]}) {error.problem}"
        raise ItemError(error.field, error.index, error.value, problem) from None


def labels(name: str, values: Iterable[object], size: int | None = None) -> tuple[str, ...]:
    """Names that are all different."""
    names = tuple(map(str, values))
    if size is not None and len(names) != size:
        raise InputError(f"{name} has {len(names)} items; give {size}.")
    if len(set(names)) < len(names):
        seen: set[str] = set()
        for index, label in enumerate(names):
            if label in seen:
                raise ItemError(name, index, label, "is a duplicate. Rename or remove one of them.")
            seen.add(label)
    return names


def choice(name: str, value: object, valid: Iterable[str]) -> None:
    names = list(valid)
    if value not in names:
        raise unknown(name, value, names)


def within_limit(what: str, size: float, limit: float, remedy: str) -> None:
    """Refuse a job that is too large. Call it before allocating."""
    if size > limit:
        amount = f"{size:,.0f}" if math.log10(size) < 15 else f"10^{math.log10(size):.0f}"
        raise InputError(f"{amount} {what} is over the limit of {limit:,.0f}. {remedy}")


def set_frozen_fields(instance: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass to their checked values."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
