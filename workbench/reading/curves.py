"""Curves given point by point."""

from datetime import date
from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np

from pensopt.core.checks import Array, choice
from pensopt.core.curves import Compounding, DiscountCurve
from pensopt.core.errors import InputError, listed, warn
from pensopt.reading.flows import WHEN, times
from pensopt.reading.layout import Layout
from pensopt.reading.numerals import parse_tenor
from pensopt.reading.source import Source, open_table
from pensopt.reading.table import Table, TableOptions
from pensopt.validation import as_date

CurveKind: TypeAlias = Literal["spot", "forward", "par", "discount"]

CURVE = Layout(
    {
        **WHEN,
        "rate": "rate, spot rate, spot, zero rate, forward rate, forward, par yield, par rate, "
        "yield, interest rate, discount rate, tasso, tassi, rendimento",
        "factor": "factor, discount factor, discount, df, fattore di sconto, fattore",
    },
    scaled=("rate", "factor"),
)
_FROM_RATES = {
    "spot": DiscountCurve.from_spot,
    "forward": DiscountCurve.from_forward,
    "par": DiscountCurve.from_par,
}


def read_curve(
    source: Source,
    *,
    kind: CurveKind = "spot",
    compounding: Compounding = "annual",
    valuation_date: date | str | None = None,
    **options: Unpack[TableOptions],
) -> DiscountCurve:
    """Read `rate` or `factor` by `time`, or one day of a history with tenors as its headers."""
    choice("kind", kind, get_args(CurveKind))
    table = open_table(source, CURVE, options)
    if kind != "discount" and "rate" not in table and any(map(parse_tenor, table.headers)):
        with table.blame():
            return _FROM_RATES[kind](*_one_day(table), compounding)
    role, time = times(table, as_date("valuation_date", valuation_date))
    with table.blame(time=role):
        if kind == "discount":
            return DiscountCurve(time, table.numbers("factor"), compounding)
        return _FROM_RATES[kind](time, table.rates("rate"), compounding)


def _one_day(table: Table) -> tuple[Array, Array]:
    if len(table) != 1:
        raise InputError(
            f"{table.name} holds {len(table)} curves, one to a row. "
            "Choose one with, for example, where = { date = 2000-12-29 }."
        )
    tenors = {table.adopt(at): t for at, h in enumerate(table.headers) if (t := parse_tenor(h))}
    rates = np.array([table.rates(role, np.nan)[0] for role in tenors])
    quoted = ~np.isnan(rates)
    if not quoted.all():
        warn(f"{table.name}: no rate that day for {listed(np.array(list(tenors))[~quoted])}.")
    return np.array(list(tenors.values()))[quoted], rates[quoted]
