"""The dynamic Nelson-Siegel model: a whole yield curve that moves by three factors.

The level, slope and curvature follow a monthly VAR(1), and ln v is linear in them. So a set keeps
the factors alone, and works out a curve when asked. The model describes how curves have moved. It
has no risk-neutral law, and is not free of arbitrage.

Diebold and Li (2006), "Forecasting the term structure of government bond yields", Journal of
Econometrics 130(2).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from pensopt.core.alignment import by_id, square_by_id
from pensopt.core.checks import Array, Numbers, number, numbers, set_frozen_fields
from pensopt.core.errors import InputError, warn
from pensopt.core.registry import register
from pensopt.core.user_code import refuse_ignored_overrides
from pensopt.finance.curves import Curve, Svensson, check_curve
from pensopt.finance.extrapolation import warn_of_time_beyond
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.rates.vector_autoregression import VectorAutoregression, is_semidefinite
from pensopt.scenarios.sets import SeriesKind
from pensopt.scenarios.simulation import Draws, Simulator

Matrix: TypeAlias = Sequence[Sequence[float]] | np.ndarray[Any, Any]

FACTORS = ("level", "slope", "curvature")
DECAY = 0.7308  # a year: Diebold and Li's 0.0609 a month
_LAST_FITTED = 30  # years
_FITTED_YEARS = np.arange(1.0, _LAST_FITTED + 1)
_INSTANT = 1e-6  # years, over which a curve's short rate is measured
_LARGE_VOLATILITY = 0.05  # of a factor in a month


def exposures(terms: Numbers, decay: float) -> Array:
    """-∂ln v/∂β at each of the `terms`, in years, with the three factors as a last axis."""
    terms = np.asarray(terms, dtype=float)
    slope = -np.expm1(-decay * terms) / decay
    return np.stack([terms, slope, slope - terms * np.exp(-decay * terms)], axis=-1)


def loadings(tenors: Array, decay: float) -> Array:
    """∂y/∂β of the spot rate y at each of the `tenors`, which are above 0, as tenors x factors."""
    return exposures(tenors, decay) / tenors[:, None]


def check_decay(decay: float) -> float:
    """The `decay`, a year, unless it is so far out that the three factors cannot be told apart."""
    return number("decay", decay, at_least=0.01, at_most=20)


@register("scenarios", "nelson-siegel")
@dataclass(frozen=True, eq=False)
class NelsonSiegel(Simulator):
    """A generator of whole yield curves, which move by their level, slope and curvature.

    It is the dynamic Nelson-Siegel model. The continuously compounded spot rate for τ years is
    y(τ) = β₁ + β₂ (1 - e⁻ᶻ)/z + β₃ ((1 - e⁻ᶻ)/z - e⁻ᶻ), where z = `decay` × τ. Each month
    β' = `mean` + `persistence` (β - `mean`) + a normal shock. The series are `level`, `slope` and
    `curvature`, the three β, and `rate`, which is y(0). Its sets carry the curves.

    Args:
        mean: The three β to which they revert, as decimals.
        persistence: The 3 x 3 matrix of one month's reversion, as a list of rows.
        covariance: The 3 x 3 covariance of one month's shocks, in squared decimals.
        start: The three β today, as decimals. `initial` replaces it, with a warning.
        decay: How fast the effects of the slope and the curvature fade with the term, per year.
            Multiply a figure for terms in months, such as Diebold and Li's 0.0609, by 12.
        initial: Today's curve, on which every path then starts. β starts at the least-squares fit
            to its spot rates at 1 to 30 years, and the misfit at each term is added for ever.
    """

    mean: Numbers
    persistence: Matrix
    covariance: Matrix
    start: Numbers | None = None
    decay: float = DECAY
    initial: Curve | None = None

    def __post_init__(self) -> None:
        check_decay(self.decay)
        remedy = "Give the curves as a table of spot rates."
        refuse_ignored_overrides(self, ["zero_price"], [], "the curves of its sets", remedy)
        set_frozen_fields(
            self,
            mean=_factor_values("mean", self.mean),
            persistence=_square("persistence", self.persistence),
            covariance=_covariance(self.covariance),
            start=None if self.start is None else _factor_values("start", self.start),
        )
        if self.initial is None and self.start is None:
            raise InputError(
                "the paths have nowhere to start. Give start, as today's level, slope and "
                "curvature, or initial, as today's curve."
            )
        check_curve("initial", self.initial)
        if self.initial is not None and self.start is not None:
            warn("The paths start on the curve `initial`, so `start` is not used. Remove it.")

    @property
    def series(self) -> tuple[str, ...]:
        return (*FACTORS, "rate")

    @property
    def _holds(self) -> dict[str, SeriesKind]:
        return dict.fromkeys(self.series, "rates")

    @cached_property
    def _autoregression(self) -> VectorAutoregression:
        return VectorAutoregression(np.asarray(self.persistence), np.asarray(self.covariance))

    @cached_property
    def initial_factors(self) -> Array:
        """Today's level, slope and curvature as decimals: `start`, or the fit to `initial`."""
        if self.initial is None:
            return np.asarray(self.start)
        return _fit_to_curve(self.initial, self.decay)

    @cached_property
    def curve(self) -> Curve:
        """Today's discount curve, on which every path starts."""
        if self.initial is not None:
            return self.initial
        level, slope, curvature = self.initial_factors.tolist()
        return Svensson(level, slope, curvature, 0.0, 1 / self.decay, 1 / self.decay)

    @cached_property
    def _short_misfit(self) -> float:
        if self.initial is None:
            return 0.0
        near, far = np.log(self.initial.discount(np.array([_INSTANT, 2 * _INSTANT])))
        # Richardson's extrapolation of the spot rate to a term of 0.
        return float((far / 2 - 2 * near) / _INSTANT - self.initial_factors[:2].sum())

    def zero_price(self, now: float, maturity: Numbers, factors: Numbers) -> Array:
        """The price of a zero-coupon bond at a future time, given the factors then.

        Args:
            now: When the bond is priced, in years from today.
            maturity: When it pays 1, in years from today.
            factors: The level, slope and curvature at `now` as decimals, along the last axis. The
                other axes are broadcast with `maturity`.

        Returns:
            The value at `now` of that payment of 1.
        """
        terms = np.asarray(maturity, dtype=float) - now
        return _discount(terms, np.asarray(factors, dtype=float), self.decay, self.initial)

    def expectation(self, time: float) -> Array:
        """The mean of the factors at a future time, in closed form.

        Args:
            time: How far ahead, in years.

        Returns:
            The expected level, slope and curvature, as decimals.
        """
        persistence = self._autoregression.transition(number("time", time, at_least=0)).persistence
        return np.asarray(self.mean + persistence @ (self.initial_factors - self.mean))

    def stepped(self, factors: Array, now: float, then: float, shocks: Array) -> Array:
        """Take one exact random step from given factors. Paths and scenario trees grow by this.

        Args:
            factors: The level, slope and curvature at `now` as decimals, as 3 x paths.
            now: When the step starts, in years from today.
            then: When it ends, in years from today.
            shocks: Independent standard normal draws, as 3 x paths: the step's surprise in the
                level, the rest of that in the slope, and the rest of that in the curvature.

        Returns:
            The factors at `then`, as 3 x paths.
        """
        persistence, root = self._autoregression.transition(then - now)
        mean = np.asarray(self.mean)[:, None]
        return np.asarray(mean + persistence @ (factors - mean) + root @ shocks)

    def _short_rate(self, factors: Array) -> Array:
        """y(0), for `factors` along the first axis."""
        return np.asarray(factors[0] + factors[1] + self._short_misfit)

    def driven_by(self, time: Array, shocks: Array) -> Array:
        """Turn given random shocks into paths that start at `initial_factors`.

        Args:
            time: The times of the steps' ends, rising from 0, in years.
            shocks: Independent standard normal draws, as steps x 3 x paths, as for `stepped`.

        Returns:
            The values of the `series`, as series x times x paths.
        """
        paths = np.empty((len(FACTORS) + 1, len(time), shocks.shape[-1]))
        factors = paths[:-1]
        factors[:, 0] = self.initial_factors[:, None]
        for step, (now, then) in enumerate(pairwise(time.tolist())):
            factors[:, step + 1] = self.stepped(factors[:, step], now, then, shocks[step])
        paths[-1] = self._short_rate(factors)
        return paths

    def block(self, time: Array, draws: Draws) -> Array:
        return self.driven_by(time, draws.normals(len(time) - 1, len(FACTORS)))

    def _curves(self, time: Array, values: Array) -> PathCurves:
        return NelsonSiegelCurves(time, values[:, :, : len(FACTORS)], self.decay, self.initial)

    def _warn_of_reach(self, years: float) -> None:
        if self.initial is not None:
            warn_of_time_beyond("The fit of the factors to `initial`", _LAST_FITTED, self.initial)
        growth = self._autoregression.spectral_radius
        if growth > 1 and 12 * years * np.log(growth) > np.log(2):
            warn(
                f"persistence has an eigenvalue of size {growth:.4f}, so the factors move ever "
                f"further from their mean: a gap more than doubles by year {years:g}. Give one "
                "whose eigenvalues are at most 1."
            )


