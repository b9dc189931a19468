"""Studies of people and the payments that they are owed."""

from pensopt.core.cashflows import CashFlows
from pensopt.core.errors import InputError
from pensopt.models.liabilities.fund import DefinedBenefit
from pensopt.models.liabilities.multistate import Multistate
from pensopt.reading.flows import CASH_FLOWS, read_cash_flows
from pensopt.reading.members import MEMBERSHIP, read_membership
from pensopt.studies.curves import curve
from pensopt.studies.mortality import life_table
from pensopt.studies.section import Section


def liabilities(section: Section) -> CashFlows:
    """A schedule, or the net flows of a defined-benefit fund."""
    if not isinstance(section.value, dict) or "kind" not in section:
        return section.read(read_cash_flows, CASH_FLOWS)
    fund, rest = section.kind({"defined-benefit": _fund})
    return fund(rest).net_flows()


def defined_benefit(study: Section) -> DefinedBenefit:
    fund = _fund(study)
    with study.located():
        fund.valuation_curve()
    return fund


def _fund(study: Section) -> DefinedBenefit:
    return study.build(
        DefinedBenefit,
        members=lambda section: section.read(read_membership, MEMBERSHIP),
        life_table=life_table,
        female_life_table=life_table,
        curve=curve,
    )


def multistate(study: Section) -> Multistate:
    return study.build(Multistate, lump_sums=_lump_sums)


def _lump_sums(section: Section) -> dict[tuple[str, str], float]:
    sums: dict[tuple[str, str], float] = {}
    for entry in section.items():
        entry.allow(keys := ("from", "to", "amount"))
        with entry.located():
            if not all(key in entry for key in keys):
                raise InputError("a lump sum needs from, to and amount.")
        move = entry.get("from", str), entry.get("to", str)
        sums[move] = sums.get(move, 0.0) + entry.get("amount", float)
    return sums
