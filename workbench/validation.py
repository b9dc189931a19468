"""Checking a value from a study or an option against its annotation."""

from contextlib import suppress
from datetime import date, datetime
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from pensopt.core.errors import InputError, show, unknown

_WORDS = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "dict_type": "a table",
    "list_type": "a list",
    "is_instance_of": "a list",
    "tuple_type": "a list",
    "sequence_str": "a list",
}
_RANGES = ("greater_than", "greater_than_equal", "less_than", "less_than_equal")


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation, config=ConfigDict(strict=True, arbitrary_types_allowed=True))


def validated(key: str, value: Any, annotation: Any) -> Any:
    """The value, if it has the annotated type. Text is never converted to a number."""
    if date in (annotation, *get_args(annotation)):
        return as_date(key, value)
    if isinstance(value, list):
        value = _as_wanted(value, annotation)
    try:
        return _adapter(annotation).validate_python(value)
    except ValidationError as error:
        for option in (annotation, *get_args(annotation)):
            if get_origin(option) is Literal:
                raise unknown(key, value, get_args(option)) from None
        faults = error.errors()
        # In a union, the branch that got furthest is the one that was meant.
        inner = [fault for fault in faults if fault["input"] is not value]
        if (first := (inner or faults)[0])["type"] in _RANGES:
            wanted = first["msg"].removeprefix("Input should be ")
        elif inner and inner[0]["type"] == "literal_error":
            wanted = inner[0]["ctx"]["expected"]
        else:
            words = (_WORDS.get(fault["type"]) for fault in inner or faults)
            wanted = " or ".join(dict.fromkeys(filter(None, words))) or "of another type"
        subject, given = (f"each item of {key}", inner[0]["input"]) if inner else (key, value)
        raise InputError(f"{subject} must be {wanted}, not {show(given)}.") from None


def _as_wanted(items: list[Any], annotation: Any) -> Any:
    """TOML has only lists, so one stands for a tuple or an array where nothing else is taken."""
    options = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else [annotation]
    kinds = {get_origin(one) or one for one in options} - {NoneType}
    if kinds == {tuple}:
        return tuple(items)
    if kinds == {np.ndarray}:
        with suppress(TypeError, ValueError):
            if (array := np.array(items)).dtype.kind in "if":
                return array.astype(float)
    return items


def as_date(key: str, value: object) -> date | None:
    if isinstance(value, datetime):
        return value.date()
    if value is None or isinstance(value, date):
        return value
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{key} must be a date like 2031-12-25, not {show(value)}.") from None
