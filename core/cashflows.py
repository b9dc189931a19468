"""A schedule of payments."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from pensopt.core.checks import Array, Numbers, number, numbers, require, settle
from pensopt.core.errors import InputError, warn
from pensopt.core.labelled import by_key
from pensopt.core.reprs import Brief

LONGEST = 200.0  # years
INSTANT = 1e-9  # years; times this close are the same date


def years_between(start: date, dates: Sequence[date]) -> Array:
    """ACT/365."""
    return np.asarray(
        (np.array([day.toordinal() for day in dates], dtype=float) - start.toordinal()) / 365
    )


@dataclass(frozen=True, eq=False, init=False)
class CashFlows(Brief):
    """`amount` is paid `time` years from the valuation date. Sorted, with equal times summed."""

    time: Array
    amount: Array

    def __init__(self, time: Numbers, amount: Numbers) -> None:
        (amount,) = by_key(time, amount=amount)
        time = numbers("time", time, at_least=0, at_most=LONGEST)
        amount = numbers("amount", amount, len(time))
        if not len(time):
            raise InputError("there are no cash flows. Give at least one time and amount.")
        dates, position = np.unique(time, return_inverse=True)
        settle(self, time=dates, amount=np.bincount(position, amount))

    @classmethod
    def from_schedule(
        cls, time: Numbers, amount: Numbers, *, time_shift: float = 0.0, drop_past: bool = False
    ) -> Self:
        """Flows moved by `time_shift` years. Past ones are an error, unless `drop_past`."""
        (amount,) = by_key(time, amount=amount)
        given = numbers("time", time)
        amount = numbers("amount", amount, len(given))
        time = given + number("time_shift", time_shift)
        require(
            time <= LONGEST,
            "time",
            given,
            f"is over {LONGEST:g} years away. If these are calendar years, give dates instead, "
            "or set time_shift to minus the year of the valuation.",
        )
        coming = time > -INSTANT
        if not drop_past:
            remedy = "Set drop_past = true to leave such flows out."
            require(coming, "time", given, f"falls before the valuation date. {remedy}")
        elif not coming.all():
            warn(f"Left out {np.sum(~coming)} cash flows that fall before the valuation date.")
        return cls(np.maximum(time[coming], 0), amount[coming])

    def __len__(self) -> int:
        return len(self.time)
