"""Scenario sets and histories."""

import io
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack, get_args

import numpy as np

from pensopt.core.checks import Array, Indices, choice, distinct_order, within_limit
from pensopt.core.errors import InputError, join_names, warn
from pensopt.files import replacing
from pensopt.finance.curves import Compounding
from pensopt.reading import qualifiers, row_times
from pensopt.reading.parsing import headings
from pensopt.reading.parsing.encoding import MAX_SAVED_BYTES, File
from pensopt.reading.parsing.qualifiers import qualifier_columns
from pensopt.reading.parsing.raw_table import RawTable
from pensopt.reading.parsing.schema import Schema
from pensopt.reading.parsing.source import Source, open_table
from pensopt.reading.parsing.stacking import require_distinct
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.table_view import TableOptions
from pensopt.reading.parsing.units import is_logarithm, periods_per_year
from pensopt.reading.roles import QUANTITIES
from pensopt.reading.scenario_checks import add_spot_curves
from pensopt.reading.stored_curves import curve_arrays, load_curves
from pensopt.scenarios.sets import ImpliedKinds, ScenarioSet, SeriesKind, spot_tenor

HistoryKind: TypeAlias = Literal["rates", "returns", "levels"]

# A set with no curves is saved in the first format, so that every release can open it.
PLAIN_FORMAT, FORMAT = 1, 2
SCENARIOS = Schema(
    {
        "scenario": "scenario, path, simulation, trial, scenario id, simulazione",
        "year": "year, time, t, anno, years, anni, month, months, mese, quarter, quarters",
    },
    QUANTITIES,
    qualifiers=qualifiers.OF_SERIES,
    scaled=("value",),
    open=True,
)
HISTORY = Schema(
    {
        "date": "date, observation date, yyyymm, month, data, mese, time period",
        "time": "time, year, anno",
    },
    QUANTITIES,
    qualifiers=qualifiers.OF_SERIES,
    scaled=("value",),
    keys=("date", "time"),
    open=True,
    has_series=True,
)
_OTHER_HOLDS = 'If they are no interest rates, set holds = "returns" or "levels".'
# Returns that are not over one step of a history.
_RUNNING_RETURNS = r"cumulative|\b[ymq]td\b|year.to.date|since (inception|launch)|cumulat[oi]"
_YEAR_ON_YEAR = (
    r"\by[ /-]?o?[ /-]?y\b|year.o(n|ver).year|\b(12|twelve).?m(onths?)? (ret|change|roll)"
)
_MISSING_RETURNS = (-0.9999, -9.99)  # Kenneth French's -99.99% and -999%


def save_scenarios(scenarios: ScenarioSet, path: str | PathLike[str]) -> None:
    """Save scenarios in NumPy's `.npz` format, which `read_scenarios` reads back.

    Args:
        scenarios: The set to save, as the arrays `format`, `values`, `time` and `series`, and
            `id` and `holds` if it has them. Any curves are kept as their factors, in arrays whose
            names start with `curves`, and make the format 2 in place of 1. Curves of your own class
            cannot be kept, which is warned of.
        path: The file to write, which ends in `.npz`.
    """
    if Path(path).suffix != ".npz":
        raise InputError(f"cannot save scenarios to {path}. End the name in .npz.")
    arrays: dict[str, Any] = {
        "values": scenarios.values,
        "time": scenarios.time,
        "series": scenarios.series,
    }
    curves = {} if scenarios.curves is None else curve_arrays(scenarios.curves, str(path))
    if scenarios.id is not None:
        arrays["id"] = scenarios.id
    if scenarios.holds:
        arrays["holds"] = [scenarios.holds.get(name, "") for name in scenarios.series]
    with replacing(Path(path)) as temporary:
        np.savez(temporary, format=FORMAT if curves else PLAIN_FORMAT, **arrays, **curves)


