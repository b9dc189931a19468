"""How a study spells a life table, its improvement, and a history of deaths."""

from collections.abc import Callable
from dataclasses import replace
from typing import get_args

from pensopt.core.checks import Numbers, choice
from pensopt.core.errors import InputError, warn
from pensopt.core.registry import Holds
from pensopt.reading.demography import LIFE_TABLE, read_life_table
from pensopt.reading.improvement import IMPROVEMENT, YEAR_HEADER, read_improvement_scale
from pensopt.reading.mortality_history import (
    BY_SEX,
    MORTALITY_HISTORY,
    HmdSex,
    pair_counts,
    read_counts,
    read_mortality_history,
)
from pensopt.reading.soa import soa_improvement_scale, soa_life_table
from pensopt.scenarios.demography.experience import MortalityHistory
from pensopt.scenarios.demography.mortality import Improvement, LifeTable
from pensopt.scenarios.demography.trend_fitting import TrendName, fit_mortality
from pensopt.studies.section import Section, reads
from pensopt.studies.signatures import parameters
from pensopt.validation import validate_value

_LAWS: dict[str, Callable[..., LifeTable]] = {
    "gompertz-makeham": LifeTable.gompertz_makeham,
    "soa": soa_life_table,
}
_ADJUSTMENTS = ("multiplier", "improvement", "base_year", "year")


@reads(Holds("active life table"))
def _active_life_table(section: Section) -> LifeTable:
    keys = {"kind": section.value} if isinstance(section.value, str) else section.table
    return _life_table(replace(section, value={"in_work": True} | keys))


@reads(LifeTable)
def _life_table(section: Section) -> LifeTable:
    kind, rest = section.without(*_ADJUSTMENTS).split_kind((), "table")
    with section.locate_errors():
        choice("kind", kind, ("table", *_LAWS))
        table = rest.build(_LAWS[kind]) if kind in _LAWS else rest.read(read_life_table, LIFE_TABLE)
        improvement = _improvement(section)
        base_year = section.get("base_year", int)
        year = _year(section, improvement, base_year)
        return table.adjusted(section.get("multiplier", Numbers, 1.0), improvement, base_year, year)


def _year(life_table: Section, improvement: Improvement, base_year: int | None) -> int | None:
    """The calendar year of time 0: the table's own, or the study's if the table needs one."""
    year: int | None = life_table.get("year", int)
    if (today := life_table.context.valuation_date) is None:
        return year
    if year is None:
        return None if base_year is None and isinstance(improvement, float) else today.year
    if base_year is None and improvement != 0 and year < today.year - 1:
        warn(
            f"{life_table.place}: year = {year} makes that the year of time 0, though the "
            f"valuation_date is in {today.year}. If the table's rates are for {year}, write "
            f"base_year = {year} instead."
        )
    return year


def _improvement(life_table: Section) -> Improvement:
    value = life_table.table.get("improvement")
    if isinstance(value, str) and value.rpartition(".")[2].isalpha() and "." in value:
        return life_table["improvement"].read(read_improvement_scale, IMPROVEMENT)
    if not isinstance(value, dict):
        return float(life_table.get("improvement", float, 0.0))
    section = life_table["improvement"]
    kinds = ("table", "soa", *get_args(TrendName))
    kind, rest = section.split_kind(kinds, None if {"id", "history"} & value.keys() else "table")
    with section.locate_errors():
        choice("kind", kind, kinds)
        if "base_year" in value:  # the nearest spelling here, `year`, means something else
            raise InputError("base_year is a key of the life table. Move it beside `improvement`.")
    if kind == "table":
        years = [key for key in rest.table if "file" not in rest and YEAR_HEADER.fullmatch(key)]
        columns = replace(IMPROVEMENT, roles={**IMPROVEMENT.roles, **dict.fromkeys(years, "")})
        return rest.read(read_improvement_scale, columns)
    if kind == "soa":
        return rest.build(soa_improvement_scale)
    rest.allow(key for key in parameters(fit_mortality) if key != "process")
    return replace(rest, value=value | {"process": kind}).build(fit_mortality)


@reads(MortalityHistory)
def mortality_history(section: Section) -> MortalityHistory:
    """One table, or a pair of files with a `sex`."""
    keys = section.value if isinstance(section.value, dict) else {}
    if "exposures" not in keys and not isinstance(keys.get("deaths"), dict):
        return section.read(read_mortality_history, MORTALITY_HISTORY, exposures=None)
    section.allow(("deaths", "exposures", "sex"))
    files = {key: section[key] for key in ("deaths", "exposures")}
    with section.locate_errors():
        sex = validate_value("sex", section["sex"].value, HmdSex)
    return pair_counts(
        *(file.read(read_counts, BY_SEX, holds=key, sex=sex) for key, file in files.items())
    )
