"""The `[scenarios]` of a study, and the studies about scenarios themselves."""

from collections.abc import Callable
from typing import Any

from pensopt.models.calibration import Calibration
from pensopt.models.simulation import ShortRateSimulation, Simulation
from pensopt.reading.scenarios import HISTORY, SCENARIOS, read_history, read_scenarios
from pensopt.scenarios.bootstrap import Bootstrap
from pensopt.scenarios.economy import BondFund, Economy, Lognormal
from pensopt.scenarios.processes import GBM, Brownian
from pensopt.scenarios.sets import Scenarios
from pensopt.studies.curves import SHORT_RATES, curve
from pensopt.studies.section import Section

_PROCESSES: dict[str, Callable[..., Any]] = {"brownian": Brownian, "gbm": GBM, **SHORT_RATES}
_ASSETS: dict[str, Callable[..., Any]] = {"lognormal": Lognormal, "bond-fund": BondFund}
_KINDS = {"file": None, "economy": Economy, "bootstrap": Bootstrap, **_PROCESSES}


def scenarios(section: Section) -> Scenarios:
    if isinstance(section.value, str) and "." in section.value:
        return section.read(read_scenarios, SCENARIOS)
    is_table = isinstance(section.value, dict) and ("file" in section or "scenario" in section)
    factory, rest = section.kind(_KINDS, "file" if is_table else None)
    if factory is None:
        return rest.read(read_scenarios, SCENARIOS)

    def process(one: Section) -> Any:
        return one.choose(_PROCESSES, "vasicek", initial=curve)

    readers: dict[str, Callable[[Section], Any]] = {
        "initial": curve,
        "history": lambda one: one.read(read_history, HISTORY, holds="returns"),
        "assets": lambda all: {name: all[name].choose(_ASSETS, "lognormal") for name in all.table},
        "inflation": process,
        "wage_growth": process,
    }
    if factory is Economy:
        readers["rate"] = lambda one: one.choose(SHORT_RATES, initial=curve)
    built: Scenarios = rest.build(factory, **readers)
    return built


def simulation(study: Section) -> Simulation:
    return study.build(Simulation, scenarios=scenarios)


def short_rate(study: Section) -> ShortRateSimulation:
    return study.build(ShortRateSimulation, curve=curve)


def calibration(study: Section) -> Calibration:
    holds = {"gbm": "levels", "assets": "returns"}.get(study.get("process", str), "rates")
    return study.build(
        Calibration, history=lambda one: one.read(read_history, HISTORY, holds=holds), curve=curve
    )
