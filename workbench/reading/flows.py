"""Schedules of payments."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any, Unpack

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, show, warn
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.reading import qualifiers, row_times
from pensopt.reading.parsing import vocabulary
from pensopt.reading.parsing.qualifiers import warn_of_qualifiers
from pensopt.reading.parsing.schema import Schema
from pensopt.reading.parsing.source import Source, open_table
from pensopt.reading.parsing.stacking import stacking_remedy
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.table_view import TableOptions
from pensopt.reading.parsing.text import fold, is_blank
from pensopt.reading.parsing.units import periods_per_year
from pensopt.reading.roles import AMOUNT, QUANTITIES, WHEN
from pensopt.reading.row_times import payment_times
from pensopt.validation import as_date

_LINKED_SHARE = "linked, linked share, share linked, inflation linked share, quota indicizzata"
CASH_FLOWS = Schema(
    {**WHEN, "amount": AMOUNT, "linked": _LINKED_SHARE},
    QUANTITIES,
    qualifiers=(
        qualifiers.STANDING,
        qualifiers.PERIOD,
        qualifiers.REPETITION,
        qualifiers.PROBABILITY,
        qualifiers.CURRENCY,
        qualifiers.SCALE,
    ),
    scaled=("amount",),
)
_NO_PAYMENT = (
    r"\b(cumulative|cumulat[oi]|present value|valore attuale|n?pv|(?<!no[nt].)(?<!un.)discounted)\b"
)
_REAL_MONEY = (
    r"\breal\b(?! estate)|today.?s (money|prices|terms)|constant prices|\b\d{4} (prices|money)"
)


def read_cash_flows(
    source: Source,
    *,
    valuation_date: date | str | None = None,
    time_shift: float = 0.0,
    drop_past: bool = False,
    add_repeats: bool = False,
    linked: float | bool | str | Sequence[float] | None = None,
    real: bool = False,
    wedge: float = 0.0,
    inflation: Inflation | None = None,
    projected_at: float | Inflation | None = None,
    increase: Increase | None = None,
    **options: Unpack[TableOptions],
) -> CashFlows:
    """Read a schedule of payments: `amount` in money, by `time` in years or by `date`.

    Payments at one time are added up.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        valuation_date: The date from which any dates count, in actual days over 365 (ACT/365).
        time_shift: Years to add to the time of every payment.
        drop_past: Leave out the payments that are then in the past, instead of refusing them.
        add_repeats: Do not warn where repeated times look like scenarios stacked in one table.
        linked: The share of each payment that moves with inflation: one share, one for each row, or
            the header of a column of them. By default the column headed `linked`, or else 0.
        real: Whether the amounts are in today's money, so that their linked share is still to grow
            with `inflation`.
        wedge: How far that growth lags `inflation` each year, as a decimal.
        inflation: The expected growth of prices, which `real` needs.
        projected_at: The inflation that is built into the amounts: a yearly decimal, or an
            inflation of any kind. Their linked share is moved from it to `inflation`, or to a
            model's. It cannot be used with `real`.
        increase: The cap, floor and margin of each year's growth of the linked share. It needs
            `inflation`. Without `real`, the amounts already include that growth.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The payments, in the money of the day on which each is made.
    """
    if isinstance(linked, str):
        options["columns"] = {**options.get("columns", {}), "linked": linked}
        linked = None
    table = open_table(source, CASH_FLOWS, options)
    today = as_date("valuation_date", valuation_date)
    if today and not time_shift:
        row_times.join_years_and_parts(table)
    role, time = payment_times(table, today)
    amount = table.numbers("amount")
    if role == "time" and not table.holds_dates(role):
        _warn_of_ignored_timing(table, time, None if time_shift else today)
    _warn_of_amount_heading(table, time)
    if np.all(amount >= 0) or np.all(amount <= 0):
        warn_of_qualifiers(table, qualifiers.DIRECTION)
    if not real:
        _warn_of_real_money(table, has_shares=linked is not None)
    if linked is None:
        is_projected = has_inflation(inflation) or real or projected_at is not None
        needed = is_projected or "linked" in options.get("columns", {})
        shares = _linked_shares(table, needed) if "linked" in table else 0.0
    else:
        shares = _in_place_of_column(table, linked)
    with table.locate_errors(time=role):
        flows = CashFlows.from_schedule(
            time,
            amount,
            time_shift=time_shift,
            drop_past=drop_past,
            linked=shares,
            real=real,
            wedge=wedge,
            inflation=inflation,
            projected_at=projected_at,
            increase=increase,
        )
    if len(flows) < len(time) and not add_repeats:
        _warn_of_stacking(table, role, time)
    return flows


def _warn_of_ignored_timing(table: Table, time: Array, today: date | None) -> None:
    """Warn if times in years leave out a column of months, or count from another day."""
    columns = [
        column
        for column in row_times.finer_periods(table)
        if not row_times.restates(table, column, time)
    ]
    if columns and not np.any(time % 1):
        warn(
            f"{table.name}: {table.raw.show_columns(columns)} is not obeyed: each payment falls at "
            "its whole year. Give dates, or one column of times such as `Time (months)`."
        )
    row_times.warn_of_other_date(table, today)


def _warn_of_amount_heading(table: Table, time: Array) -> None:
    """Warn if the amounts' header denies that each row is one payment, as `per month` may."""
    column = table.column("amount")
    if re.search(_NO_PAYMENT, table.headers[column].replace("_", " "), re.I):
        table.raw.warn_of_column(
            column,
            "is read as what is paid at each time. If it holds running totals or present values, "
            "give the payments themselves.",
        )
    count = periods_per_year(table.raw.full_name(column)) or 1
    if count == 1 or table.scale("amount") is not None:
        return
    if len(gaps := np.diff(np.unique(time))) and (ratio := np.median(gaps) * count) > 1.5:
        warn(
            f"{table.name}: each amount in {table.raw.show_columns([column])} is paid once, though "
            f"the rows are {ratio:.0f} such periods apart. If it is paid in each of them, set "
            f"scale = {{ amount = {ratio:.0f} }}; if not, {{ amount = 1 }}."
        )


