"""Rates, inflation, wages and asset classes that move together.

Each has a normal shock at every step, and a root of the correlation matrix mixes them. A matrix
that is not positive semidefinite can be replaced by the nearest that is, by alternating
projections.

Higham (2002), "Computing the nearest correlation matrix: a problem from finance", IMA Journal of
Numerical Analysis 22(3).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from pensopt.core.alignment import by_year, square_by_id
from pensopt.core.checks import (
    Array,
    Numbers,
    labels,
    number,
    numbers,
    set_frozen_fields,
    yearly_rate,
)
from pensopt.core.errors import InputError, join_names, warn
from pensopt.core.registry import register
from pensopt.core.user_code import refuse_ignored_overrides
from pensopt.finance.curves import Curve
from pensopt.finance.extrapolation import warn_of_time_beyond
from pensopt.finance.time_axis import INSTANT
from pensopt.scenarios.drivers import Driver, ProcessDriver, RateDriver, RateModel, rate_driver
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.processes import Process, require_process
from pensopt.scenarios.rates.nelson_siegel import NelsonSiegel
from pensopt.scenarios.sets import ScenarioSet, SeriesKind
from pensopt.scenarios.simulation import Draws, Simulator


@dataclass(frozen=True, eq=False)
class Lognormal:
    """An asset class of an `Economy`, whose returns are lognormal and independent over time.

    Args:
        mean: The expected yearly return, as a decimal. It may be a list by year, whose last value
            is held; a Series is put in its years' order.
        volatility: The standard deviation of the yearly return, as a decimal.
    """

    mean: Numbers
    volatility: float

    def __post_init__(self) -> None:
        set_frozen_fields(self, mean=by_year("mean", self.mean, first=0))
        if not len(numbers("mean", self.mean, above=-1, below=1)):
            raise InputError("mean is an empty list. Give at least one yearly return.")
        number("volatility", self.volatility, at_least=0, at_most=2)

    def returns(self, time: Array, shocks: Array) -> Array:
        """Turn random shocks into the asset's returns.

        Args:
            time: The start of the first step and then each step's end, in years from today.
            shocks: Standard normal draws, as steps x paths.

        Returns:
            The return over each step as a decimal, as steps x paths.
        """
        means, step = numbers("mean", self.mean), np.diff(time)[:, None]
        growth = 1 + means[np.minimum(time[:-1] + INSTANT, len(means) - 1).astype(int), None]
        variance = np.log1p((self.volatility / growth) ** 2)
        return np.expm1((np.log(growth) - variance / 2) * step + np.sqrt(variance * step) * shocks)


@dataclass(frozen=True)
class BondFund:
    """An asset class of an `Economy`: zero-coupon bonds, rolled over to keep one maturity.

    They are priced on the curves of the economy's `rate`, so the fund has no shock of its own.

    Args:
        maturity: The years to maturity of the bonds that it buys at each step.
        spread: A yearly return that it earns on top, as a decimal.
    """

    maturity: float
    spread: float = 0.0

    def __post_init__(self) -> None:
        number("maturity", self.maturity, above=0, at_most=100)
        yearly_rate("spread", self.spread)

    def returns(self, time: Array, model: RateModel, rates: Array) -> Array:
        """Work out the fund's returns along paths of interest rates.

        Args:
            time: The start of the first step and then each step's end, in years from today.
            model: The model of rates that prices the bonds.
            rates: The short rate as a decimal, as times x paths. For `NelsonSiegel`, its three
                factors, as times x paths x 3.

        Returns:
            The return over each step as a decimal, as steps x paths.
        """
        rows = []
        for step, (now, then) in enumerate(pairwise(time)):
            due = max(now + self.maturity, then)
            bought = model.zero_price(now, due, rates[step])
            sold = model.zero_price(then, due, rates[step + 1])
            rows.append(sold / bought * (1 + self.spread) ** (then - now) - 1)
        return np.array(rows)


@register("scenarios", "economy")
@dataclass(frozen=True, eq=False)
class Economy(Simulator):
    """A generator of scenarios in which rates, inflation, wages and asset returns move together.

    The series are `rate`, `inflation`, `wage_growth`, `workforce_growth` and `mortality` where
    given, then each asset's return over the step. A `NelsonSiegel` rate puts its `level`, `slope`
    and `curvature` first, and the sets then carry its curves.

    Args:
        assets: Each asset class by name, as a `Lognormal` or a `BondFund`.
        rate: The model of interest rates: of the short rate, such as `CIR`, or of the whole curve,
            `NelsonSiegel`. A bond fund needs one.
        inflation: The process, such as `Vasicek`, of the yearly rate of inflation as a decimal.
        wage_growth: The process of the yearly growth of wages, as a decimal.
        correlation: The correlation matrix of the shocks, in the order of the series, leaving out
            bond funds, which have none of their own. A DataFrame is matched by its labels instead.
            By default the shocks are independent. A `NelsonSiegel` rate has three: those of the
            `level`, `slope` and `curvature`, made uncorrelated in that order.
        repair: Replace a matrix that is not positive semidefinite by the nearest valid one, with a
            warning, instead of refusing it.
        workforce_growth: The process of the yearly growth of the workforce, as a decimal.
        mortality: The process of the logarithm of a factor on the chance of dying.
    """

    assets: Mapping[str, Lognormal | BondFund] = field(default_factory=dict)
    rate: RateModel | None = None
    inflation: Process | None = None
    wage_growth: Process | None = None
    correlation: Sequence[Sequence[float]] | np.ndarray[Any, Any] | None = None
    repair: bool = False
    workforce_growth: Process | None = field(default=None, kw_only=True)
    mortality: Process | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, process in self.processes.items():
            if not (name == "rate" and isinstance(process, NelsonSiegel)):
                require_process(name, process)
        if not labels("series", self.series):
            raise InputError("the economy is empty. Give it assets, a rate, or both.")
        if self.rate is None and len(self.factors) < len(self.series):
            raise InputError("a bond fund is priced off interest rates. Give the economy a rate.")
        for process in self.processes.values():
            refuse_ignored_overrides(
                process, ["generate", "chunks", "block"], ["driven_by"], "an economy"
            )
        self.mixing  # noqa: B018 - so that a bad matrix is refused here

    @property
    def processes(self) -> dict[str, Process | RateModel]:
        """The processes that were given, such as `rate` and `inflation`, by their series' names."""
        return {**({} if self.rate is None else {"rate": self.rate}), **self._other_processes}

    @property
    def _other_processes(self) -> dict[str, Process]:
        slots = {
            "inflation": self.inflation,
            "wage_growth": self.wage_growth,
            "workforce_growth": self.workforce_growth,
            "mortality": self.mortality,
        }
        return {name: process for name, process in slots.items() if process is not None}

    @property
    def _rates(self) -> RateDriver | None:
        return None if self.rate is None else rate_driver(self.rate)

    @property
    def _drivers(self) -> list[Driver]:
        others = [ProcessDriver(name, process) for name, process in self._other_processes.items()]
        return [*filter(None, [self._rates]), *others]

    @property
    def curve(self) -> Curve | None:
        """Today's discount curve by its `rate`, or None if it has none."""
        return None if self._rates is None else self._rates.curve

    def with_curves(self, scenarios: ScenarioSet) -> ScenarioSet:
        """Give a set that this economy drew the yield curve on each path and date.

        Args:
            scenarios: The set. One from a `NelsonSiegel` rate has its curves already.

        Returns:
            The set with its `curves`, which are None only if the economy has no `rate`.
        """
        if (rates := self._rates) is None or scenarios.curves is not None:
            return scenarios
        paths = {name: scenarios[name] for name in rates.series}
        return replace(scenarios, curves=rates.curves(scenarios.time, paths))

    def _curves(self, time: Array, values: Array) -> PathCurves | None:
        # The rate's series come first, as they do in its own sets.
        return None if self.rate is None else self.rate._curves(time, values)

    @property
    def series(self) -> tuple[str, ...]:
        return (*(name for driver in self._drivers for name in driver.series), *self.assets)

    @property
    def _holds(self) -> dict[str, SeriesKind]:
        return {name: "returns" if name in self.assets else "rates" for name in self.series}

    @property
    def factors(self) -> tuple[str, ...]:
        """The names of the series with a shock of their own, in the order of `correlation`."""
        return (
            *(name for driver in self._drivers for name in driver.shocks),
            *(name for name, asset in self.assets.items() if not isinstance(asset, BondFund)),
        )

    @cached_property
    def mixing(self) -> Array:
        """The matrix that turns independent shocks into those of the `factors`."""
        if self.correlation is None:
            return np.eye(len(self.factors))
        rows = square_by_id("correlation", self.correlation, self.factors)
        uncorrelated = 0 if self._rates is None else len(self._rates.shocks)
        return correlation_root(rows, self.factors, self.repair, uncorrelated)

    def _warn_of_reach(self, years: float) -> None:
        for process in self.processes.values():
            process._warn_of_reach(years)
        for name, asset in self.assets.items():
            if isinstance(asset, BondFund) and (rates := self._rates) is not None:
                reach = rates.reach(years, asset.maturity)
                warn_of_time_beyond(f"The bond fund {name!r}", reach, rates.curve)

    def block(self, time: Array, draws: Draws) -> Array:
        mixed = self.mixing @ draws.normals(len(time) - 1, len(self.factors))
        shocks = dict(zip(self.factors, mixed.swapaxes(0, 1), strict=True))
        block = np.zeros((len(self.series), len(time), mixed.shape[-1]))
        series = dict(zip(self.series, block, strict=True))
        for driver in self._drivers:
            for name, paths in driver.paths(time, shocks).items():
                series[name][:] = paths
        for name, asset in self.assets.items():
            if isinstance(asset, Lognormal):
                series[name][1:] = asset.returns(time, shocks[name])
            elif (rates := self._rates) is not None:
                series[name][1:] = asset.returns(time, rates.model, rates.factors(series))
        return block


