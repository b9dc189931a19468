"""Choosing among a program's optima by further objectives, taken in order."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pensopt.core.checks import Array, Mask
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
        is_ill_conditioned: whether `program` magnifies rounding. Larger prices then count as ties,
            and an interior point always gives way to the vertex beside it.
        offsetting: variables at 0 that only offset others, which are above 0. Any optimum near
            this one could be netted to leave them at 0, so they make no tie of their own.
    """

    program: MatrixProgram
    optimum: Solution
    costs: Callable[[], Iterable[Array]]
    negative_cost: Array | None = None
    first_cost: Array | None = None
    is_ill_conditioned: bool = False
    offsetting: Mask | None = None

    @property
    def form(self) -> Form:
        return self.program.form

    @property
    def maximize(self) -> bool:
        return self.program.maximize

    def check(self, point: Array) -> Check:
        return self.program.check(point)
