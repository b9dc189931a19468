"""Scenario sets, and what a generator of them must offer."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, Protocol, TypeAlias, get_args, runtime_checkable

import numpy as np

from pensopt.core.checks import (
    Array,
    Indices,
    Numbers,
    choice,
    labels,
    number,
    numbers,
    require,
    set_frozen_fields,
)
from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.core.reprs import Brief
from pensopt.core.user_code import TermError, name_of, overrides, wrap_user_errors
from pensopt.finance.curves import Compounding, Curve
from pensopt.finance.time_axis import INSTANT
from pensopt.scenarios.path_curves import PathCurves, warn_of_origins
from pensopt.scenarios.tabulated_curves import TabulatedCurves

SeriesKind: TypeAlias = Literal["rates", "returns"]

SAME_TIME = 1e-4  # years; a file's times may be rounded by this much
_SPOT = re.compile(
    r"spot[_ ](?P<number>\d+|\d*[.,]\d+) ?(y|yr|years?|(?P<months>m|mo|months?))?"
    r" ?(\(.*\)|\[.*\])?",
    re.I,
)


def spot_tenor(series: str) -> float | None:
    """The tenor in years of a series named like `spot_10`, `spot_0.25` or `spot_6m`, or None."""
    if not (match := _SPOT.fullmatch(series.strip())):
        return None
    return float(match["number"].replace(",", ".")) / (12 if match["months"] else 1)


class _OwnIds(tuple[str, ...]):
    """A set's `id`, which `dataclasses.replace` may hand on to another number of paths."""


class _OwnKinds(dict[str, SeriesKind]):
    """A set's `holds`, which `dataclasses.replace` may hand on to other series."""


class ImpliedKinds(_OwnKinds):
    """A `holds` that follows from where the values came from, so a fingerprint leaves it out."""


