"""One-factor diffusions: the interface, Brownian motion, and Euler's scheme.

A process is stepped by its exact transition law, so a step's length brings no bias. Only CIR on
given normal shocks is not: it matches two moments. Euler's scheme is there for comparison, with
full truncation where the state must not be negative.

Lord, Koekkoek and van Dijk (2010), "A comparison of biased simulation schemes for stochastic
volatility models", Quantitative Finance 10(2).
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pensopt.core.checks import Array, Numbers, number
from pensopt.core.errors import InputError
from pensopt.core.registry import register
from pensopt.core.user_code import refuse_ignored_overrides
from pensopt.scenarios.sets import SeriesKind
from pensopt.scenarios.simulation import Draws, Simulator


class Process(Simulator):
    """A process dX = drift(X, t) dt + diffusion(X) dW, which is stepped exactly.

    The closed forms are for X(time), given X(0) = `start`, which defaults to the process's own.
    """

    label: ClassVar[str] = "value"

    @property
    def series(self) -> tuple[str, ...]:
        return (self.label,)

    @property
    def _holds(self) -> dict[str, SeriesKind]:
        return dict.fromkeys(self.series, "rates")

    @property
    @abstractmethod
    def initial_value(self) -> float:
        """The value of the process today. For a short-rate model it is the rate, as a decimal."""

    @abstractmethod
    def expectation(self, time: Numbers, start: Numbers | None = None) -> Array:
        """The mean of the process at a future time, in closed form.

        Args:
            time: How far ahead, in years.
            start: The value at time 0. By default it is `initial_value`.

        Returns:
            The mean, in the unit of the process.
        """

    @abstractmethod
    def variance(self, time: Numbers, start: Numbers | None = None) -> Array:
        """The variance of the process at a future time, in closed form.

        Args:
            time: How far ahead, in years.
            start: The value at time 0. By default it is `initial_value`.

        Returns:
            The variance, in the square of the unit of the process.
        """

    @abstractmethod
    def driven_by(self, time: Array, shocks: Array) -> Array:
        """Turn given random shocks into paths that start at `initial_value`.

        Args:
            time: The times of the steps' ends, rising from 0, in years.
            shocks: Standard normal draws, as steps x paths. They may be overwritten.

        Returns:
            The values of the process, as times x paths.
        """

    @abstractmethod
    def euler_step(self, state: Array, now: float, step: float, shock: Array) -> Array:
        """Take one step of Euler's scheme, which holds the drift and volatility over the step.

        Args:
            state: The scheme's state on each path at `now`.
            now: When the step starts, in years from today.
            step: Its length, in years.
            shock: A standard normal draw for each path.

        Returns:
            The state on each path after the step. `observed` turns it into a value of the process.
        """

    def expected_from(self, state: Array, now: float, time: Numbers) -> Array:
        """The mean of the process at a future time, given its value at an earlier one.

        Args:
            state: The value at `now`.
            now: When that value is known, in years from today.
            time: When the mean is wanted, in years from today.

        Returns:
            The conditional mean, in the unit of the process.
        """
        return self.expectation(np.asarray(time) - now, state)

    def stepped(self, state: Array, now: float, then: float, shock: Array) -> Array:
        """Take one random step from given values. A scenario tree grows by this.

        The step is normal with the exact mean and variance, unless a process says otherwise. That
        of `GBM` is lognormal.

        Args:
            state: The value on each path at `now`.
            now: When the step starts, in years from today.
            then: When it ends, in years from today.
            shock: A standard normal draw for each path.

        Returns:
            The value on each path at `then`.
        """
        spread = np.sqrt(self.variance(then - now, state))
        return np.asarray(self.expected_from(state, now, then) + spread * shock)

    def observed(self, state: Array) -> Array:
        """The value of the process that a state of Euler's scheme stands for.

        Args:
            state: States, as `euler_step` gives them.

        Returns:
            The states themselves, except that `CIR` counts a negative one as 0.
        """
        return state

    def log_density(self, value: Numbers, time: Numbers, start: Numbers | None = None) -> Array:
        """The logarithm of the probability density of the process at a future time.

        The law is normal, unless a process says otherwise. That of `GBM` is lognormal, and that of
        `CIR` a scaled noncentral chi-square.

        Args:
            value: Where the density is taken, in the unit of the process.
            time: How far ahead, in years.
            start: The value at time 0. By default it is `initial_value`.

        Returns:
            The natural logarithm of the density at each value.
        """
        return normal_log_density(value, self.expectation(time, start), self.variance(time, start))

    def density(self, value: Numbers, time: Numbers, start: Numbers | None = None) -> Array:
        """The probability density of the process at a future time.

        Args:
            value: Where the density is taken, in the unit of the process.
            time: How far ahead, in years.
            start: The value at time 0. By default it is `initial_value`.

        Returns:
            The density at each value, per unit of the process.
        """
        return np.exp(self.log_density(value, time, start))

    def block(self, time: Array, draws: Draws) -> Array:
        return self.driven_by(time, draws.normals(len(time) - 1)[:, 0])[None]

    def _start_value(self, start: Numbers | None) -> Array:
        return np.asarray(self.initial_value if start is None else start, dtype=float)


def normal_log_density(value: Any, mean: Any, variance: Any) -> Array:
    """The logarithm of the normal density with this `mean` and `variance`, at `value`."""
    return np.asarray(-((value - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2)


def autoregression(start: float, decay: Any, shift: Array, spread: Array, shocks: Array) -> Array:
    """Times x paths of x' = decay x + shift + spread z, with coefficients by step."""
    paths = np.empty((len(shocks) + 1, shocks.shape[1]))
    paths[0] = start
    shocks *= spread[:, None]
    shocks += shift[:, None]
    # Row by row, which stays in cache, is several times faster than cumsum down the columns.
    for step, shock in enumerate(shocks):
        np.add(paths[step] if decay is None else decay[step] * paths[step], shock, paths[step + 1])
    return paths


