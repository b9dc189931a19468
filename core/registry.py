"""The parts that a study can name. Built-in ones and users' own are registered alike.

A part is registered when its module is imported. So that a run imports only what it uses, the
built-in parts are imported on demand, by `complete`.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from inspect import unwrap
from typing import Any, Literal, TypeAlias, TypeVar, get_args

from pensopt.core.errors import InputError, join_names, show, suggestion, unknown
from pensopt.core.user_code import TermError, is_built_in, wrap_import_errors

Role: TypeAlias = Literal[
    "model",
    "constraint",
    "objective",
    "cost",
    "solver",
    "scenarios",
    "curve",
    "view",
    "policy",
    "operator",
]
ROLES: tuple[Role, ...] = get_args(Role)
PLUGIN_HINT = "To use one of your own, load its file with --plugin, or import it."

Factory = TypeVar("Factory", bound=Callable[..., Any])


@dataclass(frozen=True)
class Part:
    """A registered class or function, with the arguments of `register`."""

    role: Role
    name: str
    factory: Callable[..., Any]
    family: str | None = None

    @property
    def built_in(self) -> bool:
        """Whether it comes with pensopt."""
        return is_built_in(self.factory)


@dataclass(frozen=True)
class Chosen:
    """Marks, within `Annotated`, a parameter that a study fills by naming a registered part.

    `role` is the part's role, and `family` the family of models that it must fit.
    """

    role: Role
    family: str | None = None


@dataclass(frozen=True)
class Holds:
    """Marks, within `Annotated`, `what` a parameter holds where its type alone does not say."""

    what: str


_Parts: TypeAlias = dict[tuple[Role, str, str | None], Part]
_registered: _Parts = {}
_temporary: ContextVar[_Parts | None] = ContextVar("temporary_registry", default=None)
_sources: list[tuple[str, str]] = []


def complete_with(module: str, package: str) -> None:
    """Say where the built-in parts are, without importing any.

    Importing `module` registers them all. A subpackage of `package` that is named for a model
    registers what a study of that model usually needs.
    """
    _sources.append((module, package))


def complete(model: str = "") -> None:
    """Register every built-in part, or only those of a `model` that has a package of its name."""
    for module, package in _sources:
        has_package = model.isidentifier() and find_spec(f"{package}.{model}") is not None
        import_module(f"{package}.{model}" if has_package else module)


def families() -> list[str]:
    """The families of models: those for which a built-in part is registered."""
    complete()
    names = (part.family for part in _registered.values() if part.built_in)
    return list(dict.fromkeys(filter(None, names)))


def register(role: Role, name: str, family: str | None = None) -> Callable[[Factory], Factory]:
    """Let studies, the command line and sweeps name a class or function of your own.

    Use it as a decorator, as in `@register("constraint", "my-name")`. The typed parameters of the
    class or function become the study's keys.

    Args:
        role: What it is: `model`, `constraint`, `objective`, `cost`, `solver`, `scenarios`,
            `curve`, `view`, `policy`, or `operator` for a step of a genetic search.
        name: What a study calls it. Only the same definition may take a name again.
        family: For a term, the models that it fits: `immunization`, `balance`, `lifecycle`,
            `dynamic-alm` or `funding-policy`. Other models then refuse it by name, or may have
            their own of that name. By default it is offered to all.

    Returns:
        The decorator, which registers a class or function and gives it back.
    """
    if role not in ROLES:
        raise unknown("role", role, ROLES)
    if not isinstance(name, str) or not name.strip() or "." in name or "," in name:
        raise InputError(
            f"cannot register the name {show(name)}. Give text with no dot or comma, "
            f'as in @register("{role}", "my-name").'
        )

    def decorator(factory: Factory) -> Factory:
        if not callable(factory):
            raise InputError(f"cannot register {show(factory)}. Give a class or a function.")
        _add(Part(role, name, factory, family))
        if role == "model" and _lacks_own_name(factory):
            factory.name = name  # type: ignore[attr-defined]
        return factory

    return decorator


def _lacks_own_name(model: Callable[..., Any]) -> bool:
    """Whether a model's class states no `name`. A user's then has its class's, and ours none."""
    if is_built_in(model):
        return isinstance(model, type) and not hasattr(model, "name")
    return bool(vars(model).get("name", 0) == getattr(model, "__name__", None))


def _add(part: Part) -> None:
    """Enter `part`, in place of any earlier run of its definition."""
    if not part.built_in:  # a built-in part may found a family
        complete()  # its name may be taken
        if part.family is not None and part.family not in families():
            raise unknown("family", part.family, families())
    temporary = _temporary.get()
    registry = _registered if temporary is None or part.built_in else temporary
    for key, rival in list(registry.items()):
        if (rival.role, rival.name) != (part.role, part.name):
            continue
        if _definition(rival.factory) == _definition(part.factory):
            del registry[key]
        elif None in (part.family, rival.family) or part.family == rival.family:
            owner = "pensopt" if rival.built_in else ".".join(_definition(rival.factory))
            raise InputError(
                f"the {part.role} name {part.name!r} is taken by {owner}. Choose another."
            )
    registry[part.role, part.name, part.family] = part