@dataclass(frozen=True, eq=False, init=False)
class ScenarioSet(Brief):
    """Paths of some named series through time, simulated or observed.

    `scenarios["equity"]` gives one series as paths x times.

    Args:
        values: An array of paths x `time` x `series`. A rate is the level at its time. A return is
            over the step that ends at its time. Both are decimals.
        time: The times, rising, in years.
        series: The name of each series.
        id: The name of each path. By default they are numbered from 1.
        holds: By series, or one word for all: whether the figures are yearly "rates" at their
            time, or "returns", which are changes over the step. It matters where a model needs a
            year's growth, and the steps are shorter. A built-in generator fills it in.
        curves: The yield curve on each path at each time, as a reader, a generator or
            `with_spot_curves` gives them. Without them, a model that needs them takes those of its
            own short-rate model, at the series `rate`.
    """

    values: Array
    time: Array
    series: tuple[str, ...]
    id: tuple[str, ...] | None = field(default=None, kw_only=True, repr=False, compare=False)
    holds: Mapping[str, SeriesKind] = field(default_factory=dict, kw_only=True, repr=False)
    curves: PathCurves | None = field(default=None, kw_only=True, repr=False)

    def __init__(
        self,
        values: Any,
        time: Numbers,
        series: Sequence[str],
        id: Iterable[object] | None = None,
        holds: SeriesKind | Mapping[str, SeriesKind] | None = None,
        curves: PathCurves | None = None,
    ) -> None:
        values, time = np.asarray(values, dtype=float), numbers("time", time, at_least=0)
        require(np.diff(time, prepend=-1) > 0, "time", time, "must exceed the time before it.")
        if values.shape[1:] != (len(time), len(series)) or not values.size:
            raise InputError(
                f"values have shape {values.shape}; "
                f"give paths x {len(time)} times x {len(series)} series."
            )
        set_frozen_fields(self, values=values, time=time, series=labels("series", series))
        set_frozen_fields(self, id=self._own_ids(id), holds=self._own_kinds(holds or {}))
        if curves is not None and not (
            len(curves) == len(self) and np.array_equal(curves.time, time)
        ):
            raise InputError("the curves are for other paths or times. Give one for each of both.")
        set_frozen_fields(self, curves=curves)

    def _own_ids(self, ids: Iterable[object] | None) -> tuple[str, ...] | None:
        if isinstance(ids, _OwnIds) and len(ids) != len(self):
            if ids != tuple(map(str, range(1, len(ids) + 1))):
                warn(
                    f"The ids of {len(ids):,} paths do not fit {len(self):,}, which are numbered "
                    "from 1 instead. Give their `id` too, or id=None."
                )
            return None
        return None if ids is None else _OwnIds(labels("id", ids, len(self)))

    def _own_kinds(self, holds: SeriesKind | Mapping[str, SeriesKind]) -> _OwnKinds:
        kinds = holds if isinstance(holds, Mapping) else dict.fromkeys(self.series, holds)
        if isinstance(kinds, _OwnKinds):
            kinds = {name: kind for name, kind in kinds.items() if name in self.series}
        for kind in kinds.values():
            choice("holds", kind, get_args(SeriesKind))
        own = ImpliedKinds if isinstance(holds, ImpliedKinds) else _OwnKinds
        return own({self._own_name(name): kind for name, kind in kinds.items()})

    def kind_of(self, name: str) -> SeriesKind | None:
        """What one series holds.

        Args:
            name: The series, in any letter case.

        Returns:
            "rates" or "returns", or None if that is not known.
        """
        return self.holds.get(self._own_name(name))

    def label(self, path: int) -> str:
        """What messages call one path.

        Args:
            path: Its position, counted from 0.

        Returns:
            Its `id`, or else its number from 1.
        """
        return self.id[path] if self.id else str(path + 1)

    def _own_name(self, name: str) -> str:
        if name not in self.series:  # a header's letter case means nothing
            name = str(name)
            name = next((own for own in self.series if own.casefold() == name.casefold()), name)
        choice("series", name, self.series)
        return name

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Array:
        """One series, as paths x times. It is checked here, so an unused one costs nothing."""
        name = self._own_name(name)
        values = self.values[:, :, self.series.index(name)]
        if not np.isfinite(values).all():
            path, step = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"scenario {self.label(path)} has no finite {name} in year {self.time[step]:g}. "
                "Fill it in."
            )
        return values

    def steps_at(self, times: Numbers) -> Indices:
        """Find some times among those of the set. One that it lacks is refused.

        Args:
            times: The times wanted, in years.

        Returns:
            The position of each in `time`, counted from 0.
        """
        wanted = np.atleast_1d(times)
        steps = np.minimum(np.searchsorted(self.time, wanted - SAME_TIME), len(self.time) - 1)
        missing = wanted[abs(self.time[steps] - wanted) > SAME_TIME]
        if len(missing):
            raise InputError(
                f"the scenarios have no year {missing[0]:g}: they run from {self.time[0]:g} to "
                f"{self.time[-1]:g}, and {wanted.max():g} years are needed. Give scenarios that do."
            )
        return np.asarray(steps)

    def select(self, paths: slice | Indices, until: float | None = None) -> "ScenarioSet":
        """Take some of the paths, with all that they hold.

        Args:
            paths: Their positions, counted from 0: a slice, or a list in which none comes twice.
            until: The last time wanted, in years. If it falls within a step, that step is cut
                short: a level is interpolated linearly, and a return is cut in proportion.

        Returns:
            A new set. Its paths keep their `id`, if they have one.
        """
        self._require_positions(paths)
        if until is not None:
            number("until", until, at_least=self.time[0])
        time = _times_until(self.time, until)
        values = _interpolate_last_step(self.values[paths], self.time, time)
        if time[-1] < self.time[last := len(time) - 1]:
            share = (time[-1] - time[-2]) / (self.time[last] - time[-2])
            is_return = [self.holds.get(name) == "returns" for name in self.series]
            values[:, -1, is_return] = share * self.values[paths, last][:, is_return]
        ids = self.id and [self.id[path] for path in np.arange(len(self))[paths]]
        curves = None
        if self.curves is not None:
            factors = _interpolate_last_step(self.curves.factors[paths], self.time, time)
            curves = replace(self.curves, time=time, factors=factors)
        return ScenarioSet(values, time, self.series, ids, self.holds, curves)

    def with_spot_curves(self, compounding: Compounding = "annual") -> "ScenarioSet":
        """Give each path the curves that its series of spot rates describe.

        Those are named by their tenor in years, as `spot_0.25` and `spot_10` are. ln v is linear
        between the tenors, from v = 1 at a term of 0, and the last forward rate goes on.

        Args:
            compounding: How often those rates compound: "annual", "semiannual" or "continuous".

        Returns:
            A set with the same series, and with `curves`.
        """
        spots = sorted((tenor, name) for name in self.series if (tenor := spot_tenor(name)))
        if not spots:
            raise InputError(
                "curves and their compounding need spot rates, in series named like spot_10, and "
                f"the scenarios have only {join_names(self.series)}. Add those."
            )
        for (tenor, name), (next_tenor, next_name) in pairwise(spots):
            if tenor == next_tenor:
                raise InputError(f"{name} and {next_name} are for the same tenor. Remove one.")
        rates = np.stack([self[name] for _, name in spots], axis=2)
        for path, step, position in np.argwhere(rates <= -1)[:1]:
            raise InputError(
                f"scenario {self.label(path)} has a {spots[position][1]} of "
                f"{rates[path, step, position]:g} in year {self.time[step]:g}. A rate is a "
                "decimal, above -1."
            )
        tenors = np.array([tenor for tenor, _ in spots])
        return replace(self, curves=TabulatedCurves(self.time, rates, tenors, compounding))

    def _require_positions(self, paths: slice | Indices) -> None:
        try:
            positions = np.arange(len(self))[paths]
        except (IndexError, TypeError):
            positions = np.empty(0, np.intp)
        if positions.ndim != 1 or not 0 < len(np.unique(positions)) == len(positions):
            raise InputError(
                f"{show(paths)} does not select paths. Give a slice, or a list of one or more "
                f"different positions from 0 to {len(self) - 1}."
            )

    def yearly_returns(self, name: str, years: int) -> Array:
        """Compound a series of returns within each year.

        Args:
            name: The series, whose values are returns over each step.
            years: How many years are wanted, from year 1.

        Returns:
            Each year's return as a decimal, as paths x years.
        """
        growth, starts = self._steps_by_year(name, years)
        if np.any(growth < -1):
            path, step = np.argwhere(growth < -1)[0]
            raise InputError(
                f"scenario {self.label(path)} has a {name} return of {growth[path, step]:g} in "
                f"year {self.time[self.time > INSTANT][step]:g}. "
                "A return is a decimal, at least -1."
            )
        return growth if len(starts) == growth.shape[1] else _compound_returns(growth, starts)

    def yearly_means(self, name: str, years: int) -> Array:
        """Average a series of yearly rates, such as inflation, over the steps' ends in each year.

        Each rate counts for the length of its step.

        Args:
            name: The series.
            years: How many years are wanted, from year 1.

        Returns:
            Each year's mean in the series' own unit, as paths x years.
        """
        rates, starts = self._steps_by_year(name, years)
        if len(starts) == rates.shape[1]:
            return rates.copy()
        step = np.diff(self.time[self.time > INSTANT][: rates.shape[1]], prepend=0)
        return np.add.reduceat(rates * step, starts, axis=1) / np.add.reduceat(step, starts)

    def _steps_by_year(self, name: str, years: int) -> tuple[Array, Indices]:
        ends, first = self.steps_at(np.arange(1, years + 1)) + 1, int(self.time[0] <= INSTANT)
        return self[name][:, first : ends[-1]], np.append(0, ends[:-1] - first)


