"""A `[life_table]` of a study."""

from collections.abc import Callable

from pensopt.core.checks import Numbers
from pensopt.reading.people import LIFE_TABLE, read_life_table
from pensopt.reading.soa import soa_life_table
from pensopt.scenarios.mortality import LifeTable
from pensopt.studies.section import Section

_KINDS: dict[str, Callable[..., LifeTable] | None] = {
    "table": None,
    "gompertz-makeham": LifeTable.gompertz_makeham,
    "soa": soa_life_table,
}


def life_table(section: Section) -> LifeTable:
    factory, rest = section.without("multiplier", "improvement").kind(_KINDS, "table")
    table = rest.read(read_life_table, LIFE_TABLE) if factory is None else rest.build(factory)
    with section.located():
        return table.adjusted(
            section.get("multiplier", Numbers, 1.0), section.get("improvement", float)
        )
