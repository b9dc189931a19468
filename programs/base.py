"""What every form of program shares: a check of a point, and a solver's answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

from pensopt.core.checks import Array
from pensopt.core.reprs import Brief
from pensopt.core.result import Status

Form: TypeAlias = Literal[
    "lp",
    "milp",
    "qp",  # a convex quadratic objective, on linear rows
    "conic",  # any cones; the objective may be quadratic
    "misocp",  # integers, with second-order cones or a quadratic objective
    "miconic",  # integers, with exponential, power or semidefinite cones
    "nonlinear",
    "glide-path",
    "policy",
    "shared-path",  # one glide path for many savers
]

TOLERANCE = 1e-6  # the largest relative violation of a point that is reported as a solution
ZERO_TOLERANCE = 1e-8  # of its unit, below which a variable is a solver's noise
# How the warning of rejected duals ends. A model that shows no duals leaves it out.
DUALS_LEFT_OUT = "do not fit its solution, so they are left out."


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


@dataclass(frozen=True)
class Improvement:
    """A new incumbent: a feasible point that is better than any before it in its run.

    Args:
        seconds: The time since the solver's call began.
        objective: The objective there, in the unit of the program that the solver was given.
        bound: What no feasible point beats, as far as was proved by then, in that unit, or None.
        evaluations: How many points the solver had tried by then, or None.
        run: Which of the solver's independent searches found it, counted from 1.
    """

    seconds: float
    objective: float
    bound: float | None = None
    evaluations: int | None = None
    run: int = 1


@dataclass(frozen=True, eq=False)
class Solution(Brief):
    """What a solver claims to have found. It is checked before any of it is reported.

    A solver gives the first five fields, and `statistics`, `trace` and `maybe_unbounded` if it can.
    Verification fills in the rest.

    Args:
        status: How the solve ended, in a result's words, such as "optimal", "local-optimum",
            "feasible", "infeasible", "unbounded", "no-solution" or "error".
        point: A value for each variable, in the order and units of the program that the solver was
            given. With a status other than a solved one, it is the nearest miss, if there is one.
        message: The solver's own word on how it ended.
        duals: The change in the objective per unit of each row's bound.
        details: Anything more for the model's report, by name.
        check: The objective and the worst relative violation, recomputed from the point.
        conflict: When infeasible, the names of rows that cannot hold together.
        reach: When infeasible, how near those rows get to their bounds.
        runaway: When unbounded, the names of variables that can grow for ever.
        precision: The size of rounding in the objective, in the objective's unit.
        bound: An objective that no feasible point beats, in the unit of the program that the solver
            was given, or None if none is known.
        maybe_unbounded: Whether an "infeasible" could not be told from "unbounded".
        conflict_unconfirmed: Whether the `conflict` was not shown to be irreducible.
        duals_rejected: Whether the solver gave duals that did not prove its point optimal.
        raw_point: The point as the solver gave it, before it was rounded and repaired.
        statistics: The solver's own figures for this call, of `bound`, `solver_seconds`,
            `iterations`, `nodes` and `evaluations`.
        trace: Each improvement of the best feasible point, if the option `trace` asks for them.
    """

    status: Status
    point: Array | None = None
    message: str = ""
    duals: Array | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    check: Check | None = None
    conflict: tuple[str, ...] = ()
    reach: tuple[Reach, ...] = ()
    runaway: tuple[str, ...] = ()
    precision: float = 0.0
    bound: float | None = field(default=None, repr=False)
    maybe_unbounded: bool = field(default=False, repr=False)
    conflict_unconfirmed: bool = field(default=False, repr=False)
    duals_rejected: bool = field(default=False, repr=False)
    raw_point: Array | None = field(default=None, repr=False)
    statistics: Mapping[str, float | None] = field(default_factory=dict, repr=False)
    trace: tuple[Improvement, ...] = field(default=(), repr=False)
