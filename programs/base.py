"""What every form of program shares: a check of a point, and a solver's answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

from pensopt.core.checks import Array
from pensopt.core.result import Status

Form: TypeAlias = Literal["lp", "milp", "conic", "nonlinear", "glide-path", "policy"]

TOLERANCE = 1e-6  # the largest relative violation of a point that is reported as a solution
DUST = 1e-8  # of its unit, below which a variable is a solver's noise


@dataclass(frozen=True)
class Check:
    """A point's objective and worst relative violation, computed outside any solver."""

    objective: float
    violation: float = 0.0
    worst: str = ""  # the constraint that has it, if it is over the tolerance


class Program(Protocol):
    @property
    def form(self) -> Form: ...

    @property
    def maximize(self) -> bool: ...

    def check(self, point: Array) -> Check: ...


@dataclass(frozen=True)
class Reach:
    """The `nearest` that a row gets to its `bound` while the rest of a conflict holds."""

    row: str
    bound: float
    nearest: float


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's claim. It is checked before any of it is reported.

    `duals` are the change in the objective per unit of each row's bound. With a status other
    than a solved one, `point` is the nearest miss, if there is one.
    """

    status: Status
    point: Array | None = None
    message: str = ""
    duals: Array | None = None
    details: Mapping[str, Any] = field(default_factory=dict)  # for the model's report
    check: Check | None = None  # this and the rest are filled in by verification
    conflict: tuple[str, ...] = ()
    reach: tuple[Reach, ...] = ()
    runaway: tuple[str, ...] = ()  # when unbounded: variables that can grow for ever
    precision: float = 0.0  # a difference in the objective below this is rounding
