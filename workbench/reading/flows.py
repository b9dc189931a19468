"""Schedules of payments."""

from datetime import date
from typing import Unpack

import numpy as np

from pensopt.core.cashflows import CashFlows, years_between
from pensopt.core.checks import Array
from pensopt.core.errors import InputError, warn
from pensopt.reading import vocabulary
from pensopt.reading.layout import Layout
from pensopt.reading.source import Source, open_table
from pensopt.reading.stacking import stacking_remedy
from pensopt.reading.table import Table, TableOptions
from pensopt.validation import as_date

CASH_FLOWS = Layout({**vocabulary.WHEN, "amount": vocabulary.AMOUNT}, scaled=("amount",))


def read_cash_flows(
    source: Source,
    *,
    valuation_date: date | str | None = None,
    time_shift: float = 0.0,
    drop_past: bool = False,
    add_repeats: bool = False,
    **options: Unpack[TableOptions],
) -> CashFlows:
    """Read `amount` by `time` in years, or by `date`, from `source`: a path or a table.

    Dates count ACT/365 from `valuation_date`. `time_shift` moves every payment by that many
    years, and `drop_past` leaves out those that are then in the past. Payments at one time are
    added up; where they look like stacked scenarios that is warned of, unless `add_repeats`.
    `options` are those of every table.
    """
    table = open_table(source, CASH_FLOWS, options)
    role, time = times(table, as_date("valuation_date", valuation_date))
    with table.blame(time=role):
        amount = table.numbers("amount")
        flows = CashFlows.from_schedule(time, amount, time_shift=time_shift, drop_past=drop_past)
    if len(flows) < len(time) and not add_repeats:
        _warn_of_stacking(table, role, time)
    return flows


def _warn_of_stacking(table: Table, role: str, time: Array) -> None:
    """A few payments may share a date, but a whole schedule that comes again is suspect."""
    counts = np.unique(time, return_counts=True)[1]
    repeated = np.count_nonzero(counts > 1)
    if repeated < 2:
        return
    remedy = stacking_remedy(table, role, time)
    if remedy or 2 * repeated > len(counts):
        warn(
            f"{table.name}: {repeated} of its times repeat, and their amounts are added up. If the "
            f"rows are alternative scenarios, choose one{f', as with {remedy}' if remedy else ''}. "
            "If they are parts of one schedule, set add_repeats = true."
        )


def times(table: Table, valuation_date: date | None) -> tuple[str, Array]:
    """The role that says when, and its values in years."""
    # Beside a column of tenors, a date that does not vary is the day of the quotes.
    as_of = "date" in table and "time" in table and _varies_less(table)
    role = table.first_of(*(("date", "time") if valuation_date and not as_of else ("time", "date")))
    if role == "time" and not table.holds_dates(role):
        return role, table.years(role)
    if valuation_date is None:
        raise InputError(f"{table.name} has dates, so give valuation_date to count them from.")
    return role, years_between(valuation_date, table.dates(role, valuation_date.year - 10))


def _varies_less(table: Table) -> bool:
    dates, tenors = (len(set(table.cells(role))) for role in ("date", "time"))
    return dates == 1 < tenors
