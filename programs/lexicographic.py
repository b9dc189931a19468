"""Choosing among a program's optima by further objectives, taken in order."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pensopt.core.checks import Array
from pensopt.programs.base import Check, Form, Solution
from pensopt.programs.matrix import MatrixProgram


@dataclass(frozen=True, eq=False)
class TieBreak:
    """The choice of one point among those that are as good as an `optimum` of `program`.

    Args:
        program: the program that was solved.
        optimum: its checked optimum.
        costs: gives vectors of a cost per unit of each variable. Each is minimized over the optima
            of those before it. It is called only if there is a tie.
        negative_cost: a cost per unit by which each variable is below 0. It is minimized before
            the `costs`.
        first_cost: a cost per unit of each variable that is minimized before all the others.
        noise: the share of the objective's largest term below which a price in `program` is only
            rounding, where that is more than usual.
    """

    program: MatrixProgram
    optimum: Solution
    costs: Callable[[], Iterable[Array]]
    negative_cost: Array | None = None
    first_cost: Array | None = None
    noise: float = 0.0

    @property
    def form(self) -> Form:
        return self.program.form

    @property
    def maximize(self) -> bool:
        return self.program.maximize

    def check(self, point: Array) -> Check:
        return self.program.check(point)
