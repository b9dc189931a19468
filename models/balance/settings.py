"""The economy that a scheme lives in, what it is penalized for, and its limits."""

from dataclasses import dataclass, fields
from typing import Literal, TypeAlias, get_args

import numpy as np

from pensopt.core.checks import Array, Numbers, choice, number, numbers, settle, yearly_rate
from pensopt.core.errors import InputError
from pensopt.core.labelled import by_year
from pensopt.core.reprs import Brief

Lever: TypeAlias = Literal["contribution", "notional", "indexation"]
NotionalRule: TypeAlias = Literal["canonical", "wage-growth", "wage-bill", "gdp"]
LEVERS: tuple[Lever, ...] = get_args(Lever)

_GDP_YEARS = 5


@dataclass(frozen=True, eq=False)
class NdcEconomy(Brief):
    """Yearly rates, each a number or a list for years 0..T-1, and the notional rate's rule."""

    workforce_growth: Numbers = 0.0
    wage_growth: Numbers = 0.015
    indexation: Numbers = 0.0
    annuity_rate: Numbers = 0.015
    notional_rate: NotionalRule = "canonical"
    gdp_growth: Numbers | None = None
    notional_floor: float | None = None

    def __post_init__(self) -> None:
        choice("notional_rate", self.notional_rate, get_args(NotionalRule))
        if (self.notional_rate == "gdp") != (self.gdp_growth is not None):
            raise InputError('gdp_growth and notional_rate = "gdp" go together. Give both.')
        if self.notional_floor is not None:
            yearly_rate("notional_floor", self.notional_floor)
        for name in ("workforce_growth", "wage_growth", "indexation", "annuity_rate", "gdp_growth"):
            settle(self, **{name: by_year(name, getattr(self, name), first=0)})

    def path(self, name: str, horizon: int) -> Array:
        return numbers(f"economy.{name}", getattr(self, name), horizon, above=-0.5, below=0.5)

    def notional_growth(self, wage_bill: Array) -> Array:
        """1 + g for years 0..T-1."""
        horizon = len(wage_bill) - 1
        growth = 1 + self.path("wage_growth", horizon)
        if self.notional_rate == "canonical":
            growth = growth * (1 + self.path("workforce_growth", horizon))
        elif self.notional_rate == "wage-bill":
            growth = wage_bill[1:] / wage_bill[:-1]
        elif self.notional_rate == "gdp":  # the first years average what there is
            logs, window = np.log1p(self.path("gdp_growth", horizon)), np.ones(_GDP_YEARS)
            counts = np.minimum(np.arange(1, horizon + 1), _GDP_YEARS)
            growth = np.exp(np.convolve(logs, window)[:horizon] / counts)
        return (
            growth if self.notional_floor is None else np.maximum(growth, 1 + self.notional_floor)
        )


@dataclass(frozen=True)
class Penalty:
    """Σ over years 1..T of ψ₁ max(r* - replacement rate, 0) + ψ₂ max(contribution rate - P*, 0)."""

    adequacy_weight: float = 0.5
    contribution_weight: float = 0.5
    replacement_floor: float = 0.536
    contribution_cap: float = 0.315

    def __post_init__(self) -> None:
        number("adequacy_weight", self.adequacy_weight, at_least=0)
        number("contribution_weight", self.contribution_weight, at_least=0)
        number("replacement_floor", self.replacement_floor, at_least=0, at_most=2)
        number("contribution_cap", self.contribution_cap, at_least=0, at_most=1)

    def of(self, replacement_rate: Array, contribution_rate: Array) -> Array:
        """Each year's penalty, from its two rates as decimals by years 1..T.

        A subclass may override it. Its formula is then minimized by the nonlinear solvers, and
        should be smooth apart from kinks at `replacement_floor` and `contribution_cap`.
        """
        shortfall = np.maximum(self.replacement_floor - replacement_rate, 0)
        excess = np.maximum(contribution_rate - self.contribution_cap, 0)
        return self.adequacy_weight * shortfall + self.contribution_weight * excess


@dataclass(frozen=True)
class Limits:
    """A lever stays within 1 ± its range, and its ratio to the period before within 1 ± its step.

    |latent debt| is in years of today's contributions; the deficit ratio holds in years 1..T.
    """

    latent_debt: float = 0.001
    deficit_ratio: float = 0.05
    contribution_range: float = 0.15
    notional_range: float = 0.05
    indexation_range: float = 0.05
    contribution_step: float = 0.05
    notional_step: float = 0.01
    indexation_step: float = 0.01

    def __post_init__(self) -> None:
        number("latent_debt", self.latent_debt, at_least=0)
        number("deficit_ratio", self.deficit_ratio, above=-1)
        for limit in fields(self)[2:]:
            number(limit.name, getattr(self, limit.name), at_least=0, below=1)

    def of(self, lever: Lever) -> tuple[float, float]:
        """The lever's range and step."""
        return getattr(self, f"{lever}_range"), getattr(self, f"{lever}_step")
