"""What runs on a sweep's worker, which may share no disk with its client."""

import os
import pickle
import threading
import time
from typing import Any

from pensopt.core.errors import collected_warnings
from pensopt.core.progress import shown_by, silent
from pensopt.experiments.points import Point
from pensopt.studies.study import Study

_studies: dict[str, Study] = {}
_KEPT = 4


def solve_point(key: str, parcel: bytes | None, point: Point) -> str | None:
    """The point's result as JSON, or None to ask for the `parcel`: the study with its files."""
    if (study := _studies.get(key)) is None:
        if parcel is None:
            return None
        study = _studies[key] = pickle.loads(parcel)
        for old in list(_studies)[:-_KEPT]:
            _studies.pop(old, None)
    changed = study.changed(point)
    try:
        with collected_warnings(), shown_by(silent):  # the result keeps the warnings
            return changed.solve().to_json()
    except Exception as error:  # noqa: BLE001 - a failed point is a row, not the sweep's end
        return changed.failure("error", f"{type(error).__name__}: {error}").to_json()


def follow_parent(parent: int) -> None:
    """End this process if the sweep that started it is killed."""

    def watch() -> Any:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
