"""The economy that a scheme lives in, what it is penalized for, and its limits."""

from dataclasses import dataclass, fields
from typing import Literal, TypeAlias, get_args

import numpy as np

from pensopt.core.alignment import by_year
from pensopt.core.checks import (
    Array,
    Numbers,
    choice,
    number,
    numbers,
    set_frozen_fields,
    yearly_rate,
)
from pensopt.core.errors import InputError, show
from pensopt.core.reprs import Brief

Lever: TypeAlias = Literal["contribution", "notional", "indexation"]
NotionalRule: TypeAlias = Literal["canonical", "wage-growth", "wage-bill", "gdp"]
LEVERS: tuple[Lever, ...] = get_args(Lever)

_GDP_YEARS = 5


@dataclass(frozen=True, eq=False)
class NdcEconomy(Brief):
    """The economic forecast for a pay-as-you-go scheme with notional accounts.

    Each rate is a yearly decimal: one number, or a list for years 0..T-1, where T is the model's
    horizon.

    Args:
        workforce_growth: the growth in the number of active members.
        wage_growth: the growth in wages per person.
        indexation: the rise in pensions that are being paid, before its lever. It may instead be
            `notional`, as in Sweden: 1 + the rise is then (1 + the notional rate) / (1 +
            `annuity_rate`).
        annuity_rate: the interest that is assumed when an account is turned into a pension.
        notional_rate: the rule for the interest on accounts and on the buffer fund. `canonical`
            compounds the growth of the workforce and of wages. `wage-growth` is that of wages
            alone, `wage-bill` that of their total, and `gdp` the five-year geometric mean of
            `gdp_growth`.
        gdp_growth: the growth of the economy. It is given only with the rule `gdp`.
        notional_floor: the least notional rate, as one yearly decimal. By default there is none.
    """

    workforce_growth: Numbers = 0.0
    wage_growth: Numbers = 0.015
    indexation: Numbers | Literal["notional"] = 0.0
    annuity_rate: Numbers = 0.015
    notional_rate: NotionalRule = "canonical"
    gdp_growth: Numbers | None = None
    notional_floor: float | None = None

    def __post_init__(self) -> None:
        choice("notional_rate", self.notional_rate, get_args(NotionalRule))
        if (self.notional_rate == "gdp") != (self.gdp_growth is not None):
            raise InputError('gdp_growth and notional_rate = "gdp" go together. Give both.')
        if isinstance(self.indexation, str) and not self.has_notional_indexation:
            raise InputError(
                f'indexation is a rate, a list of rates or "notional", not {show(self.indexation)}.'
            )
        if self.notional_floor is not None:
            yearly_rate("notional_floor", self.notional_floor)
        for name in ("workforce_growth", "wage_growth", "indexation", "annuity_rate", "gdp_growth"):
            set_frozen_fields(self, **{name: by_year(name, getattr(self, name), first=0)})

    @property
    def has_notional_indexation(self) -> bool:
        """Whether pensions follow the notional rate, so that `indexation` is no rate of its own."""
        return isinstance(self.indexation, str) and self.indexation == "notional"

    def path(self, name: str, horizon: int) -> Array:
        """One of the rates, year by year.

        Args:
            name: which one, such as `wage_growth`.
            horizon: T, the number of years.

        Returns:
            A yearly decimal for each of years 0..T-1.
        """
        if name == "indexation" and self.has_notional_indexation:
            raise InputError("notional indexation depends on the wages. Use pension_growth.")
        return numbers(f"economy.{name}", getattr(self, name), horizon, above=-0.5, below=0.5)

    def notional_growth(self, wage_bill: Array) -> Array:
        """What 1 in an account grows to in each year, before any lever.

        Args:
            wage_bill: the total of all wages in each of years 0..T, in money.

        Returns:
            1 + the notional rate, for each of years 0..T-1.
        """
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

    def pension_growth(self, wage_bill: Array) -> Array:
        """What a pension of 1 grows to in each year, before any lever.

        Args:
            wage_bill: the total of all wages in each of years 0..T, in money.

        Returns:
            1 + the indexation, for each of years 0..T-1.
        """
        horizon = len(wage_bill) - 1
        if self.has_notional_indexation:
            return self.notional_growth(wage_bill) / (1 + self.path("annuity_rate", horizon))
        return 1 + self.path("indexation", horizon)


@dataclass(frozen=True)
class Penalty:
    """What low pensions and high contributions cost, which a balancing model minimizes.

    Each of years 1..T, to the horizon, adds adequacy_weight × max(replacement_floor - r, 0) +
    contribution_weight × max(c - contribution_cap, 0). r is that year's replacement rate, the
    average pension over the average wage, and c its contribution rate.

    Args:
        adequacy_weight: the cost per unit by which the replacement rate is below its floor.
        contribution_weight: the cost per unit by which the contribution rate is above its cap.
        replacement_floor: the replacement rate below which there is a cost, as a decimal.
        contribution_cap: the contribution rate above which there is a cost, as a decimal of wages.
    """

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
        """Work out each year's penalty.

        A subclass may override it. Its formula is then minimized by the nonlinear solvers, and
        should be smooth apart from kinks at `replacement_floor` and `contribution_cap`.

        Args:
            replacement_rate: the average pension over the average wage, as decimals by years 1..T.
            contribution_rate: the share of wages that is paid in, as decimals by years 1..T.

        Returns:
            The penalty of each of those years. Their sum is minimized.
        """
        shortfall = np.maximum(self.replacement_floor - replacement_rate, 0)
        excess = np.maximum(contribution_rate - self.contribution_cap, 0)
        return self.adequacy_weight * shortfall + self.contribution_weight * excess


@dataclass(frozen=True)
class Limits:
    """What a balanced scheme must keep to: limits on its deficits, and on moving its levers.

    A lever is a factor that is 1 at rest. It stays within 1 ± its range, and its ratio to its value
    in the period before stays within 1 ± its step. Ranges and steps are decimals below 1.

    Args:
        latent_debt: the largest size, of either sign, of the present value of benefits less
            contributions up to the horizon. It is in years of today's contributions.
        deficit_ratio: the most by which benefits may exceed contributions in each year after today,
            as a decimal share of that year's contributions.
        contribution_range: the range of the lever on the contribution rate.
        notional_range: the range of the lever on the yearly growth of accounts.
        indexation_range: the range of the lever on the yearly growth of pensions.
        contribution_step: the step of the lever on the contribution rate.
        notional_step: the step of the lever on the yearly growth of accounts.
        indexation_step: the step of the lever on the yearly growth of pensions.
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
        """Look up the limits on one lever.

        Args:
            lever: `contribution`, `notional` or `indexation`.

        Returns:
            Its range, the most that it may differ from 1, and its step, the most that its ratio to
                the period before may differ from 1. Both are decimals.
        """
        return getattr(self, f"{lever}_range"), getattr(self, f"{lever}_step")
