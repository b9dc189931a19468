"""What a bond's terms mean in each market: its payments and accrued interest, per 100 of face."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np

from pensopt.core.cashflows import INSTANT
from pensopt.core.checks import Array, choice


@dataclass(frozen=True)
class Market:
    """Coupons accrue ACT/ACT ICMA in every market, and fall on unadjusted dates."""

    frequency: int
    date_order: Literal["day-first", "month-first"] | None = None
    yield_frequency: int | None = None  # None: as often as the coupon
    end_of_month: bool = False
    ex_dividend_days: int = 0  # London business days


MARKETS = {
    "uk-gilt": Market(2, "day-first", yield_frequency=2, ex_dividend_days=6),
    "us-treasury": Market(2, "month-first", yield_frequency=2, end_of_month=True),
    "it-btp": Market(2, "day-first", yield_frequency=1),
    "de-bund": Market(1, "day-first", yield_frequency=1),
}


def market_named(name: str | None) -> Market:
    if name is None:
        return Market(frequency=1)
    choice("market", name, MARKETS)
    return MARKETS[name]


class Payments(NamedTuple):
    time: Array  # ACT/365 years, on which curves discount
    amount: Array
    yield_time: Array  # coupon periods over frequency, on which yields discount
    accrued: float


def undated_payments(coupon: float, maturity: float, frequency: int) -> Payments:
    """A bond that matures in `maturity` years, with coupons counted back from then."""
    count = max(int(np.ceil(maturity * frequency - INSTANT)), 1)
    time = np.round(maturity - np.arange(count)[::-1] / frequency, 12)
    amount = np.full(count, coupon / frequency)
    amount[-1] += 100
    elapsed = 1 / frequency - time[0]
    return Payments(time, amount, time, coupon * elapsed if elapsed > INSTANT else 0.0)


def dated_payments(
    coupon: float,
    maturity: date,
    frequency: int,
    market: Market,
    settlement: date,
    issue: date | None = None,
    first_coupon: date | None = None,
) -> Payments:
    """What a buyer who settles on `settlement` receives. The first coupon may be irregular."""
    import QuantLib as ql

    def day(value: date) -> Any:
        return ql.Date(value.day, value.month, value.year)

    today, tenor = day(settlement), ql.Period(12 // frequency, ql.Months)
    month_end = market.end_of_month and ql.Date.isEndOfMonth(day(maturity))
    start, first = today - ql.Period(2, ql.Years), ql.Date()
    if first_coupon is not None and first_coupon > settlement:
        first = day(first_coupon)
        start = ql.NullCalendar().advance(first, -tenor, ql.Unadjusted, month_end)
    if issue is not None and (first_coupon is None or first_coupon > settlement):
        start = max(start, day(issue)) if first_coupon is None else day(issue)
    schedule = ql.Schedule(
        start,
        day(maturity),
        tenor,
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        month_end,
        first,
    )
    day_count = ql.ActualActual(ql.ActualActual.ISMA)
    ex_dividend = {
        "exCouponPeriod": ql.Period(market.ex_dividend_days, ql.Days),
        "exCouponCalendar": ql.UnitedKingdom(),
    }
    leg = ql.FixedRateLeg(
        schedule,
        day_count,
        [100.0],
        [coupon / 100],
        ql.Unadjusted,
        **(ex_dividend if market.ex_dividend_days else {}),
    )
    days = np.array([flow.date().serialNumber() for flow in leg]) - today.serialNumber()
    coming = leg[int(np.searchsorted(days, 0, side="right")) :]
    amount = np.array([flow.amount() for flow in coming])
    current = ql.as_coupon(coming[0])
    if market.ex_dividend_days and today >= current.exCouponDate():
        amount[0] = 0
    amount[-1] += 100
    wait = day_count.yearFraction(
        today, current.date(), current.referencePeriodStart(), current.referencePeriodEnd()
    )
    yield_time = wait + np.arange(len(coming)) / frequency
    return Payments(days[days > 0] / 365, amount, yield_time, current.accruedAmount(today))
