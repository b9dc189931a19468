"""Society of Actuaries tables, through pymort. An id may hold several, and not all are of death."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.util import find_spec

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, whole
from pensopt.core.errors import InputError, show, warn
from pensopt.scenarios.demography.improvement import (
    PLAUSIBLE_FALL,
    ImprovementScale,
    scale_from_rates,
)
from pensopt.scenarios.demography.mortality import LifeTable

_OF_DEATH = re.compile(r"mortality|life table|group life|cso", re.I)  # of the content types
# A few tables of other rates are filed as mortality, and only their names tell.
_NOT_OF_DEATH = re.compile(
    r"\b(?:(?:adjustment )?factors|(?:re)?marriage|lapses?|withdrawals?|surrenders?|turnover"
    r"|persistency|incidence|recovery|retirement rates?|rates? of retirement|death plus waiver)\b",
    re.I,
)
_BY_ATTAINED_AGE = re.compile(r"q ?\[x ?- ?t\] ?\+ ?t")  # as the CMI heads such a table
_SCALE = "Projection Scale"  # the content type of improvement scales
_ANY_YEAR = 2000  # of a scale by age alone, as its nearest year holds in all others
_LEAP = 2  # a factor by which mortality does not rise in one year of an adult's life


@dataclass(frozen=True, eq=False)
class _SubTable:
    number: int
    description: str
    axes: tuple[str, ...]
    values: "pd.Series[float]"

    @property
    def is_by_age(self) -> bool:
        return self.values.index.nlevels == 1 and self.axes[0] == "Age"

    @property
    def is_by_duration(self) -> bool:
        return self.values.index.nlevels == 2 and self.axes[0] == "Age" and self.axes[1] != "Year"

    @property
    def is_select(self) -> bool:
        """Whether it has select rates. With a period of one year, only its description tells."""
        words = self.description.casefold()
        return self.is_by_duration or (
            self.is_by_age and "select" in words and "ultimate" not in words
        )

    @property
    def ages(self) -> Array:
        return np.asarray(self.values.index.get_level_values(0), dtype=float)

    @property
    def duration(self) -> Array:
        """For each rate, the whole years since selection. Publishers count from 0 or from 1."""
        if not self.is_by_duration:
            return np.zeros(len(self.values))
        durations: Array = np.asarray(self.values.index.get_level_values(1), dtype=float)
        return durations - min(float(durations.min()), 1)


def soa_life_table(
    id: int,
    sub_table: int | str | None = None,
    select_age: int | None = None,
    in_work: bool = False,
) -> LifeTable:
    """Load one of the Society of Actuaries' published life tables. It needs the package pymort.

    Args:
        id: The table's number. It must be one of mortality by age.
        sub_table: Chooses among the tables under one id: by position from 1, or by words of the
            description, such as "employee". By default it is the ultimate table (by age alone), or
            else the healthy annuitants', with a warning.
        select_age: The age in years at which a life was selected, as on buying a policy. The table
            then has that life's select rates, and after them the ultimate ones.
        in_work: Whether the table is only for those who have not retired, so that it may end early
            with no warning.

    Returns:
        The life table, with no improvement over time.
    """
    name, content, tables = _load_publication(id)
    if not _OF_DEATH.search(content):
        raise InputError(
            f"{name} is not a life table: its content is {content!r}, not mortality from all "
            "causes. Choose the id of a mortality table."
        )
    tables = [_with_attained_ages(table, tables) for table in tables]
    chosen = (
        _default_sub_table(name, tables)
        if sub_table is None
        else _chosen_sub_table(name, tables, sub_table)
    )
    if not chosen.is_by_age:
        raise InputError(
            f"{name}, sub-table {chosen.number}, is by {' and '.join(chosen.axes).lower()}, not by "
            "age alone. Choose one by age; for select rates, give select_age and no sub_table."
        )
    ages, values = chosen.ages, chosen.values.to_numpy()
    if select_age is not None:
        ages, values = _select_rates(name, tables, chosen, whole("select_age", select_age))
    if np.any(np.diff(ages) != 1):
        raise InputError(f"{name} skips ages, as an abridged table does. Choose one by single age.")
    if values.max() <= 1:
        return LifeTable(ages, values, in_work=in_work)
    if np.any(np.diff(values) > 0):
        raise InputError(f"{name} holds neither death rates nor survivors. Choose another id.")
    return LifeTable.from_survivors(ages, values, in_work)


def soa_improvement_scale(id: int, sub_table: int | str | None = None) -> ImprovementScale:
    """Load one of the Society of Actuaries' improvement scales. It needs the package pymort.

    Args:
        id: The scale's number, such as 3610 for MP-2020 for men. One by age alone, such as Scale
            AA, has the same rates in every year.
        sub_table: Chooses among the tables under one id: by position from 1, or by words of the
            description.

    Returns:
        The scale, to be a life table's `improvement`.
    """
    name, content, tables = _load_publication(id)
    if content != _SCALE:
        raise InputError(
            f"{name} is not an improvement scale: its content is {content!r}. Choose the id of a "
            "projection scale, such as 3609 or 3610."
        )
    if sub_table is None and len(tables) > 1:
        raise InputError(f"{name} holds {len(tables)} sub-tables. {_choices(tables)}")
    chosen = tables[0] if sub_table is None else _chosen_sub_table(name, tables, sub_table)
    # Those that are named factors have the other sign, or enter an exponent.
    are_rates = "factors" not in name.casefold() and (chosen.values.abs() < PLAUSIBLE_FALL).all()
    if not are_rates or chosen.axes not in (("Age",), ("Age", "Year")):
        raise InputError(
            f"{name} does not hold the yearly fall in mortality by age, or by age and year. Choose "
            "another id, or give the rates in a file."
        )
    rates = chosen.values
    if chosen.is_by_age:
        rates = rates.set_axis(pd.MultiIndex.from_product([rates.index, [_ANY_YEAR]]))
    return scale_from_rates(rates)


def _load_publication(id: int) -> tuple[str, str, list[_SubTable]]:
    """The name of the tables with this `id`, what they hold, and each of them."""
    if find_spec("pymort") is None:
        raise InputError("tables by id need pymort: run `pip install pymort`.")
    return _parse_publication(whole("id", id))


@lru_cache(maxsize=16)  # a scale takes a while, and serves several life tables
def _parse_publication(id: int) -> tuple[str, str, list[_SubTable]]:
    from pymort import MortXML

    try:
        publication = MortXML.from_id(id)
    except OSError:
        raise InputError(f"pymort has no table {id}. Check the number.") from None
    about = publication.ContentClassification
    name = f"SOA table {id} ({about.TableName.strip()})"
    other = _NOT_OF_DEATH.search(about.TableName)
    content = (
        other[0].lower() if other and _OF_DEATH.search(about.ContentType) else about.ContentType
    )
    return (
        name,
        content,
        [
            _SubTable(
                number,
                " ".join(table.MetaData.TableDescription.split()),
                tuple(axis.AxisName for axis in table.MetaData.AxisDefs),
                table.Values["vals"],
            )
            for number, table in enumerate(publication.Tables, 1)
        ],
    )


def _default_sub_table(name: str, tables: Sequence[_SubTable]) -> _SubTable:
    ultimate = [table for table in tables if not table.is_select] or tables
    if len(ultimate) == 1:
        return ultimate[0]
    healthy = _matching_description(ultimate, "healthy annuitant")
    if len(healthy) != 1:
        raise InputError(f"{name} holds {len(tables)} sub-tables. {_choices(tables)}")
    warn(
        f"{name} holds {len(tables)} sub-tables, and the healthy annuitants' is used. "
        + _choices(tables)
    )
    return healthy[0]


def _chosen_sub_table(name: str, tables: Sequence[_SubTable], wanted: int | str) -> _SubTable:
    if isinstance(wanted, str):
        matches = _matching_description(tables, wanted)
        if wanted.casefold() == "ultimate":  # a select table's title often has the word too
            matches = [table for table in matches if not table.is_select]
    else:
        matches = [table for table in tables if table.number == whole("sub_table", wanted)]
    if len(matches) != 1:
        raise InputError(
            f"sub_table {show(wanted)} matches {len(matches)} of the sub-tables of {name}. "
            + _choices(tables)
        )
    return matches[0]


def _matching_description(tables: Sequence[_SubTable], words: str) -> list[_SubTable]:
    """The tables described by `words`, from a word's start: "male" does not find "female"."""
    pattern = re.compile(r"\b" + re.escape(" ".join(words.split())), re.I)
    return [table for table in tables if pattern.search(table.description)]


