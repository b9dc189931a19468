"""How a study spells scenarios and their generators."""

from collections.abc import Callable
from typing import Any

from pensopt.core.registry import register
from pensopt.reading.dnb import read_dnb_scenarios
from pensopt.reading.parsing.encoding import File
from pensopt.reading.scenario_matrices import names_sheet, read_scenario_matrices
from pensopt.reading.scenarios import SCENARIOS, read_scenarios
from pensopt.scenarios.economy import BondFund, Lognormal
from pensopt.scenarios.past_curves import PastCurves
from pensopt.scenarios.processes import Process
from pensopt.scenarios.sets import Generator, Scenarios, ScenarioSet
from pensopt.studies.curves import history_of_curves
from pensopt.studies.section import Section, StudyError, reads
from pensopt.studies.signatures import parameters

_ASSETS: dict[str, Callable[..., Any]] = {"lognormal": Lognormal, "bond-fund": BondFund}

register("scenarios", "file")(ScenarioSet)
register("scenarios", "matrix")(read_scenario_matrices)
register("scenarios", "dnb")(read_dnb_scenarios)
register("scenarios", "history")(PastCurves)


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


@reads(read_scenario_matrices)
def _matrices(section: Section) -> ScenarioSet:
    section.allow(parameters(read_scenario_matrices))
    entries, has_workbook = section["series"], "file" in section
    files: dict[str, Any] = {"file": _file(section, "file")} if has_workbook else {}
    files["series"] = {
        name: entry if names_sheet(entry, has_workbook) else _file(entries, name)
        for name, entry in entries.table.items()
    }
    return _read_once(section, read_scenario_matrices, files)


@reads(read_dnb_scenarios)
def _dnb(section: Section) -> ScenarioSet:
    section.allow(parameters(read_dnb_scenarios))
    return _read_once(section, read_dnb_scenarios, {"file": _file(section, "file")})


def _file(section: Section, key: str) -> File:
    """The file that a `key` names, as one of the study's inputs."""
    if isinstance(section[key].value, dict):
        raise StudyError(
            f"{section[key].place} must be the name of a file or a sheet. If the series' name has "
            'a point in it, put it in quotes, as "spot_0.25".'
        )
    path = section.get(key, str)
    section.context.used.add(path)
    with section.locate_errors():
        return section.context.inputs.file(path)


def _read_once(
    section: Section, reader: Callable[..., ScenarioSet], files: dict[str, Any]
) -> ScenarioSet:
    """Call a `reader` with the `files` that this table names, and with its other keys."""
    options = section.without(*files).arguments(reader)
    with section.locate_errors():
        key = reader, section.place, repr(section.value)
        return section.context.inputs.once(key, lambda: reader(**files, **options))


@reads(PastCurves)
def _past_curves(section: Section) -> PastCurves:
    """The keys of the history stand beside those of the paths."""
    own = [key for key in parameters(PastCurves) if key != "history"]
    history = history_of_curves(section.without(*own))
    options = section.without(*(key for key in section.table if key not in own))
    with section.locate_errors():
        return PastCurves(history, **options.arguments(PastCurves))


@reads(Process)
def _process(section: Section) -> Any:
    process = section.build_chosen_part("scenarios", default="vasicek")
    return section.require_type(Process, process, "a process, such as brownian, gbm or vasicek")


@reads(Lognormal | BondFund)
def _asset(section: Section) -> Any:
    return section.build_kind(_ASSETS, "lognormal")
