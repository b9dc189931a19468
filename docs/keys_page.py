"""keys.md: every key of a study, from the registry, the signatures and the docstrings.

The walk starts at the registered parts. Each class that one of their parameters takes is a nested
table, and gets a section of its own.
"""

import dataclasses
import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import griffe
import numpy as np
from markdown_text import code, escape_stars, link, listing, page, table
from spellings import HELD, OTHER_KINDS, SPELLINGS, Spelling

import pensopt as po
from pensopt.core.registry import Chosen, Holds, Part, families, parts
from pensopt.scenarios.processes import Process
from pensopt.scenarios.rates.short_rate import ShortRate

INTRODUCTION = """\
# Study keys

Every key that a [study](studies.md) may have. A key is also the name of the Python argument, unless
a section says otherwise. Functions, DataFrames and Series, where they are mentioned, are for Python
alone. Rates and shares are decimals, so 4% is 0.04. [Limits](limits.md#values) has the ranges that
are allowed.

- A *kind*, such as a constraint or a curve, is given by its name, `"value"`, or as a table with its
  keys, `{ kind = "value", ratio = 0.9 }`.
- A *table of data* is given inline, as lists by column, or as a `file` with the
  [options of every file](formats.md#options). [File formats](formats.md#tables) lists its columns.
- Where the default is blank, the key may be left out, and its meaning says what happens then."""

COMMON_KEYS = [
    ("model", "one of the [models](#models)", "required", "The model, whose own keys follow."),
    ("title", "text", "", "The heading of the [report](reports.md)."),
    ("currency", "text", "", "A code such as `GBP`, which labels the report's amounts."),
    (
        "solver",
        "text, or a table with `kind`",
        "the model's",
        "A [solver's name](solver-options.md#solvers).",
    ),
    ("seed", "whole number", "`0`", "The seed of the scenarios and of the solver."),
    ("valuation_date", "date", "", "The settlement date, from which dates are counted."),
    ("options", "[`Options`](#options-table)", "", "What is asked of the solver."),
    (
        "solvers",
        "tables by name",
        "",
        "[Configurations](solvers.md#one-solver-with-several-settings): each has `solver` and the "
        "keys of `options`.",
    ),
    (
        "given",
        "table, or a saved result's folder",
        "",
        "A decision to [evaluate](evaluate.md), in place of solving.",
    ),
    ("sweep", "table, or list of them", "", "The points of a [sweep](sweeps.md#sweeping)."),
    (
        "collect",
        "list of text",
        "",
        "Cells of tables that a [sweep](sweeps.md#collecting-cells) adds, as `table.row.column`.",
    ),
    (
        "repeats",
        "whole number",
        "`1`",
        "How often a [benchmark](benchmarks.md) solves each point. Its times are the medians.",
    ),
    (
        "benchmark",
        "table",
        "",
        "`by`, `measure` and `shift`, by which a sweep [ranks](benchmarks.md) its contenders.",
    ),
    ("format", "whole number", "`1`", "The [version](outputs.md#stored-formats) of the format."),
]

TERM_ROLES = ("objective", "constraint", "cost", "policy")
STUDY_WIDE = ("seed", "valuation_date")
PLAIN = {
    bool: "true or false",
    date: "date",
    float: "number",
    int: "whole number",
    str: "text",
    np.ndarray: "list",
}
SHARED_KEYS = 5  # with this many keys in common, a section refers to an earlier one for them


class Key(NamedTuple):
    name: str
    takes: str
    default: str
    meaning: str


@dataclasses.dataclass
class Entry:
    """A section of the page: a class or function, and what a study calls it."""

    factory: Callable[..., Any]
    names: list[str]
    label: str

    @property
    def heading(self) -> str:
        return f"{', '.join(map(code, self.names))} ({self.label})"

    @property
    def link(self) -> str:
        return link(", ".join(map(code, self.names)), self.heading)

    @property
    def spelling(self) -> Spelling:
        return SPELLINGS.get(self.factory, Spelling())


def built_in(role: str, family: str | None = None) -> list[Part]:
    registered = parts(role, family).values()
    return sorted((part for part in registered if part.built_in), key=lambda part: part.name)


def registered_entries() -> dict[str, list[Entry]]:
    """The sections of the registered parts, by the heading that they stand under."""
    groups = {"Models": [(part, "model") for part in built_in("model")]}
    for family in sorted(families()):
        groups[f"Terms of {code(family)}"] = [
            (part, f"{family} {role}") for role in TERM_ROLES for part in built_in(role, family)
        ]
    groups["Curves"] = [(part, "curve") for part in built_in("curve")]
    groups["Scenarios"] = [(part, "scenarios") for part in built_in("scenarios")]
    chapters = {}
    for heading, members in groups.items():
        entries: dict[Any, Entry] = {}
        for part, label in members:
            entries.setdefault(part.factory, Entry(part.factory, [], label)).names.append(part.name)
        chapters[heading] = list(entries.values())
    return chapters


