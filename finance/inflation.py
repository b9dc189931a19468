"""Expected inflation, and the published index that it continues."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from pensopt.core.checks import Array, Numbers, number, set_frozen_fields, yearly_rate
from pensopt.core.errors import InputError, show
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.finance.curves import Curve, FlatCurve
from pensopt.finance.price_index import PriceIndex, month_number, month_text

_PUBLICATION_DAY = 21  # of the next month, by which every office has published


@dataclass(frozen=True, eq=False)
class Inflation(Brief):
    """How prices are expected to grow: G(t) is their level in t years, over today's.

    Args:
        rate: A yearly rate π as a decimal, for G(t) = (1 + π)^t; or a curve, for
            G(t) = 1/`discount(t)`.
        index: The published price index, which bonds with dates need.
        last_month: The last month of the index that is known, such as "2023-10". By default a month
            is known from the 21st of the next. Later ones are projected by G.
        volatility: The standard deviation of the logarithm of one year's ratio of prices, as a
            decimal. It values the caps and floors of increases, and nothing else.
    """

    rate: float | Curve
    index: PriceIndex | None = None
    last_month: date | str | None = None
    volatility: float = field(default=0.0, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        if not isinstance(self.rate, Curve):
            yearly_rate("rate", self.rate)
        yearly_rate("volatility", number("volatility", self.volatility, at_least=0))
        if not isinstance(self.index, PriceIndex | None):
            raise InputError(
                f"index must be a PriceIndex, not {show(self.index)}. Use read_price_index."
            )
        if self.last_month is not None:
            set_frozen_fields(
                self, last_month=month_text(month_number("last_month", self.last_month))
            )

    @cached_property
    def curve(self) -> Curve:
        """The inflation as a curve, whose discount factor is 1 over the `growth` of prices."""
        return self.rate if isinstance(self.rate, Curve) else FlatCurve(self.rate)

    def growth(self, time: Numbers, shift: float = 0.0) -> Array:
        """The expected level of prices at a future time, over today's.

        Args:
            time: The years from today: a number or an array.
            shift: A decimal that is first added to every yearly rate of inflation.

        Returns:
            The ratio G for each time.
        """
        years = np.asarray(time, dtype=float)
        flat = years.ravel()  # a user's curve need only take a vector
        factors = self.curve.shifted_discount(flat, shift) if shift else self.curve.discount(flat)
        return np.reshape(1 / factors, years.shape)

    def last_known(self, today: date) -> int:
        """The last month for which the price index is known on some day.

        Args:
            today: The valuation date.

        Returns:
            The month, counted from 0 for January 1970.
        """
        this_month = month_number("valuation_date", today)
        if self.last_month is None:
            return this_month - (1 if today.day >= _PUBLICATION_DAY else 2)
        last = month_number("last_month", self.last_month)
        if last >= this_month:
            raise InputError(
                f"last_month, {self.last_month}, has not ended by the valuation date, {today}. "
                "Give an earlier month."
            )
        return last
