"""Limits on a fund's mix, its trading and its funding.

Besides its `terms`, each has `excess`: by how much a given policy misses each of its rows, in
money, which is 0 or less where the row holds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, funding_ratio, number, set_frozen_fields
from pensopt.core.registry import register
from pensopt.models.dynamic.fund import Positions, TreeFund, wealth_symbol
from pensopt.models.dynamic.needs import Need, NeedRows
from pensopt.models.dynamic.notation import NOTATION
from pensopt.models.dynamic.objectives import FAMILY, warn_if_nothing_is_owed
from pensopt.models.terms import check_weight_limits
from pensopt.programs.formulas import Formula, for_all, name_index, numeral, times
from pensopt.programs.terms import Rows, Term, Variables

_INVESTED = r"\sum_i x_{ni}"


@register("constraint", "weights", family=FAMILY)
@dataclass(frozen=True)
class Weights:
    """Keep some assets, together, between two shares of the fund, at each node where it trades.

    Args:
        assets: their names, or one name.
        min: their least share of the holdings, as a decimal.
        max: their largest share, as a decimal.
    """

    assets: Sequence[str] | str
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        set_frozen_fields(self, assets=check_weight_limits(self.assets, self.min, self.max))

    def sides(self, fund: TreeFund) -> dict[str, Array]:
        """Write each limit as coefficients c, so that holdings x meet it when c·x ≤ 0.

        Args:
            fund: the model's scenario tree, money and trading costs.

        Returns:
            For `min` and `max`, where given, a coefficient for each of the tree's assets.
        """
        is_counted = fund.is_one_of(self.assets)
        sides = {} if self.min is None else {"min": self.min - is_counted}
        return sides if self.max is None else sides | {"max": is_counted - self.max}

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's scenario tree, money and trading costs.

        Yields:
            The rows `weights-min-ASSETS` and `weights-max-ASSETS`, as given, for each node with
                children. They are in money.
        """
        nodes = fund.tree.deciding
        for side, weights in self.sides(fund).items():
            name, labels = "-".join(["weights", side, *self.assets]), fund.labels(nodes)
            if side == "min":
                shares = {"holding": fund.holdings_at(nodes, -weights)}
                formula = _share_formula(r"\ge", self.min or 0)
                yield Rows(name, shares, lower=0.0, labels=labels, unit="money", formula=formula)
            else:
                shares = {"holding": fund.holdings_at(nodes, weights)}
                formula = _share_formula(r"\le", self.max or 0)
                yield Rows(name, shares, upper=0.0, labels=labels, unit="money", formula=formula)

    def excess(self, fund: TreeFund, positions: Positions) -> Array:
        """Measure by how much a given policy misses the constraint.

        Args:
            fund: the model's scenario tree, money and trading costs.
            positions: the policy's holdings, assets and contributions at each node, in money.

        Returns:
            The money by which each limit is missed at each node with children, those of `min`
                first. It is 0 or less where the limit holds.
        """
        holding = positions.holding[fund.tree.deciding]
        return np.concatenate([holding @ weights for weights in self.sides(fund).values()])


def _share_formula(relation: str, share: float) -> Formula:
    latex = rf"\sum_{{i \in I}} x_{{ni}} {relation} {times(share, _INVESTED)}"
    return NOTATION(for_all(latex, r"n \in N"))


@register("constraint", "turnover", family=FAMILY)
@dataclass(frozen=True)
class Turnover:
    """Limit how much the fund trades at each node after today.

    Args:
        limit: the most that a node's purchases and sales together may be, as a decimal share of its
            holdings after trading. The sales that meet a payment count too.
    """

    limit: float

    def __post_init__(self) -> None:
        number("limit", self.limit, at_least=0, at_most=4)

    def _nodes(self, fund: TreeFund) -> Indices:
        return np.intersect1d(fund.limited, fund.tree.deciding)

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's scenario tree, money and trading costs.

        Yields:
            The variables `buy` and `sell` with the rows that define them, and a row `turnover` for
                each later node with children. All are in money.
        """
        if len(nodes := self._nodes(fund)):
            yield from fund.trades
            total = fund.holdings_at(nodes)
            terms = {"buy": total, "sell": total, "holding": -self.limit * total}
            formula = rf"\sum_i (b_{{ni}} + s_{{ni}}) \le {times(self.limit, _INVESTED)}"
            yield Rows(
                "turnover",
                terms,
                upper=0.0,
                labels=fund.labels(nodes),
                unit="money",
                formula=NOTATION(for_all(formula, r"n \in N \cap F")),
            )

    def excess(self, fund: TreeFund, positions: Positions) -> Array:
        """Measure by how much a given policy misses the constraint.

        Args:
            fund: the model's scenario tree, money and trading costs.
            positions: the policy's holdings, assets and contributions at each node, in money.

        Returns:
            The money traded beyond the limit at each later node with children. It is 0 or less
                where the limit holds.
        """
        over = abs(fund.traded(positions)) - self.limit * positions.holding
        return np.asarray(over[self._nodes(fund)].sum(axis=1))


@register("constraint", "funding-floor", family=FAMILY)
@dataclass(frozen=True)
class FundingFloor:
    """Require the assets, with any contribution, to cover the liability at each node after today.

    A node's liability is the value there of the later payments.

    Args:
        ratio: the least assets over the liability, as a decimal: 1.05 for 105%.
    """

    ratio: float = 1.0

    def __post_init__(self) -> None:
        funding_ratio(self.ratio)

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's scenario tree, money and trading costs.

        Yields:
            A row `funding-floor` for each node after today, in money.
        """
        warn_if_nothing_is_owed(fund, "The funding floor is 0")
        nodes = fund.limited
        wealth, constant = fund.wealth_at(nodes)
        needed = self.ratio * fund.tree.liability[nodes] - constant
        formula = rf"{wealth_symbol(fund)} \ge {times(self.ratio, 'L_n')}"
        yield NeedRows(
            "funding-floor",
            wealth,
            lower=needed,
            labels=fund.labels(nodes),
            unit="money",
            formula=NOTATION(for_all(formula, r"n \in F")),
            need=Need.FUNDING_FLOOR,
        )

    def excess(self, fund: TreeFund, positions: Positions) -> Array:
        """Measure by how much a given policy misses the constraint.

        Args:
            fund: the model's scenario tree, money and trading costs.
            positions: the policy's holdings, assets and contributions at each node, in money.

        Returns:
            The money that is lacking at each node after today. It is 0 or less where the floor
                holds.
        """
        return (self.ratio * fund.tree.liability - positions.wealth)[fund.limited]


