"""The fund on every path under a policy, and the gradient of a cost by the adjoint method.

A cost depends on the table only through the recursion from one year's holdings to the next. So one
backward pass, which carries the cost's slope in the holdings, gives its slope in every weight. This
is reverse-mode differentiation, as in Griewank and Walther, "Evaluating Derivatives" (SIAM, 2008).
At a kink it takes one of the slopes between those of the two sides.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array, Indices, funding_ratio, number
from pensopt.models.funding.paths import FundPaths
from pensopt.models.funding.table import Policy, hat_functions

_FEW_KNOTS = 30  # among which counting is quicker than a binary search
_NO_USE = 1e-12  # what rounding gives the neighbour of a knot that a path is on


@dataclass(frozen=True)
class Recovery:
    """The recovery plan: each year the sponsor pays a part of the deficit.

    With assets A and liability L, that is (`target` × L - A)⁺ / `years`, up to the `cap`. It is
    never less than what keeps the assets at 0. In the last year the sponsor pays (L - A)⁺ instead.

    Args:
        years: over how many a deficit is spread; at least 1.
        target: the funding ratio below which there is a deficit, as a decimal.
        cap: the most that is paid in a year while the fund has assets, in money.
    """

    years: float = 5.0
    target: float = 1.0
    cap: float | None = None

    def __post_init__(self) -> None:
        number("years", self.years, at_least=1)
        funding_ratio(self.target, "target")
        if self.cap is not None:
            number("cap", self.cap, at_least=0)


class _Trade(NamedTuple):
    """What the backward pass needs of one year. Each is by path, or assets x paths."""

    cell: Indices  # how many knots in ratio are at or below the funding ratio
    offset: Array  # of the funding ratio, from the cell's lower knot
    weights: Array
    sides: Array | None  # 1 for a purchase and -1 for a sale, if trading costs anything
    invested: Array  # the money that is left after that cost


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a `policy` leads to on some `paths`. The arrays are money, as (years + 1) x paths."""

    paths: FundPaths
    policy: Policy
    assets: Array
    contribution: Array
    trades: list[_Trade]

    @property
    def liability(self) -> Array:
        return self.paths.liability

    def mean_weights(self) -> Array:
        """The weights in each year before the last, over the paths, as years x assets."""
        return np.array([trade.weights.mean(axis=1) for trade in self.trades])

    def use(self) -> Array:
        """Each knot's mean share in the weights, as times x ratios. They sum to 1."""
        lookup, ones = _Lookup(self.policy, len(self.trades)), np.ones((1, len(self.paths)))
        by_year = np.array([lookup.spread(trade, ones)[:, 0] for trade in self.trades])
        use = lookup.by_time.T @ by_year / (len(self.trades) * len(self.paths))
        return np.where(use > _NO_USE, use, 0.0)


class _Lookup:
    """A policy in each year, as a straight line in each *cell* between two knots in ratio.

    The first cell lies below the knots and the last beyond them. Both have no slope.
    """

    def __init__(self, policy: Policy, years: int) -> None:
        self.ratios = ratios = policy.knots.ratios
        self.by_time = hat_functions(policy.knots.times, np.arange(years, dtype=float))
        tables = np.einsum("yt,tra->yar", self.by_time, policy.weights)
        self.bases = np.concatenate([tables[:, :, :1], tables], axis=2)
        self._edges = np.append(ratios[0], ratios)
        self._inverse_widths = np.concatenate([[0], 1 / np.diff(ratios), [0]])
        self.slopes = np.diff(self.bases, append=tables[:, :, -1:]) * self._inverse_widths

    @property
    def follows_ratio(self) -> bool:
        return len(self.ratios) > 1

    def read(self, year: int, assets: Array, liability: Array) -> tuple[Indices, Array, Array]:
        """Each path's cell, its offset there, and its weights. Paths that are alike share one."""
        if not self.follows_ratio:
            return np.zeros(1, np.intp), np.zeros(1), self.bases[year, :, :1]
        last = np.full(len(assets), self.ratios[-1])
        ratio = np.divide(assets, liability, out=last, where=liability > 0)
        if len(self.ratios) <= _FEW_KNOTS:
            cell = (ratio >= self.ratios[:, None]).sum(axis=0, dtype=np.int8).astype(np.intp)
        else:
            cell = np.searchsorted(self.ratios, ratio, side="right")
        offset = ratio - self._edges.take(cell)
        weights = self.slopes[year].take(cell, axis=1, mode="clip")
        weights *= offset
        weights += self.bases[year].take(cell, axis=1, mode="clip")
        return cell, offset, weights

    def spread(self, trade: _Trade, amounts: Array) -> Array:
        """The transpose of `read`: rows of `amounts` by path, summed into ratios x rows."""
        if not self.follows_ratio:
            return np.asarray(amounts.sum(axis=1)[None])
        cells = len(self._edges)
        whole = np.array([np.bincount(trade.cell, row, cells) for row in amounts])
        upper = np.array([np.bincount(trade.cell, row * trade.offset, cells) for row in amounts])
        upper *= self._inverse_widths
        at_knots = (whole - upper)[:, 1:] + upper[:, :-1]
        at_knots[:, 0] += whole[:, 0]
        return np.asarray(at_knots.T)