@register("scenarios", "brownian")
@dataclass(frozen=True)
class Brownian(Process):
    """Brownian motion with drift: a generator of a quantity whose changes are normal.

    The quantity X follows dX = μ dt + σ dW, where W is a standard Brownian motion.

    Args:
        drift: μ, the mean change in a year, in the unit of X.
        volatility: σ, the standard deviation of a year's change, in the unit of X.
        start: X today.
    """

    drift: float
    volatility: float
    start: float = 0.0

    def __post_init__(self) -> None:
        number("drift", self.drift)
        number("volatility", self.volatility, at_least=0)
        number("start", self.start)

    @property
    def initial_value(self) -> float:
        return self.start

    def expectation(self, time: Numbers, start: Numbers | None = None) -> Array:
        return np.asarray(self._start_value(start) + self.drift * np.asarray(time))

    def variance(self, time: Numbers, start: Numbers | None = None) -> Array:
        return np.asarray(self.volatility**2 * np.asarray(time, dtype=float))

    def driven_by(self, time: Array, shocks: Array) -> Array:
        step = np.diff(time)
        spread = self.volatility * np.sqrt(step)
        return autoregression(self.start, None, self.drift * step, spread, shocks)

    def euler_step(self, state: Array, now: float, step: float, shock: Array) -> Array:
        return np.asarray(state + self.drift * step + self.volatility * np.sqrt(step) * shock)


@register("scenarios", "gbm")
@dataclass(frozen=True)
class GBM(Process):
    """Geometric Brownian motion: a generator of a price or an index whose log returns are normal.

    The price S follows dS = μ S dt + σ S dW, where W is a standard Brownian motion.

    Args:
        drift: μ, the yearly growth of the expected price, as a continuously compounded decimal.
        volatility: σ, the standard deviation of a year's log return, as a decimal.
        start: S today, above 0.
    """

    drift: float
    volatility: float
    start: float = 1.0

    def __post_init__(self) -> None:
        number("start", self.start, above=0)
        number("drift", self.drift)
        number("volatility", self.volatility, at_least=0)

    @property
    def initial_value(self) -> float:
        return self.start

    @property
    def _log_process(self) -> Brownian:
        return Brownian(self.drift - self.volatility**2 / 2, self.volatility, np.log(self.start))

    def expectation(self, time: Numbers, start: Numbers | None = None) -> Array:
        return np.asarray(self._start_value(start) * np.exp(self.drift * np.asarray(time)))

    def variance(self, time: Numbers, start: Numbers | None = None) -> Array:
        return self.expectation(time, start) ** 2 * np.expm1(self._log_process.variance(time))

    def log_density(self, value: Numbers, time: Numbers, start: Numbers | None = None) -> Array:
        logs = np.log(value)
        return np.asarray(
            self._log_process.log_density(logs, time, np.log(self._start_value(start))) - logs
        )

    def driven_by(self, time: Array, shocks: Array) -> Array:
        paths = self._log_process.driven_by(time, shocks)
        np.exp(paths, out=paths)
        paths[0] = self.start
        return paths

    def stepped(self, state: Array, now: float, then: float, shock: Array) -> Array:
        return np.exp(self._log_process.stepped(np.log(state), now, then, shock))

    def euler_step(self, state: Array, now: float, step: float, shock: Array) -> Array:
        return np.asarray(state * (1 + self.drift * step + self.volatility * np.sqrt(step) * shock))


@dataclass(frozen=True)
class Euler(Simulator):
    """A generator that steps a process by Euler's approximate scheme, to compare with exact steps.

    `CIR` is fully truncated: a negative state counts as a rate of 0, also in the next step's drift
    and volatility.

    Args:
        process: The process to step, such as `CIR` or `GBM`.
    """

    process: Process

    def __post_init__(self) -> None:
        require_process("process", self.process)
        ignored = ["generate", "chunks", "block", "driven_by"]
        refuse_ignored_overrides(self.process, ignored, ["euler_step"], "Euler's scheme")

    @property
    def series(self) -> tuple[str, ...]:
        return self.process.series

    @property
    def _holds(self) -> dict[str, SeriesKind]:
        return dict.fromkeys(self.series, "rates")

    def _warn_of_reach(self, years: float) -> None:
        self.process._warn_of_reach(years)

    def block(self, time: Array, draws: Draws) -> Array:
        shocks = draws.normals(len(time) - 1)[:, 0]
        states = [np.full(shocks.shape[1], self.process.initial_value)]
        for now, step, shock in zip(time, np.diff(time), shocks, strict=False):
            states.append(self.process.euler_step(states[-1], now, step, shock))
        return self.process.observed(np.array(states))[None]


def require_process(name: str, value: object) -> None:
    """Refuse the argument `name` unless its `value` is a `Process`."""
    if not isinstance(value, Process):
        raise InputError(
            f"{name} must be a process of one series, such as Vasicek, not {type(value).__name__}."
        )
