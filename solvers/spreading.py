"""Where the many solves of one model run. Only the workbench knows of workers and clusters."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeAlias

# Calls a function on each item, wherever it likes, and yields the results in order.
Spread: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_spread: ContextVar[Spread | None] = ContextVar("spread", default=None)


@contextmanager
def spread_by(spread: Spread | None) -> Iterator[None]:
    """Within this, a model's many solves go through `spread`, or run here if it is None."""
    token = _spread.set(spread)
    try:
        yield
    finally:
        _spread.reset(token)


def current_spread() -> Spread | None:
    """What `spread_by` has set."""
    return _spread.get()


def one_thread() -> AbstractContextManager[Any]:
    """As on a worker. With more threads, sums come out in another order."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
