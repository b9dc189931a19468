"""cvxpy tells its objects apart by a counter, which starts again at 1 in every process."""

from typing import Any

import cvxpy as cp
from cvxpy.lin_ops.lin_utils import ID_COUNTER

from pensopt.core.errors import InputError


def next_id() -> int:
    """The id that the next cvxpy object of this process will have."""
    return int(ID_COUNTER.count)


def skip_ids(least: int) -> None:
    """Give no later object an id below `least`, since those may have come from another process."""
    ID_COUNTER.count = max(ID_COUNTER.count, least)


def require_distinct_ids(problem: Any) -> None:
    """Refuse two variables that cvxpy would take for one, and keep new ones apart from them all."""
    variables: dict[int, Any] = {}
    waiting, seen = [problem], set()
    while waiting:
        node = waiting.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, cp.Variable) and variables.setdefault(node.id, node) is not node:
            raise InputError(
                f"the variables {variables[node.id].name()} and {node.name()} have the same id in "
                "cvxpy, as happens when one was unpickled or made in another process. Make all of "
                "a problem's variables in one place."
            )
        is_problem = isinstance(node, cp.Problem)
        waiting += [node.objective, *node.constraints] if is_problem else node.args
    skip_ids(max(variables, default=0) + 1)