@dataclass(frozen=True)
class FundRules:
    """How the fund is run: its `recovery` plan, and the share of each trade that is lost."""

    recovery: Recovery
    trading_cost: float

    def simulate(self, paths: FundPaths, policy: Policy) -> Outcome:
        """Run the fund through the years, on all the `paths` at once."""
        lookup, trades = _Lookup(policy, paths.years), []
        assets, contribution = np.empty_like(paths.liability), np.empty_like(paths.liability)
        holdings, money = np.zeros(paths.growth.shape[1:]), paths.wealth
        for year, growth in enumerate(paths.growth):
            assets[year] = money - paths.payment[year]
            instalment = self._instalment(assets[year], paths.liability[year])
            contribution[year] = np.maximum(instalment, -assets[year])
            invested = assets[year] + contribution[year]
            cell, offset, weights = lookup.read(year, assets[year], paths.liability[year])
            sides = None
            if self.trading_cost:
                purchases = weights * invested
                purchases -= holdings
                # Today nothing is held, so even a weight of 0 can only lead to a purchase.
                sides = np.sign(purchases) if year else np.ones_like(purchases)
                invested -= self.trading_cost * _column_dots(sides, purchases)
            trades.append(_Trade(cell, offset, weights, sides, invested))
            np.multiply(growth, weights, out=holdings)
            holdings *= invested
            money = holdings.sum(axis=0)
        assets[-1] = money - paths.payment[-1]
        contribution[-1] = np.maximum(paths.liability[-1] - assets[-1], 0)
        return Outcome(paths, policy, assets, contribution, trades)

    def gradient(self, outcome: Outcome, by_assets: Array, by_contribution: Array) -> Array:
        """A cost's slope in each weight of the table, as times x ratios x assets.

        `by_assets` and `by_contribution` are its partial derivatives in the `outcome`'s arrays.
        Below, `by_x` is its total derivative in x, by path.
        """
        paths, lookup = outcome.paths, _Lookup(outcome.policy, len(outcome.trades))
        by_table = np.empty((paths.years, *outcome.policy.weights.shape[1:]))
        by_holdings = by_assets[-1] - by_contribution[-1] * (outcome.contribution[-1] > 0)
        for year in reversed(range(paths.years)):
            trade, assets, liability = (
                outcome.trades[year],
                outcome.assets[year],
                paths.liability[year],
            )
            by_weights = by_holdings * paths.growth[year]
            by_wealth = _column_dots(by_weights, trade.weights)
            by_weights *= trade.invested
            by_purchases: Array | float = 0.0
            if trade.sides is not None:
                by_purchases = trade.sides * (-self.trading_cost * by_wealth)
                by_wealth += _column_dots(by_purchases, trade.weights)
                by_weights += by_purchases * (assets + outcome.contribution[year])
            by_table[year] = lookup.spread(trade, by_weights)
            slope = self._contribution_slope(assets, outcome.contribution[year])
            by_money = by_assets[year] + by_wealth + (by_contribution[year] + by_wealth) * slope
            if lookup.follows_ratio:
                by_ratio = _column_dots(
                    by_weights, lookup.slopes[year].take(trade.cell, axis=1, mode="clip")
                )
                by_money += by_ratio / np.where(liability > 0, liability, np.inf)
            by_holdings = by_money - by_purchases
        return np.tensordot(lookup.by_time.T, by_table, 1)

    def _instalment(self, assets: Array, liability: Array) -> Array:
        plan = self.recovery
        return np.clip((plan.target * liability - assets) / plan.years, 0, plan.cap)

    def _contribution_slope(self, assets: Array, contribution: Array) -> Array:
        """The slope of a contribution before the last year, in the assets."""
        plan, is_paid = self.recovery, contribution > 0
        is_spread = is_paid if plan.cap is None else is_paid & (contribution < plan.cap)
        return np.where(is_paid & (contribution == -assets), -1.0, is_spread * (-1 / plan.years))


def _column_dots(left: Array, right: Array) -> Array:
    """The sum over the assets of `left` × `right`, by path, with no array in between."""
    return np.asarray(np.einsum("ap,ap->p", left, right))
