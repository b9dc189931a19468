"""Finding the methods that a user's subclass replaces, so that none is ignored in silence."""

from collections.abc import Sequence

from pensopt.core.errors import InputError


def overrides(instance: object, method: str) -> bool:
    """Whether `instance` takes `method` from a class outside this package."""
    for kind in type(instance).__mro__:
        if method in vars(kind):
            return kind.__module__.partition(".")[0] != "pensopt"
    return False


def refuse_ignored(
    instance: object, ignored: Sequence[str], used: Sequence[str], by: str, remedy: str = ""
) -> None:
    """Refuse an override of a method that `by` never calls, unless one that it calls has one too.

    `remedy` replaces the advice to override the first of `used`.
    """
    if any(overrides(instance, method) for method in used):
        return
    for method in ignored:
        if overrides(instance, method):
            raise InputError(
                f"the subclass {type(instance).__name__} overrides {method}, which {by} would "
                f"ignore. {remedy or f'Override {used[0]} instead.'}"
            )
