"""Studies of a notional-account scheme."""

from dataclasses import replace

from pensopt.bundled import FOLDER
from pensopt.models.balance.model import NdcBalance
from pensopt.reading.people import POPULATION, read_population
from pensopt.studies.mortality import life_table
from pensopt.studies.section import Section


def ndc_balance(study: Section) -> NdcBalance:
    def population(section: Section) -> object:
        if section.value is None:
            return study.context.inputs.once("population", lambda: read_population(_DEFAULT))
        return section.read(read_population, POPULATION)

    study = replace(study, value={"population": None} | study.value)
    return study.build(
        NdcBalance, population=population, life_table=life_table, active_life_table=life_table
    )


_DEFAULT = FOLDER / "ndc-population.csv"
