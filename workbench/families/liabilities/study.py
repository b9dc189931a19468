"""How a study spells a defined-benefit fund and its members, and a contract's lump sums."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pensopt.core.errors import InputError, join_names, warn
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.inflation import Inflation
from pensopt.models.liabilities.fund import DefinedBenefit
from pensopt.models.liabilities.plan import Membership, Plan
from pensopt.reading.members import (
    MEMBERSHIP,
    read_membership,
)
from pensopt.studies.cash_flows import projects
from pensopt.studies.section import Section, StudyError, reads

_KEYS_OF_A_VALUATION = ("curve", "paths", "past_contributions")
_ONLY_FLOWS = (
    'as it gives only the expected flows. Remove that, or value the fund with model = "defined-'
    'benefit".'
)


@projects("defined-benefit")
def _net_flows(section: Section, inflation: Inflation | None) -> CashFlows:
    linked = section.get("linked", float | bool, 0.0 if inflation is None else None)
    if "inflation" in section:
        raise StudyError(f"{section.place}: inflation is the study's. Move it to [inflation].")
    if section.table.get("trend_paths"):
        raise StudyError(f"{section.place} cannot take trend_paths, {_ONLY_FLOWS}")
    # The key only makes the reader below be called.
    keys = replace(section, value=section.value | {"inflation": None}).without("linked")
    fund = keys.build(DefinedBenefit, sections=_sections, inflation=lambda _: inflation)
    if unused := [key for key in _KEYS_OF_A_VALUATION if section.table.get(key)]:
        warn(f"{section.place} does not use {join_names(unused)}, {_ONLY_FLOWS}")
    with section.locate_errors():
        return fund.net_flows(linked=None if linked is None else float(linked))


@reads(DefinedBenefit)
def _valued_fund(section: Section) -> DefinedBenefit:
    fund = section.build(DefinedBenefit, sections=_sections)
    with section.locate_errors():
        fund.valuation_curve()
    return fund


def _sections(section: Section) -> dict[str, dict[str, Any]]:
    """For each section of a fund, the keys of its plan that it replaces."""
    return {name: section[name].arguments(Plan) for name in section.table}


@reads(Membership)
def _membership(section: Section) -> Membership:
    return section.read(read_membership, MEMBERSHIP)


@reads(Mapping[tuple[str, str], float])
def _lump_sums(section: Section) -> dict[tuple[str, str], float]:
    sums: dict[tuple[str, str], float] = {}
    for entry in section.entries():
        entry.allow(keys := ("from", "to", "amount"))
        with entry.locate_errors():
            if not all(key in entry for key in keys):
                raise InputError("a lump sum needs from, to and amount.")
        move = entry.get("from", str), entry.get("to", str)
        sums[move] = sums.get(move, 0.0) + entry.get("amount", float)
    return sums
