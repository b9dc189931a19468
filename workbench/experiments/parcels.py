"""A sweep's task with the user's code that it needs, packed for a worker that shares no disk."""

import io
import pickle
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from pensopt.core.errors import InputError
from pensopt.core.registry import Part, lent, users_parts
from pensopt.experiments.tasks import Task
from pensopt.plugins import Source, plugin_sources, run_together, source_of

_CACHED_FUNCTION = type(lru_cache(abs))


@dataclass(frozen=True)
class _Parcel:
    sources: list[Source]  # run first, since the pickles name things in them
    task: bytes
    parts: list[bytes]


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the `modules` that its pickle refers to."""

    def __init__(self, file: io.BytesIO, modules: set[str]) -> None:
        super().__init__(file)
        self._modules = modules

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, cached_property):  # in Python 3.11 it holds a lock
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, _CACHED_FUNCTION) and thing.__module__ == "__main__":
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        reduced = super().reducer_override(thing)
        if isinstance(thing, ModuleType):
            self._modules.add(thing.__name__)
        elif reduced is NotImplemented and isinstance(thing, type | FunctionType | _CACHED_FUNCTION):
            self._modules.add(thing.__module__)  # it is sent by its name
        return reduced


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)


def _pickled(thing: object, modules: set[str]) -> bytes:
    file = io.BytesIO()
    _Packer(file, modules).dump(thing)
    return file.getvalue()


def packed(task: Task, needed: str) -> bytes:
    """`task`, the user's registered parts, and the user's files that define them.

    A part that cannot be sent is an error only if its name is in the text `needed`.
    """
    modules: set[str] = set()
    parts = []
    for part in users_parts():
        try:
            parts.append(_pickled(part, modules))
        except Exception as error:
            if f'"{part.name}"' in needed:
                raise _unsendable(f"the {part.role} {part.name}", error) from error
    try:
        pickled = _pickled(task, modules)
    except Exception as error:
        raise _unsendable("the sweep", error) from error
    sources = filter(None, map(source_of, sorted(filter(None, modules))))
    return pickle.dumps(_Parcel(list(dict.fromkeys([*plugin_sources(), *sources])), pickled, parts))


def _unsendable(what: str, error: Exception) -> InputError:
    return InputError(
        f"{what} cannot be sent to a worker ({error}). "
        "Open any file, lock or connection within the function that uses it."
    )


def unpacked(parcel: bytes) -> tuple[Task, list[Part]]:
    """The task of a `parcel`, and the parts to lend while it runs."""
    opened: _Parcel = pickle.loads(parcel)
    parts = []
    with lent():
        run_together(opened.sources)
        for pickled in opened.parts:
            with suppress(ImportError):  # if it is needed, its name is then reported as unknown
                parts.append(pickle.loads(pickled))
        return pickle.loads(opened.task), parts
