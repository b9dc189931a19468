"""What pensopt raises and warns of. Every message names the cause and the remedy."""

import difflib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import groupby


class InputError(ValueError):
    """The input or the request cannot be used. The command line exits with 2."""


class Unsuitable(InputError):
    """A solver cannot take this model, or is not installed. A comparison makes it a row."""


class ItemError(InputError):
    """One item of a list is wrong. A reader turns `field` and `index` into a file's cell."""

    def __init__(self, field: str, index: int, value: object, problem: str) -> None:
        super().__init__(field, index, value, problem)
        self.field, self.index, self.value, self.problem = field, index, value, problem

    def __str__(self) -> str:
        return f"{self.field}, item {self.index + 1}: {show(self.value)} {self.problem}"


class PensoptWarning(UserWarning):
    """The work went on, but the user should know this."""


_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    """Hand a warning to the innermost `collected_warnings`, or else to Python."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, PensoptWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather warnings in a list. Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def show(value: object) -> str:
    """A value as a message quotes it."""
    text = f"{value:.12g}" if isinstance(value, float) else str(value)
    text = text if len(text) <= 60 else text[:57] + "..."
    return repr(text) if isinstance(value, str) else text


def join_names(names: Iterable[object], most: int = 12) -> str:
    """Names joined by commas, cut short after `most`."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def name_ranges(names: Iterable[str]) -> list[str]:
    """Rows' names, with three or more that count up in one block as `cash.1 to cash.300`."""

    def run_of(place: tuple[int, str]) -> tuple[str, int | None]:
        position, name = place
        numbered = re.fullmatch(r"(.+)\.(0|[1-9][0-9]{0,17})", name)
        return (numbered[1], int(numbered[2]) - position) if numbered else (name, None)

    ranges = []
    for _, places in groupby(enumerate(names), run_of):
        run = [name for _, name in places]
        ranges += [f"{run[0]} to {run[-1]}"] if len(run) >= 3 else run
    return ranges


def format_in_full(amount: float) -> str:
    """An `amount` to six digits or to whole money, with no exponent."""
    return f"{amount:,.0f}" if abs(amount) >= 1e5 else f"{amount:,.6g}"


def suggestion(name: object, valid: Iterable[str]) -> str:
    """The nearest valid name, if one is near, and the list to choose from."""
    names = [str(option) for option in valid]
    folded = {other.casefold(): other for other in names}
    near = difflib.get_close_matches(str(name).casefold()[:100], folded, n=1)
    guess = f"Did you mean {folded[near[0]]!r}? " if near else ""
    return f"{guess}Choose from: {join_names(names, 30)}." if names else "Remove it."


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    return InputError(f"unknown {what} {show(name)}. {suggestion(name, valid)}")