def _choices(tables: Sequence[_SubTable]) -> str:
    descriptions = "; ".join(f"{table.number}: {table.description}" for table in tables)
    return f"Set sub_table to a number, or to words of its description ({descriptions})."


def _select_rates(
    name: str, tables: Sequence[_SubTable], ultimate: _SubTable, age: int
) -> tuple[Array, Array]:
    """Ages and rates from selection at `age`."""
    select = [table for table in tables if table.is_select and table is not ultimate]
    if not select:
        raise InputError(f"{name} has no select and ultimate rates. Remove select_age.")
    selection_ages = [_ages_at_selection(table, ultimate) for table in select]
    select_ages = [
        ages[table.duration == table.duration.min()]
        for table, ages in zip(select, selection_ages, strict=True)
    ]
    position = next((index for index, ages in enumerate(select_ages) if age in ages), None)
    if position is None:
        others = np.concatenate(select_ages)
        raise InputError(
            f"{name} has no select rates for age {age}. The nearest select_age that it has is "
            f"{others[np.argmin(abs(others - age))]:g}."
        )
    table, is_own = select[position], selection_ages[position] == age
    ages, rates = age + table.duration[is_own], table.values.to_numpy()[is_own]
    later = ultimate.ages > ages[-1]
    if table.duration[is_own].max() < table.duration.max() and later.any():
        warn(
            f"{name} has no select rate beyond age {ages[-1]:g} for a life selected at {age}, so "
            "its ultimate rates are used before the select period has ended."
        )
    return np.append(ages, ultimate.ages[later]), np.append(rates, ultimate.values[later])


