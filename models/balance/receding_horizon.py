"""The problem of one review, in receding-horizon (model predictive) control of a scheme.

Each review optimizes the levers of all the periods that are left, with the past fixed and the
forecast for the rest, and applies only the first. See Rawlings, Mayne and Diehl, *Model Predictive
Control: Theory, Computation, and Design* (2nd edition, Nob Hill, 2017). The horizon's end is fixed,
so it shrinks.

Bad luck can put the limits on the latent debt and the deficits out of reach, so they are soft: a
breach has a linear cost. That penalty is exact, and breaks no limit that can be kept, if its weight
exceeds their multipliers. See Kerrigan and Maciejowski, "Soft constraints and exact penalty
functions in model predictive control" (UKACC International Conference on Control, 2000).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.models.balance.formulation import Balancing
from pensopt.models.balance.scheme import Scheme
from pensopt.programs.nonlinear import NonlinearProgram


class _Hinges(NamedTuple):
    """Costs `weight` × max(`sign` × f - `limit`, 0), for the functions f at these `positions`."""

    positions: Indices
    weight: Array | float
    sign: float = 1.0
    limit: float = 0.0


@dataclass(frozen=True, eq=False)
class RecedingHorizon:
    """The reviews of the `forecast` problem. A unit past a soft limit costs `breach_weight`."""

    forecast: Balancing
    breach_weight: float

    @cached_property
    def whole(self) -> NonlinearProgram:
        """The forecast's own program, whose bounds and rows every review shares."""
        return self.forecast.nonlinear()

    def free(self, period: int) -> Indices:
        """The variables of this `period`, counted from 0, and the later ones."""
        periods = len(self.forecast.reviews)
        return np.flatnonzero(np.arange(len(self.whole.start)) % periods >= period)

    def program(self, scheme: Scheme, period: int, plan: Array) -> NonlinearProgram:
        """The program for the review of a `period`, which sees this `scheme`.

        The `plan` has every variable. It gives the levers of the past, and the start for the rest.
        """
        whole, free, problem = self.whole, self.free(period), self.forecast.with_scheme(scheme)
        layout, nonlinear_rows = problem.layout, len(whole.row_lower) - len(whole.linear)
        first_row = layout.debt[0]  # among the functions
        own = np.arange(layout.deficit[-1] + 1, first_row + nonlinear_rows)
        if len(own):  # what the past has settled can no longer be required
            own = own[problem.jacobian(plan, free)[own].any(axis=1)]
        hinges, weights, signs, limits = self._hinges(period)
        positions = np.concatenate([layout.smooth, hinges, own])
        sign = np.concatenate([[1.0], signs, np.ones(len(own))])
        limit = np.concatenate([[0.0], limits, np.zeros(len(own))])

        def with_past(point: Array) -> Array:
            levers = plan.copy()
            levers[free] = point
            return levers

        def functions(point: Array) -> Array:
            return np.asarray(sign * problem.functions(with_past(point))[positions] - limit)

        def jacobian(point: Array) -> Array:
            return np.asarray(sign[:, None] * problem.jacobian(with_past(point), free)[positions])

        steps = np.flatnonzero(whole.linear[:, free].any(axis=1))
        rows = np.concatenate([own - first_row, nonlinear_rows + steps])
        from_past = np.append(np.zeros(len(own)), whole.linear[steps] @ with_past(0 * plan[free]))
        return NonlinearProgram(
            functions=functions,
            jacobian=jacobian,
            start=plan[free],
            lower=whole.lower[free],
            upper=whole.upper[free],
            unit=whole.unit[free],
            hinge_weights=weights,
            linear=whole.linear[np.ix_(steps, free)],
            row_lower=whole.row_lower[rows] - from_past,
            row_upper=whole.row_upper[rows] - from_past,
            row_names=[whole.row_names[row] for row in rows.tolist()],
            has_flat_valley=problem.has_flat_valley,
        )

    def _hinges(self, period: int) -> list[Any]:
        """The fields of `_Hinges`, with an entry for each hinge from this `period` on."""
        layout, limits, price = self.forecast.layout, self.forecast.limits, self.breach_weight
        past_years = self.forecast.reviews[period] - 1
        penalized = np.append(layout.shortfall[past_years:], layout.excess[period:])
        groups = [
            _Hinges(penalized, self.whole.hinge_weights[penalized - layout.shortfall[0]]),
            _Hinges(layout.debt, price, limit=limits.latent_debt),
            _Hinges(layout.debt, price, sign=-1.0, limit=limits.latent_debt),
            _Hinges(layout.deficit[past_years:], price, limit=limits.deficit_ratio),
        ]
        by_group = (np.broadcast_arrays(*group) for group in groups)
        return [np.concatenate(field) for field in zip(*by_group, strict=True)]
