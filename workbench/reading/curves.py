"""Curves given point by point, down a column or across a row, and histories of them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np

from pensopt.core.checks import Array, choice, number
from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.finance.curve_history import CurveHistory, QuoteKind
from pensopt.finance.curves import Compounding, DiscountCurve
from pensopt.reading import qualifiers
from pensopt.reading.parsing import vocabulary
from pensopt.reading.parsing.numbers import Tenor, tenor_of
from pensopt.reading.parsing.schema import Schema
from pensopt.reading.parsing.source import Source, open_table
from pensopt.reading.parsing.stacking import require_distinct
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.table_view import TableOptions
from pensopt.reading.parsing.text import fold, is_sheet_error
from pensopt.reading.parsing.units import time_units_per_year
from pensopt.reading.roles import QUANTITIES, WHEN
from pensopt.reading.row_times import payment_times, warn_of_other_date
from pensopt.validation import as_date

CurveKind: TypeAlias = Literal["spot", "forward", "par", "discount"]

_CURVE_ROLES = {
    "time": WHEN["time"],
    "date": f"{WHEN['date']}, time period, observation date, curve date, new date, record date",
    "rate": "rate, spot rate, spot, zero rate, forward rate, forward, par yield, par rate, "
    "yield, interest rate, discount rate, tasso, tassi, rendimento",
    "factor": "factor, discount factor, discount, df, fattore di sconto, fattore",
}
CURVE = Schema(
    _CURVE_ROLES,
    QUANTITIES,
    qualifiers=qualifiers.OF_CURVES,
    scaled=("rate", "factor"),
    keys=("time", "date"),
)
CURVE_HISTORY = replace(CURVE, scaled=("rate",), keys=("date",), open=True)
_FROM_RATES = {
    "spot": DiscountCurve.from_spot,
    "forward": DiscountCurve.from_forward,
    "par": DiscountCurve.from_par,
}
# What the header of a column of rates may say of them.
_CURVE_KINDS = {
    "spot": r"\bspot\b|\bzero\b|\ba pronti\b",
    "forward": r"\bforward|\bfwd\b|\ba termine\b",
    "par": r"\bpar\b|\bswap\b",
}
_KIND_IN_TITLE = r"(?<!instantaneous )\b(par|forward|spot|zero.coupon) (yield|rate|curve)"
_CURVE_LABELS = (  # columns that say what the rates are
    "type, kind, rate type, curve type, yield type, curve, measure, basis, compounding, "
    "compounding frequency, convention, tipo, capitalizzazione"
)
_COMPOUNDINGS = {"continuous": r"continu", "semiannual": r"semi.?annual|semestral"}
_OTHER_COMPOUNDING = r"(month|quarter|dai)ly.compound|compound\w*.(month|quarter|dai)ly"
# What a publisher's family holds, where one file has several.
_FAMILY_KINDS = {
    **dict.fromkeys(("sven", "tips"), "spot"),
    **dict.fromkeys(("svenpy", "tipspy"), "par"),
    **dict.fromkeys(("svenf", "tipsf"), "forward"),
}
# The Federal Reserve's histories: its fitted curves, and its constant-maturity yields.
_HISTORY_FAMILIES = _FAMILY_KINDS | {"sven": "spot, continuous", "cmt": "par", "dgs": "par"}
_INSTANTANEOUS = r"instantaneous|istantane|^(sven|tips)f\d"
_TENORS_IN = (  # in a title
    rf"\b(?:maturit|tenor|term|scadenz)\w*,? (?:\(|in |\(in )({vocabulary.ANY_SPAN})\b"
)


def read_curve(
    source: Source,
    *,
    kind: CurveKind = "spot",
    compounding: Compounding = "annual",
    valuation_date: date | str | None = None,
    family: str | None = None,
    **options: Unpack[TableOptions],
) -> DiscountCurve:
    """Read a discount curve, from interest rates or discount factors.

    The table has `rate` or `factor` by `time` in years or by `date`; or it is one day of a history,
    with tenors such as "10 Yr" as its headers.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        kind: What the figures are: "spot" rates, from today to each time; "forward" rates, from one
            time to the next; "par" rates, the coupons of bonds worth their face; or "discount"
            factors.
        compounding: How often the rates compound: "annual", "semiannual" or "continuous".
        valuation_date: The date from which any dates count. A curve that is quoted on a day over a
            week from it gets a warning.
        family: Where a row holds several curves, how the headers of the wanted one start.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The curve through those points.
    """
    choice("kind", kind, get_args(CurveKind))
    table, today = open_table(source, CURVE, options), as_date("valuation_date", valuation_date)
    figure = "factor" if kind == "discount" else "rate"
    if kind == "discount" and "rate" in options.get("columns", {}) and "factor" not in table:
        raise InputError(f'{table.name}: kind = "discount" reads factor, not rate. Change one.')
    if figure == "rate" and "rate" not in table and "factor" in table:
        raise InputError(f'{table.name} holds discount factors. Set kind = "discount".')
    if figure not in table and (tenors := _tenors(table, kind, family)):
        role, (time, values) = "time", _single_curve(table, tenors, kind)
        column = next(iter(tenors))
    else:
        role, time = payment_times(table, today)
        require_distinct(table, role, time)
        values = table.numbers("factor") if kind == "discount" else table.rates("rate")
        column = table.column(figure)
    if not _warn_of_instantaneous_forwards(table, column, kind) and kind != "discount":
        _warn_of_other_convention(table, column, kind, compounding)
    warn_of_other_date(table, today, *(("date",) if role == "time" else ()))
    with table.locate_errors(time=role):
        return _FROM_RATES.get(kind, DiscountCurve)(time, values, compounding)


def read_curve_history(
    source: Source,
    *,
    family: str | None = None,
    rates: QuoteKind | None = None,
    compounding: Compounding | None = None,
    min_tenor: float | None = None,
    max_tenor: float | None = None,
    **options: Unpack[TableOptions],
) -> CurveHistory:
    """Read past curves: a row for each `date`, in any order, with tenors as the headers.

    A tenor is a rate's term, such as "6M" or "10 Yr". A blank or `ND` is a missing quote.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        family: Where a row holds several curves, how the headers of the wanted one start.
        rates: What the figures are: "spot" rates, the default, or "par" rates, the coupons of
            bonds worth their face.
        compounding: How often they compound: "annual", the default, "semiannual" or "continuous".
            If this or `rates` is given, a header or title that says otherwise gets a warning.
        min_tenor: The shortest tenor to read, in years. It leaves out one that is often blank.
        max_tenor: The longest tenor to read, in years.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains. `unit` says if
            the rates are in percent, and `where` chooses the dates.

    Returns:
        The history, with its rates as decimals.
    """
    kind, periods = rates or "spot", compounding or "annual"
    choice("rates", kind, get_args(QuoteKind))
    table = open_table(source, CURVE_HISTORY, options)
    table.require_role("date")
    if not (tenors := _tenors(table, kind, family)):
        raise InputError(
            f"{table.name} has no tenors among its headers, which are: {table.show_headers()}. "
            'Give a column for each tenor, headed like "6M" or "10 Yr".'
        )
    tenors = _tenors_within(table, tenors, min_tenor, max_tenor)
    roles = [table.adopt(column) for column in tenors]
    quotes = np.column_stack([table.rates(role, np.nan) for role in roles])
    quoted = np.isfinite(quotes).sum(axis=1) > 0  # a holiday, or a spacer, may have no date either
    if not quoted.any():
        raise InputError(f"{table.name} has no rates. Choose other rows with `where`.")
    table.keep(quoted)
    column = next(iter(tenors))
    if not _warn_of_instantaneous_forwards(table, column, kind) and (rates or compounding):
        _warn_of_other_convention(table, column, kind, periods, "rates", _HISTORY_FAMILIES)
    with table.locate_errors(day="date"):
        days, years = table.dates("date"), list(tenors.values())
        return CurveHistory(days, years, quotes[quoted], kind, periods)


def _tenors_within(
    table: Table, tenors: dict[int, float], shortest: float | None, longest: float | None
) -> dict[int, float]:
    low = 0 if shortest is None else number("min_tenor", shortest, at_least=0)
    high = np.inf if longest is None else number("max_tenor", longest, above=0)
    if not (kept := {column: years for column, years in tenors.items() if low <= years <= high}):
        raise InputError(
            f"{table.name} has tenors from {min(tenors.values()):.3g} to "
            f"{max(tenors.values()):.3g} years, and none between min_tenor and max_tenor. Widen "
            "them."
        )
    return kept


def _warn_of_other_convention(
    table: Table,
    column: int,
    kind: str,
    compounding: str,
    kind_key: str = "kind",
    families: Mapping[str, str] = _FAMILY_KINDS,
) -> None:
    """Warn if the rates' header, a column of labels or a title says other than the keys."""
    header = table.raw.full_name(column).replace("_", " ")
    if re.search(_OTHER_COMPOUNDING, header, re.I):
        warn(
            f"{table.name}: the column {show(header)} is read with compounding = {compounding!r}. "
            "Convert its rates to that, and change the header."
        )
    tenor = tenor_of(table.headers[column])
    family_kind = families.get(tenor.family, "") if tenor else ""
    labels = {
        label: f"{table.raw.show_columns([label_column])}, which holds {show(label)},"
        for label_column in table.raw.columns_headed(_CURVE_LABELS)
        if label_column not in table.roles.values()
        for label in map(str, dict.fromkeys(table.column_cells(label_column)))
    }
    sources = {f"{header} {family_kind}": f"the column {show(header)}", **labels}
    titles = " ".join(table.raw.titles)
    if re.search(_KIND_IN_TITLE, titles, re.I) and not any(map(_kinds_in, sources)):
        sources[" ".join(_kinds_in(titles))] = "the table under its title"
    for text, place in sources.items():
        for key, value, stated in (
            (kind_key, kind, _kinds_in(text)),
            ("compounding", compounding, _names_matching(text, _COMPOUNDINGS)),
        ):
            if stated and value not in stated:
                warn(
                    f"{table.name}: {place} is read with {key} = {value!r}. "
                    f'If it is described rightly, set {key} = "{stated[0]}".'
                )


