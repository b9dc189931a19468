"""What the liabilities pay, and are worth, in each year of each path.

A linked amount includes the expected level G of its index. Seen from year t, one that is due at u
is multiplied by I(s)/G(s), where s = min(t, u) and I is the level on the path. The index is that
of prices, or that of an `Increase`, whose cap and floor then act on each year of each path.
Members pass from one increase to another, so their flows are revised year by year instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import DiscountCurve
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.finance.projectors import Combination, IndexedSchedule
from pensopt.finance.time_axis import INSTANT, LONGEST
from pensopt.models.funding.curves import Discount
from pensopt.models.liabilities.fund import FundProjector
from pensopt.models.liabilities.run_off import RunOffs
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
        if self.increase is not None:
            rates = self.increase.granted(rates, self.wedge)
        return np.vstack([np.zeros(rates.shape[1]), np.cumsum(np.log1p(rates), axis=0)])


@dataclass(frozen=True, eq=False)
class MembersPart:
    """`factor` times the last of a fund's yearly flows, as many as there are `dates`.

    Those are their positions among all the flows, and `amount` is this part of each of those.
    """

    amount: Array
    run_offs: RunOffs
    factor: float
    dates: Indices

    def seen_by_year(self, rates: Array) -> Iterator[Array]:
        """The amounts as `dates` x paths, in each year, from inflation as years x paths."""
        for flows in self.run_offs.seen_by_year(rates):
            yield self.factor * flows[len(flows) - len(self.dates) :]


@dataclass(frozen=True, eq=False)
class SplitFlows:
    """Some `flows`, with the `parts` that follow one index, and those of `members`."""

    flows: CashFlows
    parts: tuple[LinkedPart, ...] = ()
    members: tuple[MembersPart, ...] = ()

    @property
    def is_linked(self) -> bool:
        """Whether any flow depends on a path's inflation."""
        return bool(self.parts or self.members)

    @property
    def fixed(self) -> Array:
        """The money within each flow that follows no index."""
        linked = sum(part.amount for part in self.parts) + sum(part.amount for part in self.members)
        return np.asarray(self.flows.amount - linked)

    def value(self, years: int, discount: Discount, rates: Array) -> tuple[Array, Array]:
        """Each year's payment and liability, as (years + 1) x paths.

        A payment gathers the flows since the year before, carried at that year's forward rates.
        `rates` is each year's inflation as years x paths. With nothing linked it needs no rows.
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
        revisions = [part.seen_by_year(rates) for part in self.members]
        for year, first in enumerate(paid):
            factors = discount(year, np.append(due[first:] - year, 1.0))
            values = factors[:, :-1] @ amounts[first:]
            liability[year] = (values.T * surprise[:, year]).sum(axis=0)
            for part, seen in zip(self.members, map(next, revisions), strict=True):
                # Members are paid on whole years, so nothing is carried.
                start, later = np.searchsorted(part.dates, [paid[year - 1] if year else 0, first])
                payment[year] += seen[start:later].sum(axis=0)
                to_value = factors[:, part.dates[later:] - first]
                liability[year] += np.einsum("fp,pf->p", seen[later:], to_value)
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


def split_flows(flows: CashFlows, inflation: Inflation, years: int) -> SplitFlows:
    """The linked `flows` as projected by `inflation`, in parts, for paths of so many `years`."""
    flows = flows.with_inflation(inflation)
    assert flows.moving is not None
    if flows.projector is None:
        return SplitFlows(flows, (LinkedPart(flows.moving, inflation),))
    by_index: dict[tuple[Increase | None, float], Array] = {}
    members = []
    for term in Combination.of(flows.projector).terms:
        time, amount, moving = term.project(inflation, 0.0)
        dates, source = np.searchsorted(flows.time, time - INSTANT), term.projector
        if isinstance(source, FundProjector):
            amount = np.asarray(np.bincount(dates, amount, len(flows)), float)
            members.append(
                MembersPart(amount, source.run_offs(inflation, years), term.factor, dates)
            )
            continue
        index: tuple[Increase | None, float] = None, 0.0
        if isinstance(source, IndexedSchedule):
            index = source.increase, source.wedge
            moving = amount - term.factor * source.fixed[source.time > term.start + INSTANT]
        np.add.at(by_index.setdefault(index, np.zeros(len(flows))), dates, moving)
    parts = (LinkedPart(amount, inflation, *index) for index, amount in by_index.items())
    return SplitFlows(flows, tuple(parts), tuple(members))


def expected_inflation(scenarios: Scenarios) -> Inflation | None:
    """G if each year's inflation were its mean at the year's end. Only an `Economy` knows that."""
    if not isinstance(scenarios, Economy) or (process := scenarios.inflation) is None:
        return None
    years = np.arange(1.0, LONGEST + 1)
    rates = process.expected_from(np.array([process.initial_value]), 0.0, years)
    return Inflation(DiscountCurve(years, 1 / np.cumprod(1 + rates)))
