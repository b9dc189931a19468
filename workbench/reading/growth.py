"""Growth assets, with their expected returns and risks."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from pensopt.models.immunization.balance_sheet import Growth
from pensopt.reading import qualifiers
from pensopt.reading.parsing.schema import Schema
from pensopt.reading.parsing.source import Source, open_table
from pensopt.reading.parsing.table_view import TableOptions
from pensopt.reading.roles import QUANTITIES

# A bare "return" is left out, since it may well be a total return, and not one over cash.
_ROLES = {
    "id": "id, asset, asset class, name, fund, classe, nome",
    "excess_return": "excess return, expected excess return, return over cash, risk premium, "
    "premio al rischio",
    "volatility": "volatility, vol, standard deviation, volatilita",
    "min": "min, minimum, min weight, minimum weight, lower bound, minimo",
    "max": "max, maximum, max weight, maximum weight, upper bound, massimo",
}
GROWTH = Schema(
    _ROLES,
    QUANTITIES,
    qualifiers=(qualifiers.UNIT,),
    scaled=("excess_return", "volatility"),
    detects_dates=False,
)


def read_growth(
    source: Source,
    *,
    correlation: Sequence[Sequence[float]] | None = None,
    **options: Unpack[TableOptions],
) -> Growth:
    """Read growth assets from the columns `id`, `excess_return`, `volatility`, `min` and `max`.

    The last two may be left out, or blank.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        correlation: Of the assets' returns, as a matrix in the order of the rows.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains. Figures in
            percent need `unit="percent"`, or a % sign.

    Returns:
        The assets, for an `Immunization`'s `growth`.
    """
    table = open_table(source, GROWTH, options)
    ids = table.text("id")
    returns, volatility = table.rates("excess_return"), table.rates("volatility", plausible=1)
    least, most = (
        np.nan_to_num(table.rates(role, np.nan, plausible=1), nan=usual) if role in table else usual
        for role, usual in (("min", 0.0), ("max", 1.0))
    )
    with table.locate_errors():
        return Growth(ids, returns, volatility, least, most, correlation)
