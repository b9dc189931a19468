"""Calibration as a model, so that it can be a study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal, cast, get_args

import pandas as pd

from pensopt.core.checks import choice
from pensopt.core.errors import InputError
from pensopt.core.registry import Holds, register
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.core.result import Scalar
from pensopt.finance.curve_history import CurveHistory
from pensopt.finance.curves import Curve, check_curve
from pensopt.models.base import Evaluation, Report
from pensopt.models.mortality_report import report_fit
from pensopt.scenarios.calibration import Fit, ProcessName, calibrate
from pensopt.scenarios.demography.experience import MortalityHistory
from pensopt.scenarios.demography.trend_fitting import TrendName, fit_mortality
from pensopt.scenarios.rates.nelson_siegel import FACTORS
from pensopt.scenarios.sets import ScenarioSet


@register("model", "calibration")
@dataclass(frozen=True, eq=False)
class Calibration(Evaluation):
    """Fit a random process to a history, and report its parameters with their standard errors.

    It is `calibrate` as a model, so that it can be a study, and it fits trends of mortality too.
    Levels and deaths are fitted by exact maximum likelihood, returns by their moments, and curves
    by least squares.

    Args:
        process: `gbm` for a price, `vasicek` or `cir` for a short interest rate, `assets` for a
            table of returns, `nelson-siegel` for whole yield curves, or `lee-carter` or `cbd`
            (Cairns-Blake-Dowd) for mortality.
        history: the observations, as one path with times in years. Rates and returns are decimals.
            For mortality, deaths and exposures by age and year. For `nelson-siegel`, a curve for
            each day, with the keys `rates` (`spot` or `par`) and `compounding`.
        curve: for a short rate, the yield curve of the starting day, to which the risk premium is
            then fitted.
        rate: the short rate to start from, as a yearly decimal. By default, the history's last.
        ages: for mortality, the first and the last age to fit, in years. By default all.
        years: for mortality, the first and the last calendar year to fit. By default all.
        drop_cohorts: for mortality, how many of the oldest years of birth, and of the youngest, get
            no weight.
        decay: for `nelson-siegel`, how fast the effects of the slope and the curvature fade with
            the term, per year. By default 0.7308.
    """

    name: ClassVar[str] = "calibration"
    imports = ("scipy.stats",)

    process: Literal[ProcessName, TrendName]
    history: Annotated[ScenarioSet | MortalityHistory | CurveHistory, Holds("history")]
    curve: Curve | None = None
    rate: float | None = None
    ages: Sequence[int] | None = field(default=None, metadata=SHOWN_IF_SET)
    years: Sequence[int] | None = field(default=None, metadata=SHOWN_IF_SET)
    drop_cohorts: int = field(default=0, metadata=SHOWN_IF_SET)
    decay: float | None = field(default=None, metadata=SHOWN_IF_SET)

    def evaluate(self) -> Report:
        check_curve("curve", self.curve)
        choice("process", self.process, (*get_args(ProcessName), *get_args(TrendName)))
        if self.process in get_args(TrendName):
            return self._fit_trend(cast(TrendName, self.process))
        return self._fit_process(cast(ProcessName, self.process))

    def _fit_trend(self, process: TrendName) -> Report:
        if self.curve is not None or self.rate is not None:
            raise InputError("curve and rate belong to a short-rate model. Remove them.")
        if self.decay is not None:
            raise InputError("decay belongs to nelson-siegel. Remove it.")
        history = cast(MortalityHistory, self.history)  # any other is refused there
        return report_fit(fit_mortality(process, history, self.ages, self.years, self.drop_cohorts))

    def _fit_process(self, process: ProcessName) -> Report:
        history = self.history
        if isinstance(history, MortalityHistory):
            raise InputError(f"{process} cannot be fitted to deaths. Choose lee-carter or cbd.")
        if self.ages is not None or self.years is not None or self.drop_cohorts:
            raise InputError(
                "ages, years and drop_cohorts belong to lee-carter and cbd. Remove them, and "
                "choose a period with the history's `where`."
            )
        fit = calibrate(process, history, self.curve, self.rate, self.decay)
        values: dict[str, Scalar] = {"process": self.process, "observations": fit.observations}
        if isinstance(history, CurveHistory):
            return Report({**values, **(fit.values or {})}, _nelson_siegel_tables(fit))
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


def _nelson_siegel_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables of a fit to whole curves. `generator` has the keys for a study to draw from it."""
    assert fit.factors is not None
    assert fit.curve_fit is not None
    model = fit.generator
    keys = {"factor": FACTORS, "mean": model.mean, "start": model.start}
    for key, matrix in (("persistence", model.persistence), ("covariance", model.covariance)):
        keys |= {f"{key}_{name}": column for name, column in zip(FACTORS, matrix.T, strict=True)}
    return {
        "parameters": fit.parameters,
        "generator": pd.DataFrame(keys),
        "factors": fit.factors,
        "curve": fit.curve_fit,
    }
