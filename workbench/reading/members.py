"""Member files: of a welfare model, of a defined-benefit fund, and of savers for a pension."""

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import date
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, Mask, choice, labels
from pensopt.core.errors import InputError, join_names, warn
from pensopt.models.liabilities.plan import Membership
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.welfare.members import WelfareMembers
from pensopt.reading import qualifiers
from pensopt.reading.demography import parse_age
from pensopt.reading.member_dates import years_since
from pensopt.reading.parsing.schema import Quantity, Schema
from pensopt.reading.parsing.source import Source, open_table
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.table_view import TableOptions
from pensopt.reading.roles import AGE, PENSION, QUANTITIES, SALARY
from pensopt.reading.statuses import member_states, show_rows
from pensopt.validation import as_date

_SEX = "sex, gender, sesso"
_MEMBER = "id, member, member id, name, matricola, codice, iscritto, nome"
WELFARE_MEMBERS = Schema(
    {
        "id": _MEMBER,
        "bond_share": "bond share, alpha, quota obbligazioni",
        "contribution": "contribution, contributions, contributo",
        "weight": "weight, peso",
        "group": "group, gruppo",
    },
    QUANTITIES,
    qualifiers=qualifiers.OF_MEMBERS,
    scaled=("contribution",),
)
_TERMS_BY_SECTION = qualifiers.BENEFIT_TERMS._replace(
    assumption="every member has the terms of the plan, or of their section",
    remedy="Give the rows that differ a section, and remove the column.",
)
MEMBERSHIP = Schema(
    {
        "id": _MEMBER,
        "age": AGE,
        "sex": _SEX,
        "service": "service, years of service, anzianita",
        "salary": SALARY,
        "pension": PENSION,
        "count": "count, number, headcount, numero",
        "state": "state, stato",
        "date_of_birth": "date of birth, dob, birth date, birthday, born, member dob, "
        "member date of birth, data di nascita, data nascita",
        "date_joined": "date joined, date joined scheme, date of joining, doj, djs, joined, "
        "join date, joining date, entry date, date of entry, data di iscrizione, data iscrizione",
        "section": "section, scheme section, benefit section, plan section, sezione",
        "deferred_pension": "deferred pension, preserved pension, deferred benefit, "
        "preserved benefit, pensione differita",
    },
    QUANTITIES | {"deferred_pension": Quantity.MONEY_A_YEAR},
    qualifiers=tuple(
        _TERMS_BY_SECTION if sort is qualifiers.BENEFIT_TERMS else sort
        for sort in qualifiers.OF_MEMBERS
        if sort is not qualifiers.STATUS
    ),
    scaled=("salary", "pension", "deferred_pension"),
)
_COUNT_REMEDY = (
    "If it says how many members a row stands for, give it the role count in `columns`. "
    "Otherwise remove it."
)
_AS_COUNT = {
    qualifiers.PROBABILITY: qualifiers.PROBABILITY._replace(remedy=_COUNT_REMEDY),
    qualifiers.HEADCOUNT: qualifiers.HEADCOUNT._replace(
        header=rf"{qualifiers.HEADCOUNT.header}|^(counts|number|numero|members|n)$",
        remedy=_COUNT_REMEDY,
    ),
}
SAVERS = Schema(
    {
        "id": _MEMBER,
        "age": AGE,
        "sex": _SEX,
        "salary": SALARY,
        "retirement_age": "retirement age, eta di pensionamento",
        "initial_wealth": "initial wealth, wealth, balance, montante",
        "contribution_rate": "contribution rate, aliquota",
        "salary_growth": "salary growth",
        "conversion_rate": "conversion rate, coefficiente",
        "replacement_rate": "replacement rate, target, goal, tasso di sostituzione",
        "count": "count, headcount, number of members",
        "state_account": "state account, notional account",
        "state_conversion_rate": "state conversion rate",
    },
    QUANTITIES | {"state_account": Quantity.MONEY},
    qualifiers=tuple(_AS_COUNT.get(sort, sort) for sort in qualifiers.OF_MEMBERS),
    scaled=("salary", "initial_wealth", "state_account"),
)
_MEMBER_NUMBER = (
    "member no, member number, membership no, membership number, member ref, member reference, "
    "reference, ref, employee no, employee number, employee id, staff no, staff number, ni number, "
    "payroll no, payroll number, nino, policy no, policy number, codice fiscale, numero iscritto"
)
# How many years back a year of two digits may lie. Few members are under 11, and fewer over 110.
_OLDEST_BIRTH, _LONGEST_SERVICE = 110, 80
_PERSON_NAME = "name, member, nome, iscritto"
_SEX_BY_WORD = {
    **dict.fromkeys(("m", "male", "man", "maschio", "uomo"), "male"),
    **dict.fromkeys(("f", "female", "woman", "femmina", "donna"), "female"),
}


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
    with table.locate_errors():
        return WelfareMembers(
            table.numbers("contribution"),
            table.rates("bond_share", plausible=float("inf")),
            id=_member_ids(table),
            weight=table.numbers("weight") if "weight" in table else 1.0,
            group=table.text("group") if "group" in table else None,
        )