@register("constraint", "expected-shortfall", family=FAMILY)
@dataclass(frozen=True)
class ExpectedShortfall:
    """Limit the shortfall that is expected one step on from each node.

    This is an integrated chance constraint. Over a node's children, the mean of
    max(ratio × L - A, 0) is at most limit × the mean of L, or 0 if that mean is negative. A is the
    assets before any contribution, and L the liability: the value of the later payments.

    Args:
        limit: the largest expected shortfall, as a decimal share of the liability.
        ratio: the funding ratio A/L below which there is a shortfall, as a decimal.
        name: added to its rows' names, so that a model may have several.
    """

    limit: float
    ratio: float = 1.0
    name: str | None = None

    def __post_init__(self) -> None:
        number("limit", self.limit, at_least=0, at_most=1)
        funding_ratio(self.ratio)

    def _allowance(self, fund: TreeFund) -> Array:
        """The most that is expected from each parent. It is 0 where the liability is negative."""
        return np.asarray(self.limit * np.maximum(fund.over_children[0] @ fund.tree.liability, 0))

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's scenario tree, money and trading costs.

        Yields:
            A variable `funding_gap` and a row `underfunding` for each node after today, and a row
                `expected-shortfall` for each node with children. All are in money.
        """
        warn_if_nothing_is_owed(fund, "No shortfall is expected")
        tree, suffix = fund.tree, "" if self.name is None else f"-{self.name}"
        nodes, (mean, parents) = np.arange(len(tree.roots), len(tree)), fund.over_children
        labels, (assets, constant) = fund.labels(nodes), fund.assets_at(nodes)
        gap = f"funding_gap{suffix}".replace("-", "_")
        own = f",{name_index(self.name)}" if self.name else ""
        at_node, at_child = (f"g_{{{node}{own}}}" for node in "nl")
        yield Variables(gap, labels, unit=fund.unit, symbol=at_node)
        definition = rf"{at_node} \ge {times(self.ratio, 'L_n')} - A_n"
        needed = self.ratio * tree.liability[nodes] - constant
        covered = {**assets, gap: sparse.eye_array(len(nodes))}
        yield Rows(
            f"underfunding{suffix}",
            covered,
            lower=needed,
            labels=labels,
            role="definition",
            unit="money",
            formula=NOTATION(for_all(definition, r"n \in F")),
        )
        expected = r"\sum_l (\pi_l / \pi_n)"
        owed = rf"\max\left({expected} L_l, 0\right)"
        formula = rf"{expected} {at_child} \le {numeral(self.limit)} {owed}"
        yield NeedRows(
            f"expected-shortfall{suffix}",
            {gap: mean[:, nodes]},
            upper=self._allowance(fund),
            labels=parents,
            unit="money",
            formula=NOTATION(for_all(formula, r"n \in N")),
            need=Need.EXPECTED_SHORTFALL,
        )

    def excess(self, fund: TreeFund, positions: Positions) -> Array:
        """Measure by how much a given policy misses the constraint.

        Args:
            fund: the model's scenario tree, money and trading costs.
            positions: the policy's holdings, assets and contributions at each node, in money.

        Returns:
            The expected shortfall beyond the limit, in money, for each node with children. It is 0
                or less where the limit holds.
        """
        gap = np.maximum(self.ratio * fund.tree.liability - positions.assets, 0)
        return np.asarray(fund.over_children[0] @ gap - self._allowance(fund))
