"""The risk of the mortality trend: a fund's value, and life expectancy, in the trend's futures.

Each future has its own expected flows, so chance in single lives is left out. This is the risk that
no size of fund removes, over the whole run-off.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, within_limit
from pensopt.core.errors import InputError, warn
from pensopt.core.progress import progress
from pensopt.core.seeds import Stream, stream_seed
from pensopt.core.user_code import overrides
from pensopt.models.liabilities.life_tables import LifeTables, future_rates
from pensopt.models.liabilities.reserves import value_reserves
from pensopt.models.liabilities.scheme import Prices, Scheme
from pensopt.scenarios.demography.mortality import LifeTable, LifeTableFutures

MAX_TREND_PATHS = 50_000
MAX_TREND_WORK = 20_000_000_000  # cohorts x years x trend_paths
_BATCH = 125  # futures whose arrays for one year stay in the processor's cache
_FEWEST_FOR_THE_TAIL = 200  # with fewer, not one future is expected past the 99.5th percentile
_FAN_YEARS = 41
_FAN_PERCENTILES = (5, 25, 75, 95)


def check_trend_paths(scheme: Scheme, paths: int) -> None:
    """Refuse futures that cannot be drawn, or would take too long."""
    tables = scheme.tables.distinct
    if not any(table.has_trend for table in tables):
        raise InputError(
            "trend_paths draws futures of a fitted trend, and no life table has one. Give one an "
            'improvement of the kind "lee-carter" or "cbd", or remove trend_paths.'
        )
    for table in tables:
        if overrides(table, "dying"):
            raise InputError(
                f"the subclass {type(table).__name__} overrides dying, which trend_paths would "
                "ignore. Put its probabilities in a LifeTable, or remove trend_paths."
            )
    work = sum(len(group.cohorts) for group in scheme.groups) * scheme.years * paths
    what = "cohorts (sections x sexes x ages) x years x trend_paths"
    within_limit(what, work, MAX_TREND_WORK, "Take fewer trend_paths, or merge sections.")


def draw_futures(scheme: Scheme, paths: int, seed: int) -> list[LifeTableFutures]:
    """The futures of each distinct life table, under the same shocks."""
    if paths < _FEWEST_FOR_THE_TAIL:
        warn(
            f"With only {paths} trend_paths, longevity_p995 rests on the worst one or two, and is "
            "likely too low. Take 1000 or more."
        )
    years = max(scheme.years, _FAN_YEARS + scheme.tables.last_age + 1)
    seed = stream_seed(seed, Stream.TREND)
    return [table.futures(paths, years, seed) for table in scheme.tables.distinct]


def value_futures(
    scheme: Scheme, prices: Prices, discount: Array, futures: Sequence[LifeTableFutures]
) -> Array:
    """The present value of the expected benefits less contributions, in each of the `futures`."""
    rules = [scheme.rules(group, prices) for group in scheme.groups]
    values = np.zeros(futures[0].paths)
    with progress("futures", len(values)) as advance:
        for batch in _batches(len(values)):
            selected = [future.select(batch) for future in futures]
            rates = future_rates(selected, scheme.rates.age, scheme.years)
            for group, own_rules in zip(scheme.groups, rules, strict=True):
                values[batch] += value_reserves(group.cohorts, own_rules, rates, discount).total
            advance(rates.futures)
    return values


def life_expectancy_fan(
    tables: LifeTables, retirement_age: int, futures: Sequence[LifeTableFutures]
) -> pd.DataFrame | None:
    """The cohort life expectancy on retiring in each calendar year, by sex.

    It has percentiles where there are `futures`. It is None if neither table has a scale or trend.
    """
    frames = []
    for sex, table in tables.of_pensioners.items():
        if table.year is None or not table.is_generational:
            continue
        age = int(np.clip(retirement_age, table.age[0], table.age[-1]))
        years = table.year + np.arange(_FAN_YEARS)
        columns = {"sex": sex, "calendar_year": years, "age": age}
        columns["central"] = _life_expectancies(table, table, age)
        if futures:
            future = futures[tables.distinct.index(table)]
            batches = [future.select(batch) for batch in _batches(future.paths)]
            paths = np.concatenate([_life_expectancies(batch, table, age) for batch in batches])
            bands = np.percentile(paths, _FAN_PERCENTILES, axis=0)
            columns |= {
                f"p{rank}": band for rank, band in zip(_FAN_PERCENTILES, bands, strict=True)
            }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True) if frames else None


def _life_expectancies(rates: LifeTable | LifeTableFutures, table: LifeTable, age: int) -> Array:
    """The complete expectation of life at `age` in each year of the fan, along the last axis."""
    ahead = np.arange(table.age[-1] - age + 1)
    dying = rates.dying(age + ahead, np.arange(_FAN_YEARS)[:, None] + ahead)
    return np.asarray(np.cumprod(1 - dying, axis=-1).sum(axis=-1) + 0.5)


def _batches(paths: int) -> Iterator[slice]:
    return (slice(first, first + _BATCH) for first in range(0, paths, _BATCH))