def parse_docstring(factory: Callable[..., Any]) -> tuple[str, dict[str, str]]:
    """The text before `Args`, and the meaning of each argument."""
    sections = griffe.Docstring(inspect.getdoc(factory) or "").parse("google", warnings=False)
    meanings = {
        argument.name: argument.description
        for section in sections
        if section.kind.value == "parameters"
        for argument in section.value
    }
    return sections[0].value, meanings


def default_of(factory: Callable[..., Any], parameter: inspect.Parameter) -> Any:
    field = getattr(factory, "__dataclass_fields__", {}).get(parameter.name)
    if field and field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return parameter.default


class KeysPage:
    """Collects the nested tables as it meets them, so that each is described once."""

    def __init__(self) -> None:
        self.chapters = registered_entries()
        self.entries: dict[Any, Entry] = {}
        for entries in self.chapters.values():
            self.entries = {entry.factory: entry for entry in entries} | self.entries
        self.tables: list[Entry] = []
        self.keys: dict[Any, list[Key]] = {}
        self.table_entry(po.Options)
        while waiting := [
            entry for entry in self.entries.values() if entry.factory not in self.keys
        ]:
            self.keys |= {entry.factory: self.keys_of(entry) for entry in waiting}
        self.chapters["Nested tables"] = sorted(
            self.tables, key=lambda entry: (entry.spelling.kind_of or "", entry.names)
        )

    def table_entry(self, factory: Callable[..., Any]) -> Entry:
        if factory not in self.entries:
            spelling = SPELLINGS.get(factory, Spelling())
            name, label = spelling.name or factory.__name__, spelling.kind_of or "table"
            self.entries[factory] = Entry(factory, [name], label)
            self.tables.append(self.entries[factory])
            for kind in OTHER_KINDS.get(factory, ()):
                self.table_entry(kind)
        return self.entries[factory]

    def keys_of(self, entry: Entry) -> list[Key]:
        spelling = entry.spelling
        sources = spelling.keys_of or [spelling.reader or entry.factory]
        owners = {name: source for source in sources for name in named_parameters(source)}
        if spelling.reader:
            del owners["source"]
        return [
            self.key(name, owner, spelling)
            for name, owner in (owners | dict(spelling.extra)).items()
            if name not in spelling.without
        ]

    def key(self, name: str, owner: Callable[..., Any], spelling: Spelling) -> Key:
        function = owner.__init__ if isinstance(owner, type) else owner
        options = spelling.takes.get(name) or [get_type_hints(function, include_extras=True)[name]]
        takes = [words for option in options for words in self.describe(option)]
        default = self.spell(default_of(owner, named_parameters(owner)[name]))
        if name not in parse_docstring(owner)[1]:
            raise TypeError(f"Describe {name} under Args in the docstring of {owner.__qualname__}.")
        return Key(
            code(name),
            listing(dict.fromkeys(takes), "or") if takes else "list",
            spelling.defaults.get(name, "the study's" if name in STUDY_WIDE else default),
            parse_docstring(owner)[1][name],
        )

    def describe(self, annotation: Any) -> Iterator[str]:
        """Each thing that a study may give for a parameter of this type, in words."""
        origin, arguments = get_origin(annotation), get_args(annotation)
        if isinstance(annotation, str):
            yield annotation
        elif origin is Annotated:
            yield from self.describe_marked(*arguments)
        elif origin in (Union, UnionType):
            for option in arguments:
                yield from self.describe(option)
        elif origin is Literal:
            yield from map(self.spell, arguments)
        elif origin in (Sequence, Mapping, tuple):
            yield self.describe_collection(origin, arguments[-1])
        elif (origin or annotation) in PLAIN:
            yield PLAIN[origin or annotation]
        elif annotation is po.Curve:
            yield link("curve", "Curves")
        elif annotation in (po.Generator, po.ScenarioSet):
            yield link("scenarios", "Scenarios")
        elif annotation in (ShortRate, Process):
            factories = (part.factory for part in built_in("scenarios"))
            kinds = (factory for factory in factories if isinstance(factory, type))
            yield from (self.entries[kind].link for kind in kinds if issubclass(kind, annotation))
        elif annotation in SPELLINGS or dataclasses.is_dataclass(annotation):
            yield self.table_entry(annotation).link
        elif annotation not in (NoneType, Any):
            raise TypeError(f"How does a study give {annotation}? Say so in spellings.py.")

    def describe_marked(self, annotation: Any, mark: Any) -> Iterator[str]:
        if isinstance(mark, Chosen):
            yield from self.kinds(mark.role, mark.family)
        elif isinstance(mark, Holds) and isinstance(HELD[mark.what], tuple):
            yield f"list of {listing(self.kinds(*HELD[mark.what]), 'or')}"
        else:
            yield from self.describe(HELD[mark.what] if isinstance(mark, Holds) else annotation)

    def describe_collection(self, origin: type, element: Any) -> str:
        """Such as "list of `a` or `b`". Plain elements go unsaid, as the meaning has them."""
        named = [words for words in self.describe(element) if "`" in words]
        if origin is Mapping:
            return f"{listing(named, 'or')}, by name" if named else "table"
        return f"list of {listing(named, 'or')}" if named else "list"

    def kinds(self, role: str, family: str | None) -> list[str]:
        return [self.entries[part.factory].link for part in built_in(role, family)]

    def spell(self, default: Any) -> str:
        """A default as a study would give it."""
        if default is inspect.Parameter.empty:
            return "required"
        text = self.as_toml(default)
        return code(text) if text else ""

    def as_toml(self, value: Any) -> str:
        if isinstance(value, str):
            return f'"{value}"'
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, int | float):
            return f"{value:.12g}"
        if isinstance(value, Sequence) and value:
            return f"[{', '.join(map(self.as_toml, value))}]"
        entry = self.entries.get(type(value))
        return self.as_toml(entry.names[0]) if entry and entry.label != "table" else ""

    def with_links(self, text: str, within: Entry) -> str:
        """The `text` of a docstring, with each class that has a section as a study names it."""
        by_name = {factory.__name__: entry for factory, entry in self.entries.items()}

        def replacement(match: re.Match[str]) -> str:
            entry = by_name.get(match[1])
            if entry in (None, within):
                return match[0]
            return link(match[0], entry.heading) if entry.spelling.reader else entry.link

        return re.sub(r"`(\w+)(\([^`]*\))?`", replacement, escape_stars(text))

    def section(self, entry: Entry, earlier: Sequence[Entry]) -> Iterator[str]:
        yield f"### {entry.heading}"
        if (first := self.entries[entry.factory]) is not entry:
            yield f"See {first.link}, which is both a {first.label} and a generator."
            return
        spelling = entry.spelling
        yield self.with_links(parse_docstring(spelling.reader or entry.factory)[0], entry)
        yield self.with_links(" ".join(self.usage(entry)), entry)
        keys = self.keys[entry.factory]
        twin = max(earlier, key=lambda other: len(self.shared(keys, other)), default=None)
        if twin and len(shared := self.shared(keys, twin)) >= SHARED_KEYS:
            yield f"It has these keys of {twin.link}: {listing(key.name for key in shared)}."
            keys = [key for key in keys if key not in shared]
        if keys:
            yield table(
                ["key", "takes", "default", "meaning"],
                [(*key[:3], self.sentence(key.meaning, entry)) for key in keys],
            )
        if spelling.columns:
            columns = parse_docstring(entry.factory)[1]
            yield table(
                ["column", "meaning"],
                [
                    (code(name), self.sentence(meaning, entry))
                    for name, meaning in columns.items()
                    if name not in spelling.without
                ],
            )

    def usage(self, entry: Entry) -> Iterator[str]:
        """Sentences on how a study gives it, and what Python calls it."""
        spelling = entry.spelling
        users = {key.name for keys in self.keys.values() for key in keys if entry.link in key.takes}
        if users and entry.label == "table":
            yield f"A study gives it under {listing(sorted(users), 'or')}."
        if spelling.reader:
            yield "It is a table of data."
        if spelling.note:
            yield spelling.note
        name = (spelling.reader or entry.factory).__qualname__
        if name.partition(".")[0] in po.__all__ and name not in entry.names:
            yield f"In Python it is `po.{name}`."

    def shared(self, keys: Sequence[Key], other: Entry) -> list[Key]:
        return [key for key in keys if key in self.keys[other.factory]]

    def sentence(self, meaning: str, within: Entry) -> str:
        """With a capital, unless it starts with a symbol such as q."""
        starts_with_word = re.match(r"[a-z]{2,}\b|a ", meaning)
        capitalized = meaning[0].upper() + meaning[1:] if starts_with_word else meaning
        return self.with_links(capitalized, within)

    def blocks(self) -> Iterator[str]:
        yield INTRODUCTION
        yield "## Keys of every study"
        yield table(
            ["key", "takes", "default", "meaning"],
            [(code(name), *rest) for name, *rest in COMMON_KEYS],
        )
        for heading, entries in self.chapters.items():
            yield f"## {heading}"
            yield " · ".join(entry.link for entry in entries)
            for position, entry in enumerate(entries):
                yield from self.section(entry, entries[:position])


def named_parameters(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    return {
        name: parameter
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD
    }


def keys_page() -> str:
    return page(KeysPage().blocks())
