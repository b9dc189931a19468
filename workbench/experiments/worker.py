"""What runs on a sweep's worker, which may share no disk with its client."""

import os
import threading
import time
from typing import Any

from pensopt.core.blame import TermError, users_lines
from pensopt.core.errors import InputError, collected_warnings
from pensopt.core.progress import shown_by, silent
from pensopt.core.registry import Part, lent
from pensopt.experiments.parcels import unpacked
from pensopt.experiments.tasks import Task
from pensopt.plugins import traced_to_plugin

_tasks: dict[str, tuple[Task, list[Part]]] = {}
_KEPT = 4


def solve_point(key: str, parcel: bytes | None, ticket: Any) -> str | None:
    """The point's result as JSON, or None to ask for the `parcel`: the task with its files."""
    if (opened := _tasks.get(key)) is None:
        if parcel is None:
            return None
        opened = _tasks[key] = unpacked(parcel)
        for old in list(_tasks)[:-_KEPT]:
            _tasks.pop(old, None)
    task, parts = opened
    with lent(parts):
        try:
            with collected_warnings(), shown_by(silent):  # the result keeps the warnings
                return task.solve(ticket).to_json()
        except Exception as error:  # noqa: BLE001 - a failed point is a row, not the sweep's end
            return task.failure(ticket, "error", _message(error)).to_json()


def _message(error: Exception) -> str:
    if isinstance(error, TermError):
        return str(error)
    kind = "InputError" if isinstance(error, InputError) else type(error).__name__
    lines = f"\n{users_lines(error)}" if traced_to_plugin(error) else ""
    return f"{kind}: {error}{lines}"


def follow_parent(parent: int) -> None:
    """End this process if the sweep that started it is killed."""

    def watch() -> Any:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