def parts(role: Role, family: str | None = None) -> dict[str, Part]:
    """The parts of this `role` by name: all, or those that fit a `family`."""
    complete()
    return parts_so_far(role, family)


def parts_so_far(role: Role, family: str | None = None) -> dict[str, Part]:
    """The parts of this `role` and `family` whose modules are already imported, by name."""
    return {
        part.name: part
        for part in _all_parts()
        if part.role == role and (family is None or part.family in (None, family))
    }


def registered_part(role: Role, name: str) -> Part | None:
    """The part of this `role` and `name`, among the built-in ones and those that were imported."""
    return parts_so_far(role).get(name) or parts(role).get(name)


def part_named(role: Role, name: str) -> Part | None:
    """The part of this `role` and `name`. Installed plugins are imported if it takes them."""
    if registered_part(role, name) is None:
        load_entry_points()
    return registered_part(role, name)


def find_part(role: Role, name: str, family: str | None = None) -> Part:
    """The part of this `role` and `name`, which must fit the `family` if one is given."""
    if part := parts_so_far(role, family).get(name):
        return part
    part, fitting = part_named(role, name), parts(role, family)
    if part is None:
        what = role if role in ("model", "operator") else "kind"
        hint = f"{suggestion(name, fitting)} {plugin_hint()}"
        raise InputError(f"unknown {what} {show(name)}. {hint}")
    if name not in fitting:
        # Several families may have a part of this name.
        part = next(part for part in _all_parts() if (part.role, part.name) == (role, name))
        raise InputError(
            f"the {role} {name!r} is for {part.family} models, not {family}. "
            f"Choose from: {join_names(fitting, 30)}."
        )
    return fitting[name]


def name_in(role: Role, term: object) -> str | None:
    """The name under which `term`, or its class, is registered in this `role`."""
    matches = (part for part in _all_parts() if part.factory is term or part.factory is type(term))
    return next((part.name for part in matches if part.role == role), None)


def registrations(term: object) -> list[Part]:
    """The parts that `term` is registered as: itself, or else the nearest of its classes."""
    candidates = list(_all_parts())
    for factory in (term.func if isinstance(term, partial) else term, *type(term).__mro__):
        if matches := [part for part in candidates if part.factory is factory]:
            return matches
    return []


@cache
def load_entry_points() -> tuple[str, ...]:
    """Import what installed packages list in the entry-point group `pensopt.plugins`.

    Returns what went wrong with each that is broken. Its parts are left out, and the rest work.
    """
    from importlib import metadata

    try:
        with wrap_import_errors("listing the installed plugins"):
            points = metadata.entry_points(group="pensopt.plugins")
    except TermError as error:  # any package's entry_points.txt may be malformed
        return (str(error),)
    failures = []
    for point in points:
        try:
            with wrap_import_errors(f"the installed plugin {point.name} ({point.value})"):
                point.load()
        except TermError as error:
            failures.append(str(error))
            _forget_unimported(point.value.partition(":")[0].strip())
    return tuple(failures)


def _forget_unimported(module: str) -> None:
    """Drop the parts that `module` registered before its import failed: they may be half made."""
    if module not in sys.modules:
        for key, part in list(_registered.items()):
            if _definition(part.factory)[0] == module:
                del _registered[key]


def plugin_hint() -> str:
    """What to add when a name is unknown: it may belong to an installed plugin that is broken."""
    failures = "\n".join(load_entry_points())
    return f"It may be in a plugin that did not load: {failures}" if failures else PLUGIN_HINT


def users_parts() -> list[Part]:
    """Every part that does not come with pensopt."""
    return [part for part in _all_parts() if not part.built_in]


@contextmanager
def temporary_registry(received: Iterable[Part] = ()) -> Iterator[None]:
    """Within this, the parts that were `received` are known, and users' registrations do not last.

    A cluster's worker serves many sweeps, whose parts may share names.
    """
    token = _temporary.set({(part.role, part.name, part.family): part for part in received})
    try:
        yield
    finally:
        _temporary.reset(token)


def _all_parts() -> Iterable[Part]:
    return (_registered | (_temporary.get() or {})).values()


def _definition(factory: Callable[..., Any]) -> tuple[str, str]:
    """What stays the same when a notebook's cell, or a file, is run again."""
    plain = unwrap(factory)
    return str(getattr(plain, "__module__", "")), getattr(plain, "__qualname__", repr(plain))