def _ages_at_selection(select: _SubTable, ultimate: _SubTable) -> Array:
    """For each select rate, the age at which its life was selected.

    Most tables have a row for each such age x, which holds q[x]+t. Some have one for each attained
    age x, which holds q[x-t]+t. They either say so, or only then are their rates in order.
    """
    ages, duration = select.ages, select.duration
    if _BY_ATTAINED_AGE.search(select.description) or (
        _wears_off(select, ultimate, ages) and not _wears_off(select, ultimate, ages + duration)
    ):
        return ages - duration
    return ages


def _wears_off(select: _SubTable, ultimate: _SubTable, attained: Array) -> bool:
    """Whether at each attained age the rates rise with the years since selection, to the ultimate.

    That is what selection means: the later a life was found healthy, the less likely it is to die.
    """
    age = np.append(attained, ultimate.ages)
    duration = np.append(select.duration, np.full(len(ultimate.ages), np.inf))
    order = np.lexsort((duration, age))
    rates = np.append(select.values, ultimate.values)[order]
    return not np.any((np.diff(age[order]) == 0) & (np.diff(rates) < 0))


def _with_attained_ages(table: _SubTable, tables: Sequence[_SubTable]) -> _SubTable:
    """An ultimate table by attained age, where it is stored as the select table's last column.

    Its rows are then the ages at selection, and hold q(x+n) for a select period of n years. Read
    as q(x), they would far exceed the last select rates of lives who are x years old.
    """
    for select in tables if table.is_by_age and not table.is_select else ():
        if not select.is_by_duration or set(select.ages) != set(table.ages):
            continue
        period = int(select.duration.max()) + 1
        last = select.duration == period - 1
        last_select = pd.Series(select.values.to_numpy()[last], select.ages[last] + period - 1)
        if (table.values / last_select).median() > _LEAP:
            return replace(table, values=table.values.set_axis(table.values.index + period))
    return table
