"""The three kinds of model that `solve` takes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, TypeAlias

import pandas as pd

from pensopt.core.errors import listed
from pensopt.core.result import Result, Scalar
from pensopt.programs.base import Form, Program, Solution


@dataclass(frozen=True, eq=False)
class Report:
    """An answer in the fund's terms."""

    values: dict[str, Scalar] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    explanation: str | None = None


@dataclass(frozen=True, eq=False)
class Remedy:
    """`advice` for an infeasible model, and the `program` that following it would give."""

    advice: str
    program: Program


class _Named:
    name: ClassVar[str]
    imports: ClassVar[tuple[str, ...]] = ()  # used on the way, and loaded before the clock starts


class Evaluation(_Named, ABC):
    """A model with nothing to optimize."""

    @abstractmethod
    def evaluate(self) -> Report: ...


class Optimization(_Named, ABC):
    """A model that states one program, and reads its solution."""

    default_solver: ClassVar[str]

    @property
    @abstractmethod
    def forms(self) -> Sequence[Form]:
        """The forms it can be stated in, best first. With none, it is evaluated instead."""

    @abstractmethod
    def program(self, form: Form) -> Program: ...

    @abstractmethod
    def report(self, program: Any, solution: Solution) -> Report:
        """Called only with a checked point."""

    def tie_break(self, program: Any, solution: Solution) -> Program | None:
        """A second program, over the same variables, that chooses among the first one's optima."""
        return None

    def explain(self, program: Any, solution: Solution) -> Report:
        """Why there is no solution."""
        if solution.runaway:
            return Report(
                explanation=f"The objective improves for ever with {listed(solution.runaway, 4)}. "
                "Add a constraint that limits this."
            )
        if not solution.conflict:
            return Report()
        return Report(explanation=f"These cannot hold together: {listed(solution.conflict)}.")

    def remedies(self, program: Any, solution: Solution) -> Iterable[Remedy]:
        """Changes to try when infeasible. Only those that make it feasible are passed on."""
        return ()


class Timed(Protocol):
    """The part of the user's options that a procedure must honour itself."""

    @property
    def time_limit(self) -> float | None:
        """In seconds."""

    def deadline(self) -> float:
        """When work that starts now must stop, on `time.monotonic`."""


class Solving(Protocol):
    """The user's solver and options, lent to a procedure."""

    @property
    def options(self) -> Timed: ...

    def model(self, model: "Model", solver: str | None = None) -> Result:
        """Solve with the user's solver, unless another is named."""

    def program(
        self, program: Program, solver: str | None = None, time_limit: float | None = None
    ) -> Solution:
        """Solve and check a bare `program`, within `time_limit` seconds if not the user's limit."""


class Procedure(_Named, ABC):
    """A model made of several solves."""

    default_solver: ClassVar[str]

    @property
    @abstractmethod
    def forms(self) -> Sequence[Form]:
        """The user's solver must take one of these."""

    @abstractmethod
    def run(self, solve: Solving) -> Result:
        """The solver's name and the times are filled in afterwards."""


Model: TypeAlias = Evaluation | Optimization | Procedure