def _kinds_in(text: str) -> list[str]:
    return _names_matching(text, _CURVE_KINDS)


def _names_matching(text: str, patterns: Mapping[str, str]) -> list[str]:
    return [name for name, pattern in patterns.items() if re.search(pattern, text, re.I)]


def _tenors(table: Table, kind: str, family: str | None) -> dict[int, float]:
    """The tenors of the wanted curve that the headers name, in years, by column."""
    tenors: dict[int, Tenor] = {}
    is_dated = "date" in table and table.holds_dates("date")
    bare_numbers = [
        name for name in table.headers if is_dated and re.fullmatch(r"\d{1,4}([.,]\d+)?", name)
    ]
    unit = _unit_of_bare_tenors(table) if bare_numbers else 1
    for column, header in enumerate(table.headers):
        if header in bare_numbers:
            tenors[column] = Tenor("", float(header.replace(",", ".")) / unit)
        elif tenor := next(filter(None, map(tenor_of, table.raw.names(column))), None):
            tenors[column] = tenor
        elif tenors and is_sheet_error(header):
            raise InputError(
                f"{table.name}: the header of column {column + 1} is an error, or a formula with "
                "no stored value. Mend it in the spreadsheet, and save the workbook."
            )
    families = {tenor.family: table.headers[column] for column, tenor in reversed(tenors.items())}
    if family is not None:
        wanted = [name for name in families if fold(family) in (name, f"{name}y")]
    elif len(families) > 1:
        wanted = [name for name in families if _FAMILY_KINDS.get(name) == kind]
    else:
        wanted = list(families)
    if tenors and len(wanted) != 1:
        choices = (f"{show(name)} (as in {show(header)})" for name, header in families.items())
        raise InputError(
            f"{table.name} holds several curves. Set family to one of {join_names(choices)}."
        )
    years = {column: tenor.years for column, tenor in tenors.items() if tenor.family in wanted}
    between = range(min(years, default=0), max(years, default=0))
    if unread_columns := [
        column for column in between if column not in tenors and table.headers[column]
    ]:
        warn(
            f"{table.name}: left out, as it is no tenor, {table.raw.show_columns(unread_columns)}."
        )
    return years