def _warn_of_real_money(table: Table, has_shares: bool) -> None:
    """Warn if amounts that are read as the money of their day are said to be otherwise."""
    if not has_shares:
        warn_of_qualifiers(table, qualifiers.INDEXATION)
    header = table.full_header("amount")
    for heading in (header, *table.raw.titles):
        if re.search(r"nominal", heading, re.I):
            return
        if re.search(_REAL_MONEY, heading.replace("_", " "), re.I):
            warn(
                f"{table.name}: the amounts are read as the money of the day of payment, though "
                f"they are headed {show(heading)}. If they are in today's money, set real = true "
                "and `linked`, and give `inflation`."
            )
            return


def has_inflation(inflation: object) -> bool:
    """Whether there is `inflation`. A bare rate is refused."""
    if inflation is not None and not isinstance(inflation, Inflation):
        raise InputError(f"inflation must be like Inflation(0.03), not {show(inflation)}.")
    return inflation is not None


def _linked_shares(table: Table, needed: bool) -> Array | float:
    """Each payment's linked share, from the column `linked`.

    A column with that header may hold something else, which matters only if it is `needed`.
    """
    try:
        cells = table.cells("linked")
        words = [fold(cell) if isinstance(cell, str | bool) else "figure" for cell in cells]
        flags = (vocabulary.YES | vocabulary.NO) - {"0", "1"}
        if not flags.isdisjoint(words):
            ones = table.numbers_or_nan("linked")
            is_flag = [
                word in flags or is_blank(cell) for word, cell in zip(words, cells, strict=True)
            ]
            problem = "is neither true nor false, as the others are. Correct it."
            table.require(is_flag | np.isin(ones, (0, 1)), "linked", problem)
            return np.asarray(np.isin(words, list(flags & vocabulary.YES)) | (ones == 1), float)
        shares = table.rates("linked", plausible=1, hint="It is the share of the amount.")
        table.require((shares >= 0) & (shares <= 1), "linked", "is no share. Give 0 to 1.")
    except InputError as error:
        if needed:
            raise
        warn(f"No payment is taken as linked to inflation: {error}")
        return 0.0
    return shares


def _in_place_of_column(table: Table, linked: Any) -> Any:
    if "linked" in table:
        column = table.raw.show_columns([table.roles.pop("linked")])
        warn(f"{table.name}: linked = {show(linked)} is used in place of {column}.")
    return float(linked) if isinstance(linked, bool) else linked


def _warn_of_stacking(table: Table, role: str, time: Array) -> None:
    """Warn of a whole schedule that comes again. A few payments may well share a date."""
    counts = np.unique(time, return_counts=True)[1]
    repeats = np.count_nonzero(counts > 1)
    if repeats < 2:
        return
    remedy = stacking_remedy(table, role, time, are_years=role == "time")
    if remedy or 2 * repeats > len(counts):
        warn(
            f"{table.name}: {repeats} of its times repeat, and their amounts are added up. If the "
            f"rows are alternative scenarios, choose one{f', as with {remedy}' if remedy else ''}. "
            "If they are parts of one schedule, set add_repeats = true."
        )
