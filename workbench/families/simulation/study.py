"""How a study spells the history of a calibration, which depends on the process to be fitted."""

from typing import get_args

from pensopt.core.registry import Holds
from pensopt.finance.curve_history import CurveHistory
from pensopt.reading.scenarios import HISTORY, read_history
from pensopt.scenarios.demography.experience import MortalityHistory
from pensopt.scenarios.demography.trend_fitting import TrendName
from pensopt.scenarios.sets import ScenarioSet
from pensopt.studies.curves import history_of_curves
from pensopt.studies.mortality import mortality_history
from pensopt.studies.section import Section, reads

_HISTORIES = {"gbm": "levels", "vasicek": "rates", "cir": "rates"}


@reads(Holds("history"))
def _history(section: Section) -> ScenarioSet | MortalityHistory | CurveHistory:
    process = section.nearest("process")
    name = str(process and process.value)
    if name in get_args(TrendName):
        return mortality_history(section)
    if name == "nelson-siegel":
        return history_of_curves(section)
    return section.read(read_history, HISTORY, holds=_HISTORIES.get(name, "returns"))
