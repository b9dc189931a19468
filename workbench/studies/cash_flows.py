"""How a study spells cash flows: as a schedule, or as the keys of a model that projects them."""

from collections.abc import Callable
from typing import TypeAlias

from pensopt.core.checks import choice
from pensopt.core.registry import complete
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.inflation import Inflation
from pensopt.reading.flows import CASH_FLOWS, read_cash_flows
from pensopt.studies.inflation_credit import inflation_around
from pensopt.studies.section import Section, reads

FlowsReader: TypeAlias = Callable[[Section, Inflation | None], CashFlows]

_READERS: dict[str, FlowsReader] = {}


def projects(kind: str) -> Callable[[FlowsReader], FlowsReader]:
    """A decorator: this makes the cash flows of a table of this `kind`, under an inflation."""

    def decorator(reader: FlowsReader) -> FlowsReader:
        _READERS[kind] = reader
        return reader

    return decorator


@reads(CashFlows)
def _cash_flows(section: Section) -> CashFlows:
    return cash_flows(section, inflation_around(section))


def cash_flows(section: Section, inflation: Inflation | None) -> CashFlows:
    """The flows that `section` lists or projects, under this `inflation`."""
    if not isinstance(section.value, dict) or "kind" not in section:
        return section.read(read_cash_flows, CASH_FLOWS, inflation=inflation)
    complete()
    kind, rest = section.split_kind(())
    with section.locate_errors():
        choice("kind", kind, list(_READERS))
    return _READERS[kind](rest, inflation)