def has_series(scenarios: ScenarioSet, name: str) -> bool:
    """Whether the `scenarios` have a series of this `name`, in any letter case."""
    return name.casefold() in map(str.casefold, scenarios.series)


def _times_until(time: Array, end: float | None) -> Array:
    """The times before `end`, and then `end` itself, unless the set stops earlier."""
    if end is None:
        return time
    times = time[: np.searchsorted(time, end - SAME_TIME) + 1].copy()
    if len(times) > 1 and times[-1] > end + SAME_TIME:
        times[-1] = end
    return times


def _interpolate_last_step(levels: Array, time: Array, new_time: Array) -> Array:
    """A copy of `levels` (paths x `time`) at `new_time`, whose last step alone may be shorter."""
    last = len(new_time) - 1
    levels = levels[:, : last + 1].copy()
    if overshoot := time[last] - new_time[last]:
        step = time[last] - time[last - 1]
        with np.errstate(invalid="ignore"):  # a series that is not used need not be finite
            levels[:, -1] += (levels[:, -2] - levels[:, -1]) * overshoot / step
    return levels


def curves_on_dates(scenarios: ScenarioSet, dates: Numbers) -> PathCurves:
    """The curves of `scenarios` at some of their times, with a step for each of the `dates`.

    The curves take those exact dates, so that rounding in the set's times moves no price.
    """
    assert scenarios.curves is not None
    factors = scenarios.curves.factors[:, scenarios.steps_at(dates)]
    return replace(scenarios.curves, time=np.array(dates, dtype=float, ndmin=1), factors=factors)