def _unit_of_bare_tenors(table: Table) -> float:
    """How many make a year: as the dates' header says, like `months:`, or else a title."""
    corner = table.headers[table.column("date")]
    in_title = re.search(_TENORS_IN, " ".join(table.raw.titles), re.I)
    unit = time_units_per_year(corner)
    if unit and not re.fullmatch(r"(month|quarter|week|day|mese)([ _-]end\w*)?", corner, re.I):
        return unit
    if unit and not in_title:
        warn(
            f"{table.name}: the tenors are read as years, and {show(corner)} as the header of the "
            'dates. Head them like "6M" or "10Y" to settle it.'
        )
    return (in_title and time_units_per_year(in_title[1])) or 1


def _single_curve(table: Table, tenors: dict[int, float], kind: str) -> tuple[Array, Array]:
    if len(table) != 1:
        days = table.optional_dates("date", lenient=True) if "date" in table else []
        latest = max(filter(None, days), default=None)
        remedy = f"where = {{ date = {latest} }}" if latest else "`where`"
        raise InputError(
            f"{table.name} holds {len(table)} curves, one to a row. Choose one, as with {remedy}."
        )
    roles = [table.adopt(column) for column in tenors]
    read = table.numbers if kind == "discount" else table.rates
    values = np.array([read(role, np.nan)[0] for role in roles])
    quoted = ~np.isnan(values)
    if not quoted.any():
        raise InputError(f"{table.name} has no rates that day. Choose another with `where`.")
    if not quoted.all():
        warn(f"{table.name}: no rate that day for {join_names(np.array(roles)[~quoted])}.")
    return np.array(list(tenors.values()))[quoted], values[quoted]


def _warn_of_instantaneous_forwards(table: Table, column: int, kind: str) -> bool:
    """Warn of instantaneous forward rates, which no `kind` reads. Returns whether they are such.

    A legend may describe other columns too, so a title counts only if it names no other kind.
    """
    header, titles = table.headers[column], " ".join(table.raw.titles)
    tenor = tenor_of(header)
    is_known = (tenor and tenor.family in _FAMILY_KINDS) or _kinds_in(header)
    is_legend = set(_kinds_in(titles)) - {"forward"}
    texts = [header] if is_known else table.raw.names(column)
    texts += [] if is_known or is_legend else [titles]
    if not any(re.search(_INSTANTANEOUS, text, re.I) for text in texts):
        return False
    warn(
        f"{table.name} holds instantaneous forward rates, which are not the {kind} rates that "
        "they are read as. Use the publisher's spot curve."
    )
    return True
