"""Member files: for welfare, and for a defined-benefit fund."""

from typing import Any, Unpack

import numpy as np

from pensopt.models.liabilities.plan import STATES, Membership
from pensopt.models.welfare.members import WelfareMembers
from pensopt.reading import vocabulary
from pensopt.reading.headers import folded
from pensopt.reading.layout import Layout
from pensopt.reading.people import ids, sexes
from pensopt.reading.source import Source, open_table
from pensopt.reading.table import TableOptions

WELFARE_MEMBERS = Layout(vocabulary.WELFARE_MEMBERS, scaled=("contribution",))
MEMBERSHIP = Layout(vocabulary.MEMBERSHIP, scaled=("salary", "pension"))
_STATES = {folded(state): state for state in STATES} | vocabulary.STATES


def read_welfare_members(source: Source, **options: Unpack[TableOptions]) -> WelfareMembers:
    """Read the members of a `Welfare` model, with a row for each.

    The columns are `contribution` in money and `bond_share` as a decimal, and optionally `id`,
    `weight` and `group`. `WelfareMembers` explains them.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The members. Without an `id` column they are numbered from 1.
    """
    table = open_table(source, WELFARE_MEMBERS, options)
    with table.blame():
        return WelfareMembers(
            table.numbers("contribution"),
            table.rates("bond_share", plausible=float("inf")),
            id=ids(table),
            weight=table.numbers("weight") if "weight" in table else 1.0,
            group=table.text("group") if "group" in table else None,
        )


def read_membership(source: Source, **options: Unpack[TableOptions]) -> Membership:
    """Read the members of a defined-benefit fund, with a row for each member or group alike.

    The columns are `age` in years, `sex`, and either a yearly `salary` with years of `service`, or
    a yearly `pension`. `id`, `count` and `state` are optional. `Membership` explains them.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The members. Without an `id` column the rows are numbered from 1.
    """
    table = open_table(source, MEMBERSHIP, options)
    table.first_of("salary", "pension")
    columns: dict[str, Any] = {
        role: table.numbers(role, 0) for role in ("salary", "pension") if role in table
    }
    if "salary" in table:
        service = table.years("service", blank=np.nan)
        table.require(
            ~np.isnan(service) | (columns["salary"] == 0),
            "service",
            "is no length of service. Fill it in.",
        )
        columns["service"] = np.nan_to_num(service)
    if "count" in table:
        columns["count"] = table.numbers("count")
    if "state" in table:
        columns["state"] = [_STATES.get(folded(text), text) for text in table.text("state")]
    with table.blame():
        return Membership(table.numbers("age"), sexes(table), id=ids(table), **columns)