def read_membership(
    source: Source, *, valuation_date: date | str | None = None, **options: Unpack[TableOptions]
) -> Membership:
    """Read the members of a defined-benefit fund, with a row for each member or group alike.

    The columns are `age` in years, `sex`, and either a yearly `salary` with years of `service`, or
    a yearly `pension`. `id`, `count`, `state` and `section` are optional. `Membership` explains
    them. `date_of_birth` may stand for `age`, and `date_joined` for `service`. A column of
    statuses gives the states, and deferred members' pensions may be in `deferred_pension`.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        valuation_date: The day of the ages, to which any dates are counted. A pension that starts
            over a month later is deferred.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The members. Without an `id` column the rows are numbered from 1.
    """
    table = open_table(source, MEMBERSHIP, options)
    if "deferred_pension" not in table:
        table.require_role("salary", "pension")
    salary, pension = (
        table.numbers(role, 0) if role in table else np.zeros(len(table))
        for role in ("salary", "pension")
    )
    today = as_date("valuation_date", valuation_date)
    age = _ages(table, today)
    states, active, pension = member_states(table, age, salary, pension, today)
    working = active & (salary > 0)
    if (accrued := working & (pension > 0)).any():
        warn(
            f"{table.name}: the pension of an active member is not used, in "
            f"{show_rows(table, accrued)}. It follows from their salary and service, by the plan."
        )
    service = _service(table, working, age, today) if "salary" in table else 0.0
    count = table.numbers("count") if "count" in table else 1.0
    with table.locate_errors():
        sex, ids = _sexes(table), _member_ids(table)
        section = table.text("section", "") if "section" in table else None
        return Membership(
            age,
            sex,
            service=service,
            salary=salary,
            pension=np.where(accrued, 0, pension),
            count=count,
            state=states,
            id=ids if section is None else _name_parts(table, ids, section, age, sex),
            section=section,
        )


def _name_parts(
    table: Table, ids: list[str], section: list[str], age: Array, sex: list[str]
) -> list[str]:
    """The `ids`, with one such as `7 (pre-1997)` for each part of a member in several sections."""
    if len(set(ids)) == len(ids):
        return ids
    rows = pd.DataFrame({"id": ids, "section": section, "age": age, "sex": sex})
    is_part = rows.duplicated("id", keep=False)
    is_same_member = rows.duplicated("id") == rows.duplicated(["id", "age", "sex"])
    if rows.duplicated(["id", "section"]).any() or not is_same_member.all():
        return ids  # to be refused as duplicates
    warn(
        f"{table.name}: rows that share an id ({join_names(rows['id'][is_part].unique(), 3)}) are "
        "taken as parts of one pension, in different sections. Each still counts as a member, and "
        "has a life of its own in a simulation."
    )
    return rows["id"].mask(is_part, rows["id"] + " (" + rows["section"] + ")").tolist()


def _ages(table: Table, today: date | None) -> Array:
    """Each row's age, as it is stated, or else from the date of birth."""
    if table.first_role("age", "date_of_birth") == "date_of_birth":
        return years_since(table, "date_of_birth", today, _OLDEST_BIRTH)
    _check_stated_years(table, "age", "date_of_birth", today)
    return _exact_ages(table)


def _check_stated_years(table: Table, role: str, dates: str, today: date | None) -> None:
    """Refuse dates that are named as the years of a `role`, and warn of `dates` beside those."""
    if role in table.named_roles and table.holds_dates(role):
        column = table.column(role)
        raise InputError(
            f"{table.name}: {table.raw.show_columns([column])} holds dates, and not years. Set "
            f"columns = {{ {dates} = {column + 1} }} in place of {role}."
        )
    if today and table.is_decided(dates) and role not in table.named_roles:
        unused, used = table.column(dates), table.column(role)
        table.raw.warn_of_column(
            unused,
            f"is not used, as the file also gives the {role}. Choose with "
            f"columns = {{ {dates} = {unused + 1} }} or {{ {role} = {used + 1} }}.",
        )


def _service(table: Table, working: Mask, age: Array, today: date | None) -> Array:
    """Each row's years of service. A date of joining counts only for those who are `working`."""
    if "service" not in table and not working.any():
        return np.zeros(len(table))
    if working.any() and table.first_role("service", "date_joined") == "date_joined":
        service, staff = np.zeros(len(table)), table.view()
        staff.keep(working)
        service[working] = years_since(staff, "date_joined", today, _LONGEST_SERVICE)
        table.require(service <= age, "date_joined", "is before the member's birth. Correct it.")
        return service
    _check_stated_years(table, "service", "date_joined", today)
    service = table.years("service", blank=np.nan)
    table.require(~np.isnan(service) | ~working, "service", "is no length of service. Fill it in.")
    return np.nan_to_num(service)


