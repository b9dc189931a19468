"""What a schedule of liabilities pays, and is worth, at each node of a grown tree."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.core.errors import InputError, warn
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve, DiscountCurve
from pensopt.finance.extrapolation import warn_of_flows_beyond
from pensopt.finance.inflation import Inflation
from pensopt.finance.projectors import Projector, show_increases
from pensopt.finance.time_axis import INSTANT, LONGEST
from pensopt.scenarios.economy import Economy
from pensopt.scenarios.trees.nodes import Nodes
from pensopt.scenarios.trees.price_level import (
    PRICE_SHOCK,
    conditional_log_growth,
    expected_log_growth,
    step_loadings,
)

T = TypeVar("T", bound=Nodes)
_CHUNK_ENTRIES = 2_000_000  # nodes x payments


def expected_inflation(economy: Economy) -> Inflation | None:
    """The growth of prices along the expected path of the `economy`'s inflation, if it has any."""
    if economy.inflation is None:
        return None
    years = np.arange(1.0, LONGEST + 1)
    return Inflation(DiscountCurve(years, np.exp(-expected_log_growth(economy.inflation, years))))


@dataclass(frozen=True, eq=False)
class Obligations:
    """The `flows` in an `economy`, valued on its own curves or, if it has none, on `curve`.

    The linked part of the flows includes `inflation`: by default the one that they were made
    with, or else the economy's expected inflation. Flows with increases are projected again by the
    economy's expected inflation, and the part of them that moves with it counts as linked.
    """

    flows: CashFlows
    economy: Economy
    curve: Curve | None = None
    inflation: Inflation | None = None

    def __post_init__(self) -> None:
        if self.economy.rate is None and self.curve is None:
            raise InputError(
                "the liabilities cannot be valued. Give the economy a rate, or add a curve."
            )
        projector = self.flows.projector
        if projector and projector.limited_increases and self.economy.inflation is not None:
            raise InputError(
                "a tree cannot take increases with a cap or floor "
                f"({show_increases(projector.limited_increases)}), as its nodes keep the level of "
                "prices, and not each year's inflation. Remove the economy's inflation, to keep "
                "the projected amounts, or else remove the caps and floors."
            )

    def warn_of_assumptions(self) -> None:
        """Warn of an unused curve, values off its data, and linked flows that cannot move."""
        curve = self.economy.curve or self.curve
        assert curve is not None
        warn_of_flows_beyond(self.flows, curve)
        if self.economy.rate is not None and self.curve is not None:
            warn("Liabilities are valued at each node's own rates, so the curve is unused.")
        if self.flows.projector is not None:
            self._warn_of_increases(self.flows.projector)
        elif self.flows.moving is not None and self.economy.inflation is None:
            warn(
                "The economy has no inflation, so the linked liabilities stay at their projected "
                "amounts, and their risk is left out. Give the economy an inflation process."
            )

    def _warn_of_increases(self, projector: Projector) -> None:
        increases = f"The increases that follow prices ({show_increases(projector.increases)})"
        if self.economy.inflation is None:
            warn(
                f"{increases} stay at their expected values at every node, so the tree leaves out "
                "their risk."
            )
        elif not _follows_price_level(projector):
            warn(
                f"{increases} depend on more than the level of prices at each payment, which is "
                "all that a tree keeps. It links the part of each payment that moves with "
                "inflation to that level, so their risk is approximate."
            )

    @cached_property
    def _fixed_and_real(self) -> tuple[Array, Array | None]:
        """The fixed amounts, and the linked ones in today's money."""
        if self.flows.projector is not None and (expected := expected_inflation(self.economy)):
            # The moving part is a tangent, so it is taken on the path around which the tree grows.
            flows = self.flows.with_inflation(expected)
            assert flows.moving is not None
            return flows.amount - flows.moving, flows.moving / expected.growth(flows.time)
        flows = self.flows.with_inflation(self.inflation) if self.inflation else self.flows
        if flows.moving is None or self.economy.inflation is None:
            return flows.amount, None
        assumed = self.inflation or flows.projected_by or expected_inflation(self.economy)
        assert assumed is not None
        return flows.amount - flows.moving, flows.moving / assumed.growth(flows.time)

    def value_on(self, nodes: T) -> T:
        """Give `nodes`, whose stages each have one time, their payments and liabilities.

        A payment gathers the flows since the last stage, each carried to the node at the parent's
        forward rates. A flow today is paid at the first stage. The state gains `price_index`,
        which is 1 at a root that has none.
        """
        due = self.flows.time
        payment, liability = np.zeros(len(nodes)), np.zeros(len(nodes))
        index = np.ones(len(nodes)) * nodes.state.get("price_index", 1.0)
        paid = 0  # flows so far
        for stage in nodes.stages():
            now = float(nodes.time[stage.start])
            end = int(np.searchsorted(due, now + INSTANT)) if now else 0
            for rows in _chunks(stage, end - paid + 1) if stage.start else ():
                payment[rows], index[rows] = self._payment(nodes, rows, slice(paid, end), index)
            paid = end
            for rows in _chunks(stage, len(due) - paid) if paid < len(due) else ():
                liability[rows] = self._value(nodes, rows, paid, index[rows])
        state = {**nodes.state, "price_index": index} if self.is_linked else nodes.state
        return replace(nodes, payment=payment, liability=liability, state=state)

    @property
    def is_linked(self) -> bool:
        """Whether some flows follow the economy's inflation."""
        return self._fixed_and_real[1] is not None

    def _payment(
        self, nodes: Nodes, rows: slice, flows: slice, index: Array
    ) -> tuple[Array, Array]:
        """What some `flows` come to at `rows` of one stage, and the price `index` there."""
        fixed, real = self._fixed_and_real
        parents, parent_of = np.unique(nodes.parent[rows], return_inverse=True)
        time = np.append(self.flows.time[flows], nodes.time[rows.start])
        discount = self._discount(nodes, parents, time)
        carry = discount[:, :-1] / discount[:, -1:]
        payment, earlier = (carry @ fixed[flows])[parent_of], index[nodes.parent[rows]]
        if real is None:
            return payment, earlier
        prices = earlier[:, None] * self._growth_into(nodes, rows, time)
        return payment + (prices[:, :-1] * carry[parent_of]) @ real[flows], prices[:, -1]

    def _growth_into(self, nodes: Nodes, rows: slice, time: Array) -> Array:
        """The growth of prices from the parents of `rows` to each `time`, the last their own."""
        process, rates = self.economy.inflation, nodes.state["inflation"]
        assert process is not None
        parents, parent_of = np.unique(nodes.parent[rows], return_inverse=True)
        start = float(nodes.time[parents[0]])
        surprise = rates[rows] - process.expected_from(rates[parents], start, time[-1])[parent_of]
        slope, residual = step_loadings(process, rates[parents], start, time)
        logs = conditional_log_growth(process, rates[parents], start, time)[parent_of]
        logs += slope[parent_of] * surprise[:, None]
        logs += residual[parent_of] * nodes.state[PRICE_SHOCK][rows, None]
        return np.asarray(np.exp(logs))

    def _value(self, nodes: Nodes, rows: slice, first: int, index: Array) -> Array:
        """The value of the flows from the `first` on, at some `rows` of one stage."""
        (fixed, real), now = self._fixed_and_real, float(nodes.time[rows.start])
        due = self.flows.time[first:]
        discount = self._discount(nodes, np.arange(rows.start, rows.stop), due)
        value = discount @ fixed[first:]
        if real is None or self.economy.inflation is None:
            return np.asarray(value)
        rates = nodes.state["inflation"][rows]
        growth = np.exp(conditional_log_growth(self.economy.inflation, rates, now, due))
        return np.asarray(value + index * ((discount * growth) @ real[first:]))

    def _discount(self, nodes: Nodes, rows: Indices, due: Array) -> Array:
        """The value at `rows` of one stage of 1 at each time `due`, as rows x times."""
        rates, curve, now = self.economy._rates, self.curve, float(nodes.time[rows[0]])
        if rates is not None:
            state = {name: nodes.state[name][rows, None] for name in rates.series}
            return rates.model.zero_price(now, due, rates.factors(state))
        assert curve is not None
        forward = curve.discount(due) / curve.discount(np.array([now]))
        return np.broadcast_to(forward, (len(rows), len(due)))


def _follows_price_level(projector: Projector) -> bool:
    """Whether each payment is a fixed amount plus a multiple of the level of prices on its day.

    It is tried on prices that stand still, and on prices that rise by 10% every other year.
    """
    years = np.arange(1.0, LONGEST + 1)
    uneven = Inflation(DiscountCurve(years, 1.1 ** -(years // 2)))
    time, amount, moving = projector.project(Inflation(0.0))
    linked = amount + moving * (uneven.growth(time) - 1)
    return np.allclose(projector.project(uneven).amount, linked, 1e-9, 1e-9 * abs(amount).max())


def _chunks(rows: slice, width: int) -> list[slice]:
    size = max(_CHUNK_ENTRIES // (width + int(LONGEST)), 1)
    return [
        slice(start, min(start + size, rows.stop)) for start in range(rows.start, rows.stop, size)
    ]
