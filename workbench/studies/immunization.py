"""Studies of bonds and liabilities."""

from collections.abc import Callable
from typing import Any

from pensopt.core import equities
from pensopt.core.bonds import Bonds
from pensopt.models.immunization import constraints, dedication, objectives, positions
from pensopt.models.immunization.backtest import Backtest, Strategy
from pensopt.models.immunization.cvar import MinCvar
from pensopt.models.immunization.equity import Equity
from pensopt.models.immunization.model import Immunization
from pensopt.models.valuation import Valuation
from pensopt.reading.bonds import BONDS, HOLDINGS, read_bonds, read_holdings
from pensopt.studies.curves import curve
from pensopt.studies.liabilities import liabilities
from pensopt.studies.scenarios import scenarios
from pensopt.studies.section import Section

CONSTRAINTS: dict[str, Callable[..., Any]] = {
    "value": constraints.MatchValue,
    "duration": constraints.MatchDuration,
    "convexity": constraints.CoverConvexity,
    "key-rates": constraints.MatchKeyRates,
    "cash-flow": dedication.MatchCashFlows,
    "max-weight": positions.MaxWeight,
    "lots": positions.Lots,
}
OBJECTIVES: dict[str, Callable[..., Any]] = {
    "min-cost": objectives.MinCost,
    "max-expected-value": objectives.MaxExpectedValue,
    "max-yield": objectives.MaxYield,
    "min-dispersion": objectives.MinDispersion,
    "min-cvar": MinCvar,
}
EQUITY_DURATIONS: dict[str, Callable[..., float]] = {
    "gordon": equities.gordon_duration,
    "leibowitz": equities.leibowitz_duration,
    "implied": equities.implied_duration,
    "barrier": equities.barrier_duration,
}


def bonds(section: Section) -> Bonds:
    return section.read(read_bonds, BONDS)


def _equity(section: Section) -> Equity:
    def duration(one: Section) -> Any:
        return (
            one.choose(EQUITY_DURATIONS)
            if isinstance(one.value, dict | str)
            else section.get("duration", float)
        )

    return section.build(Equity, duration=duration)


def market_readers(study: Section) -> dict[str, Callable[[Section], Any]]:
    """Readers for the keys that every study of bonds and liabilities has."""
    return {
        "bonds": bonds,
        "liabilities": liabilities,
        "curve": lambda section: curve(
            section, bonds(study["bonds"]) if "bonds" in study else None
        ),
        "objective": lambda section: section.choose(OBJECTIVES, scenarios=scenarios),
        "constraints": lambda section: [one.choose(CONSTRAINTS) for one in section.items()],
        "equity": _equity,
        "holdings": lambda section: section.read(read_holdings, HOLDINGS),
    }


def immunization(study: Section) -> Immunization:
    return study.build(Immunization, **market_readers(study))


def backtest(study: Section) -> Backtest:
    readers = market_readers(study)

    def strategies(section: Section) -> dict[str, Strategy]:
        return {name: section[name].build(Strategy, **readers) for name in section.table}

    return study.build(Backtest, strategies=strategies, scenarios=scenarios, **readers)


def valuation(study: Section) -> Valuation:
    return study.build(Valuation, **market_readers(study))
