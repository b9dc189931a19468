"""Scenario sets and histories."""

import io
from collections.abc import Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np

from pensopt.core.checks import Array, choice, distinct_order, within_limit
from pensopt.core.errors import InputError, listed, warn
from pensopt.files import replacing
from pensopt.reading import vocabulary
from pensopt.reading.dates import parse_date, periods_a_year, with_months_spelt
from pensopt.reading.layout import Layout
from pensopt.reading.source import Source, open_table
from pensopt.reading.stacking import require_distinct
from pensopt.reading.table import Table, TableOptions
from pensopt.reading.text import MAX_SAVED_BYTES, File
from pensopt.scenarios.sets import ScenarioSet

HistoryKind: TypeAlias = Literal["rates", "returns", "levels"]

FORMAT = 1
SCENARIOS = Layout(vocabulary.SCENARIOS, scaled=("value",), open=True, subject="scenarios")
HISTORY = Layout(
    vocabulary.HISTORY, scaled=("value",), open=True, keys=("date", "time"), subject="history"
)
_OTHER_HOLDS = 'If they are no interest rates, set holds = "returns" or "levels".'
_PLAUSIBLE = {"rates": 0.25, "returns": 1.0}


def save_scenarios(scenarios: ScenarioSet, path: str | PathLike[str]) -> None:
    """Save scenarios in NumPy's `.npz` format, which `read_scenarios` reads back.

    Args:
        scenarios: The set to save, as the arrays `format`, `values`, `time` and `series`.
        path: The file to write, which ends in `.npz`.
    """
    if Path(path).suffix != ".npz":
        raise InputError(f"cannot save scenarios to {path}. End the name in .npz.")
    with replacing(Path(path)) as temporary:
        np.savez(temporary, format=FORMAT, **vars(scenarios))


def read_scenarios(source: Source, **options: Unpack[TableOptions]) -> ScenarioSet:
    """Read scenarios from a saved set, or from a table with a row for each scenario and year.

    Args:
        source: The path of a `.npz` file from `save_scenarios`; or a table, or its file's path,
            with `scenario`, `year` and a column for each series.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The scenarios, in the order in which they first appear.
    """
    if isinstance(source, str | PathLike):
        source = File.read(Path(source))
    if isinstance(source, File) and source.name.endswith(".npz"):
        if options:
            warn(f"{source.name} is read as it was saved, so {listed(options)} is not used.")
        return _saved(source)
    table = open_table(source, SCENARIOS, options)
    names, series = table.text("scenario"), _series(table, None)
    position = {name: at for at, name in enumerate(dict.fromkeys(names))}
    time, step = np.unique(table.numbers("year"), return_inverse=True)
    cell = np.array([position[name] for name in names]) * len(time) + step
    with table.blame():
        first = distinct_order("year", cell, "is repeated in its scenario. Remove one.")
    present = cell[first]
    if len(present) < len(position) * len(time):
        path, missing = divmod(
            int(np.argmin(np.append(present, -1) == np.arange(len(present) + 1))), len(time)
        )
        raise InputError(
            f"{table.name}: scenario {list(position)[path]} has no row for year {time[missing]:g}. "
            "Give every scenario the same years."
        )
    values = np.column_stack([table.rates(name, plausible=np.inf) for name in series])
    losing = [name for name, least in zip(series, values.min(axis=0), strict=True) if least < -1]
    if losing and not {"unit", "scale"} & options.keys():
        warn(
            f"{table.name}: {listed(losing)} falls below -100%. If it is in percent, set "
            'unit = "percent"; if not, unit = "decimal".'
        )
    with table.blame():
        return ScenarioSet(values[first].reshape(len(position), len(time), -1), time, series)


def _saved(file: File) -> ScenarioSet:
    try:
        size = file.unpacked_size()
        within_limit(f"unpacked bytes in {file.name}", size, MAX_SAVED_BYTES, "Save fewer paths.")
        with np.load(io.BytesIO(file.content), allow_pickle=False) as stored:
            if stored["format"] != FORMAT:
                raise InputError(
                    f"{file.name} has format {stored['format']}. Upgrade pensopt to read it."
                )
            return ScenarioSet(stored["values"], stored["time"], stored["series"].tolist())
    except InputError:
        raise
    except Exception:  # noqa: BLE001 - damage fails in zipfile, zlib or NumPy, each in its own way
        raise InputError(
            f"{file.name} is not a saved scenario set, or is damaged. Save it again."
        ) from None


