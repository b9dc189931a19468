"""The API reference is made from docstrings, so each public name must explain itself."""

import inspect
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import griffe

import pensopt as po
from helpers import ROOT
from pensopt import operators

OURS = ("pensopt", __name__)
STARS = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
RETURNS_NOTHING = {None, "None", "NoReturn"}


def function_of(member):
    """The function behind a method or property, or None for plain data."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    if isinstance(member, classmethod | staticmethod):
        return member.__func__
    return member if inspect.isfunction(inspect.unwrap(member)) else None


def parameters(function, bound):
    found = list(inspect.signature(function).parameters.values())[bound:]
    return [STARS.get(one.kind, "") + one.name for one in found if not one.name.startswith("_")]


def constructor_parameters(cls):
    owner = next(base for base in cls.__mro__ if "__init__" in vars(base))
    if not owner.__module__.startswith(OURS) or owner.__init__.__module__ == "typing":
        return []
    return parameters(owner.__init__, bound=True)


def faults(text, expected, needs_returns=False):
    if not text:
        return ["no docstring"]
    sections = griffe.Docstring(text).parse("google", warnings=False)
    kinds = [section.kind.value for section in sections]
    listed = [one for part in sections if part.kind.value == "parameters" for one in part.value]
    names = [one.name for one in listed if one.description]
    found = {
        "Args lacks": [name for name in expected if name not in names],
        "Args has unknown": [name for name in names if name not in expected],
        "Args repeats": sorted({name for name in names if names.count(name) > 1}),
    }
    said = [f"{fault} {', '.join(which)}" for fault, which in found.items() if which]
    if kinds[0] != "text":
        said.append("no opening sentence")
    if needs_returns and not {"returns", "yields"} & set(kinds):
        said.append("no Returns")
    return said


def function_faults(function, text, bound):
    expected = parameters(function, bound)
    returned = inspect.signature(function).return_annotation
    return faults(text, expected, bool(expected) and returned not in RETURNS_NOTHING)


def class_faults(cls):
    text = inspect.cleandoc(vars(cls).get("__doc__") or "")
    automatic = text.startswith(f"{cls.__name__}(")
    yield cls, faults("" if automatic else text, constructor_parameters(cls))
    # A field whose default is a function is an argument, and no method.
    for name in set(dir(cls)) - set(getattr(cls, "__dataclass_fields__", ())):
        found = [vars(base)[name] for base in cls.__mro__ if name in vars(base)]
        function = function_of(found[0]) if found and not name.startswith("_") else None
        if function is None or not function.__module__.startswith(OURS):
            continue
        # An override with no docstring of its own shows the one it overrides.
        texts = [inspect.getdoc(one) for one in map(function_of, found) if one is not None]
        text = next(filter(None, texts), None)
        yield function, function_faults(function, text, not isinstance(found[0], staticmethod))


def offenders(things):
    lines = set()
    for thing in things:
        if inspect.isclass(thing):
            checked = class_faults(thing)
        else:
            checked = [(thing, function_faults(thing, inspect.getdoc(thing), bound=False))]
        for culprit, said in checked:
            if said:
                file = Path(inspect.getfile(inspect.unwrap(culprit))).resolve()
                shown = file.relative_to(ROOT) if file.is_relative_to(ROOT) else file
                lines.add(f"{shown}: {culprit.__qualname__}: {'; '.join(said)}")
    return sorted(lines)


PUBLIC = {name: getattr(module, name) for module in (po, operators) for name in module.__all__}


def test_every_public_name_explains_its_arguments_and_its_result():
    found = offenders(filter(callable, PUBLIC.values()))
    assert not found, f"{len(found)} docstrings fall short:\n" + "\n".join(found)


def test_the_public_type_alias_has_a_docstring_in_the_source():
    assert [name for name, thing in PUBLIC.items() if not callable(thing)] == ["Scenarios"]
    file = Path(inspect.getfile(po.ScenarioSet))
    assert griffe.visit("sets", file, file.read_text(encoding="utf-8"))["Scenarios"].docstring


class Parent:
    def inherited(self):
        pass

    def overridden(self, years) -> float:
        """A value.

        Args:
            years: The horizon.

        Returns:
            The value.
        """


@dataclass
class Child(Parent):
    rate: float
    derived: float = field(init=False)

    @property
    def bare(self):
        pass

    def overridden(self, years) -> float:
        pass

    def stale(self, years, **options) -> float:
        """A value.

        Args:
            months: The horizon.
        """

    def acts(self, years, _hidden) -> None:
        """Do it.

        Args:
            years: The horizon.
        """


def test_the_check_finds_each_kind_of_fault_and_nothing_else():
    assert [line.partition("test_docstrings.py: ")[2] for line in offenders([Child])] == [
        "Child.bare: no docstring",
        "Child.stale: Args lacks years, **options; Args has unknown months; no Returns",
        "Child: no docstring",
        "Parent.inherited: no docstring",
    ]
