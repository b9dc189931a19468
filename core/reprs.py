"""A `repr` that fits on a screen, however much data an object holds."""

from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

_LONGEST = 1000  # characters
_LONGEST_ITEM, _MOST_ITEMS, _DEEPEST = 60, 6, 4
# The metadata of a field that a class gains after a release. A stored sweep knows its points by
# their reprs, so such a field is shown only once it differs from its default.
SHOWN_IF_SET = {"shown": "if set"}  # not "repr", which pydantic would take for its own


class Brief:
    """Gives a dataclass a short `repr`, unless it writes its own."""

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        # `dataclass` would replace a repr that is only inherited.
        if cls.__repr__ is Brief.__repr__:
            cls.__repr__ = Brief.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        if not is_dataclass(self):
            return f"<{type(self).__name__}>"
        for depth in range(_DEEPEST, 0, -1):
            if len(text := _brief(self, depth)) <= _LONGEST:
                return text
        return f"{text[: _LONGEST - 4]}...)"


def _brief(value: Any, depth: int) -> str:
    """`value` with long lists cut short, and only the kinds of what lies below `depth`."""
    kind = type(value).__name__
    if is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in fields(value) if _is_shown(field, value)]
        if names and depth <= 0:
            return f"{kind}(...)"
        parts = (f"{name}={_brief(getattr(value, name), depth - 1)}" for name in names)
        return f"{kind}({', '.join(parts)})"
    if isinstance(value, np.ndarray | np.generic) and value.ndim <= 1 and value.size <= _MOST_ITEMS:
        return _brief(value.tolist(), depth)
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series) or sparse.issparse(value):
        shape = " x ".join(map(str, value.shape))
        return f"<{'array' if kind == 'ndarray' else kind} of {shape}>"
    if isinstance(value, Mapping | list | tuple) and len(value):
        return _items(value, depth)
    text = repr(value)
    return text if len(text) <= _LONGEST_ITEM else f"{text[: _LONGEST_ITEM - 3]}..."


def _is_shown(field: Field[Any], owner: object) -> bool:
    if not (field.repr and hasattr(owner, field.name)):
        return False
    return field.metadata != SHOWN_IF_SET or getattr(owner, field.name) != field.default


def _items(values: Any, depth: int) -> str:
    shown = list(values)[: _MOST_ITEMS if len(values) <= _MOST_ITEMS else 2]
    more = [f"... {len(values)} in all"] if len(shown) < len(values) else []
    if isinstance(values, Mapping):
        pairs = [f"{_brief(key, depth)}: {_brief(values[key], depth - 1)}" for key in shown]
        return "{" + ", ".join(pairs + more) + "}"
    text = ", ".join([_brief(item, depth) for item in shown] + more)
    return f"[{text}]" if isinstance(values, list) else f"({text}{',' * (len(values) == 1)})"