def correlation_root(
    rows: Any, names: Sequence[str], repair: bool | None, uncorrelated: int = 0
) -> Array:
    """L with L Lᵀ = the matrix: Cholesky's, or a symmetric root where the matrix is singular.

    `repair` is None where the caller has no such key to offer. So many of the first shocks must be
    `uncorrelated` with each other, and stay so in a repair.
    """
    if len(rows) != len(names):
        raise InputError(
            f"correlation has {len(rows)} rows; give one for each of: {join_names(names)}."
        )
    matrix = np.array(
        [
            numbers(f"correlation row {position}", row, len(names), at_least=-1, at_most=1)
            for position, row in enumerate(rows, 1)
        ]
    )
    expected = matrix.T.copy()
    np.fill_diagonal(expected, 1)
    for row, column in np.argwhere(abs(matrix - expected) > 1e-9):
        raise InputError(
            f"correlation row {row + 1}, column {column + 1} is {matrix[row, column]:g}. "
            "Make the matrix symmetric, with 1 on its diagonal."
        )
    for row, column in np.argwhere(abs(np.triu(matrix[:uncorrelated, :uncorrelated], 1)) > 1e-9):
        raise InputError(
            f"correlation row {row + 1}, column {column + 1} is {matrix[row, column]:g}, but the "
            f"shocks of {names[row]} and {names[column]} are made uncorrelated here. Put 0, as the "
            "rate's own covariance says how they move together."
        )
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        if not repair:
            offer = "" if repair is None else ", or set repair = true for the nearest valid matrix"
            raise InputError(
                f"correlation is not positive semidefinite: its smallest eigenvalue is "
                f"{smallest:.4g}. Correct it{offer}."
            )
        original, matrix = matrix, _nearest_correlation(matrix, uncorrelated)
        warn(f"The correlation matrix was repaired, by up to {abs(matrix - original).max():.3g}.")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] > 1e-10:
        return np.linalg.cholesky(matrix)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


def _nearest_correlation(matrix: Array, uncorrelated: int) -> Array:
    """The nearest valid correlation matrix, by Higham's alternating projections."""
    correction = np.zeros_like(matrix)
    for _ in range(1000):
        values, vectors = np.linalg.eigh(matrix - correction)
        projected = vectors * np.maximum(values, 0) @ vectors.T
        correction, matrix = projected - (matrix - correction), projected.copy()
        matrix[:uncorrelated, :uncorrelated] = 0
        np.fill_diagonal(matrix, 1)
        if abs(matrix - projected).max() < 1e-12:
            break
    return matrix