def read_scenarios(
    source: Source,
    *,
    holds: SeriesKind | Mapping[str, SeriesKind] | None = None,
    compounding: Compounding | None = None,
    **options: Unpack[TableOptions],
) -> ScenarioSet:
    """Read scenarios from a saved set, or from a table with a row for each scenario and year.

    Args:
        source: The path of a `.npz` file from `save_scenarios`; or a table, or its file's path,
            with `scenario`, `year` and a column for each series. Spot rates in columns named by
            their tenor in years, such as `spot_0.25` and `spot_10`, also give each path its curves.
        holds: What the series are, as one word for all or by name: yearly "rates", or "returns"
            over each step. It matters only where the steps are shorter than a year.
        compounding: How often those spot rates compound: "annual", the default, "semiannual" or
            "continuous".
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The scenarios, in the order in which they first appear, with their own ids.
    """
    if isinstance(source, str | PathLike):
        source = File.read(Path(source))
    if isinstance(source, File) and source.name.endswith(".npz"):
        if unused := [*options, *(["compounding"] if compounding else [])]:
            warn(f"{source.name} is read as it was saved, so {join_names(unused)} is not used.")
        return _load_scenario_set(source, holds)
    table = open_table(source, SCENARIOS, options)
    ids, time, order = _rows_by_scenario_and_year(table)
    series = _series_roles(table, None)
    values = np.column_stack([table.returns(name, is_return=False) for name in series])
    losing = [name for name, least in zip(series, values.min(axis=0), strict=True) if least < -1]
    if losing and not {"unit", "scale"} & options.keys():
        warn(
            f"{table.name}: {join_names(losing)} falls below -100%. If it is in percent, set "
            'unit = "percent"; if not, unit = "decimal".'
        )
    paths = values[order].reshape(len(ids), len(time), -1)
    for index, name in enumerate(series):
        if name not in options.get("columns", {}) and _are_probabilities(paths[:, :, index]):
            warn(
                f"{table.name}: {name!r} is read as a series, though it adds up to 1 as "
                "probabilities do, and every scenario is taken as equally likely. If it is a "
                "series, name them all in `columns`."
            )
    with table.locate_errors():
        scenarios = ScenarioSet(paths, time, series, ids, holds)
    has_unit = bool({"unit", "scale"} & options.keys())
    if not has_unit and not _are_decimal_rates(table, scenarios):
        return scenarios
    return add_spot_curves(table.name, scenarios, compounding)


def _are_decimal_rates(table: Table, scenarios: ScenarioSet) -> bool:
    """Whether the `spot_` series can be believed as decimal rates. If not, it warns."""
    for name in filter(spot_tenor, scenarios.series):
        if (usual := np.median(abs(scenarios[name]))) > headings.USUAL_RATE:
            warn(
                f"{table.name}: {name} is usually about {usual:.3g}, too large for a decimal rate, "
                'so the paths get no curves. If it is in percent, set unit = "percent"; if not, '
                'unit = "decimal".'
            )
            return False
    return True


def _rows_by_scenario_and_year(table: Table) -> tuple[list[str], Array, Indices]:
    """The scenarios' ids, their times, and the order of the rows by scenario and time."""
    names, remedy = table.text("scenario"), _remedy_for_repeats(table)
    position = {name: index for index, name in enumerate(dict.fromkeys(names))}
    time, step = np.unique(row_times.years_in(table, "year"), return_inverse=True)
    slot = np.array([position[name] for name in names]) * len(time) + step
    with table.locate_errors():
        order = distinct_order("year", slot, f"is repeated in its scenario. {remedy}")
    slots = slot[order]
    if len(slots) < len(position) * len(time):
        path, missing = divmod(
            int(np.argmin(np.append(slots, -1) == np.arange(len(slots) + 1))), len(time)
        )
        raise InputError(
            f"{table.name}: scenario {list(position)[path]} has no row for year {time[missing]:g}. "
            "Give every scenario the same years."
        )
    return list(position), time, order


def _are_probabilities(paths: Array) -> bool:
    """Whether a series, as paths x times, is one unequal share for each path, adding up to 1."""
    shares = paths[:, 0]
    is_whole = abs(shares.sum() - 1) < 1e-6 and 0 <= shares.min() < shares.max()
    return bool(is_whole and (paths == shares[:, None]).all())


def _remedy_for_repeats(table: Table) -> str:
    if not (columns := row_times.finer_periods(table)):
        return "Remove one."
    return (
        f"Let {table.raw.show_columns(columns[:1])} count from the start, and not within each "
        "year. Then remove the column of years."
    )


def _load_scenario_set(
    file: File, holds: SeriesKind | Mapping[str, SeriesKind] | None
) -> ScenarioSet:
    try:
        size = file.unpacked_size()
        within_limit(f"unpacked bytes in {file.name}", size, MAX_SAVED_BYTES, "Save fewer paths.")
        with np.load(io.BytesIO(file.content), allow_pickle=False) as stored:
            if stored["format"] not in (PLAIN_FORMAT, FORMAT):
                raise InputError(
                    f"{file.name} has format {stored['format']}. Upgrade pensopt to read it."
                )
            series = stored["series"].tolist()
            if not isinstance(holds, str) and "holds" in stored:
                kinds = zip(series, stored["holds"].tolist(), strict=True)
                holds = {name: kind for name, kind in kinds if kind} | dict(holds or {})
            ids = stored["id"].tolist() if "id" in stored else None
            values, has_curves = stored["values"], stored["format"] == FORMAT
            curves = load_curves(stored, values.shape[:2], file.name) if has_curves else None
            return ScenarioSet(values, stored["time"], series, ids, holds, curves)
    except InputError:
        raise
    except Exception:  # noqa: BLE001 - damage fails in zipfile, zlib or NumPy, each in its own way
        raise InputError(
            f"{file.name} is not a saved scenario set, or is damaged. Save it again."
        ) from None


