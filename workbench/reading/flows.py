"""Schedules of payments."""

from datetime import date
from typing import Unpack

from pensopt.core.cashflows import CashFlows, years_between
from pensopt.core.checks import Array
from pensopt.core.errors import InputError
from pensopt.reading.layout import Layout
from pensopt.reading.source import Source, open_table
from pensopt.reading.table import Table, TableOptions
from pensopt.validation import as_date

WHEN = {
    "time": "time, t, years, term, tenor, maturity, year, period, tempo, anni, anno, scadenza",
    "date": "date, payment date, pay date, due date, year to, data, data pagamento",
}
AMOUNT = (
    "amount, cash flow, cash flows, payment, payments, liability, liabilities, benefits, flow, "
    "outflow, importo, importi, flusso, flussi, pagamento, pagamenti, ammontare, prestazioni"
)
CASH_FLOWS = Layout({**WHEN, "amount": AMOUNT}, scaled=("amount",))


def read_cash_flows(
    source: Source,
    *,
    valuation_date: date | str | None = None,
    time_shift: float = 0.0,
    drop_past: bool = False,
    **options: Unpack[TableOptions],
) -> CashFlows:
    """Read `amount` by `time` or `date`. Dates count ACT/365 from `valuation_date`."""
    table = open_table(source, CASH_FLOWS, options)
    role, time = times(table, as_date("valuation_date", valuation_date))
    with table.blame(time=role):
        amount = table.numbers("amount")
        return CashFlows.from_schedule(time, amount, time_shift=time_shift, drop_past=drop_past)


def times(table: Table, valuation_date: date | None) -> tuple[str, Array]:
    """The role that says when, and its values in years."""
    role = table.first_of(*(("date", "time") if valuation_date else ("time", "date")))
    if role == "time" and not table.holds_dates(role):
        return role, table.years(role)
    if valuation_date is None:
        raise InputError(f"{table.name} has dates, so give valuation_date to count them from.")
    return role, years_between(valuation_date, table.dates(role, valuation_date.year - 10))