def _series(table: Table, chosen: Sequence[str] | None) -> list[str]:
    """Those chosen, else those named in `columns`, else every other column."""
    named = [
        role
        for role in table.options.get("columns", {})
        if role not in ("scenario", "year", "date", "time")
    ]
    if chosen is not None:
        named = [n if n in named else table.adopt(table.source.named(n)) for n in chosen]
    if not (series := named or table.others()):
        raise InputError(f"{table.name} has no column of values. Add one.")
    return series


def read_history(
    source: Source,
    *,
    holds: HistoryKind = "rates",
    series: Sequence[str] | None = None,
    **options: Unpack[TableOptions],
) -> ScenarioSet:
    """Read past observations by date, in any order, for `calibrate` or `Bootstrap`.

    Rows with a blank are left out, with a warning.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        holds: What the figures are: yearly interest "rates", "returns" over each period, or
            "levels" such as an index.
        series: The headers of the columns to read. By default those named in `columns`, or else all
            but the dates.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        A set of one path, whose times are calendar years such as 2023.5. Rates and returns are
            decimals.
    """
    choice("holds", holds, get_args(HistoryKind))
    table = open_table(source, HISTORY, options)
    _join_years_and_months(table)
    role = table.first_of("date", "time")
    time = _observed_times(table, role)
    require_distinct(table, role, time)
    hint = _OTHER_HOLDS if holds == "rates" else ""
    names = _series(table, series)
    values = np.column_stack(
        [
            table.numbers(name, np.nan)
            if holds == "levels"
            else table.rates(name, np.nan, plausible=_PLAUSIBLE[holds], hint=hint)
            for name in names
        ]
    )
    if holds == "returns":
        values[np.isclose(values[..., None], vocabulary.MISSING_RETURNS, 1e-9).any(axis=-1)] = (
            np.nan
        )
    with table.blame():
        order = distinct_order(role, time, "is repeated. Remove one of the rows.")
    complete = order[~np.isnan(values[order]).any(axis=1)]
    if not len(complete):
        raise InputError(f"{table.name} has no row without a blank. Choose columns with `series`.")
    if len(complete) < len(order):
        warn(f"{table.name}: left out {len(order) - len(complete)} rows with a blank value.")
    with table.blame():
        return ScenarioSet(values[complete][None], time[complete], names)


def _join_years_and_months(table: Table) -> None:
    """Make dates of a column of years and one of months, 1 to 12."""
    if "date" in table and "time" in table and not table.holds_dates("date"):
        year, month = table.numbers_or_nan("time"), table.numbers_or_nan("date")
        if _are_years(year) and np.isin(month, range(1, 13)).all():
            table.roles["month"] = table.roles["date"]  # so that it is no series
            table.add_column("date", [f"{y:.0f}-{m:.0f}" for y, m in zip(year, month, strict=True)])


def _observed_times(table: Table, role: str) -> Array:
    """Each row's time in years. Of stacked years, quarters and months, the shortest are kept."""
    cells = table.cells(role)
    spread = [*cells[:: max(len(cells) // 500, 1)], cells[-1]]
    dated = [cell for cell in with_months_spelt(spread) if parse_date(cell, "day-first", 1950)]
    if dated and len(set(map(periods_a_year, spread))) > 1:
        periods = np.array([periods_a_year(cell) for cell in cells])
        table.keep(periods == periods.max())
        coarse = np.sum(periods < periods.max())
        warn(f"{table.name}: left out {coarse} rows that sum up whole years or quarters.")
    if not table.holds_dates(role) and (role == "time" or _are_years(table.numbers_or_nan(role))):
        return table.numbers(role)
    return _calendar_years(table.dates(role))


def _are_years(values: Array) -> bool:
    return bool(np.all((values > 1000) & (values < 2400)))


def _calendar_years(days: list[date]) -> Array:
    """Monthly observations are a twelfth of a year apart, whatever the months' lengths."""
    months = [12 * day.year + day.month - 1 for day in days]
    ordinals = np.array([day.toordinal() for day in days])
    if len(set(months)) == len(set(days)) and np.diff(np.unique(ordinals)).min(initial=25) >= 25:
        return np.asarray(np.array(months) / 12)
    return np.asarray(2000 + (ordinals - date(2000, 1, 1).toordinal()) / 365.25)
