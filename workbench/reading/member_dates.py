"""Ages and lengths of service, from a member file's dates."""

from datetime import date

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import InputError
from pensopt.reading.parsing.table import Table

_UNIX_EPOCH = date(1970, 1, 1).toordinal()


def years_since(table: Table, role: str, today: date | None, furthest_back: int) -> Array:
    """The exact years from each row's date to `today`.

    A year of two digits lies in the century that began `furthest_back` years ago.
    """
    if today is None:
        raise InputError(
            f"{table.name}: {table.raw.show_columns([table.column(role)])} holds dates, but there "
            "is no day to count them to. Give a valuation_date, such as 2026-03-31."
        )
    # Many members share a date, so each spelling is parsed once, in the first row that has it.
    spelling = pd.factorize(np.array(table.raw_text(role), dtype=object))[0]
    first_rows = np.array(table.rows)[np.unique(spelling, return_index=True)[1]]
    days = table.view(first_rows.tolist()).dates(role, today.year - furthest_back, periods=False)
    start = np.fromiter(map(date.toordinal, days), np.int64, len(days)) - _UNIX_EPOCH
    years = exact_years(start.astype("datetime64[D]"), today)[spelling]
    problem = f"is after the valuation date, {today}. Correct one of the two dates."
    table.require(years >= 0, role, problem)
    return years


def exact_years(start: np.typing.NDArray[np.datetime64], end: date) -> Array:
    """The whole years from each `start` to `end`, and the share of the next that has passed.

    In a common year, the anniversary of 29 February is the 28th.
    """
    month, today = start.astype("datetime64[M]"), np.datetime64(end, "D")

    def anniversary(years: np.typing.NDArray[np.int64]) -> np.typing.NDArray[np.datetime64]:
        later = month + 12 * years
        last_day = (later + 1).astype("datetime64[D]") - 1
        return np.asarray(np.minimum(later + (start - month), last_day))

    whole = end.year - 1970 - start.astype("datetime64[Y]").astype(np.int64)
    whole -= anniversary(whole) > today
    last = anniversary(whole)
    return np.asarray(whole + (today - last) / (anniversary(whole + 1) - last))