@dataclass(frozen=True, eq=False)
class NelsonSiegelCurves(PathCurves):
    """The curves of `NelsonSiegel`, with its `decay` and `initial`. The last axis is of the β."""

    decay: float
    initial: Curve | None = None

    def discount(self, step: int, terms: Array) -> Array:
        return _discount(terms, self.factors[:, step, None], self.decay, self.initial)

    @property
    def data_end(self) -> float:
        return np.inf if self.initial is None else self.initial.data_end


def _fit_to_curve(curve: Curve, decay: float) -> Array:
    """The factors whose spot rates at the whole years 1 to 30 are nearest to the `curve`'s."""
    rates = -np.log(curve.discount(_FITTED_YEARS)) / _FITTED_YEARS
    return np.asarray(np.linalg.lstsq(loadings(_FITTED_YEARS, decay), rates)[0])


def _discount(terms: Array, factors: Array, decay: float, initial: Curve | None) -> Array:
    """v at the `terms`, which are broadcast with all but the last axis of the `factors`."""
    # To add the misfit for ever is to move `initial` by the change in the factors.
    moves = factors if initial is None else factors - _fit_to_curve(initial, decay)
    prices = np.asarray(np.einsum("...k,...k", -moves, exposures(terms, decay), optimize=True))
    np.exp(prices, out=prices)
    if initial is not None:
        prices *= initial.discount(terms)
    return prices


