"""The three kinds of model that `solve` takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from inspect import get_annotations
from typing import Any, ClassVar, Protocol, TypeAlias, TypeVar, cast

import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import join_names, name_ranges
from pensopt.core.reprs import Brief
from pensopt.core.result import Result, Scalar
from pensopt.core.user_code import is_built_in
from pensopt.programs.base import Form, Program, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.nonlinear import NonlinearProgram

T = TypeVar("T")
R = TypeVar("R")

PERCENTILES = (5, 25, 50, 75, 95)  # of every fan in a report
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
    "shared-path": "exact",
}


@dataclass(frozen=True, eq=False)
class Report(Brief):
    """A model's answer in the fund's terms, from which the `Result` is made.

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
    """A change that might make an infeasible model feasible. It is tried before it is told of.

    Args:
        advice: the change, as a sentence for the user.
        program: what the model's program would be after that change.
    """

    advice: str
    program: Program


@dataclass(frozen=True, eq=False)
class Inquiry:
    """A side problem whose optimum says how near an infeasible model can get.

    Args:
        program: the side problem.
        answer: turns its optimal point, once that is checked, into a sentence or into None.
        unproved_answer: does the same for a checked point that time left unproved. By default,
            nothing is said of such a point.
    """

    program: Program
    answer: Callable[[Array], str | None]
    unproved_answer: Callable[[Array], str | None] | None = None


class _SolverByForm:
    """The `default_solver` of a model that names none."""

    def __get__(self, model: Any, kind: type) -> str:
        return "highs" if model is None else DEFAULT_SOLVERS[model.forms[0]]


class _Named(Brief):
    name: ClassVar[str]  # in results; by default the registered name, or else the class's
    imports: ClassVar[tuple[str, ...]] = ()  # used on the way, and loaded before the clock starts

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if not (is_built_in(cls) or hasattr(cls, "name") or "name" in get_annotations(cls)):
            cls.name = cls.__name__


class Evaluation(_Named, ABC):
    """The base of a model with nothing to optimize. Subclass it, and write `evaluate`."""

    @abstractmethod
    def evaluate(self) -> Report:
        """Work out the model's figures, and return them as a `Report` of values and tables."""


class Optimization(_Named, ABC):
    """The base of a model that states one program for a solver, and reads its solution.

    Subclass it, and write `forms`, `program` and `report`. Its first form decides its
    `default_solver`, unless the class sets one.
    """

    default_solver: ClassVar[str] = cast(str, _SolverByForm())

    @property
    @abstractmethod
    def forms(self) -> Sequence[Form]:
        """The kinds of program that it can be stated as, such as `lp` or `nonlinear`, best first.

        A model with none is evaluated instead of solved.
        """

    @abstractmethod
    def program(self, form: Form) -> Program:
        """State the model as the mathematics that a solver gets.

        Args:
            form: the kind of program that the chosen solver takes. It is one of `forms`.

        Returns:
            The program, in the user's own units.
        """

    @abstractmethod
    def report(self, program: Any, solution: Solution) -> Report:
        """Say what a solution means, in the fund's terms.

        Args:
            program: the program that was solved.
            solution: the solver's answer. Its `point` has been checked.

        Returns:
            The values and tables of the result.
        """

    def warm_start_program(self, program: Any, solve: "Solving") -> Program:
        """Give a program a better start or scaling, by easier solves. By default it has none.

        Args:
            program: what the method `program` gave.
            solve: solves the easier programs. Their time counts towards the user's limit.

        Returns:
            The program to solve and report on, which must state the same problem.
        """
        return cast(Program, program)

    def variable_table(self, program: Any, solution: Solution) -> pd.DataFrame:
        """List every variable, which is all that a result has with the option `report = false`.

        Args:
            program: the program that was solved.
            solution: the solver's answer. Its `point` has been checked.

        Returns:
            A row for each variable, with its `name`, such as `face[B10]`, and its `value`.
        """
        assert solution.point is not None
        if isinstance(program, MatrixProgram):
            positions = self.variable_positions(program)
        elif isinstance(program, NonlinearProgram) and program.variable_names:
            positions = {name: index for index, name in enumerate(program.variable_names)}
        else:
            positions = {f"x[{index}]": index for index in range(len(solution.point))}
        values = solution.point[list(positions.values())]
        return pd.DataFrame({"name": list(positions), "value": values}, copy=False)

    def variable_positions(self, program: MatrixProgram) -> dict[str, int]:
        """Name the variables of a matrix program for tables. By default they are like `face[B1]`.

        Args:
            program: the program that was solved.

        Returns:
            By its name, each variable's position in a point.
        """
        return program.variable_positions()

    def follow_up(
        self, report: Report, program: Any, solution: Solution, solve: "Solving"
    ) -> Report:
        """Add to a report whatever takes further solves. By default nothing is added.

        Args:
            report: what `report` or `explain` gave.
            program: the program that the solver was given.
            solution: the solver's answer, which may have no point.
            solve: solves other models or programs, with the user's solver and options.

        Returns:
            The report to put in the result.
        """
        return report

    def repair(self, program: Any, solution: Solution, solve: "Solving") -> Solution:
        """Enforce a rule of the model that its program leaves out. By default there is none.

        Args:
            program: the program that was solved, which is a relaxation of the model.
            solution: the solver's answer, which may have no point.
            solve: solves further programs, with the user's solver and options.

        Returns:
            A solution of `program` that keeps the rule, under the status that holds for the model.
        """
        return solution

    def tie_break(self, program: Any, solution: Solution) -> Program | None:
        """State a second program that chooses among equally good optima. By default there is none.

        Args:
            program: the program that was solved.
            solution: its checked optimum.

        Returns:
            A program over the same variables, whose points are as good as `solution`, or None.
        """
        return None

    def explain(self, program: Any, solution: Solution) -> Report:
        """Say why a program has no solution.

        Args:
            program: the program that the solver was given.
            solution: the solver's answer. Its `conflict` names rows that cannot hold together, or
                its `runaway` variables that can grow for ever.

        Returns:
            A report with an `explanation`, or an empty one if the cause is not known.
        """
        if solution.runaway:
            variables = join_names(solution.runaway, 4)
            return Report(
                explanation=f"The objective improves for ever with {variables}. "
                "Add a constraint that limits this."
            )
        if not solution.conflict:
            return Report()
        names = join_names(name_ranges(solution.conflict))
        return Report(explanation=f"These cannot hold together: {names}.")

    def remedies(self, program: Any, solution: Solution) -> Iterable[Remedy | Inquiry]:
        """Propose changes that might make an infeasible program feasible. By default, none.

        Each is tried, and those that work are added to the result's explanation. They share a few
        seconds, but the first gets the time of a solve if it has no integers. So does the second,
        if the first gives no advice.

        Args:
            program: the infeasible program.
            solution: the solver's answer, whose `conflict` names rows that cannot hold together.

        Returns:
            Any number of `Remedy` (advice, and the program that following it gives) and `Inquiry`
                (a program whose optimum says how near the model can get).
        """
        return ()