def _compound_returns(returns: Array, starts: Indices) -> Array:
    return np.multiply.reduceat(1 + returns, starts, axis=1) - 1


@runtime_checkable
class Generator(Protocol):
    """What a source of scenarios must offer: anything with a `generate` method can feed a model."""

    def generate(self, paths: int, years: float, steps_per_year: int, seed: int) -> ScenarioSet:
        """Draw scenarios. The same arguments must give the same set.

        Args:
            paths: How many paths to draw.
            years: How long each runs, in years.
            steps_per_year: How many equal steps a year has.
            seed: The seed of the draws.

        Returns:
            The paths of every series.
        """


class FixedPaths(ABC):
    """A source that draws nothing at random, and whose number of paths follows from their length.

    A model takes all its paths, as it does those of a `ScenarioSet`.
    """

    @abstractmethod
    def over(self, years: float, curve: Curve | None = None) -> ScenarioSet:
        """Take every path that is long enough.

        Args:
            years: How long each path must run, in years.
            curve: Today's curve, for paths that start from it and have been given none.

        Returns:
            The paths, in the source's own steps.
        """

    def generate(self, paths: int, years: float, steps_per_year: int, seed: int) -> ScenarioSet:
        """Give the paths of `over`, as a `Generator` would.

        Args:
            paths: Not used, as all the paths are taken.
            years: How long each path must run, in years.
            steps_per_year: Not used, as the source has its own steps.
            seed: Not used, as nothing is random.

        Returns:
            Every path that is long enough.
        """
        return self.over(years)


Scenarios: TypeAlias = Generator | ScenarioSet
"""What a model takes as its scenarios: a `Generator` that draws them, or a ready `ScenarioSet`."""


def warn_of_unused_paths(source: Scenarios | None, paths: int, default: int) -> None:
    """Warn if a model that takes a ready set whole was asked for another number of `paths`."""
    if isinstance(source, ScenarioSet) and paths not in (default, len(source)):
        warn(
            f"All {len(source):,} of the given scenarios are used, and paths = {paths:,} applies "
            "only to a generator. Remove it."
        )
    elif isinstance(source, FixedPaths) and paths != default:
        warn(
            f"All the paths of the history are used, and paths = {paths:,} applies only to a "
            "generator. Remove it, and thin them with `every`."
        )


def draw_scenarios(
    source: Scenarios,
    paths: int,
    years: float,
    steps_per_year: int,
    seed: int,
    curve: Curve | None = None,
) -> ScenarioSet:
    """A generator's paths, a ready set as it is, or a history's paths from today's `curve`."""
    if isinstance(source, ScenarioSet):
        if source.curves is not None and (origins := source.curves.origins()):
            warn_of_origins(origins)
        return source
    if isinstance(source, FixedPaths):
        return source.over(years, curve)
    if not isinstance(source, Generator):
        raise InputError("scenarios must be a ScenarioSet, or an object with a generate method.")
    if not overrides(source, "generate"):
        return source.generate(paths, years, steps_per_year, seed)
    what = f"the generator {name_of(source)}"
    with wrap_user_errors(what):
        try:
            scenarios = source.generate(paths, years, steps_per_year, seed)
        except InputError as error:
            raise TermError(f"{what}: {error}") from error
    if not isinstance(scenarios, ScenarioSet):
        raise TermError(f"{what} returned a {type(scenarios).__name__}. Return a ScenarioSet.")
    if np.isnan(scenarios.values).all(axis=2).any():  # one series may lack a value that is not used
        raise TermError(f"{what} returned NaN. Give every path a number at every time.")
    if len(scenarios) != paths or scenarios.time[-1] < years - SAME_TIME:
        warn(
            f"The generator {name_of(source)} was asked for {paths:,} paths over {years:g} years, "
            f"and gave {len(scenarios):,} over {scenarios.time[-1]:g}."
        )
    return scenarios
