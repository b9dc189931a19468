"""Expected losses from defaults, and the volatility of credit spreads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pensopt.core.alignment import as_mapping, by_key
from pensopt.core.checks import (
    Array,
    Mask,
    Numbers,
    distinct_order,
    number,
    numbers,
    require,
    set_frozen_fields,
)
from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.finance.bond_filters import is_blank, key_of, label_of
from pensopt.finance.time_axis import LONGEST

_NEARLY_ALL = 1 - 1e-15  # keeps the logarithm of the survivors finite
_SUSPECT = 0.5  # a yearly probability that no rating short of default has
_LARGEST_VOLATILITY = 0.1  # a volatility above this is taken for a percentage


@dataclass(frozen=True, eq=False, init=False)
class DefaultTable(Brief):
    """The chance that a bond has defaulted by each of some years, as rating agencies publish it.

    The yearly rate of default is constant between two of the years, and held after the last.

    Args:
        time: The years from today.
        probability: By rating, the cumulative probability at each time, as a decimal.
    """

    time: Array
    probability: Mapping[str, Array]

    def __init__(self, time: Numbers, probability: Mapping[str, Numbers]) -> None:
        years = numbers("time", time, at_least=0, at_most=LONGEST)
        order = distinct_order("time", years, "is given twice. Give each year once.")
        order = order[years[order] > 0]
        if not len(order) or not len(probability.keys()):
            raise InputError("a table of defaults needs a rating, and a time after 0.")
        columns = {}
        for rating, cells in probability.items():
            (cells,) = by_key(time, **{str(rating): cells})
            column = numbers(str(rating), cells, len(years), at_least=0, at_most=1)
            rising = np.ones(len(years), bool)
            rising[order] = np.diff(column[order], prepend=0) >= 0
            falls = "is below that of the year before. Give cumulative probabilities."
            require(rising, str(rating), column, falls)
            columns[str(rating)] = column[order]
        set_frozen_fields(self, time=years[order], probability=columns)

    def defaulted(self, rating: str, time: Array) -> Array:
        """The chance that a bond has defaulted by some time.

        Args:
            rating: The bond's rating, spelt as in the table.
            time: The years from today, as an array.

        Returns:
            The cumulative probability at each time, as a decimal.
        """
        nodes = np.append(0, self.time)
        logs = np.append(0, np.log1p(-np.minimum(self.probability[rating], _NEARLY_ALL)))
        last_slope = (logs[-1] - logs[-2]) / (nodes[-1] - nodes[-2])
        beyond = np.maximum(time - nodes[-1], 0)
        return np.asarray(-np.expm1(np.interp(time, nodes, logs) + last_slope * beyond))

    def warn_if_short(self, ids: Sequence[str], maturity: Array, risky: Mask) -> None:
        """Warn of bonds that can default and that mature over a year after the table ends.

        Args:
            ids: Each bond's identifier.
            maturity: The years to each bond's last payment.
            risky: Whether each bond can lose anything by default.
        """
        if (late := risky & (maturity > self.time[-1] + 1)).any():
            warn(
                f"The table of defaults ends in year {self.time[-1]:g}, before "
                f"{join_names(np.array(ids)[late], 3)} mature. Its last yearly rate is held from "
                "there."
            )


@dataclass(frozen=True, eq=False)
class Credit(Brief):
    """An allowance for defaults, which counts each bond's payments at what is expected.

    A payment promised in t years is multiplied by 1 - (1 - R) Q(t). R is the recovery, and Q(t) the
    chance of a default within t years: 1 - (1 - q)^t for a yearly probability q.

    Args:
        default_probability: q as a decimal, by rating or one for all bonds; or a `DefaultTable`.
        recovery: R, the share of each payment that is still made after a default.
        by: The column of the bonds that holds their ratings.
        spread_volatility: The standard deviation of a year's change in a bond's spread over the
            curve, as a decimal: by rating, or one for all bonds. It adds to the tracking error.
    """

    default_probability: float | Mapping[str, float] | DefaultTable
    recovery: float = 0.3
    by: str = "rating"
    spread_volatility: float | Mapping[str, float] = field(default=0.0, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        number("recovery", self.recovery, at_least=0, at_most=1)
        probability = as_mapping("default_probability", self.default_probability)
        volatility = as_mapping("spread_volatility", self.spread_volatility)
        set_frozen_fields(self, default_probability=probability, spread_volatility=volatility)
        for rating, deviation in _by_rating(volatility):
            name = f"the spread_volatility of {rating}"
            if number(name, deviation, at_least=0) > _LARGEST_VOLATILITY:
                raise InputError(
                    f"{name} is a decimal, at most {_LARGEST_VOLATILITY:g}, and {deviation:g} "
                    f"would move spreads by {100 * deviation:g} points a year. For 40 bp write "
                    "0.004."
                )
        if isinstance(probability, DefaultTable):
            return
        for rating, chance in _by_rating(probability):
            name = f"the default_probability of {rating}"
            if number(name, chance, at_least=0, at_most=1) >= _SUSPECT:
                warn(f"A default_probability of {chance:g} is {chance:.0%} a year. Is that meant?")

    @property
    def needs_ratings(self) -> bool:
        """Whether bonds differ in their probability of default."""
        return isinstance(self.default_probability, Mapping | DefaultTable)

    def shares_paid(
        self, ids: Sequence[str], ratings: Sequence[Any], time: Array
    ) -> tuple[Array, list[int]]:
        """The share of a promised payment that is expected to be made, by rating and time.

        Args:
            ids: Each bond's identifier, for error messages.
            ratings: Each bond's rating.
            time: When the payments are due, in years.

        Returns:
            The shares as ratings x `time`, and a list of each bond's row among them.
        """
        probability = self.default_probability
        if isinstance(probability, DefaultTable):
            names = list(probability.probability)
            rows = self._rating_rows("default_probability", names, ids, ratings)
            defaulted = np.array([probability.defaulted(name, time) for name in names])
        elif isinstance(probability, Mapping):
            names = list(probability)
            rows = self._rating_rows("default_probability", names, ids, ratings)
            defaulted = 1 - (1 - np.array([[probability[name]] for name in names])) ** time
        else:
            rows, defaulted = [0] * len(ids), 1 - (1 - probability) ** time[None]
        return 1 - (1 - self.recovery) * defaulted, rows

    def spread_volatilities(self, ids: Sequence[str], ratings: Sequence[Any]) -> Array:
        """The standard deviation of a year's change in each bond's spread.

        Args:
            ids: Each bond's identifier, for error messages.
            ratings: Each bond's rating. They are not read if all share one `spread_volatility`.

        Returns:
            A decimal for each bond.
        """
        volatility = self.spread_volatility
        if not isinstance(volatility, Mapping):
            return np.full(len(ids), float(volatility))
        rows = self._rating_rows("spread_volatility", list(volatility), ids, ratings)
        return np.array(list(volatility.values()), float)[rows]

    def _rating_rows(
        self, key: str, names: list[str], ids: Sequence[str], ratings: Sequence[Any]
    ) -> list[int]:
        """The place of each bond's rating among the `names` that the argument `key` has."""
        row = {key_of(label_of(name)): position for position, name in enumerate(names)}
        if len(row) < len(names):
            raise InputError(f"{key} has a rating twice. Give each once.")
        row_of_rating = {rating: row.get(key_of(label_of(rating)), -1) for rating in set(ratings)}
        rows = [row_of_rating[rating] for rating in ratings]
        if -1 not in rows:
            return rows
        first = ratings[rows.index(-1)]
        bonds = join_names(
            (
                bond
                for bond, rating in zip(ids, ratings, strict=True)
                if label_of(rating) == label_of(first)
            ),
            3,
        )
        if is_blank(first):
            raise InputError(f"the {self.by} of {bonds} is blank, so it has no {key}. Fill it in.")
        lacking = sorted(
            label_of(rating)
            for rating, position in row_of_rating.items()
            if position < 0 and not is_blank(rating)
        )
        raise InputError(
            f"the {self.by} {show(label_of(first))}, of {bonds}, has no {key}. "
            f"Add {join_names(lacking)}, with 0 for no risk. It now has: "
            f"{join_names(names, 30) or 'none'}."
        )


def _by_rating(figures: float | Mapping[str, float]) -> list[tuple[str, float]]:
    """Each of the `figures` with its rating, or the only one with words for any bond."""
    return list(figures.items()) if isinstance(figures, Mapping) else [("a bond", figures)]
