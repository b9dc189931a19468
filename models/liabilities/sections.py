"""A fund's sections: which plan each row of its members follows."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from pensopt.core.alignment import by_text
from pensopt.core.checks import Indices, choice, within_limit
from pensopt.core.errors import InputError, show, suggestion, warn
from pensopt.models.liabilities.plan import Membership, Plan, section_positions

MAX_SECTIONS = 1000

Sections = Mapping[str, Plan | Mapping[str, Any]]


class Section(NamedTuple):
    """The `rows` of members in the section of this `name`, and the `plan` that they follow.

    `has_own_plan` is false if that is the fund's. The name of the rows with no section is "".
    """

    name: str
    plan: Plan
    has_own_plan: bool
    rows: Indices


def section_plans(plan: Plan, sections: Sections | None) -> dict[str, Plan]:
    """The plan of each of the `sections`: a whole one, or `plan` with some keys replaced."""
    if not isinstance(sections, Mapping | None):
        raise InputError(f"sections must be a dict of plans by name, not {show(sections)}.")
    plans = {}
    for name, rules in by_text("sections", sections or {}).items():
        try:
            plans[name] = _section_plan(plan, rules)
        except InputError as error:
            raise InputError(f"sections.{name}: {error}") from None
    return plans


def _section_plan(plan: Plan, rules: Plan | Mapping[str, Any]) -> Plan:
    if isinstance(rules, Plan):
        return rules
    if not isinstance(rules, Mapping):
        raise InputError(f"give a Plan, or a dict of the keys that differ, not {show(rules)}.")
    for key in rules:
        choice("key", key, [field.name for field in fields(plan)])
    return replace(plan, **rules)


def split_into_sections(
    members: Membership, plan: Plan, plans: Mapping[str, Plan]
) -> list[Section]:
    """Every section of the `members`, by name. Those not among `plans` follow `plan`."""
    names, position = section_positions(members)
    remedy = "Merge those that have the same rules, or leave the column `section` out."
    within_limit("sections", len(names), MAX_SECTIONS, remedy)
    _require_rows(plans, [name for name in names if name])
    # A stable sort of small integers is a radix sort, whose time is linear.
    order = np.argsort(position.astype(np.int16), kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(position))[:-1])
    return [
        Section(name, plans.get(name, plan), name in plans, own_rows)
        for name, own_rows in zip(names, rows, strict=True)
    ]


def _require_rows(plans: Mapping[str, Plan], names: Sequence[str]) -> None:
    """Refuse a plan for a section with no rows, and warn of rows that just miss one's name."""
    for name in plans:
        if name not in names:
            remedy = (
                f"Correct its name, or remove it. {suggestion(name, names)}"
                if names
                else "Give the members a column `section`, or remove it."
            )
            raise InputError(f"sections.{name} has no rows among the members. {remedy}")
    folded = {name.strip().casefold(): name for name in plans}
    for name in names:
        if name not in plans and (near := folded.get(name.strip().casefold())):
            warn(
                f"The members of section {name!r} follow the plan, and not sections.{near}. "
                "If they are one section, spell it alike."
            )


def merge_by_plan(sections: Sequence[Section]) -> list[Section]:
    """The `sections`, with all that follow the fund's own plan as one, in the order of the rows."""
    merged = [section for section in sections if section.has_own_plan]
    if plain := [section for section in sections if not section.has_own_plan]:
        rows = np.sort(np.concatenate([section.rows for section in plain]))
        merged.insert(0, plain[0]._replace(name="", rows=rows))
    return merged
