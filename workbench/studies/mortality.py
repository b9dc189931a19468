"""How a study spells a life table."""

from collections.abc import Callable
from dataclasses import replace

from pensopt.core.checks import Numbers, choice
from pensopt.core.registry import Holds
from pensopt.reading.demography import LIFE_TABLE, read_life_table
from pensopt.reading.soa import soa_life_table
from pensopt.scenarios.demography.mortality import LifeTable
from pensopt.studies.section import Section, reads

_LAWS: dict[str, Callable[..., LifeTable]] = {
    "gompertz-makeham": LifeTable.gompertz_makeham,
    "soa": soa_life_table,
}


@reads(Holds("active life table"))
def _active_life_table(section: Section) -> LifeTable:
    keys = {"kind": section.value} if isinstance(section.value, str) else section.table
    return _life_table(replace(section, value={"in_work": True} | keys))


@reads(LifeTable)
def _life_table(section: Section) -> LifeTable:
    kind, rest = section.without("multiplier", "improvement").split_kind((), "table")
    with section.locate_errors():
        choice("kind", kind, ("table", *_LAWS))
        table = rest.build(_LAWS[kind]) if kind in _LAWS else rest.read(read_life_table, LIFE_TABLE)
        return table.adjusted(
            section.get("multiplier", Numbers, 1.0), section.get("improvement", float)
        )
