"""Calibration as a model, so that it can be a study."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import pandas as pd

from pensopt.core.curves import Curve
from pensopt.core.registry import Holds, register
from pensopt.core.result import Scalar
from pensopt.models.base import Evaluation, Report
from pensopt.scenarios.calibration import ProcessName, calibrate
from pensopt.scenarios.sets import ScenarioSet


@register("model", "calibration")
@dataclass(frozen=True, eq=False)
class Calibration(Evaluation):
    """Takes the arguments of `calibrate`."""

    name: ClassVar[str] = "calibration"
    imports = ("scipy.stats",)

    process: ProcessName
    history: Annotated[ScenarioSet, Holds("history")]
    curve: Curve | None = None
    rate: float | None = None

    def evaluate(self) -> Report:
        fit, history = calibrate(self.process, self.history, self.curve, self.rate), self.history
        values: dict[str, Scalar] = {"process": self.process, "observations": fit.observations}
        if self.process != "assets":
            values |= dict(
                zip(fit.parameters["parameter"], fit.parameters["estimate"], strict=True)
            )
            values[fit.generator.label if self.process != "gbm" else "start"] = (
                fit.generator.initial_value
            )
            values["log_likelihood"] = fit.log_likelihood
        observed = pd.DataFrame(history.values[0], columns=history.series)
        observed.insert(0, "time", history.time, allow_duplicates=True)
        tables = {"parameters": fit.parameters, "history": observed}
        return Report(
            values, tables if fit.curve_fit is None else tables | {"curve": fit.curve_fit}
        )
