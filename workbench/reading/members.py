"""Member files: for welfare, and for a defined-benefit fund."""

from typing import Any, Unpack

from pensopt.models.liabilities.plan import STATES, Membership
from pensopt.models.welfare.members import WelfareMembers
from pensopt.reading.layout import Layout, folded
from pensopt.reading.people import AGE, ID, PENSION, SALARY, SEX, ids, sexes
from pensopt.reading.source import Source, open_table
from pensopt.reading.table import TableOptions

WELFARE_MEMBERS = Layout(
    {
        "id": ID,
        "bond_share": "bond share, alpha, quota obbligazioni",
        "contribution": "contribution, contributions, contributo",
        "weight": "weight, peso",
        "group": "group, gruppo",
    },
    scaled=("contribution",),
)
MEMBERSHIP = Layout(
    {
        "id": ID,
        "age": AGE,
        "sex": SEX,
        "service": "service, years of service, anzianita",
        "salary": SALARY,
        "pension": PENSION,
        "count": "count, number, headcount, numero",
        "state": "state, stato",
    },
    scaled=("salary", "pension"),
)
_STATES = {folded(state): state for state in STATES}
_STATES |= {"pensioner": "old-age", "survivor": "survivor-of-old-age", "disabled": "disability"}
_STATES |= {"attivo": "active", "pensionato": "old-age", "superstite": "survivor-of-old-age"}


def read_welfare_members(source: Source, **options: Unpack[TableOptions]) -> WelfareMembers:
    """Read `bond_share` and `contribution`, and optionally `id`, `weight` and `group`."""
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
    """Read `age`, `sex`, and `salary` with `service` or `pension`; optionally `count`, `state`."""
    table = open_table(source, MEMBERSHIP, options)
    table.first_of("salary", "pension")
    columns: dict[str, Any] = {
        role: table.numbers(role, 0) for role in ("salary", "pension") if role in table
    }
    if "salary" in table:
        service = table.numbers("service", -1)
        table.require(
            (service != -1) | (columns["salary"] == 0),
            "service",
            "is no length of service. Fill it in.",
        )
        columns["service"] = service * (service != -1)
    if "count" in table:
        columns["count"] = table.numbers("count")
    if "state" in table:
        columns["state"] = [_STATES.get(folded(text), text) for text in table.text("state")]
    with table.blame():
        return Membership(table.numbers("age"), sexes(table), id=ids(table), **columns)
