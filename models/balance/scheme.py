"""A scheme's contributions and benefits as functions of its levers.

The levers are θ on contributions, ζ on the growth of accounts and γ on the indexation of pensions:
an array of the three by years 0..T, all 1 in year 0. With Z and G the running products of ζ and γ,
the recursions of accounts and pensions unroll to the benefits

    B(t) = G(t) [old(t) + Σ paying(t, x, u) Z(u)/G(u) Σ accruing(x, u, s) θ(s)/Z(s)],

for retirement at age x in year u, on contributions of year s. The two tables depend on the
economy alone, so a projection is two matrix products and its derivatives are one more.
"""

from functools import cached_property

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.core.errors import InputError
from pensopt.models.balance.settings import NdcEconomy
from pensopt.scenarios.demography.population import Demography, Population
from pensopt.scenarios.demography.retirement import extend_salaries


class Scheme:
    """A scheme's members, wages and rates by years 0..T, before any lever is set.

    Args:
        population: the members by age, in year 0.
        people: their numbers and probabilities, projected by age and year.
        economy: the yearly rates of growth, indexation and interest.
        rate: the share of wages that is paid in, as a decimal.
        divisor_every: the whole years for which the price of a new pension stays as it is.
    """

    def __init__(
        self,
        population: Population,
        people: Demography,
        economy: NdcEconomy,
        rate: float,
        divisor_every: int = 1,
    ) -> None:
        horizon, salary = people.actives.shape[1] - 1, np.asarray(population.salary)
        if people.retirement_delay is not None:
            salary = extend_salaries(salary)
        wages = salary[:, None] * people.actives
        wages *= _compound(1 + economy.path("wage_growth", horizon))
        self.rate, self.people, self.wages = rate, people, wages
        self.wage_bill: Array = wages.sum(axis=0)
        self.actives: Array = people.actives.sum(axis=0)
        self.pensioners: Array = people.pensioners.sum(axis=0)
        if not (self.wage_bill.all() and self.pensioners[1:].all()):
            raise InputError("a year has no wages or no pensioners. Check the population.")
        self.notional_growth = economy.notional_growth(self.wage_bill)  # 1 + g, by years 0..T-1
        self.indexation = economy.pension_growth(self.wage_bill)  # likewise
        self.discount = 1 / _compound(self.notional_growth)
        self.base_contributions = rate * self.wage_bill
        with np.errstate(divide="ignore"):
            per_head = np.where(self.pensioners > 0, 1 / self.pensioners, np.nan)
        self.replacement_per_benefit: Array = per_head * self.actives / self.wage_bill
        self.debt_per_deficit: Array = self.discount / self.base_contributions[0]
        self.debt_per_deficit[0] = 0
        # The rest run over ages.
        annuities = _annuities(people.dying, economy.path("annuity_rate", horizon))
        revised = [year - year % divisor_every for year in range(horizon + 1)]
        self.annuity: Array = annuities.take(revised, axis=1)  # the divisor of a new pension
        self.first_accounts: Array = np.multiply(population.actives, population.account)
        self.first_pensions: Array = np.multiply(population.pensioners, population.pension)

    @cached_property
    def _ages(self) -> Indices:
        """The positions of the ages at which a pension can start, as so many ages x years."""
        retires = (self.people.retiring * self.people.actives)[:-1] > 0
        if self.people.retirement_delay is None:
            ages = np.flatnonzero(retires.any(axis=1)) + 1
            return np.repeat(ages[:, None], retires.shape[1], axis=1)
        # A delay moves them. Each year's own, padded with idle ones, keep the tables as small.
        ages = np.argsort(~retires, axis=0, kind="stable")[: retires.sum(axis=0).max()] + 1
        return np.roll(ages, 1, axis=1)  # a pension starts in the year after

    @cached_property
    def _accruing(self) -> Array:
        """The first pension that each year's contributions buy, as awards x contribution years.

        The awards run by retirement year and then age, as do the columns of `_paying`.
        """
        paid_in = self.rate * self.wages
        paid_in[:, 0] = self.first_accounts
        accruing = _accruing(paid_in * self.discount, self.people, self._ages)
        accruing /= (np.take_along_axis(self.annuity, self._ages, 0) * self.discount)[:, :, None]
        return accruing.swapaxes(0, 1).reshape(-1, len(self.discount))

    @cached_property
    def _paying(self) -> Array:
        """Years x awards: what is paid in that year for each unit of first pension."""
        indexed = _compound(self.indexation)
        paying = _surviving(self.people.dying, self._ages) * (indexed[:, None] / indexed)[:, None]
        return np.asarray(paying.swapaxes(1, 2).reshape(len(indexed), -1))

    @cached_property
    def _old(self) -> Array:
        """What is paid in each year to those who already had a pension in year 0."""
        return _run_off(self.first_pensions, self.people.dying) * _compound(self.indexation)

    def benefits(self, levers: Array) -> Array:
        """The pensions paid in years 0..T, in money, for the three `levers` by year."""
        notional, indexed = np.cumprod(levers[1:], axis=1)
        awards = self._awards(levers[0] / notional, notional / indexed)
        return np.asarray(indexed * (self._old + self._paying @ awards.ravel()))

    def _awards(self, credit: Array, awarding: Array) -> Array:
        """Retirement year x age: the first pension, over G."""
        return np.asarray((self._accruing @ credit).reshape(len(credit), -1) * awarding[:, None])

    def benefit_slopes(self, levers: Array, moves: Array) -> Array:
        """The change in B(t), as t x moves, per unit of each of the `moves` in the `levers`.

        `moves` are θ, ζ and γ x moves x years.
        """
        notional, indexed = np.cumprod(levers[1:], axis=1)
        credit, awarding = levers[0] / notional, notional / indexed
        awards = self._awards(credit, awarding)
        # In logarithms. A year's ζ or γ is a factor of the running product from that year on.
        theta = (moves[0] / levers[0]).T
        zeta, gamma = np.cumsum(moves[1:] / levers[1:, None], axis=2).swapaxes(1, 2)
        slopes: Array = (self._old + self._paying @ awards.ravel())[:, None] * gamma

        # Nothing changes before the first year that moves, which spares a review the past.
        later = slice(int(np.argmax(moves.any(axis=(0, 1)))), None)
        later_awards, count = slice(later.start * len(self._ages), None), moves.shape[1]
        changes = self._accruing[later_awards, later] @ (credit[:, None] * (theta - zeta))[later]
        changes = changes.reshape(*awards[later].shape, count)
        changes *= awarding[later, None, None]
        changes += awards[later, :, None] * (zeta - gamma)[later, None]
        slopes[later] += self._paying[later, later_awards] @ changes.reshape(-1, count)
        return np.asarray(slopes * indexed[:, None])


