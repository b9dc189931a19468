"""A scheme's contributions and benefits as functions of its levers.

Levers are an array of θ, ζ and γ by years 0..T, all 1 in year 0. With Z and G the running products
of ζ and γ, the recursions of accounts and pensions unroll to

    B(t) = G(t) [old(t) + Σ paying(t, x, u) Z(u)/G(u) Σ accruing(x, u, s) θ(s)/Z(s)],

for retirement at age x in year u, on contributions of year s. The two tables depend on the
economy alone, so a projection is two matrix products and its derivatives are one more.
"""

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.core.errors import InputError
from pensopt.models.balance.settings import NdcEconomy
from pensopt.scenarios.population import Demography, Population


class Scheme:
    """Arrays run over years 0..T."""

    def __init__(
        self, population: Population, people: Demography, economy: NdcEconomy, rate: float
    ) -> None:
        horizon = people.actives.shape[1] - 1
        wages = np.asarray(population.salary)[:, None] * people.actives
        wages *= _compounded(1 + economy.path("wage_growth", horizon))
        self.rate = rate
        self.wage_bill: Array = wages.sum(axis=0)
        self.actives: Array = people.actives.sum(axis=0)
        self.pensioners: Array = people.pensioners.sum(axis=0)
        if not (self.wage_bill.all() and self.pensioners[1:].all()):
            raise InputError("a year has no wages or no pensioners. Check the population.")
        self.discount = 1 / _compounded(economy.notional_growth(self.wage_bill))
        self.base_contributions = rate * self.wage_bill
        with np.errstate(divide="ignore"):
            per_head = np.where(self.pensioners > 0, 1 / self.pensioners, np.nan)
        self.replacement_per_benefit: Array = per_head * self.actives / self.wage_bill
        self.debt_per_deficit: Array = self.discount / self.base_contributions[0]
        self.debt_per_deficit[0] = 0

        paid_in = rate * wages
        paid_in[:, 0] = np.multiply(population.actives, population.account)
        ages = np.flatnonzero((people.retiring * people.actives)[:-1].any(axis=1)) + 1
        annuity = _annuities(people.dying, economy.path("annuity_rate", horizon))
        indexed = _compounded(1 + economy.path("indexation", horizon))
        accruing = _accruing(paid_in * self.discount, people, ages)
        accruing /= (annuity[ages] * self.discount)[:, :, None]
        paying = _surviving(people.dying, ages) * (indexed[:, None] / indexed)[:, None, :]
        self._accruing = accruing.reshape(-1, horizon + 1)
        self._paying = paying.reshape(horizon + 1, -1)
        pensions = np.multiply(population.pensioners, population.pension)
        self._old = _run_off(pensions, people.dying) * indexed

    def benefits(self, levers: Array) -> Array:
        notional, indexed = np.cumprod(levers[1:], axis=1)
        awarded = (self._accruing @ (levers[0] / notional)).reshape(-1, len(notional))
        return np.asarray(
            indexed * (self._old + self._paying @ (awarded * (notional / indexed)).ravel())
        )

    def benefit_slopes(self, levers: Array) -> Array:
        """∂B(t)/∂(each lever in each year), as levers x t x year."""
        notional, indexed = np.cumprod(levers[1:], axis=1)
        count, credit = len(notional), levers[0] / notional
        paying = (
            self._paying.reshape(count, -1, count)
            * (indexed[:, None] * notional / indexed)[:, None]
        )
        by_contribution = paying.reshape(count, -1) @ self._accruing * credit
        by_award = np.einsum("txu,xu->tu", paying, (self._accruing @ credit).reshape(-1, count))
        total = indexed * self._old + by_award.sum(axis=1)
        by_product = np.array([by_award - by_contribution, np.diag(total) - by_award])
        # A year's ζ or γ is a factor of the running product in that year and all later ones.
        by_factor = np.cumsum(by_product[:, :, ::-1], axis=2)[:, :, ::-1]
        return np.asarray(np.concatenate([by_contribution[None], by_factor]) / levers[:, None, :])


def _compounded(growth: Array) -> Array:
    return np.append(1.0, np.cumprod(growth))


def _annuities(dying: Array, rate: Array) -> Array:
    """ä(x, t), on year t's mortality and rate."""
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
        retired[:, year + 1] = accounts[ages - 1] * people.retiring[ages - 1, year, None]
        accounts[1:] = (accounts * people.staying[:, year, None])[:-1]
        accounts[0] = 0
    return retired


def _surviving(dying: Array, ages: Indices) -> Array:
    """Year x retirement age x retirement year: the share still alive."""
    years = dying.shape[1]
    living = np.vstack([1 - dying[:-1], np.zeros((1, years))])
    alive = np.zeros((years, len(ages), years))
    for year in range(1, years):
        reached = np.minimum(ages[:, None] + year - 1 - np.arange(year), len(dying) - 1)
        alive[year, :, :year] = alive[year - 1, :, :year] * living[reached, year - 1]
        alive[year, :, year] = 1
    return alive


def _run_off(pensions: Array, dying: Array) -> Array:
    """The total of today's pensions still in payment each year."""
    totals = np.empty(dying.shape[1])
    for year in range(len(totals)):
        totals[year] = pensions.sum()
        pensions = np.append(0, (pensions * (1 - dying[:, year]))[:-1])
    return totals
