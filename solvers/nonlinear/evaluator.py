"""The one way in which solvers evaluate a nonlinear program: scaled, cached and recorded."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError
from pensopt.core.progress import Advance
from pensopt.programs.base import TOLERANCE
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.solvers.nonlinear.tally import Tally

_NOT_FINITE_PENALTY = 1e6  # what a solver is told of a value that is not finite
_LINEAR_WEIGHT = 1e3
_STALL_ITERATIONS = 20
_NEAR_MISS = 5e-3  # the largest violation of a point that may be worth projecting onto the rows


class StopRun(Exception):
    """Ends a solver's run from within a callback."""


class Stalled(StopRun):
    """Ends a run whose iterations gain less than the program cares for."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point that was evaluated. `objective` is the one minimized."""

    point: Array
    objective: float
    violation: float
    infeasibility: float  # the sum of the violations, in which the linear rows weigh most

    @property
    def is_safely_feasible(self) -> bool:
        """Whether it meets the rows with a margin to the tolerance."""
        return self.violation <= TOLERANCE / 10

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key: feasible points by objective, then the others by their infeasibility."""
        return (0.0 if self.is_safely_feasible else self.infeasibility), self.objective


class Evaluator:
    """Evaluates a program at z, which counts steps of `unit` from the program's start.

    It records the `incumbent`, the best point so far, since solvers lose theirs when they throw,
    and report success where they are infeasible.
    """

    def __init__(
        self,
        program: NonlinearProgram,
        deadline: float,
        advance: Advance,
        target: float | None = None,
        tally: Tally | None = None,
        reach: float = np.inf,
    ) -> None:
        """It stops at a feasible point as good as the `target`, in the objective's own units.

        It also stops once the incumbent is more than `reach` sizeable steps from the start.
        """
        self.program, self.deadline, self._advance = program, deadline, advance
        self.lower, self.upper = self.scale(program.lower), self.scale(program.upper)
        self.weights = program.hinge_weights
        self.incumbent: Iterate | None = None
        self.latest: Iterate | None = None
        self.latest_near_miss: Iterate | None = None
        self.best_near_miss: Iterate | None = None
        # Libraries wrap or swallow what a callback raises, so it is kept here too.
        self.raised: BaseException | None = None
        self.evaluations = self.jacobians = 0
        self.tally = tally or Tally()
        self.basis: Any = None  # of its last linear model, from which the next one starts
        self._reach, self.has_outgrown = reach, False
        self._linear = program.linear * program.unit
        self._sign = -1.0 if program.maximize else 1.0
        self._target = -np.inf if target is None else self._sign * target
        self._recent: deque[float] = deque(maxlen=_STALL_ITERATIONS)  # objectives at Jacobians
        self._last_values: tuple[bytes, Array] = (b"", np.empty(0))
        self._last_jacobian: tuple[bytes, Array] = (b"", np.empty(0))

    def scale(self, point: Array) -> Array:
        """The z of a `point` in the program's own units."""
        return (point - self.program.start) / self.program.unit

    def _point(self, z: Array) -> Array:
        if not np.isfinite(z).all():
            raise StopRun("the solver lost its way")
        program = self.program
        return np.minimum(
            np.maximum(program.start + z * program.unit, program.lower), program.upper
        )

    def values(self, z: Array) -> Array:
        """The smooth objective, the hinges and all the rows, in one vector."""
        if (key := z.tobytes()) != self._last_values[0]:
            self._last_values = key, self._evaluate(self._point(z))
        return self._last_values[1]

    @property
    def has_met_target(self) -> bool:
        """Whether the incumbent is feasible, and as good as was asked for."""
        return self.incumbent is not None and self.incumbent.rank <= (0, self._target)

    @property
    def has_stalled(self) -> bool:
        """Whether the latest iterations were feasible, and within the program's negligible gain."""
        if len(self._recent) < _STALL_ITERATIONS:
            return False
        least = min(self._recent)
        return max(self._recent) - least < self.program.negligible_gain * abs(least)

    def stop_if_due(self) -> None:
        """Stop the run if the time is up or the target is met. The start is always evaluated."""
        if self.has_met_target:
            raise StopRun("the objective's target was reached")
        if self.has_outgrown:
            raise StopRun("the variables outgrew their scale")
        if self.has_stalled:
            raise Stalled("further steps gain next to nothing")
        if self.evaluations and time.monotonic() > self.deadline:
            raise StopRun("time limit reached")

    def _call(self, function: Callable[[Array], Array], point: Array) -> Array:
        if self.raised is not None:
            raise self.raised
        try:
            with np.errstate(all="ignore"):
                return function(point)
        except (InputError, KeyboardInterrupt) as error:
            self.raised = error
            raise

    def _evaluate(self, point: Array) -> Array:
        self.stop_if_due()
        self.evaluations += 1
        self.tally.evaluations += 1
        self._advance(1)
        program = self.program
        values = self._call(program.functions, point)
        rows = program.rows(point, values)
        stacked = np.concatenate([[self._sign * values[0]], self.hinges(values), rows])
        if not np.isfinite(stacked).all():
            return np.where(np.isfinite(stacked), stacked, _NOT_FINITE_PENALTY)
        excess = program.violations(rows)
        linear_excess = excess[len(rows) - len(self._linear) :]
        infeasibility = excess.sum() + _LINEAR_WEIGHT * linear_excess.sum()
        self._record(Iterate(point, self.objective(stacked), excess.max(initial=0), infeasibility))
        return stacked

    def _record(self, iterate: Iterate) -> None:
        self.latest = iterate
        if self.incumbent is None or iterate.rank < self.incumbent.rank:
            self.incumbent = iterate
            if self._reach < np.inf:
                self.has_outgrown = bool(abs(self.scale(iterate.point)).max() > self._reach)
            if iterate.is_safely_feasible:
                self.tally.note_incumbent(iterate.objective)
        if not iterate.is_safely_feasible and iterate.violation < _NEAR_MISS:
            self.latest_near_miss = iterate
            if self.best_near_miss is None or iterate.objective < self.best_near_miss.objective:
                self.best_near_miss = iterate

    def jacobian(self, z: Array) -> Array:
        """The Jacobian of `values`."""
        if (key := z.tobytes()) != self._last_jacobian[0]:
            jacobian = self._call(self.program.jacobian, self._point(z)) * self.program.unit
            if not np.isfinite(jacobian).all():
                raise StopRun("a derivative is not finite")
            jacobian[0] *= self._sign
            self.jacobians += 1
            if self.program.negligible_gain and (latest := self.latest) is not None:
                self._recent.append(latest.objective if latest.is_safely_feasible else np.inf)
            self._last_jacobian = key, np.vstack([jacobian, self._linear])
        return self._last_jacobian[1]

    def objective(self, values: Array) -> float:
        """The objective to minimize, with its hinges, from what `values` gave."""
        return self.program.objective(values)

    def smoothed_objective(self, values: Array, width: Array) -> float:
        """The objective with each hinge's kink replaced by a parabola over ± its `width`."""
        hinges = self.hinges(values)
        curved = np.minimum(np.maximum(hinges + width, 0), 2 * width) ** 2 / (4 * width)
        return float(values[0] + self.weights @ np.maximum(hinges, curved))

    def hinges(self, stacked: Array) -> Array:
        """The hinges' part of `values` or `jacobian`."""
        return stacked[1 : 1 + len(self.weights)]

    def hinge_gradient_norms(self, z: Array) -> Array:
        """How much a unit step can change each hinge."""
        return np.asarray(np.linalg.norm(self.hinges(self.jacobian(z)), axis=1))

    def objective_steepness(self, z: Array) -> float:
        """The most that a unit step in one variable can change the objective, or 1 if nothing."""
        jacobian = self.jacobian(z)
        slopes = abs(jacobian[0]) + self.weights @ abs(self.hinges(jacobian))
        return float(slopes.max()) or 1.0

    def rows(self, stacked: Array) -> Array:
        """The rows' part of `values` or `jacobian`."""
        return stacked[1 + len(self.weights) :]

    def row_scale(self, z: Array) -> Array:
        """What makes a unit step change each row by about 1."""
        size = np.linalg.norm(self.rows(self.jacobian(z)), axis=1)
        return np.asarray(1 / np.where(size > 1e-9, size, 1))
