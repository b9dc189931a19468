"""HiGHS through highspy, with no modelling layer between."""

from collections.abc import Set
from functools import cached_property
from typing import Any

import highspy
import numpy as np

from pensopt.core.errors import InputError
from pensopt.core.result import Status
from pensopt.models.programs.base import Form, Solution
from pensopt.models.programs.linear import LinearProgram
from pensopt.solvers.base import UNDECIDED, Adapter, Options

_Model = highspy.HighsModelStatus
_PROVED: dict[Any, Status] = {
    _Model.kOptimal: "optimal",
    _Model.kInfeasible: "infeasible",
    _Model.kUnbounded: "unbounded",
}
_STOPPED = {_Model.kTimeLimit, _Model.kIterationLimit, _Model.kSolutionLimit, _Model.kInterrupt}
_STOPPED |= {_Model.kObjectiveBound, _Model.kObjectiveTarget}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


def quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def highs_settings(options: Options) -> dict[str, Any]:
    """HiGHS's own options, for every route to it. Checked here, as some routes ignore a typo."""
    settings = {
        "mip_rel_gap": options.gap,
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-7,
        "dual_feasibility_tolerance": 1e-9,
        "small_matrix_value": 1e-12,
        "random_seed": options.seed,
    }
    if options.time_limit is not None:
        settings["time_limit"] = float(options.time_limit)
    for name, value in options.solver_options.items():
        scalar = isinstance(value, str | int | float)
        if not scalar or quiet_highs().setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS has no option {name} = {value!r}. See its list of options.")
    if "threads" in options.solver_options:
        highspy.Highs.resetGlobalScheduler(True)  # or it refuses a count other than the first
    return settings | dict(options.solver_options)


def load(highs: Any, program: LinearProgram) -> None:
    matrix = program.matrix
    outcome = highs.passModel(
        *reversed(matrix.shape),
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize),
        program.constant,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        program.integer.astype(np.int32),
    )
    if outcome == highspy.HighsStatus.kError:  # it would go on to solve an empty model
        raise RuntimeError("HiGHS refused the model's numbers")


class Highs(Adapter):
    """Keeps its last model, so a program that differs only in costs or bounds starts warm."""

    def __init__(self, name: str, takes: Set[Form]) -> None:
        super().__init__(name, takes)
        self._last: LinearProgram | None = None

    @cached_property
    def _highs(self) -> Any:
        return quiet_highs()

    def solve(self, program: LinearProgram, options: Options) -> Solution:
        highs, settings = self._highs, highs_settings(options)
        if program.form == "lp":
            # On these already tight programs presolve costs more than it saves.
            settings.setdefault("presolve", "off")
            if "time_limit" in settings:
                settings["time_limit"] += highs.getRunTime()  # its clock runs on between solves
        highs.resetOptions()
        for name, value in ({"output_flag": False} | settings).items():
            highs.setOptionValue(name, value)
        self._update(program)
        if program.form == "lp":
            highs.run()
        else:
            _run_interruptibly(highs)

        state = highs.getModelStatus()
        message = highs.modelStatusToString(state)
        if state == _Model.kUnboundedOrInfeasible:
            return Solution("infeasible", message=message, details=UNDECIDED)
        status = _PROVED.get(state, "feasible" if state in _STOPPED else "error")
        found = highs.getSolution()
        point = np.array(found.col_value) if found.value_valid else None
        duals = np.array(found.row_dual) if found.dual_valid else None
        return Solution(status, point, message, duals)

    def _update(self, program: LinearProgram) -> None:
        highs, last, self._last = self._highs, self._last, None
        if last is None or not (program.form == last.form == "lp"):
            load(highs, program)
        elif _same(program.matrix, last.matrix, "shape", "indptr", "indices", "data"):
            rows, columns = (np.arange(size, dtype=np.int32) for size in program.matrix.shape)
            highs.changeColsCost(len(columns), columns, program.cost)
            if not _same(program, last, "lower", "upper", "row_lower", "row_upper"):
                highs.changeColsBounds(len(columns), columns, program.lower, program.upper)
                highs.changeRowsBounds(len(rows), rows, program.row_lower, program.row_upper)
            elif highs.getOptionValue("simplex_strategy")[1] == _DUAL_SIMPLEX:
                highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)  # still feasible
        else:
            basis = highs.getBasis()
            load(highs, program)
            if basis.valid and program.matrix.shape == last.matrix.shape:
                highs.setBasis(basis)
        self._last = program


def _same(one: object, other: object, *parts: str) -> bool:
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)


def _run_interruptibly(highs: Any) -> None:
    """Search in a thread, since Python sees no Ctrl-C while it waits in native code."""
    highs.HandleUserInterrupt = True
    search = highs.startSolve()
    try:
        search.join()
    except KeyboardInterrupt:
        highs.cancelSolve()
        highs.wait()
        raise
    finally:
        highs.HandleUserInterrupt = False
