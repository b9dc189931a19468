"""The three kinds of model that `solve` takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from inspect import get_annotations
from typing import Any, ClassVar, Protocol, TypeAlias, TypeVar, cast

import pandas as pd

from pensopt.core.blame import is_ours
from pensopt.core.checks import Array
from pensopt.core.errors import listed
from pensopt.core.reprs import Brief
from pensopt.core.result import Result, Scalar
from pensopt.programs.base import Form, Program, Solution

T = TypeVar("T")
R = TypeVar("R")

DEFAULT_SOLVERS: dict[Form, str] = {
    "lp": "highs",
    "milp": "highs",
    "qp": "cvxpy:clarabel",
    "conic": "cvxpy:clarabel",
    "misocp": "cvxpy:scip",
    "miconic": "cvxpy:scip",
    "nonlinear": "scipy:slsqp",
    "glide-path": "pymoo:ga",
    "policy": "backward-induction",
}


@dataclass(frozen=True, eq=False)
class Report(Brief):
    """An answer in the fund's terms.

    Args:
        values: numbers or texts by name. A sweep makes a column of each.
        tables: DataFrames by name. Each is saved as a CSV file.
        explanation: a sentence for the reader, above all when there is no solution.
    """

    values: dict[str, Scalar] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    explanation: str | None = None


@dataclass(frozen=True, eq=False)
class Remedy:
    """`advice` for an infeasible model, and the `program` that following it would give."""

    advice: str
    program: Program


@dataclass(frozen=True, eq=False)
class Inquiry:
    """A `program` whose optimum says how near an infeasible model can get.

    `answer` turns that optimal point, once it is checked, into a sentence or into None.
    """

    program: Program
    answer: Callable[[Array], str | None]


class _SolverByForm:
    """The `default_solver` of a model that names none."""

    def __get__(self, model: Any, kind: type) -> str:
        return "highs" if model is None else DEFAULT_SOLVERS[model.forms[0]]


class _Named(Brief):
    name: ClassVar[str]  # in results; by default the registered name, or else the class's
    imports: ClassVar[tuple[str, ...]] = ()  # used on the way, and loaded before the clock starts

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if not (is_ours(cls) or hasattr(cls, "name") or "name" in get_annotations(cls)):
            cls.name = cls.__name__


class Evaluation(_Named, ABC):
    """A model with nothing to optimize. Give it `evaluate`."""

    @abstractmethod
    def evaluate(self) -> Report:
        """Its figures."""


class Optimization(_Named, ABC):
    """A model that states one program, and reads its solution.

    Give it `forms`, `program` and `report`. Its first form decides its `default_solver`.
    """

    default_solver: ClassVar[str] = cast(str, _SolverByForm())

    @property
    @abstractmethod
    def forms(self) -> Sequence[Form]:
        """The forms it can be stated in, best first. With none, it is evaluated instead."""

    @abstractmethod
    def program(self, form: Form) -> Program:
        """The problem in the `form`, one of `forms`, that the chosen solver takes."""

    @abstractmethod
    def report(self, program: Any, solution: Solution) -> Report:
        """What the `solution` of `program` means. Its `point` has been checked."""

    def follow_up(
        self, report: Report, program: Any, solution: Solution, solve: "Solving"
    ) -> Report:
        """The `report` of a `solution` of `program`, with whatever needs more of `solve`."""
        return report

    def tie_break(self, program: Any, solution: Solution) -> Program | None:
        """A second program, over the variables of `program`, for optima as good as `solution`."""
        return None

    def explain(self, program: Any, solution: Solution) -> Report:
        """Why `program` has no answer, from the `conflict` or `runaway` of its `solution`."""
        if solution.runaway:
            return Report(
                explanation=f"The objective improves for ever with {listed(solution.runaway, 4)}. "
                "Add a constraint that limits this."
            )
        if not solution.conflict:
            return Report()
        return Report(explanation=f"These cannot hold together: {listed(solution.conflict)}.")

    def remedies(self, program: Any, solution: Solution) -> Iterable[Remedy | Inquiry]:
        """Changes to `program` when its `solution` is infeasible. Those that work are told of."""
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

    def each(self, job: "Callable[[T, Solving], R]", items: Iterable[T]) -> Iterator[R]:
        """`job(item, solve)` for each of the `items`, in their order, on the user's workers if any.

        A job must not depend on the calls before it. The caller may stop early.
        """


class Procedure(_Named, ABC):
    """A model made of several solves. Give it `forms` and `run`."""

    default_solver: ClassVar[str] = cast(str, _SolverByForm())

    @property
    @abstractmethod
    def forms(self) -> Sequence[Form]:
        """The user's solver must take one of these."""

    @abstractmethod
    def run(self, solve: Solving) -> Result:
        """Do the solves with `solve`. The solver's name and the times are filled in afterwards."""


Model: TypeAlias = Evaluation | Optimization | Procedure
