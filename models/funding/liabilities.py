"""What the liabilities pay, and are worth, in each year of each path.

A linked amount includes the expected level G of its index. Seen from year t, one that is due at u
is multiplied by I(s)/G(s), where s = min(t, u) and I is the level on the path. The index is that
of prices, or that of an `Increase`, whose cap and floor then act on each year of each path.
"""

from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, warn
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import DiscountCurve
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.finance.projectors import Combination, IndexedSchedule, Term, show_increases
from pensopt.finance.time_axis import INSTANT, LONGEST
from pensopt.models.funding.curves import Discount
from pensopt.scenarios.economy import Economy
from pensopt.scenarios.sets import Scenarios


@dataclass(frozen=True, eq=False)
class LinkedPart:
    """The `amount` of each flow that follows one index: prices, or else an `increase`."""

    amount: Array
    inflation: Inflation
    increase: Increase | None = None
    wedge: float = 0.0

    def expected_level(self, time: Array) -> Array:
        """G at each `time`."""
        if self.increase is None:
            return self.inflation.growth(time)
        return self.increase.growth(self.inflation, time, self.wedge)[0]

    def log_levels(self, rates: Array) -> Array:
        """ln I as (years + 1) x paths, from each year's inflation as years x paths."""
        if (increase := self.increase) is not None:
            floor = -np.inf if increase.floor is None else increase.floor
            rates = np.clip((1 + rates) / (1 + self.wedge) - 1, floor, increase.cap)
            rates += increase.margin
        if np.any(rates <= -1):
            raise InputError(
                f"in some year of the scenarios, linked payments change by {rates.min():.0%}. "
                "Give the series inflation as a decimal, above -1."
            )
        return np.vstack([np.zeros(rates.shape[1]), np.cumsum(np.log1p(rates), axis=0)])


@dataclass(frozen=True, eq=False)
class SplitFlows:
    """Some `flows`, with their linked `parts`."""

    flows: CashFlows
    parts: tuple[LinkedPart, ...] = ()

    @property
    def fixed(self) -> Array:
        """The money within each flow that follows no index."""
        return np.asarray(self.flows.amount - sum(part.amount for part in self.parts))

    def value(self, years: int, discount: Discount, rates: Array) -> tuple[Array, Array]:
        """Each year's payment and liability, as (years + 1) x paths.

        A payment gathers the flows since the year before, carried at that year's forward rates.
        `rates` is each year's inflation as years x paths. With no linked parts it needs no rows.
        """
        due, dates = self.flows.time, np.arange(years + 1.0)
        paid = np.searchsorted(due, dates + INSTANT, side="right")  # how many flows, by each year
        amounts = np.column_stack([self.fixed, *(part.amount for part in self.parts)])
        # The fixed amounts come first, and follow an index that stays at 1.
        fixed_level = np.zeros((years + 1, rates.shape[1]))
        log_level = np.array([fixed_level, *(part.log_levels(rates) for part in self.parts)])
        surprise = np.exp(log_level) / self._expected_levels(dates)[:, :, None]
        real = amounts.T / self._expected_levels(due)

        payment, liability = np.zeros((2, *fixed_level.shape))
        payment[0] = amounts[: paid[0]].sum()
        for year, first in enumerate(paid):
            factors = discount(year, np.append(due[first:] - year, 1.0))
            values = factors[:, :-1] @ amounts[first:]
            liability[year] = (values.T * surprise[:, year]).sum(axis=0)
            if year < years:
                coming = slice(first, paid[year + 1])
                carry = factors[:, : coming.stop - first] / factors[:, -1:]
                share = due[coming] - year
                levels = np.exp(log_level[:, year : year + 2].swapaxes(1, 2) @ [1 - share, share])
                payment[year + 1] = (carry * levels * real[:, None, coming]).sum(axis=(0, 2))
        return payment, liability

    def _expected_levels(self, time: Array) -> Array:
        """G as (1 + parts) x `time`, with 1 for the fixed amounts."""
        return np.array([np.ones(len(time)), *(part.expected_level(time) for part in self.parts)])

    def warn_of_approximation(self) -> None:
        """Warn where members' increases are stood in for by the level of prices."""
        if (projector := self.flows.projector) is None:
            return
        terms = Combination.of(projector).terms
        others = [term for term in terms if not isinstance(term.projector, IndexedSchedule)]
        if increases := Combination(tuple(others)).increases:
            warn(
                f"The increases that follow prices ({show_increases(increases)}) are not applied "
                "member by member on each path. The part of each payment that moves with inflation "
                "follows the path's level of prices, which is right to the first order only."
            )


def split_flows(flows: CashFlows, inflation: Inflation) -> SplitFlows:
    """The linked `flows` as projected by `inflation`, with a part for each index they follow."""
    flows = flows.with_inflation(inflation)
    assert flows.moving is not None
    if flows.projector is None:
        return SplitFlows(flows, (LinkedPart(flows.moving, inflation),))
    amounts: dict[tuple[Increase | None, float], Array] = {}
    for term in Combination.of(flows.projector).terms:
        index, time, amount = _linked_amounts(term, inflation)
        date = np.searchsorted(flows.time, time - INSTANT)
        np.add.at(amounts.setdefault(index, np.zeros(len(flows))), date, amount)
    parts = (LinkedPart(amount, inflation, *index) for index, amount in amounts.items())
    return SplitFlows(flows, tuple(parts))


def _linked_amounts(
    term: Term, inflation: Inflation
) -> tuple[tuple[Increase | None, float], Array, Array]:
    """The increase and wedge that a `term` follows, and the times and amounts that follow them."""
    time, amount, moving = term.project(inflation, 0.0)
    schedule = term.projector
    if isinstance(schedule, IndexedSchedule):
        fixed = term.factor * schedule.fixed[schedule.time > term.start + INSTANT]
        return (schedule.increase, schedule.wedge), time, amount - fixed
    if schedule.limited_increases:
        raise InputError(
            "a funding policy cannot take members' increases with a cap or floor "
            f"({show_increases(schedule.limited_increases)}), as it does not project the members "
            "again on each path. Remove the caps and floors, or give the pensions as a schedule "
            "with an `increase`, whose cap and floor are applied on each path."
        )
    return (None, 0.0), time, moving


def expected_inflation(scenarios: Scenarios) -> Inflation | None:
    """G if each year's inflation were its mean at the year's end. Only an `Economy` knows that."""
    if not isinstance(scenarios, Economy) or (process := scenarios.inflation) is None:
        return None
    years = np.arange(1.0, LONGEST + 1)
    rates = process.expected_from(np.array([process.initial_value]), 0.0, years)
    return Inflation(DiscountCurve(years, 1 / np.cumprod(1 + rates)))
