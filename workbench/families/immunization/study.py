"""How a study spells an immunization, with its holdings, equities and growth assets."""

from collections.abc import Callable
from typing import Any

from pensopt.core.registry import Holds
from pensopt.finance import equity_duration as equities
from pensopt.models.immunization.backtest.model import Backtest
from pensopt.models.immunization.balance_sheet import Growth
from pensopt.models.immunization.equity import Equity
from pensopt.models.immunization.model import Immunization
from pensopt.reading.bonds.bond_list import HOLDINGS, read_holdings
from pensopt.reading.growth import GROWTH, read_growth
from pensopt.studies.section import Section, StudyError, reads

_EQUITY_DURATIONS: dict[str, Callable[..., float]] = {
    "gordon": equities.gordon_duration,
    "leibowitz": equities.leibowitz_duration,
    "implied": equities.implied_duration,
    "barrier": equities.barrier_duration,
}


@reads(Holds("holdings"))
def _holdings(section: Section) -> Any:
    return section.read(read_holdings, HOLDINGS)


@reads(Equity)
def _equity(section: Section) -> Equity:
    def duration(entry: Section) -> Any:
        if isinstance(entry.value, dict | str):
            return entry.build_kind(_EQUITY_DURATIONS)
        return section.get("duration", float)

    return section.build(Equity, duration=duration)


@reads(Growth)
def _growth(section: Section) -> Growth:
    return section.read(read_growth, GROWTH)


@reads(Backtest)
def _backtest(section: Section) -> Backtest:
    for key in (key for key in ("swaps", "repo", "growth", "assets") if key in section):
        raise StudyError(
            f"{section.place}: a back-test trades only bonds and cash, and makes no collateral "
            f'calls, so it cannot take {key}. Remove it, or use model = "immunization".'
        )
    return section.build(Backtest)


@reads(Immunization)
def _immunization(section: Section) -> Immunization:
    """The model. Within another, it may have a valuation date of its own."""
    return section.with_own_date().build(Immunization)
