"""Monte Carlo paths in fixed blocks, so that path i is the same however many are asked for.

Each block has a random stream of its own, spawned from the seed. Its normal shocks are independent,
antithetic (in pairs of opposite sign), or a scrambled Sobol sequence through the normal quantile.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias, TypeGuard, get_args

import numpy as np

from pensopt.core.checks import Array, choice, number, whole, within_limit
from pensopt.core.errors import InputError
from pensopt.core.reprs import Brief
from pensopt.core.user_code import overrides
from pensopt.finance.time_axis import LONGEST
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.sets import ImpliedKinds, ScenarioSet, SeriesKind

Sampling: TypeAlias = Literal["random", "antithetic", "sobol"]

BLOCK = 2048  # paths to a random stream; changing it changes every seed's paths
MAX_VALUES = 500_000_000  # in memory at once: 4 GB
MAX_STREAMED_VALUES = 50_000_000_000
MAX_VALUES_PER_PATH = 40_000
_SOBOL_DIMENSIONS = 21_201


class Draws:
    """The randomness for one block of paths. `cache` holds what later blocks reuse."""

    def __init__(self, seed: int, block: int, sampling: Sampling, cache: dict[Any, Any]) -> None:
        stream = np.random.SeedSequence(seed, spawn_key=(block,))
        self.random = np.random.Generator(np.random.SFC64(stream))
        self.sampling = sampling
        self._seed, self._block, self._cache = seed, block, cache

    def normals(self, steps: int, factors: int = 1) -> Array:
        """Steps x factors x paths. Antithetic pairs are neighbours."""
        if self.sampling == "random":
            # One buffer for all blocks: fresh memory costs a third as much as the draws.
            if (steps, factors) not in self._cache:
                self._cache[steps, factors] = np.empty((steps, factors, BLOCK))
            return np.asarray(self.random.standard_normal(out=self._cache[steps, factors]))
        if self.sampling == "antithetic":
            half = self.random.standard_normal((steps, factors, BLOCK // 2))
            return np.stack([half, -half], axis=-1).reshape(steps, factors, BLOCK)
        return self._sobol_normals(steps * factors).reshape(steps, factors, BLOCK)

    def _sobol_normals(self, dimensions: int) -> Array:
        from scipy.special import ndtri
        from scipy.stats import qmc

        within_limit("Sobol dimensions", dimensions, _SOBOL_DIMENSIONS, "Take fewer steps.")
        if dimensions not in self._cache:
            self._cache[dimensions] = qmc.Sobol(dimensions, rng=self._seed)
        engine = self._cache[dimensions]
        if skipped := self._block * BLOCK - engine.num_generated:
            engine.fast_forward(skipped)
        with warnings.catch_warnings(action="ignore"):  # on a total that is no power of two
            return np.asarray(ndtri(engine.random(BLOCK).T + 2.0**-31))


def time_grid(years: float, steps_per_year: int) -> Array:
    """Equal steps from 0, and a shorter last one if `years` needs it."""
    number("years", years, above=0, at_most=LONGEST)
    whole("steps_per_year", steps_per_year, at_least=1)
    within_limit("steps", years * steps_per_year, MAX_VALUES_PER_PATH, "Take fewer steps a year.")
    steps = max(int(np.ceil(years * steps_per_year - 1e-9)), 1)
    return np.minimum(np.arange(steps + 1) / steps_per_year, years)


class Simulator(Brief, ABC):
    """The built-in generators. A subclass fills in one block of paths."""

    @property
    @abstractmethod
    def series(self) -> tuple[str, ...]:
        """The names of the series that it generates, in their order in a `ScenarioSet`."""

    @abstractmethod
    def block(self, time: Array, draws: Draws) -> Array:
        """Draw one block of paths. `generate` and `chunks` call this, and a subclass gives it.

        Args:
            time: The times of the steps' ends, rising from 0, in years.
            draws: The random numbers for this block.

        Returns:
            An array of series x times x paths.
        """

    def generate(
        self,
        paths: int,
        years: float,
        steps_per_year: int = 1,
        seed: int = 0,
        *,
        sampling: Sampling = "random",
    ) -> ScenarioSet:
        """Draw scenarios, all at once.

        Args:
            paths: How many paths to draw.
            years: How long each runs, in years.
            steps_per_year: How many equal steps a year has.
            seed: The seed of the draws. A path is the same however many are asked for.
            sampling: "random"; "antithetic", for pairs of paths with opposite shocks; or "sobol",
                for quasi-random shocks.

        Returns:
            The paths of every series, from time 0.
        """
        return next(self.chunks(paths, years, steps_per_year, seed, sampling=sampling, size=paths))

    def chunks(
        self,
        paths: int,
        years: float,
        steps_per_year: int = 1,
        seed: int = 0,
        *,
        sampling: Sampling = "random",
        size: int = BLOCK,
        first: int = 0,
    ) -> Iterator[ScenarioSet]:
        """Draw the same scenarios as `generate`, a few at a time, to save memory.

        Args:
            paths: How many paths to draw in all.
            years: How long each runs, in years.
            steps_per_year: How many equal steps a year has.
            seed: The seed of the draws. A path is the same however many are asked for.
            sampling: "random"; "antithetic", for pairs of paths with opposite shocks; or "sobol",
                for quasi-random shocks.
            size: The most paths in one chunk.
            first: The number of the first path to draw, counted from 0.

        Yields:
            Each chunk in turn, as a `ScenarioSet`.
        """
        whole("paths", paths, at_least=1)
        whole("size", size, at_least=1)
        whole("seed", seed, at_least=0)
        choice("sampling", sampling, get_args(Sampling))
        time = time_grid(years, steps_per_year)
        per_path, fewer = len(time) * len(self.series), "Take fewer paths or steps"
        within_limit("values a path", per_path, MAX_VALUES_PER_PATH, "Take fewer steps or series.")
        within_limit("scenario values", paths * per_path, MAX_STREAMED_VALUES, f"{fewer}.")
        at_once = min(size, paths) * per_path
        within_limit("scenario values", at_once, MAX_VALUES, f"{fewer}, or use chunks().")
        self._warn_of_reach(years)

        cache: dict[Any, Any] = {}
        current, block = -1, np.empty(0)
        end = whole("first", first, at_least=0) + paths
        for start in range(first, end, size):
            stop = min(start + size, end)
            values = np.empty((len(self.series), len(time), stop - start))
            for index in range(start // BLOCK, (stop - 1) // BLOCK + 1):
                if index != current:
                    current = index
                    block = self._finite_block(time, Draws(seed, index, sampling, cache))
                offset = index * BLOCK
                low, high = max(start, offset), min(stop, offset + BLOCK)
                values[..., low - start : high - start] = block[..., low - offset : high - offset]
            holds, curves = ImpliedKinds(self._holds), self._curves(time, values.T)
            yield ScenarioSet(values.T, time, self.series, holds=holds, curves=curves)

    @property
    def _holds(self) -> dict[str, SeriesKind]:
        """The series that are known to hold yearly rates, or returns over each step."""
        return {}

    def _curves(self, time: Array, values: Array) -> PathCurves | None:
        """The curves that its sets carry, if any, given their `values` (paths x times x series)."""
        return None

    def _warn_of_reach(self, years: float) -> None:
        """Warn if paths of this many `years` outrun the data that the generator rests on."""

    def _finite_block(self, time: Array, draws: Draws) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            block = self.block(time, draws)
        if not np.isfinite(block[:, -1]).all():
            raise InputError("the paths overflow. Check that drifts and volatilities are decimals.")
        return block


def can_stream(source: object) -> TypeGuard[Simulator]:
    """Whether `chunks` gives the paths of `generate`, which a user's subclass may have replaced."""
    return isinstance(source, Simulator) and (
        overrides(source, "chunks") or not overrides(source, "generate")
    )
