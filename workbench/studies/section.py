"""A table of a study, turned into a call. The callee's signature is the schema."""

import inspect
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass, replace
from datetime import date
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from pensopt.core.errors import InputError, Unsuitable, listed, show, unknown
from pensopt.reading.frames import Inline
from pensopt.reading.layout import Layout
from pensopt.reading.source import OPTION_TYPES, Source
from pensopt.studies.inputs import Inputs
from pensopt.validation import validated

T = TypeVar("T")


class _Located(InputError):
    """Its message already says where."""


@dataclass(frozen=True, eq=False)
class Context:
    """What all of a study's sections share."""

    name: str
    inputs: Inputs
    valuation_date: date | None
    seed: int
    used: set[str] = field(default_factory=set)  # the files read


@cache
def _parameters(factory: Callable[..., Any]) -> dict[str, tuple[Any, bool]]:
    """Each parameter's annotation, and whether it is required."""
    hints = get_type_hints(factory.__init__ if isinstance(factory, type) else factory)  # type: ignore[misc]
    return {
        name: (hints[name], parameter.default is parameter.empty)
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD
    }


@dataclass(frozen=True, eq=False)
class Section:
    context: Context
    value: Any
    path: str = ""
    taken: tuple[str, ...] = ()  # keys that are valid here, and already dealt with

    @property
    def place(self) -> str:
        return f"{self.context.name}, [{self.path}]" if self.path else self.context.name

    @property
    def table(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise _Located(f"{self.place} must be a table of keys, not {show(self.value)}.")
        return {key: value for key, value in self.value.items() if key not in self.taken}

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def __getitem__(self, key: str) -> "Section":
        if key not in self:
            raise _Located(f"{self.place}: {key} is missing. Add it.")
        return Section(self.context, self.value[key], f"{self.path}.{key}".lstrip("."))

    def without(self, *keys: str) -> "Section":
        return replace(self, taken=self.taken + keys)

    def dated(self) -> "Section":
        """With its own `valuation_date`, if it has one, in force within it."""
        day = self.get("valuation_date", date, self.context.valuation_date)
        return replace(self, context=replace(self.context, valuation_date=day)).without(
            "valuation_date"
        )

    def items(self) -> list["Section"]:
        """The entries of a list. One entry may stand alone."""
        entries = self.value if isinstance(self.value, list) else [self.value]
        return [
            Section(self.context, one, f"{self.path}.{at}") for at, one in enumerate(entries, 1)
        ]

    @contextmanager
    def located(self) -> Iterator[None]:
        try:
            yield
        except (_Located, Unsuitable):
            raise
        except InputError as error:
            files = (file.name for file in self.context.inputs.files.values())
            placed = str(error).startswith((self.place, *files))
            raise _Located(str(error) if placed else f"{self.place}: {error}") from None

    def get(self, key: str, annotation: Any, default: Any = None) -> Any:
        with self.located():
            return validated(key, self.value[key], annotation) if key in self else default

    def allow(self, keys: Iterable[str]) -> None:
        valid = list(dict.fromkeys((*keys, *self.taken)))
        with self.located():
            for key in self.table:
                if key not in valid:
                    raise unknown("key", key, valid)

    def kind(self, kinds: Mapping[str, T], default: str | None = None) -> tuple[T, "Section"]:
        """Choose by a bare name, or by a table's `kind`. Also gives the table's other keys."""
        section = replace(self, value={"kind": self.value}) if isinstance(self.value, str) else self
        name = section.get("kind", str, default)
        with self.located():
            if name is None:
                raise InputError(f"kind is missing. Choose from: {listed(kinds, 30)}.")
            if name not in kinds:
                raise unknown("kind", name, kinds)
        return kinds[name], section.without("kind")

    def choose(
        self,
        kinds: Mapping[str, Callable[..., T]],
        default: str | None = None,
        **readers: Callable[["Section"], Any],
    ) -> T:
        factory, rest = self.kind(kinds, default)
        return rest.build(factory, **readers)

    def build(self, factory: Callable[..., T], **readers: Callable[["Section"], Any]) -> T:
        """Call `factory` with this table's keys. `readers` interpret those that are not plain."""
        parameters = _parameters(factory)
        self.allow(parameters)
        arguments = self._arguments(parameters, readers)
        with self.located():
            return factory(**arguments)

    def arguments(
        self, factory: Callable[..., Any], **readers: Callable[["Section"], Any]
    ) -> dict[str, Any]:
        """The checked keys of this table, where they are only some of `factory`'s arguments."""
        self.allow(_parameters(factory))
        return self._arguments(
            {k: v for k, v in _parameters(factory).items() if k in self}, readers
        )

    def read(self, reader: Callable[..., T], layout: Layout, **fixed: Any) -> T:
        """Call a table's reader, on the columns given inline, or on a `file` and any constants."""
        if isinstance(self.value, str):
            return replace(self, value={"file": self.value}).read(reader, layout, **fixed)
        parameters = {k: v for k, v in _parameters(reader).items() if k not in ("source", *fixed)}
        columns = {k: v for k, v in self.table.items() if k not in (*parameters, *OPTION_TYPES)}
        source: Source = Inline(self.place, columns)
        options = {key: value for key, value in self.table.items() if key in OPTION_TYPES}
        if "file" in self:
            self.allow(("file", *parameters, *OPTION_TYPES, *layout.roles))
            options |= {role: value for role, value in columns.items() if role != "file"}
            path = self.get("file", str)
            with self.located():
                source = self.context.inputs.file(path)
            self.context.used.add(path)
        elif not layout.open:
            self.allow(("file", *layout.roles, *parameters, *OPTION_TYPES))
        arguments = self._arguments(parameters, {}) | fixed
        with self.located():
            return self.context.inputs.once(
                pickle.dumps((reader.__name__, self.place, self.value, arguments)),
                lambda: reader(source, **arguments, **options),
            )

    def _arguments(
        self,
        parameters: Mapping[str, tuple[Any, bool]],
        readers: Mapping[str, Callable[["Section"], Any]],
    ) -> dict[str, Any]:
        shared = {"valuation_date": self.context.valuation_date, "seed": self.context.seed}
        arguments, given = {}, self.table
        for key, (annotation, required) in parameters.items():
            if key not in given and not required:
                if key in shared:
                    arguments[key] = shared[key]
            elif key in readers:
                arguments[key] = readers[key](self[key])
            elif nested := _dataclass_in(annotation):
                arguments[key] = self[key].build(nested)
            else:
                with self.located():
                    arguments[key] = validated(key, self[key].value, annotation)
        return arguments


@cache
def _dataclass_in(annotation: Any) -> type | None:
    options = (
        get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    )
    return next((one for one in options if isinstance(one, type) and is_dataclass(one)), None)