def _compound(growth: Array) -> Array:
    """What 1 grows to by each year from 0, under a yearly factor of `growth`."""
    return np.append(1.0, np.cumprod(growth))


def _annuities(dying: Array, rate: Array) -> Array:
    """Ages x years: the value of 1 a year for life, on that year's mortality and rate."""
    factor = (1 - dying) / (1 + np.append(rate, rate[-1]))
    annuity = np.ones_like(dying)
    for age in reversed(range(len(dying) - 1)):
        annuity[age] += factor[age] * annuity[age + 1]
    return annuity


def _accruing(paid_in: Array, people: Demography, ages: Indices) -> Array:
    """Retirement age x year x contribution year: the discounted account that retires."""
    years = paid_in.shape[1]
    accounts, retired = np.zeros((len(paid_in), years)), np.zeros((len(ages), years, years))
    for year in range(years - 1):
        accounts[:, year] = paid_in[:, year]
        leaving = ages[:, year + 1] - 1
        retired[:, year + 1] = accounts[leaving] * people.retiring[leaving, year, None]
        accounts[1:] = (accounts * people.staying[:, year, None])[:-1]
        accounts[0] = 0
    return retired


def _surviving(dying: Array, ages: Indices) -> Array:
    """Year x retirement age x retirement year: the share still alive."""
    year = np.arange(dying.shape[1])
    paid_for = year[:, None, None] - year  # years since the pension began
    age = np.clip(ages + paid_for - 1, 0, len(dying) - 1)
    survived = _living(dying)[age, year[:, None, None] - 1]
    return np.asarray(np.cumprod(np.where(paid_for > 0, survived, 1.0), axis=0) * (paid_for >= 0))


def _run_off(pensions: Array, dying: Array) -> Array:
    """The total of today's pensions still in payment each year."""
    year = np.arange(dying.shape[1] - 1)
    age = np.minimum(np.arange(len(dying))[:, None] + year, len(dying) - 1)
    return np.append(pensions.sum(), pensions @ np.cumprod(_living(dying)[age, year], axis=1))


def _living(dying: Array) -> Array:
    """Ages x years: the chance of living another year. Nobody outlives the last age."""
    return np.vstack([1 - dying[:-1], np.zeros((1, dying.shape[1]))])