def read_savers(
    source: Source,
    *,
    goal: Goal | None = None,
    defaults: Mapping[str, Any] | None = None,
    **options: Unpack[TableOptions],
) -> dict[str, tuple[Member, Goal]]:
    """Read the members who save for a pension, with a row for each.

    The columns are `age`, `salary` and `contribution_rate`, and optionally `id`, `sex`,
    `retirement_age`, `initial_wealth`, `salary_growth`, `conversion_rate`, `count`,
    `state_account` and `state_conversion_rate`, which `Member` explains. A `replacement_rate`
    column overrides the goal's.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        goal: What every member aims for. Without it, the `replacement_rate` column is needed.
        defaults: By name, values for the fields of `Member` that have no column.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        Each member and their goal, by id. Without an `id` column they are numbered from 1.
    """
    table, defaults = open_table(source, SAVERS, options), defaults or {}
    for name in defaults:
        choice("field of a member", name, [field.name for field in fields(Member)])
    required_roles = {"age", "salary", "contribution_rate"} - defaults.keys()
    if goal is None:
        required_roles.add("replacement_rate")
    columns: dict[str, list[Any]] = {"sex": _sexes(table)} if "sex" in table else {}
    for role in SAVERS.roles:
        if role not in ("id", "sex") and (role in table or role in required_roles):
            columns[role] = _saver_column(table, role).tolist()
    with table.locate_errors():
        names = labels("id", _member_ids(table))
    targets, savers = columns.pop("replacement_rate", None), {}
    for row, name in enumerate(names):
        try:
            member = Member(**{**defaults, **{role: columns[role][row] for role in columns}})
            own_goal = goal or Goal(0.0)
            if targets is not None:
                own_goal = replace(own_goal, replacement_rate=targets[row])
        except InputError as error:
            raise InputError(
                f"{table.name}, row {table.row_number(row)}, member {name}: {error}"
            ) from None
        savers[name] = member, own_goal
    return savers


def _saver_column(table: Table, role: str) -> Array:
    """A column of rates, of whole ages, or of amounts, by what its role is."""
    if role.endswith(("rate", "growth")):
        return table.rates(role, plausible=1)
    values = table.numbers(role)
    if not role.endswith("age"):
        return values
    table.require(values % 1 == 0, role, "must be a whole number.")
    return values.astype(int) if abs(values).max() < 1e9 else values


def _member_ids(table: Table) -> list[str]:
    """Each member's id, or else the rows' numbers from 1. Namesakes are told apart."""
    if "id" not in table:
        return [str(row + 1) for row in range(len(table))]
    names = table.text("id")
    is_name = table.column("id") in table.raw.columns_headed(_PERSON_NAME)
    if not is_name or "id" in table.named_roles or len(set(names)) == len(names):
        return names
    for column in table.raw.columns_headed(_MEMBER_NUMBER):
        numbers = table.view(id=column).raw_text("id")
        if all(numbers):
            table.roles["id"] = column
            return numbers
    return _number_namesakes(table, names)


def _number_namesakes(table: Table, names: list[str]) -> list[str]:
    """Distinct names, with `A Name #2` for the second. If a whole row repeats, none changes."""
    rows = pd.DataFrame(
        {column: table.column_cells(column) for column in range(len(table.headers))}
    )
    if rows.astype(str).duplicated().any():
        return names
    earlier = pd.Series(names).groupby(names).cumcount().tolist()
    shared_names = dict.fromkeys(name for name, count in zip(names, earlier, strict=True) if count)
    warn(
        f"{table.name}: rows that share a name ({join_names(shared_names, 3)}) are taken as "
        "different members, and numbered. To tell them apart, name a column of member numbers in "
        "`columns`."
    )
    return [
        f"{name} #{count + 1}" if count else name
        for name, count in zip(names, earlier, strict=True)
    ]


def _sexes(table: Table) -> list[str]:
    texts = table.text("sex", "")
    sex_of = {text: _SEX_BY_WORD.get(text.casefold(), "") for text in set(texts)}
    if not all(sex_of.values()):
        is_known = [bool(sex_of[text]) for text in texts]
        table.require(is_known, "sex", "is neither male nor female. Write M or F.")
    return [sex_of[text] for text in texts]


def _exact_ages(table: Table) -> Array:
    """People's own ages, which may read `65 years`, but not `60-64` or `85+`."""
    return table.years("age", _parse_exact_age)


def _parse_exact_age(text: str) -> float | None:
    is_one_age = re.fullmatch(r"\d+ ?[^\W\d]+", text)
    return parse_age(text) if is_one_age else None
