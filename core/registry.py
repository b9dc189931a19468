"""The parts that a study can name. Built-in ones and users' own are registered alike."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar, get_args

from pensopt.core.errors import InputError, listed, show, suggestion, unknown

Role: TypeAlias = Literal[
    "model", "constraint", "objective", "cost", "solver", "scenarios", "curve"
]
ROLES: tuple[Role, ...] = get_args(Role)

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
        return _module(self.factory).partition(".")[0] == "pensopt"


@dataclass(frozen=True)
class Chosen:
    """Marks, within `Annotated`, a parameter that a study fills by naming a registered part.

    `role` is the part's role, and `family` the family of models that it must fit.
    """

    role: Role
    family: str | None = None


_PARTS: dict[Role, dict[str, Part]] = {role: {} for role in ROLES}


def register(role: Role, name: str, family: str | None = None) -> Callable[[Factory], Factory]:
    """A decorator that lets studies, the command line and sweeps name a class or function.

    Its typed parameters become the study's keys.

    Args:
        role: `model`, `constraint`, `objective`, `cost`, `solver`, `scenarios` or `curve`.
        name: what a study calls it. Only the same definition may take a name again.
        family: for a term, the models that it fits: `immunization`, `balance` or `lifecycle`.
            Other models then refuse it by name. By default it is offered to all.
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
        taken = _PARTS[role].get(name)
        if taken and _definition(taken.factory) != _definition(factory):
            owner = "pensopt" if taken.built_in else ".".join(_definition(taken.factory))
            raise InputError(f"the {role} name {name!r} is taken by {owner}. Choose another.")
        _PARTS[role][name] = Part(role, name, factory, family)
        return factory

    return decorator


def parts(role: Role, family: str | None = None) -> dict[str, Part]:
    """The registered parts of this `role` by name: all, or those that fit a `family`."""
    return {
        name: part
        for name, part in _PARTS[role].items()
        if family is None or part.family in (None, family)
    }


def find_part(role: Role, name: str, family: str | None = None) -> Part:
    """The part of this `role` and `name`, which must fit the `family` if one is given."""
    fitting = parts(role, family)
    if name in fitting:
        return fitting[name]
    if other := _PARTS[role].get(name):
        raise InputError(
            f"the {role} {name!r} is for {other.family} models, not {family}. "
            f"Choose from: {listed(fitting, 30)}."
        )
    what = "model" if role == "model" else "kind"
    raise InputError(f"unknown {what} {show(name)}. {suggestion(name, fitting)} {PLUGIN_HINT}")


PLUGIN_HINT = "To use one of your own, load its file with --plugin, or import it."


def users_parts() -> list[Part]:
    """Every part that does not come with pensopt, as a worker must be given them."""
    return [part for named in _PARTS.values() for part in named.values() if not part.built_in]


def adopt(sent: list[Part]) -> None:
    """In a worker: take over the parts that were `sent` by the process that started the work."""
    for part in sent:
        _PARTS[part.role][part.name] = part


def _module(factory: object) -> str:
    return str(getattr(factory, "__module__", None) or type(factory).__module__)


def _definition(factory: Callable[..., Any]) -> tuple[str, str]:
    """What stays the same when a notebook's cell, or a file, is run again."""
    plain = inspect.unwrap(factory)
    return _module(plain), getattr(plain, "__qualname__", repr(plain))
