"""Robust immunization: the least loss under the worst smooth move of the forward curve.

A move Δf = Σ cᵢ gᵢ, in the Chebyshev polynomials gᵢ, loses c'e to first order. Here eᵢ is the net
exposure Σ (a - b) v hᵢ, and hᵢ the integral of gᵢ from 0. The largest loss with |Δf| ≤ 1 at the
times tₙ is an LP, whose dual is the least Σ |uₙ| with Σ gᵢ(tₙ) uₙ = eᵢ. That is linear in the
positions too, so the min-max problem is one LP. See de Vries and Toda (2023), "Robust
Asset-Liability Management".
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from pensopt.core.checks import Array, number, whole
from pensopt.core.errors import InputError, warn
from pensopt.core.registry import register
from pensopt.finance.time_axis import INSTANT
from pensopt.models.base import Report
from pensopt.models.immunization import formulas
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.row_kinds import DeclaresRows, RowKind
from pensopt.programs.terms import Objective, Term, Variables

_NAME = "min-worst-loss"
_GRID_POINTS = 101
_MOST_SHAPES = 20  # a higher degree swings widely between equally spaced times
_LARGEST_SHIFT = 0.2  # a shift above this is taken for a percentage
_ROUNDING = 1e-12  # of the gross exposure: a smaller net one is 0
_NEAR_WORST = 1e-7  # of the worst loss: a move that falls short by less is as bad


@dataclass(frozen=True)
class ChebyshevBasis:
    """The first `count` Chebyshev polynomials, on the years from 0 to `horizon`."""

    count: int
    horizon: float

    @cached_property
    def grid(self) -> Array:
        """The equally spaced times at which a move is bounded."""
        return np.linspace(0, self.horizon, _GRID_POINTS)

    def forward_moves(self, time: Array) -> Array:
        """Shapes x times: each polynomial, as a move in the forward rate."""
        return np.asarray(chebyshev.chebvander(2 * time / self.horizon - 1, self.count - 1).T)

    def spot_moves(self, time: Array) -> Array:
        """Shapes x times: each polynomial's mean from 0. It is level beyond 0 and the horizon."""
        # Gauss-Legendre quadrature is exact here, and needs no division by a time that may be 0.
        nodes, weights = np.polynomial.legendre.leggauss(self.count // 2 + 1)
        within = np.clip(time, 0, self.horizon)
        means = np.zeros((self.count, len(time)))
        for node, weight in zip(nodes, weights, strict=True):
            means += weight / 2 * self.forward_moves(within * (node + 1) / 2)
        return means

    def integrals(self, time: Array) -> Array:
        """Shapes x times: the share of its value that a payment loses per unit of each shape."""
        return self.spot_moves(time) * time


def _basis(fund: Fund, shapes: int) -> ChebyshevBasis:
    """The polynomials up to the last payment of the liabilities or of any instrument on offer."""
    times = [fund.liabilities.time[fund.liabilities.amount != 0]]
    for instrument in fund.instruments:
        for payments in (instrument.flows, instrument.inflation_risk):
            times.append(instrument.time[payments.indices[payments.data != 0]])
    horizon = float(np.concatenate(times).max(initial=0))
    if horizon <= INSTANT:
        raise InputError(f"every payment is due today, so {_NAME} has no risk to reduce.")
    return ChebyshevBasis(shapes, horizon)


def _exposures(fund: Fund, basis: ChebyshevBasis) -> tuple[dict[str, Array], Array]:
    """Σ x v hᵢ by shape i: the portfolio's by variable, and the liabilities' less equities'."""
    assets, owed = fund.valued(basis.integrals, _NAME)
    return assets, owed - fund.equity_exposure(basis.integrals)


@register("objective", _NAME, family="immunization")
@dataclass(frozen=True)
class MinWorstLoss(DeclaresRows):
    """Minimize the loss under the worst smooth move of interest rates, of a given size.

    The forward curve may move by any polynomial Δf of degree below `shapes`, with |Δf| ≤ `shift` at
    101 equally spaced times from today to the last payment of the liabilities or of any instrument
    on offer. The loss is Σ (a - b) v ∫Δf to first order, in money. a is the portfolio's payment at
    time t, b the liabilities', v the discount factor, and the integral runs from 0 to t. Expected
    inflation does not move. Of the portfolios that share the least, the cheapest is taken, or with
    `assets` the one with the most excess return.

    Args:
        shapes: how many independent shapes a move may mix, at most 20. With 1 it is parallel, and
            with 2 it may tilt.
        shift: the most that a forward rate may move, as a decimal.
    """

    row_kind = RowKind.WORST_LOSS

    shapes: int = 10
    shift: float = 0.01

    def __post_init__(self) -> None:
        whole("shapes", self.shapes, at_least=1, at_most=_MOST_SHAPES)
        if number("shift", self.shift, above=0) > _LARGEST_SHIFT:
            raise InputError(
                f"shift is a decimal, at most {_LARGEST_SHIFT:g}, and {self.shift:g} would move "
                f"rates by {100 * self.shift:g} points. For one point write 0.01."
            )

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the objective for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The variables `rise_loss` and `fall_loss` for each of the 101 times, and a row
                `worst-loss.N` for each degree N, all in money × years. Then the `Objective`, in
                money.
        """
        basis = _basis(fund, self.shapes)
        assets, owed = _exposures(fund, basis)
        _warn_of_equities_beyond(fund, basis.horizon)
        times, shapes = range(_GRID_POINTS), basis.forward_moves(basis.grid)
        yield Variables("rise_loss", times, unit=fund.unit, symbol=r"\lambda^+_r")
        yield Variables("fall_loss", times, unit=fund.unit, symbol=r"\lambda^-_r")
        terms = assets | {"rise_loss": -shapes, "fall_loss": shapes}
        formula = formulas.shape_exposures(fund, basis.count, basis.horizon)
        yield RowKind.WORST_LOSS.rows(terms, owed, owed, range(basis.count), formula=formula)
        yield Objective(
            {"rise_loss": self.shift, "fall_loss": self.shift},
            formula=formulas.min_worst_loss(fund, basis.count, basis.horizon, self.shift),
        )


def _warn_of_equities_beyond(fund: Fund, horizon: float) -> None:
    if fund.equity is not None and fund.equity.share and fund.equity.duration > horizon:
        warn(
            f"The equities' duration, {fund.equity.duration:.4g} years, is beyond the last "
            f"payment, in year {horizon:.4g}. {_NAME} moves their rate as it moves the spot rate "
            "of that year."
        )


def with_worst_move(
    report: Report, fund: Fund, objective: object, point: Mapping[str, Array]
) -> Report:
    """`report` with the worst move for the positions in a `point`, if `objective` defines one.

    The move is found from the positions alone. So it needs no duals, and checks the objective.
    """
    if not isinstance(objective, MinWorstLoss):
        return report
    basis = _basis(fund, objective.shapes)
    assets, owed = _exposures(fund, basis)
    exposure = sum(matrix @ point[name] for name, matrix in assets.items()) - owed
    shapes, move = basis.forward_moves(basis.grid), np.zeros(basis.count)
    loss = 0.0
    if abs(exposure).max() > _ROUNDING * abs(owed).max():
        loss, move = _worst_move(shapes, exposure)
    table = pd.DataFrame(
        {
            "time": basis.grid,
            "forward_shift": objective.shift * np.clip(move @ shapes, -1, 1) + 0.0,
            "spot_shift": objective.shift * move @ basis.spot_moves(basis.grid) + 0.0,
        }
    )
    values = report.values | {"worst_loss": objective.shift * loss}
    return replace(report, values=values, tables=report.tables | {"worst_move": table})


def _worst_move(shapes: Array, exposure: Array) -> tuple[float, Array]:
    """The largest c @ `exposure` with |c @ `shapes`| ≤ 1, and the least move c that loses it.

    A minimax portfolio has many worst moves. That of least sum of squares is unique, so it does not
    depend on the solver.
    """
    from scipy.optimize import linprog

    orthonormal, triangle = np.linalg.qr(shapes.T)
    gradient = np.linalg.solve(triangle.T, exposure)
    size = np.linalg.norm(gradient)
    gradient, limits = gradient / size, np.vstack([orthonormal, -orthonormal])
    vertex = linprog(-gradient, limits, np.ones(len(limits)), bounds=(None, None)).x
    worst = float(gradient @ vertex)
    least = _least_distance(
        np.vstack([-limits, gradient]), np.append(-np.ones(len(limits)), (1 - _NEAR_WORST) * worst)
    )
    is_worst = (limits @ least).max() <= 1 + 1e-9 and gradient @ least >= (
        1 - 2 * _NEAR_WORST
    ) * worst
    return float(size * worst), np.linalg.solve(triangle, least if is_worst else vertex)


def _least_distance(matrix: Array, lower: Array) -> Array:
    """The shortest x with `matrix` @ x ≥ `lower`, by least distance programming.

    Non-negative least squares finds the rows that bind, and x is the shortest that meets those. See
    Lawson and Hanson (1974), Solving Least Squares Problems, chapter 23.
    """
    from scipy.optimize import nnls

    target = np.append(np.zeros(matrix.shape[1]), 1.0)
    multipliers = nnls(np.vstack([matrix.T, lower]), target, maxiter=50 * len(lower))[0]
    binds = multipliers > 0
    return np.asarray(np.linalg.lstsq(matrix[binds], lower[binds], rcond=None)[0])
