"""The choice of a table as a nonlinear program, and the start and scaling that make it quick.

One asset holds what the others leave, so the program has no equality, which a method that samples
could not meet. A knot's curvature is roughly in proportion to its use, so its unit is in inverse
proportion to the root of that: a diagonal preconditioner.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pensopt.core.checks import Array, Mask
from pensopt.core.deadlines import seconds_left
from pensopt.core.errors import warn
from pensopt.core.interrupts import StepInterrupted, absorb_interrupt, is_interrupted
from pensopt.models.base import Solving
from pensopt.models.funding.limits import TableLimits
from pensopt.models.funding.notation import NOTATION
from pensopt.models.funding.objective import Criterion
from pensopt.models.funding.paths import FundPaths
from pensopt.models.funding.simulation import FundRules, Outcome
from pensopt.models.funding.table import Knots, Policy
from pensopt.programs.base import TOLERANCE, Solution
from pensopt.programs.blocks import Block, Outline, in_sequence
from pensopt.programs.formulas import for_all
from pensopt.programs.nonlinear import NonlinearProgram

_STEP = 0.1  # a sizeable change of a weight, at the knot that is used most
_RARELY = 0.05  # of that knot's use: a knot with less is scaled as if it had this much
_NEGLIGIBLE_GAIN = 5e-5  # of the cost: far less than the sampling error of any paths
_MIX_SOLVER = "scipy:slsqp"
_ROUNDING = 1e-9
_TRACE = 1e-4  # a weight below this is dropped, if that costs nothing


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A table at these `knots` as a point: each knot's weights but that of the `residual` asset."""

    knots: Knots
    residual: int

    @cached_property
    def is_free(self) -> Mask:
        """Which assets have variables. A lone asset keeps its own, as a program needs one."""
        count = len(self.knots.assets)
        return np.asarray((np.arange(count) != self.residual) | (count == 1))

    def point(self, policy: Policy) -> Array:
        return policy.weights[:, :, self.is_free].ravel()

    def policy(self, point: Array) -> Policy:
        weights = np.zeros(self.knots.shape)
        weights[:, :, self.is_free] = point.reshape(*self.knots.shape[:2], -1)
        weights[:, :, self.residual] += 1 - weights.sum(axis=2)
        return Policy(self.knots, weights)

    def slopes(self, by_weight: Array) -> Array:
        """Slopes in the variables, from rows of slopes in all the weights."""
        by_knot = by_weight.reshape(-1, self.knots.count, len(self.is_free))
        relative = (by_knot - by_knot[:, :, [self.residual]])[:, :, self.is_free]
        return relative.reshape(len(by_knot), self.knots.count * self.is_free.sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class TableProgram(NonlinearProgram):
    """A program over a table's `coordinates`, with the best fixed mix once that is known."""

    coordinates: Coordinates
    best_mix: Policy | None = None

    def policy(self, point: Array, least: float = _ROUNDING) -> Policy:
        """The policy at a checked `point`, with 0 for each weight below the `least`."""
        weights = self.coordinates.policy(point).weights
        weights = np.where(weights < least, 0.0, weights)
        return Policy(self.coordinates.knots, weights / weights.sum(axis=2, keepdims=True))


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize the `criterion` on some `paths`, under the fund's `rules` and these `limits`."""

    paths: FundPaths
    rules: FundRules
    criterion: Criterion
    limits: TableLimits

    def simulate(self, policy: Policy) -> Outcome:
        return self.rules.simulate(self.paths, policy)

    def cost(self, policy: Policy) -> float:
        return self.criterion.value(self.simulate(policy))

    def cold_program(self) -> TableProgram:
        """The program from the centre of the limits, which takes no simulation to state."""
        return self._table_program(self.limits.centre)

    def warm_program(self, solve: Solving) -> TableProgram:
        """The program from the best fixed mix, if the limits allow one.

        That is found from the centre, and from any corner that beats the end: it is not convex.
        """
        origin = self.limits.centre
        if self.criterion.own.functions:
            self.criterion.own.check_slopes(self.simulate(origin))
        if not self.limits.corner_mixes:
            return self._scaled_program(origin)
        mix = self._descend(origin, solve)
        try:
            if seconds_left() > 0 and not is_interrupted():
                best = min([mix, *self.limits.corner_mixes], key=self.cost)
                if best is not mix:
                    origin, mix = best, self._descend(best, solve)
            if not is_interrupted():
                return self._program_from_mix(mix, origin)
        except KeyboardInterrupt:
            absorb_interrupt()
        return self._table_program(mix)  # it need not be the best, so nothing is compared with it

    def polish(self, program: TableProgram, solution: Solution) -> Solution:
        """A checked `solution` without traces of assets, and with its unused knots filled in."""
        assert solution.point is not None
        assert solution.check is not None
        # A proof of local optimality is of the very point.
        for least in (_TRACE, _ROUNDING) if solution.status == "feasible" else (_ROUNDING,):
            policy = program.policy(solution.point, least)
            policy = self.limits.fill_unused(policy, self.simulate(policy).use() > 0)
            check = program.check(point := program.coordinates.point(policy))
            is_free = least == _ROUNDING or check.objective <= solution.check.objective
            if is_free and check.violation <= TOLERANCE:
                return replace(solution, point=point, check=check)
        return solution

    def _program_from_mix(self, mix: Policy, origin: Policy) -> TableProgram:
        """The program from the best `mix`, which was found from this `origin`.

        One knot starts from the origin, so that the chosen solver does the work, if time is left.
        """
        if is_late := seconds_left() <= 0:
            warn(
                "The time ran out in the search for the best fixed mix, so the one that is shown "
                "may not be the best. Raise time_limit."
            )
        start = origin if self.limits.knots.count == 1 and not is_late else mix
        return replace(self._scaled_program(start), best_mix=mix)

    def _descend(self, start: Policy, solve: Solving) -> Policy:
        rows = self.limits.program
        limits = np.column_stack([self.limits.on_a_mix, rows.row_lower, rows.row_upper])
        distinct = np.unique(limits, axis=0)
        names = [f"limit.{index}" for index in range(len(distinct))]
        on_mix = _Rows(distinct[:, :-2], distinct[:, -2], distinct[:, -1], names)
        program = self._program(start, np.ones(1), on_mix)
        time_limit = None if solve.options.time_limit is None else max(seconds_left(), 1e-3)
        try:
            solution = solve.program(program, _MIX_SOLVER, time_limit)
        except StepInterrupted as stopped:
            absorb_interrupt()
            solution = stopped.solution
        if solution.point is None or solution.check is None:
            return start
        return program.policy(solution.point)

    def _scaled_program(self, start: Policy) -> TableProgram:
        """The program from `start`, with each knot scaled by its use under that policy."""
        use = self.simulate(start.at(self.limits.knots)).use().ravel()
        return self._table_program(start, use / use.max())

    def _table_program(self, start: Policy, use: Array | float = 1.0) -> TableProgram:
        rows, knots = self.limits.program, self.limits.knots
        stated = _Rows(rows.matrix.toarray(), rows.row_lower, rows.row_upper, rows.row_names)
        program = self._program(start.at(knots), np.broadcast_to(use, knots.count), stated)
        total = NOTATION(for_all(r"\sum_{i \in J} w_{mni} \le 1", "m, n"))
        outline = Outline(
            (Block("weight", range(len(program.start)), 0, formula=NOTATION("w_{mni}")),),
            in_sequence([Block("total", knots.labels, 0, formula=total), *rows.rows]),
            self.criterion.formula,
        )
        return replace(program, outline=outline)

    def _program(self, start: Policy, use: Array, rows: "_Rows") -> TableProgram:
        """The program from `start`, whose knots have this `use` as a share of the largest."""
        knots = start.knots
        coordinates = Coordinates(knots, int(start.weights[0, 0].argmax()))
        simulator, point = _Simulator(self, coordinates), coordinates.point(start)
        free = len(point) // knots.count
        origin = rows.matrix @ coordinates.policy(np.zeros(len(point))).weights.ravel()
        return TableProgram(
            functions=simulator.objective,
            jacobian=simulator.gradient,
            start=point,
            lower=np.zeros(len(point)),
            upper=np.ones(len(point)),
            unit=np.repeat(_STEP / np.sqrt(np.maximum(use, _RARELY)), free),
            hinge_weights=np.empty(0),
            linear=np.vstack(
                [np.repeat(np.eye(knots.count), free, axis=1), coordinates.slopes(rows.matrix)]
            ),
            row_lower=np.append(np.full(knots.count, -np.inf), rows.lower - origin),
            row_upper=np.append(np.ones(knots.count), rows.upper - origin),
            row_names=[*(f"total.{label}" for label in knots.labels), *rows.names],
            negligible_gain=_NEGLIGIBLE_GAIN,
            coordinates=coordinates,
        )


@dataclass(frozen=True, eq=False)
class _Rows:
    """Linear limits on all of a table's weights."""

    matrix: Array
    lower: Array
    upper: Array
    names: list[str]


class _Simulator:
    """A program's two functions. The gradient goes back through the last simulation."""

    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self._problem, self._coordinates = problem, coordinates
        self._last: tuple[bytes, Outcome] | None = None

    def objective(self, point: Array) -> Array:
        return np.array([self._problem.criterion.value(self._outcome(point))])

    def gradient(self, point: Array) -> Array:
        problem, outcome = self._problem, self._outcome(point)
        by_weight = problem.rules.gradient(outcome, *problem.criterion.slopes(outcome))
        return self._coordinates.slopes(by_weight)

    def _outcome(self, point: Array) -> Outcome:
        if self._last is None or self._last[0] != point.tobytes():
            self._last = point.tobytes(), self._problem.simulate(self._coordinates.policy(point))
        return self._last[1]