def _factor_values(name: str, values: Numbers) -> Array:
    (values,) = by_id(FACTORS, **{name: values})
    if len(vector := numbers(name, values, above=-1, below=1)) != len(FACTORS):
        raise InputError(
            f"{name} must be three numbers, for the level, slope and curvature, not {len(vector)}."
        )
    return vector


def _square(name: str, matrix: Matrix) -> Array:
    rows = square_by_id(name, matrix, FACTORS)
    if not isinstance(rows, Sequence | np.ndarray) or not np.iterable(rows):
        rows = []
    vectors = [numbers(f"{name} row {place}", row) for place, row in enumerate(rows, 1)]
    if [len(vector) for vector in vectors] != [len(FACTORS)] * len(FACTORS):
        raise InputError(
            f"{name} must be a list of three rows of three numbers, for the level, slope and "
            "curvature."
        )
    square = np.array(vectors)
    square.flags.writeable = False
    return square


def _covariance(matrix: Matrix) -> Array:
    covariance = _square("covariance", matrix)
    for row, column in np.argwhere(abs(covariance - covariance.T) > 1e-9 * abs(covariance).max()):
        raise InputError(
            f"covariance row {row + 1}, column {column + 1} is {covariance[row, column]:g}, but "
            f"its mirror image is {covariance[column, row]:g}. Make the matrix symmetric."
        )
    if not is_semidefinite(covariance):
        raise InputError(
            "covariance is not positive semidefinite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(covariance)[0]:.4g}. Correct it."
        )
    if (volatility := np.sqrt(covariance.diagonal().max())) > _LARGE_VOLATILITY:
        warn(
            f"By this covariance a factor moves by {100 * volatility:.3g} percentage points in a "
            "typical month. It is read as one month's, in squared decimals: 9e-6 for 0.3 points."
        )
    return covariance
