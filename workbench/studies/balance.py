"""How a study spells a population, and the scheme that has a bundled one by default."""

from dataclasses import replace

from pensopt.bundled import FOLDER
from pensopt.models.balance.model import NdcBalance
from pensopt.reading.people import POPULATION, read_population
from pensopt.scenarios.population import Population
from pensopt.studies.section import Section, reads

_DEFAULT = FOLDER / "ndc-population.csv"


@reads(Population)
def _population(section: Section) -> Population:
    if section.value is None:
        return section.context.inputs.once("population", lambda: read_population(_DEFAULT))
    return section.read(read_population, POPULATION)


@reads(NdcBalance)
def _scheme(section: Section) -> NdcBalance:
    if "population" not in section:
        section = replace(section, value=section.value | {"population": None})
    return section.build(NdcBalance)
