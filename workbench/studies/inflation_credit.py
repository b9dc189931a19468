"""How a study spells inflation and credit."""

import pickle
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from pensopt.core.errors import collect_warnings, show
from pensopt.core.registry import find_part
from pensopt.finance.bonds import Bonds
from pensopt.finance.breakeven_inflation import implied_inflation
from pensopt.finance.credit import Credit, DefaultTable
from pensopt.finance.curves import Curve
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.finance.price_index import PriceIndex
from pensopt.reading.bonds.bond_list import BONDS, read_bonds
from pensopt.reading.default_rates import DEFAULTS, read_default_table
from pensopt.reading.price_index import PRICE_INDEX, read_price_index
from pensopt.studies.section import Section, StudyError, reads
from pensopt.studies.signatures import parameters

_INDEX_KEYS = ("index", "last_month")
_PROVISIONAL_RATE = 0.02  # an implied rate does not depend on the one that bonds were read under


def inflation_around(section: Section) -> Inflation | None:
    """The inflation of the nearest table around `section` that has a parameter of that type."""
    assumption = section.nearest_of(Inflation)
    return None if assumption is None else _inflation(assumption)


def bonds_to_fit(section: Section) -> Bonds:
    """The bonds of `section`, for a curve to be fitted to.

    Implied inflation needs that curve, so they are then read under a provisional rate, in silence.
    """
    inflation = section.nearest_of(Inflation)
    if inflation is None or not _is_implied(_rate_of(inflation)):
        return section.read(read_bonds, BONDS, inflation=inflation_around(section))
    with collect_warnings():
        return section.read(read_bonds, BONDS, inflation=_at_rate(inflation, _PROVISIONAL_RATE))


@reads(Inflation)
def _inflation(section: Section) -> Inflation:
    rate = _rate_of(section)
    if _is_implied(rate):
        return _from_linked_bonds(section, rate)
    if isinstance(rate.value, dict):
        if rate.value.get("kind") == "svensson" and not rate.without("kind").table:
            raise StudyError(f'{rate.place}: give its parameters, or set kind = "implied".')
        return _at_rate(
            section, rate.require_type(Curve, rate.build_chosen_part("curve"), "a curve")
        )
    if isinstance(rate.value, bool) or not isinstance(rate.value, int | float):
        raise StudyError(
            f'{section.place}: rate must be a number such as 0.03, "implied", or the table of a '
            f"curve, not {show(rate.value)}."
        )
    return _at_rate(section, float(rate.value))


def _rate_of(section: Section) -> Section:
    """Where the expected rate is: under `rate`, or in the table itself."""
    if not isinstance(section.value, dict):
        return section
    if "kind" in section:
        return section.without(*_keys_beside_rate(section))
    section.allow(("rate", "kind", *_keys_beside_rate(section)))
    return section["rate"]


def _keys_beside_rate(section: Section) -> tuple[str, ...]:
    """A curve that is written in the table itself keeps `volatility`, if it has such a key."""
    kind = section.table.get("kind")
    if isinstance(kind, str) and kind != "implied":
        with section.locate_errors():
            if "volatility" in parameters(find_part("curve", kind).factory):
                return _INDEX_KEYS
    return (*_INDEX_KEYS, "volatility")


def _is_implied(rate: Section) -> bool:
    kind = rate.value.get("kind") if isinstance(rate.value, dict) else rate.value
    return isinstance(kind, str) and kind == "implied"


def _at_rate(section: Section, rate: float | Curve) -> Inflation:
    """Inflation at this `rate`. The same keys give the same object, as tables are cached by it."""
    keys = section if isinstance(section.value, dict) else replace(section, value={})
    index = _price_index(keys["index"]) if "index" in keys else None
    last_month = keys.table.get("last_month")
    if not isinstance(last_month, date):
        last_month = keys.get("last_month", str)
    is_own = "volatility" in _keys_beside_rate(keys)
    volatility = keys.get("volatility", float, 0.0) if is_own else 0.0
    # A sweep of an assumed rate leaves the key of a provisional one as it is.
    rate_key = rate if isinstance(rate, float) else _cache_key(section)
    with section.locate_errors():
        return section.context.inputs.once(
            ("inflation", rate_key, index, last_month, volatility),
            lambda: Inflation(rate, index, last_month, volatility),
        )


def _from_linked_bonds(section: Section, rate: Section) -> Inflation:
    if isinstance(rate.value, dict):
        if "rate" in rate:
            raise StudyError(f'{rate.place} has both kind = "implied" and a rate. Remove one.')
        rate.without("kind").allow(())
    market, nominal = section.nearest("bonds"), section.nearest("curve")
    if market is None or nominal is None:
        raise StudyError(
            f"{section.place}: implied inflation is fitted to the linked bonds' prices, given the "
            f"nominal curve. Add [{'bonds' if market is None else 'curve'}], or give a rate."
        )
    bonds = bonds_to_fit(market)
    curve = nominal.require_type(
        Curve, nominal.build_chosen_part("curve"), "a subclass of pensopt.Curve"
    )
    with section.locate_errors():
        return section.context.inputs.once(
            ("implied", bonds, _cache_key(nominal)), lambda: implied_inflation(bonds, curve)
        )


def _cache_key(section: Section) -> bytes:
    """What a curve is cached by, as a user's own may have no hash."""
    return pickle.dumps((section.value, section.context.valuation_date, section.context.seed))


@reads(Increase)
def _increase(section: Section) -> Increase:
    if not isinstance(section.value, dict):
        raise StudyError(
            f"{section.place} must be a table such as {{ floor = 0, cap = 0.05 }}, or {{}} for "
            f"plain inflation, not {show(section.value)}. A plan also takes a number, for a fixed "
            "rate."
        )
    return section.build(Increase)


@reads(PriceIndex)
def _price_index(section: Section) -> PriceIndex:
    return section.read(read_price_index, PRICE_INDEX)


@reads(DefaultTable)
def _default_table(section: Section) -> DefaultTable:
    return section.read(read_default_table, DEFAULTS)


@reads(Credit)
def _credit(section: Section) -> Credit:
    if "file" in section:
        if "default_probability" in section:
            raise StudyError(f"{section.place} has both file and default_probability. Remove one.")
        keys = ("recovery", "by", "spread_volatility")
        table = _default_table(section.without(*keys))
        own_keys = {key: section.value[key] for key in keys if key in section}
        rest = replace(section, value=own_keys | {"default_probability": None})
        return rest.build(Credit, default_probability=lambda _: table)

    def probability(entry: Section) -> Any:
        keys = entry.value if isinstance(entry.value, dict) else {}
        is_table = "file" in keys or any(isinstance(value, list) for value in keys.values())
        if is_table or isinstance(entry.value, str):
            return _default_table(entry)
        return section.get("default_probability", float | Mapping[str, float])

    return section.build(Credit, default_probability=probability)