def _series_roles(table: Table, chosen: Sequence[str] | None) -> list[str]:
    """The series to read: those `chosen`, else those named in `columns`, else all the others."""
    named_roles = [
        role for role in table.named_roles if role not in ("scenario", "year", "date", "time")
    ]
    if chosen is not None:
        named_roles = [
            name if name in named_roles else table.adopt(table.raw.column_named(name))
            for name in chosen
        ]
    _set_weights_aside(table)
    if not named_roles:
        _set_periods_aside(table)
    if not (series := named_roles or table.adopt_other_columns()):
        raise InputError(f"{table.name} has no column of values. Add one.")
    return series


def _set_periods_aside(table: Table) -> None:
    """Keep a column such as `Month`, beside the one that gives the times, out of the series."""
    if columns := row_times.finer_periods(table):
        table.roles |= {f"part {column}": column for column in columns}
        warn(
            f"{table.name}: left out, as it counts time, {table.raw.show_columns(columns)}. If it "
            "is a series, name them all in `columns`."
        )


def _set_weights_aside(table: Table) -> None:
    """Keep columns of probabilities out of the series, with a warning unless they are equal."""
    for column in qualifier_columns(table, qualifiers.PROBABILITY):
        table.roles[f"weight {column}"] = column
        if len(np.unique(table.numbers_or_nan(f"weight {column}"))) > 1:
            row_kind = "scenario" if "scenario" in table else "row"
            remedy = "Repeat scenarios in proportion to it, under new ids. " * ("scenario" in table)
            table.raw.warn_of_column(
                column,
                f"is not obeyed: every {row_kind} is taken as equally likely. {remedy}If it is a "
                "series, name them all in `columns`.",
            )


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
            decimals, and log returns are turned into simple ones.
    """
    choice("holds", holds, get_args(HistoryKind))
    table = open_table(source, HISTORY, options, series=series or ())
    parts = row_times.join_years_and_parts(table)
    role, time = row_times.observed_times(table)
    require_distinct(table, role, time, are_years=role == "time")
    is_divided = role == "time" and row_times.finer_periods(table)
    remedy = (
        "Give one column of dates, such as 1995Q1." if is_divided else "Remove one of the rows."
    )
    with table.locate_errors():
        order = distinct_order(role, time, f"is repeated. {remedy}")
    names, gaps = _series_roles(table, series), np.diff(time[order])
    step = float(np.median(gaps)) if len(gaps) else np.nan
    values = np.column_stack([_observations(table, name, holds, step) for name in names])
    if holds == "returns":
        _warn_of_skipped_parts(table, parts, step)
    complete = order[~np.isnan(values[order]).any(axis=1)]
    if not len(complete):
        raise InputError(f"{table.name} has no row without a blank. Choose columns with `series`.")
    if len(complete) < len(order):
        warn(f"{table.name}: left out {len(order) - len(complete)} rows with a blank value.")
    # "rates" is also the default, and so says nothing for certain.
    kinds = ImpliedKinds(dict.fromkeys(names, "returns")) if holds == "returns" else None
    with table.locate_errors():
        return ScenarioSet(values[complete][None], time[complete], names, holds=kinds)


def _observations(table: Table, name: str, holds: HistoryKind, step: float) -> Array:
    """One series of a history whose rows are usually a `step` of years apart."""
    column = table.roles[name]
    if holds == "levels":
        if is_logarithm(table.headers[column]):
            table.raw.warn_of_column(
                column,
                "is read as levels, and not as their logarithms. Give the levels themselves.",
            )
        return table.numbers(name, np.nan)
    if holds == "rates":
        headings.warn_of_short_period(table.raw, column)
        return table.rates(name, np.nan, hint=_OTHER_HOLDS)
    _warn_of_other_step(table.raw, column, step)
    returns = table.returns(name, np.nan, plausible=1)
    codes = np.array(_MISSING_RETURNS)
    codes = np.expm1(codes) if is_logarithm(table.headers[column]) else codes
    return np.where(np.isclose(returns[:, None], codes, 1e-9).any(axis=1), np.nan, returns)


def _warn_of_other_step(raw: RawTable, column: int, step: float) -> None:
    """Name a column of returns whose header says that they span other than a `step` of years."""
    header = raw.full_name(column).replace("_", " ")
    periods = 1 if re.search(_YEAR_ON_YEAR, header, re.I) else periods_per_year(header)
    is_other = periods is not None and abs(np.log(step * periods)) > 0.3
    if is_other or re.search(_RUNNING_RETURNS, header, re.I):
        raw.warn_of_column(
            column,
            f"is read as the return from each row to the next, {step:.3g} years, which its header "
            'denies. Give those returns, or an index with holds = "levels".',
        )


def _warn_of_skipped_parts(table: Table, parts: list[int], step: float) -> None:
    """Warn if `where` keeps one quarter of each year, say, whose return passes for the year's."""
    if step > 0.99 and (chosen := sorted(table.where_columns.intersection(parts))):
        warn(
            f"{table.name}: `where` keeps one part of each year by "
            f"{table.raw.show_columns(chosen)}, and its return is taken as the whole year's. Keep "
            "every part."
        )
