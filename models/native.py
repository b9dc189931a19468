"""Handing a model out as a Pyomo or cvxpy model, and taking it back once extended."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pensopt.core.errors import InputError
from pensopt.models.base import Optimization, Remedy, Report
from pensopt.programs.base import Form, Program, Solution
from pensopt.programs.matrix import Block, MatrixProgram


@dataclass(frozen=True, eq=False)
class _Origin:
    model: Optimization
    program: MatrixProgram
    built: Any = None

    def __deepcopy__(self, memo: object) -> "_Origin":
        return self  # a clone of the Pyomo model has the same origin


class NativeOptimization(Optimization):
    """A model that can be handed out in a modelling library, in the user's own units."""

    def to_pyomo(self) -> Any:
        """A ConcreteModel, to extend and hand to `solve`."""
        from pensopt.programs.to_pyomo import to_pyomo

        program = self.declared("lp", "milp")
        native = to_pyomo(program, self.name).model
        native.pensopt_origin = _Origin(self, program)
        return native

    def to_cvxpy(self) -> Any:
        """A cvxpy Problem, to extend and hand to `solve`. Its variables are in `var_dict`."""
        from pensopt.programs.to_cvxpy import to_cvxpy

        program = self.declared("lp", "milp", "conic")
        built = to_cvxpy(program)
        # A cvxpy problem is extended by making a new one, so the variables carry the origin.
        for variable in built.variables.values():
            variable.pensopt_origin = _Origin(self, program, built)
        return built.problem

    def declared(self, *wanted: Form) -> MatrixProgram:
        """The program in one of these forms."""
        for form in self.forms:
            if form in wanted and isinstance(program := self.program(form), MatrixProgram):
                return program
        raise InputError(
            f"this needs a model that is {' or '.join(wanted)}, and this {self.name} model is "
            f"{' or '.join(self.forms) or 'only evaluated'}. Solve it as it is."
        )


class Extended(NativeOptimization):
    """A native model as it now stands, reported in the terms of the model it came from."""

    def __init__(self, native: Any) -> None:
        library = type(native).__module__.partition(".")[0]
        carriers = native.variables() if library == "cvxpy" else [native]
        origins = [one.pensopt_origin for one in carriers if hasattr(one, "pensopt_origin")]
        if len({id(origin.program) for origin in origins}) != 1:
            raise InputError(
                f"cannot solve this {type(native).__name__}. Give a pensopt model, "
                "or what one model's to_pyomo() or to_cvxpy() returned, extended as you like."
            )
        origin = origins[0]
        self.origin: Optimization = origin.model
        if library == "cvxpy":
            from pensopt.programs.from_cvxpy import from_cvxpy

            self._program = from_cvxpy(native, origin.program, origin.built)
            solver = "cvxpy:clarabel" if self._program.cones else "cvxpy:highs"
        else:
            from pensopt.programs.from_pyomo import from_pyomo

            self._program, solver = from_pyomo(native, origin.program), "pyomo:highs"
        kept = _kept_switches(origin.program, self._program)
        self._program = replace(self._program, switches=kept)
        vars(self).update(name=self.origin.name, default_solver=solver)

    @property
    def forms(self) -> Sequence[Form]:
        return (self._program.form,)

    def program(self, form: Form) -> Program:
        self.origin.program(self.origin.forms[0])  # for its warnings, which hold here too
        return self._program

    def report(self, program: Any, solution: Solution) -> Report:
        return self.origin.report(program, solution)

    def tie_break(self, program: Any, solution: Solution) -> Program | None:
        return self.origin.tie_break(program, solution)

    def explain(self, program: Any, solution: Solution) -> Report:
        return self.origin.explain(program, solution)

    def remedies(self, program: Any, solution: Solution) -> Iterable[Remedy]:
        return self.origin.remedies(program, solution)


def _kept_switches(before: MatrixProgram, after: MatrixProgram) -> tuple[Block, ...]:
    """The switches that the user left alone. A cap that they changed is a limit of their own."""

    def numbers(program: MatrixProgram, block: Block) -> Any:
        return np.sort(np.append(program.matrix[block.span].data, program.row_upper[block.span]))

    return tuple(
        new
        for old in before.switches
        for new in after.rows
        if new.name == old.name and np.array_equal(numbers(before, old), numbers(after, new))
    )
