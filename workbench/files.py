"""Writing files so that none is ever half written, and a user's text stays text."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pydantic_core

from pensopt.core.errors import InputError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def is_temporary(path: Path) -> bool:
    """Whether `replacing` made it."""
    return bool(re.fullmatch(r"\..+-[0-9a-f]{8}\.tmp\.\w+", path.name))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it once it is written."""
    temporary = path.with_name(f".{path.stem}-{uuid.uuid4().hex[:8]}.tmp{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path} ({error.strerror or error}). Choose another place."
        ) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def defused(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.apply(lambda column: column.map(defused) if column.dtype.kind == "O" else column)
    write_text(path, safe.rename(columns=defused).to_csv(index=False, lineterminator="\n"))


def plain(value: Any) -> Any:
    """As it reads back from JSON."""
    return pydantic_core.from_json(to_json(value))


def _encodable(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        names = [str(name) for name in value.columns]
        return [dict(zip(names, row, strict=True)) for row in value.to_numpy(object).tolist()]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity are null, dates are text, and a table is a list of rows."""
    return pydantic_core.to_json(value, inf_nan_mode="null", fallback=_encodable).decode()
