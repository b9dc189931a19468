"""What a schedule of liabilities pays, and is worth, at each node of a grown tree."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from pensopt.core.cashflows import INSTANT, LONGEST, CashFlows
from pensopt.core.checks import Array
from pensopt.core.curves import Curve, DiscountCurve
from pensopt.core.errors import InputError, warn
from pensopt.core.extrapolation import warn_of_flows_beyond
from pensopt.core.inflation import Inflation
from pensopt.scenarios.economy import Economy
from pensopt.scenarios.processes import Process
from pensopt.scenarios.trees.nodes import Nodes

T = TypeVar("T", bound=Nodes)
_AT_ONCE = 2_000_000  # nodes x payments
_LEAST_RATE = -0.99


def expected_inflation(economy: Economy) -> Inflation | None:
    """The growth of prices along the expected path of the `economy`'s inflation, if it has any."""
    if economy.inflation is None:
        return None
    process, years = economy.inflation, np.arange(1.0, LONGEST + 1)
    logs = _log_growth(process, np.array([process.initial_value]), 0.0, years)
    return Inflation(DiscountCurve(years, np.exp(-logs[0])))


def _log_growth(
    process: Process, state: Array, now: float, time: Array, surprise: Array | None = None
) -> Array:
    """States x `time`: the logarithm of the growth in prices from `now`.

    Inflation follows its expected path from each `state`, plus a `surprise` that builds up evenly
    until the last time. Between whole years it is constant, at the mean of the two ends.
    """
    grid = np.unique([now, *np.arange(np.ceil(now), time[-1]), time[-1]])
    rates = process.expected_from(state[:, None], now, grid)
    if surprise is not None:
        rates = rates + surprise[:, None] * (grid - now) / (grid[-1] - now)
    force = np.log1p(np.maximum((rates[:, 1:] + rates[:, :-1]) / 2, _LEAST_RATE))
    spent = np.clip(time - grid[:-1, None], 0, np.diff(grid)[:, None])
    return np.asarray(force @ spent)


@dataclass(frozen=True, eq=False)
class Obligations:
    """The `flows` in an `economy`, valued at its short rate or, if it has none, on `curve`.

    The linked part of the flows includes `inflation`: by default the one that they were made
    with, or else the economy's expected inflation.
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

    def warn_of_doubts(self) -> None:
        """Warn of an unused curve, values off its data, and linked flows that cannot move."""
        curve = self.economy.rate or self.curve
        assert curve is not None
        warn_of_flows_beyond(self.flows, curve)
        if self.economy.rate is not None and self.curve is not None:
            warn("Liabilities are valued at each node's short rate, so the curve is unused.")
        if self.flows.moving is not None and self.economy.inflation is None:
            warn(
                "The economy has no inflation, so the linked liabilities stay at their projected "
                "amounts, and their risk is left out. Give the economy an inflation process."
            )

    @cached_property
    def _parts(self) -> tuple[Array, Array | None]:
        """The fixed amounts, and the linked ones in today's money."""
        flows = self.flows.with_inflation(self.inflation) if self.inflation else self.flows
        if flows.moving is None or self.economy.inflation is None:
            return flows.amount, None
        assumed = self.inflation or flows.inflation or expected_inflation(self.economy)
        assert assumed is not None
        return flows.amount - flows.moving, flows.moving / assumed.growth(flows.time)

    def on(self, nodes: T) -> T:
        """`nodes`, whose stages each have one time, with their payments and liabilities.

        A payment gathers the flows since the last stage, without interest. A flow today is paid
        at the first stage. The state gains `price_index`, which is 1 at a root that has none.
        """
        (fixed, real), due = self._parts, self.flows.time
        payment, liability = np.zeros(len(nodes)), np.zeros(len(nodes))
        index = np.ones(len(nodes)) * nodes.state.get("price_index", np.ones(1))[0]
        paid = 0  # flows so far
        for stage in nodes.stages():
            now = float(nodes.time[stage.start])
            end = int(np.searchsorted(due, now + INSTANT)) if now else 0
            if stage.start:
                payment[stage] = fixed[paid:end].sum()
            if stage.start and real is not None:
                for rows in _chunks(stage, end - paid + 1):
                    growth = self._growth_into(nodes, rows, np.append(due[paid:end], now))
                    growth *= index[nodes.parent[rows], None]
                    payment[rows] += growth[:, :-1] @ real[paid:end]
                    index[rows] = growth[:, -1]
            paid = end
            for rows in _chunks(stage, len(due) - paid) if paid < len(due) else ():
                liability[rows] = self._value(nodes, rows, paid, index[rows])
        state = {**nodes.state, "price_index": index} if real is not None else nodes.state
        return replace(nodes, payment=payment, liability=liability, state=state)

    def _growth_into(self, nodes: Nodes, rows: slice, time: Array) -> Array:
        """The growth of prices from the parents of `rows` to each `time`, the last their own."""
        process, parent = self.economy.inflation, nodes.parent[rows]
        assert process is not None
        rates, start = nodes.state["inflation"], float(nodes.time[parent[0]])
        surprise = rates[rows] - process.expected_from(rates[parent], start, time[-1])
        return np.exp(_log_growth(process, rates[parent], start, time, surprise))

    def _value(self, nodes: Nodes, rows: slice, first: int, index: Array) -> Array:
        """The value of the flows from the `first` on, at some `rows` of one stage."""
        (fixed, real), now = self._parts, float(nodes.time[rows.start])
        due = self.flows.time[first:]
        discount = self._discount(nodes, rows, now)(due)
        value = discount @ fixed[first:]
        if real is None or self.economy.inflation is None:
            return np.asarray(value)
        horizon = np.append(due, max(due[-1], now + 1))
        logs = _log_growth(self.economy.inflation, nodes.state["inflation"][rows], now, horizon)
        return np.asarray(value + index * ((discount * np.exp(logs[:, :-1])) @ real[first:]))

    def _discount(self, nodes: Nodes, rows: slice, now: float) -> Callable[[Array], Array]:
        model, curve = self.economy.rate, self.curve
        if model is not None:
            return lambda due: model.zero_price(now, due, nodes.state["rate"][rows, None])
        assert curve is not None
        return lambda due: curve.discount(due) / curve.discount(np.array([now]))


def _chunks(rows: slice, width: int) -> list[slice]:
    size = max(_AT_ONCE // (width + int(LONGEST)), 1)
    return [slice(at, min(at + size, rows.stop)) for at in range(rows.start, rows.stop, size)]
