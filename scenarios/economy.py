"""Rates, inflation, wages and asset classes that move together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from pensopt.core.cashflows import INSTANT
from pensopt.core.checks import Array, Numbers, labels, number, numbers, settle, yearly_rate
from pensopt.core.errors import InputError, listed, warn
from pensopt.core.extrapolation import warn_of_time_beyond
from pensopt.core.labelled import by_year, square_by_id
from pensopt.core.overrides import refuse_ignored
from pensopt.core.registry import register
from pensopt.scenarios.processes import Process
from pensopt.scenarios.short_rate import ShortRate
from pensopt.scenarios.simulation import Draws, Simulator


@dataclass(frozen=True, eq=False)
class Lognormal:
    """An asset class, by the mean and standard deviation of its yearly return.

    `mean` may be a list by year, whose last value is held; a Series is put in its years' order.
    """

    mean: Numbers
    volatility: float

    def __post_init__(self) -> None:
        settle(self, mean=by_year("mean", self.mean, first=0))
        if not len(numbers("mean", self.mean, above=-1, below=1)):
            raise InputError("mean is an empty list. Give at least one yearly return.")
        number("volatility", self.volatility, at_least=0, at_most=2)

    def returns(self, time: Array, shocks: Array) -> Array:
        means, step = numbers("mean", self.mean), np.diff(time)[:, None]
        growth = 1 + means[np.minimum(time[:-1] + INSTANT, len(means) - 1).astype(int), None]
        variance = np.log1p((self.volatility / growth) ** 2)
        return np.expm1((np.log(growth) - variance / 2) * step + np.sqrt(variance * step) * shocks)


@dataclass(frozen=True)
class BondFund:
    """Zero-coupon bonds rolled at a constant `maturity`, earning a yearly `spread` on top."""

    maturity: float
    spread: float = 0.0

    def __post_init__(self) -> None:
        number("maturity", self.maturity, above=0, at_most=100)
        yearly_rate("spread", self.spread)

    def returns(self, time: Array, model: ShortRate, rates: Array) -> Array:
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
    """The series are `rate`, `inflation`, `wage_growth`, `workforce_growth` and `mortality` where
    given, then each asset's return. Mortality is the logarithm of a factor on the chance of dying.

    `correlation` is of the shocks, in that order, leaving out bond funds, which have none of their
    own. A DataFrame is matched by its labels instead. One that is not positive semidefinite is
    refused, unless `repair` is set.
    """

    assets: Mapping[str, Lognormal | BondFund] = field(default_factory=dict)
    rate: ShortRate | None = None
    inflation: Process | None = None
    wage_growth: Process | None = None
    correlation: Sequence[Sequence[float]] | np.ndarray[Any, Any] | None = None
    repair: bool = False
    workforce_growth: Process | None = field(default=None, kw_only=True)
    mortality: Process | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not labels("series", self.series):
            raise InputError("the economy is empty. Give it assets, a rate, or both.")
        if self.rate is None and len(self.factors) < len(self.series):
            raise InputError("a bond fund is priced off the short rate. Give the economy a rate.")
        for process in self.processes.values():
            refuse_ignored(process, ["generate", "chunks", "block"], ["driven_by"], "an economy")
        self.mixing  # noqa: B018 - so that a bad matrix is refused here

    @property
    def processes(self) -> dict[str, Process]:
        """Those that are given, by name."""
        names = ("rate", "inflation", "wage_growth", "workforce_growth", "mortality")
        given = {name: getattr(self, name) for name in names}
        return {name: process for name, process in given.items() if process is not None}

    @property
    def series(self) -> tuple[str, ...]:
        return (*self.processes, *self.assets)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(
            name for name in self.series if not isinstance(self.assets.get(name), BondFund)
        )

    @cached_property
    def mixing(self) -> Array:
        """The matrix that turns independent shocks into those of the `factors`."""
        if self.correlation is None:
            return np.eye(len(self.factors))
        rows = square_by_id("correlation", self.correlation, self.factors)
        return correlation_root(rows, self.factors, self.repair)

    def _warn_of_reach(self, years: float) -> None:
        for process in self.processes.values():
            process._warn_of_reach(years)
        for name, asset in self.assets.items():
            if isinstance(asset, BondFund) and self.rate is not None:
                reach = years + asset.maturity
                warn_of_time_beyond(f"The bond fund {name!r}", reach, self.rate)

    def block(self, time: Array, draws: Draws) -> Array:
        mixed = self.mixing @ draws.normals(len(time) - 1, len(self.factors))
        shocks = dict(zip(self.factors, mixed.swapaxes(0, 1), strict=True))
        block = np.zeros((len(self.series), len(time), mixed.shape[-1]))
        for at, (name, process) in enumerate(self.processes.items()):
            block[at] = process.driven_by(time, shocks[name])
        for at, (name, asset) in enumerate(self.assets.items(), len(self.processes)):
            if isinstance(asset, Lognormal):
                block[at, 1:] = asset.returns(time, shocks[name])
            elif self.rate is not None:
                block[at, 1:] = asset.returns(time, self.rate, block[0])
        return block


def correlation_root(rows: Any, names: Sequence[str], repair: bool) -> Array:
    """L with L Lᵀ = the matrix: Cholesky's, or a symmetric root where the matrix is singular."""
    if len(rows) != len(names):
        raise InputError(
            f"correlation has {len(rows)} rows; give one for each of: {listed(names)}."
        )
    matrix = np.array(
        [
            numbers(f"correlation row {at}", row, len(names), at_least=-1, at_most=1)
            for at, row in enumerate(rows, 1)
        ]
    )
    expected = matrix.T.copy()
    np.fill_diagonal(expected, 1)
    for row, column in np.argwhere(abs(matrix - expected) > 1e-9):
        raise InputError(
            f"correlation row {row + 1}, column {column + 1} is {matrix[row, column]:g}. "
            "Make the matrix symmetric, with 1 on its diagonal."
        )
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        if not repair:
            raise InputError(
                f"correlation is not positive semidefinite: its smallest eigenvalue is "
                f"{smallest:.4g}. Correct it, or set repair = true for the nearest valid matrix."
            )
        given, matrix = matrix, _nearest_correlation(matrix)
        warn(f"The correlation matrix was repaired, by up to {abs(matrix - given).max():.3g}.")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] > 1e-10:
        return np.linalg.cholesky(matrix)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


def _nearest_correlation(matrix: Array) -> Array:
    """Higham's alternating projections."""
    correction = np.zeros_like(matrix)
    for _ in range(1000):
        values, vectors = np.linalg.eigh(matrix - correction)
        projected = vectors * np.maximum(values, 0) @ vectors.T
        correction, matrix = projected - (matrix - correction), projected.copy()
        np.fill_diagonal(matrix, 1)
        if abs(matrix - projected).max() < 1e-12:
            break
    return matrix
