"""Checking a value from a study or an option against its annotation."""

from contextlib import suppress
from datetime import date, datetime
from enum import Enum
from functools import cache
from inspect import formatannotation
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from pensopt.core.errors import InputError, show, unknown
from pensopt.core.scalars import without_numpy

_WORDS = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "dict_type": "a table",
    "list_type": "a list",
    "is_instance_of": "a list",
    "sequence_str": "a list",
}
_NO_CONTAINER = (None, Union, UnionType)
_RANGES = ("greater_than", "greater_than_equal", "less_than", "less_than_equal")


@cache
def _adapter(annotation: Any) -> Any:
    from pydantic import ConfigDict, TypeAdapter

    return TypeAdapter(annotation, config=ConfigDict(strict=True, arbitrary_types_allowed=True))


def validate_value(key: str, value: Any, annotation: Any) -> Any:
    """The value, if it has the annotated type. Text is never converted to a number."""
    if date in (annotation, *get_args(annotation)) and get_origin(annotation) in _NO_CONTAINER:
        return as_date(key, value)
    value = without_numpy(value)
    if type(value) in (str, bool, int, float) and annotation in (type(value), type(value) | None):
        return value  # which spares a simple study the import of pydantic
    import pydantic_core
    from pydantic import PydanticUserError, ValidationError

    try:
        adapter = _adapter(annotation)
    except PydanticUserError:
        raise InputError(f"a study cannot give {key} as a {annotation}. Use a dataclass.") from None
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        faults = error.errors()
    # TOML has no tuples, arrays, enums or paths, and a table's keys are always text.
    with suppress(ValueError, TypeError, NotImplementedError):
        return adapter.validate_json(pydantic_core.to_json(value))
    options = [get_origin(option) or option for option in (annotation, *get_args(annotation))]
    if isinstance(value, list) and np.ndarray in options:
        with suppress(ValueError):
            if (array := np.array(value)).dtype.kind in "if":
                return array.astype(float)
    raise _refusal(key, value, annotation, faults)


def _refusal(key: str, value: Any, annotation: Any, faults: list[Any]) -> InputError:
    for option in (annotation, *get_args(annotation)):
        if get_origin(option) is Literal and float not in get_args(annotation):
            return unknown(key, value, get_args(option))
        if isinstance(option, type) and issubclass(option, Enum):
            return unknown(key, value, [member.value for member in option])
    # In a union, the branch that got furthest is the one that was meant.
    inner = [fault for fault in faults if fault["input"] is not value]
    if (first := (inner or faults)[0])["type"] in _RANGES:
        wanted = first["msg"].removeprefix("Input should be ")
    elif inner and first["type"] == "literal_error":
        wanted = first["ctx"]["expected"]
    else:
        words = map(_wanted_by, inner or faults)
        wanted = " or ".join(dict.fromkeys(filter(None, words)))
        if not wanted or (wanted == "a list" and isinstance(value, list) and not inner):
            wanted = f"of the type {formatannotation(annotation)}"
    subject, culprit = (f"each item of {key}", inner[0]["input"]) if inner else (key, value)
    shown = repr(culprit) if isinstance(culprit, float) else show(culprit)
    return InputError(f"{subject} must be {wanted}, not {shown}.")


def _wanted_by(fault: Any) -> str | None:
    """What the branch of a union that gave this `fault` would take, in words."""
    is_literal = fault["type"] == "literal_error"
    return str(fault["ctx"]["expected"]) if is_literal else _WORDS.get(fault["type"])


def as_date(key: str, value: object) -> date | None:
    if isinstance(value, datetime):
        return value.date()
    if value is None or isinstance(value, date):
        return value
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]")
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{key} must be a date like 2031-12-25, not {show(value)}.") from None
