"""How a study spells scenarios and their generators."""

from collections.abc import Callable
from typing import Any

from pensopt.core.registry import register
from pensopt.reading.scenarios import SCENARIOS, read_scenarios
from pensopt.scenarios.economy import BondFund, Lognormal
from pensopt.scenarios.processes import Process
from pensopt.scenarios.sets import Generator, Scenarios, ScenarioSet
from pensopt.studies.section import Section, reads

_ASSETS: dict[str, Callable[..., Any]] = {"lognormal": Lognormal, "bond-fund": BondFund}

register("scenarios", "file")(ScenarioSet)


@reads(Scenarios, Scenarios | None)
def _scenarios(section: Section) -> Any:
    if isinstance(section.value, str) and "." in section.value:
        return _scenario_set(section)
    is_table = isinstance(section.value, dict) and ("file" in section or "scenario" in section)
    scenarios = section.build_chosen_part("scenarios", default="file" if is_table else None)
    return section.require_type(
        Scenarios, scenarios, "a ScenarioSet, or an object with a generate method"
    )


@reads(Generator)
def _generator(section: Section) -> Any:
    return section.require_type(Generator, _scenarios(section), "a generator, such as economy")


@reads(ScenarioSet)
def _scenario_set(section: Section) -> ScenarioSet:
    if isinstance(section.value, dict) and section.value.get("kind") == "file":
        section = section.without("kind")
    return section.read(read_scenarios, SCENARIOS)


@reads(Process)
def _process(section: Section) -> Any:
    process = section.build_chosen_part("scenarios", default="vasicek")
    return section.require_type(Process, process, "a process, such as brownian, gbm or vasicek")


@reads(Lognormal | BondFund)
def _asset(section: Section) -> Any:
    return section.build_kind(_ASSETS, "lognormal")
