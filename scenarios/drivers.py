"""The random parts of an economy, behind one interface for its paths and its trees.

A driver turns some standard shocks into some series: a process has one of each, and a Nelson-Siegel
curve three shocks and four series. The driver of rates also prices bonds, so bond funds and trees
know nothing of the model behind them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pensopt.core.checks import Array
from pensopt.finance.curves import Curve
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.processes import Process
from pensopt.scenarios.rates.nelson_siegel import FACTORS, NelsonSiegel
from pensopt.scenarios.rates.short_rate import ShortRate, ShortRateCurves

RateModel: TypeAlias = ShortRate | NelsonSiegel
State: TypeAlias = Mapping[str, Array]  # values by the name of a series, or of a shock


def has_shock(source: object) -> bool:
    """Whether a process or an asset is random. A user's own is, unless its `volatility` is 0."""
    return bool(getattr(source, "volatility", 1) != 0)


class Driver(ABC):
    """One random part of an economy. Its own shocks are uncorrelated with each other."""

    @property
    @abstractmethod
    def series(self) -> tuple[str, ...]:
        """The names of its series."""

    @property
    @abstractmethod
    def shocks(self) -> tuple[str, ...]:
        """The names of its shocks, in their order in the economy's `correlation`."""

    @property
    @abstractmethod
    def live_shocks(self) -> tuple[str, ...]:
        """Those of its `shocks` that move anything."""

    @property
    @abstractmethod
    def start(self) -> State:
        """Today's value of each series, as an array of one."""

    @abstractmethod
    def paths(self, time: Array, shocks: State) -> State:
        """Each series as times x paths, from `shocks` as steps x paths. It may overwrite them."""

    @abstractmethod
    def step(self, state: State, now: float, then: float, shocks: State) -> State:
        """Each series at `then`, from the `state` at `now` and a draw of the `shocks` for each."""


class RateDriver(Driver):
    """A driver whose state gives a whole curve: `model.zero_price(now, maturity, factors)`."""

    model: RateModel

    @property
    @abstractmethod
    def curve(self) -> Curve:
        """Today's curve."""

    @abstractmethod
    def factors(self, state: State) -> Array:
        """What the `model` prices by: the axes of the `state`'s arrays, and then any of its own."""

    @abstractmethod
    def reach(self, now: float, term: float) -> float:
        """How far along today's `curve` the price at `now` of a bond of this `term` looks."""

    @abstractmethod
    def curves(self, time: Array, paths: State) -> PathCurves:
        """The curves along some `paths`, whose series are paths x `time`."""


@dataclass(frozen=True)
class ProcessDriver(Driver):
    """A one-factor `process`, whose series and shock have this `name`."""

    name: str
    process: Process

    @property
    def series(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def shocks(self) -> tuple[str, ...]:
        return self.series

    @property
    def live_shocks(self) -> tuple[str, ...]:
        return self.shocks if has_shock(self.process) else ()

    @property
    def start(self) -> State:
        return {self.name: np.array([self.process.initial_value])}

    def paths(self, time: Array, shocks: State) -> State:
        return {self.name: self.process.driven_by(time, shocks[self.name])}

    def step(self, state: State, now: float, then: float, shocks: State) -> State:
        return {self.name: self.process.stepped(state[self.name], now, then, shocks[self.name])}


@dataclass(frozen=True)
class _ShortRateDriver(ProcessDriver, RateDriver):
    model: ShortRate

    @property
    def curve(self) -> Curve:
        return self.model

    def factors(self, state: State) -> Array:
        return state[self.name]

    def reach(self, now: float, term: float) -> float:
        return now + term

    def curves(self, time: Array, paths: State) -> PathCurves:
        return ShortRateCurves(time, self.factors(paths), self.model)


@dataclass(frozen=True)
class _NelsonSiegelDriver(RateDriver):
    model: NelsonSiegel

    @property
    def series(self) -> tuple[str, ...]:
        return self.model.series

    @property
    def shocks(self) -> tuple[str, ...]:
        return FACTORS

    @property
    def live_shocks(self) -> tuple[str, ...]:
        # In as many months as there are factors, a shock has spread to all that it ever will.
        root = self.model._autoregression.transition(len(FACTORS) / 12).root
        return tuple(name for name, size in zip(FACTORS, root.diagonal(), strict=True) if size)

    @property
    def start(self) -> State:
        return self._state(self.model.initial_factors[:, None])

    def paths(self, time: Array, shocks: State) -> State:
        own_shocks = np.stack([shocks[name] for name in FACTORS], axis=1)
        return dict(zip(self.series, self.model.driven_by(time, own_shocks), strict=True))

    def step(self, state: State, now: float, then: float, shocks: State) -> State:
        factors, own_shocks = self.factors(state).T, self.factors(shocks).T
        return self._state(self.model.stepped(factors, now, then, own_shocks))

    def _state(self, factors: Array) -> State:
        return dict(zip(self.series, (*factors, self.model._short_rate(factors)), strict=True))

    @property
    def curve(self) -> Curve:
        return self.model.curve

    def factors(self, state: State) -> Array:
        return np.stack([state[name] for name in FACTORS], axis=-1)

    def reach(self, now: float, term: float) -> float:
        return term

    def curves(self, time: Array, paths: State) -> PathCurves:
        return self.model._curves(time, self.factors(paths))


def rate_driver(model: RateModel) -> RateDriver:
    """The driver of an economy whose `rate` is this `model`."""
    if isinstance(model, NelsonSiegel):
        return _NelsonSiegelDriver(model)
    return _ShortRateDriver("rate", model, model)
