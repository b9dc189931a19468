"""Writing files so that none is ever half written, and a user's text stays text."""

import json
import math
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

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
    """As strict JSON holds it: null for NaN and infinity, text for dates."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, pd.DataFrame):
        return _records(value)
    return value.isoformat() if isinstance(value, date | time) else value


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    names = [str(name) for name in table.columns]
    rows = table.to_numpy(dtype=object).tolist()
    return [
        {
            name: None if isinstance(cell, float) and not math.isfinite(cell) else cell
            for name, cell in zip(names, row, strict=True)
        }
        for row in rows
    ]


def to_json(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False, default=plain)