class Timed(Protocol):
    """The part of the user's options that a procedure must honour itself."""

    @property
    def time_limit(self) -> float | None:
        """The user's limit on the time to solve, in seconds, or None."""

    def deadline(self) -> float:
        """When work that starts now must stop, in seconds on `time.monotonic`, or infinity."""


class Solving(Protocol):
    """The user's solver and options, lent to a model that needs several solves.

    It is the argument `solve` of `Procedure.run` and of `Optimization.follow_up`.
    """

    @property
    def options(self) -> Timed:
        """The user's options. A model of several solves must keep to their time limit itself."""

    def model(self, model: "Model", solver: str | None = None) -> Result:
        """Solve a whole model, with the user's options.

        Args:
            model: the model to solve.
            solver: the name of a solver to use in place of the user's.

        Returns:
            Its checked result, with values and tables. Test `ok` before using them.
        """

    def program(
        self, program: Program, solver: str | None = None, time_limit: float | None = None
    ) -> Solution:
        """Solve a bare program, and check the answer.

        Args:
            program: the program to solve.
            solver: the name of a solver to use in place of the user's.
            time_limit: in seconds, in place of the user's limit.

        Returns:
            The solution. Its `check` is None unless its `point` has passed as a solution.
        """

    def each(self, job: "Callable[[T, Solving], R]", items: Iterable[T]) -> Iterator[R]:
        """Run a job for each of some items, on the user's workers if there are any.

        Args:
            job: called as `job(item, solve)`, where `solve` is like this object. It must not depend
                on the calls before it.
            items: what to run it for.

        Returns:
            An iterator over the job's results, in the items' order. The caller may stop early.
        """


class Procedure(_Named, ABC):
    """The base of a model made of several solves. Subclass it, and write `forms` and `run`.

    Its first form decides its `default_solver`, unless the class sets one.
    """

    default_solver: ClassVar[str] = cast(str, _SolverByForm())

    @property
    @abstractmethod
    def forms(self) -> Sequence[Form]:
        """The kinds of program, such as `lp`, of which the user's solver must take at least one."""

    @abstractmethod
    def run(self, solve: Solving) -> Result:
        """Do the model's solves, and put their answers together.

        Args:
            solve: solves a model or a program, with the user's solver and options.

        Returns:
            The result. The solver's name and the times are filled in afterwards.
        """


class Delegating(ABC):
    """The base of a model that some of its settings turn into a model of another kind."""

    @abstractmethod
    def delegate(self) -> Optimization | None:
        """The model that is solved in its place, with these settings, or None."""


Model: TypeAlias = Evaluation | Optimization | Procedure


def model_to_solve(model: Model) -> Model:
    """The `model`, or the one that it delegates to."""
    delegate = model.delegate() if isinstance(model, Delegating) else None
    return model if delegate is None else delegate
