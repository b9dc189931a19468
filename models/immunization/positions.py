"""Constraints on the positions themselves: their cost, their concentration and their lot sizes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Mask, number, whole
from pensopt.core.errors import InputError, join_names, warn
from pensopt.core.registry import register
from pensopt.finance.bond_filters import key_of, label_of
from pensopt.finance.bonds import Bonds
from pensopt.models.immunization import formulas
from pensopt.models.immunization.bond_selection import matching_bonds
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.row_kinds import DeclaresRows, RowKind
from pensopt.programs.terms import Rows, Switches, Term, Variables


@register("constraint", "budget", family="immunization")
@dataclass(frozen=True)
class Budget(DeclaresRows):
    """Limit what the portfolio costs, with any cash and trading costs, less any repo loan.

    Under `MatchCashFlows`, a payment that is due today counts too. Otherwise it is a liability like
    any other, and the budget does not have to cover it.

    Args:
        amount: the most that it may cost, in money.
    """

    row_kind = RowKind.BUDGET

    amount: float

    def __post_init__(self) -> None:
        number("amount", self.amount, at_least=0)

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The row `budget`, in money.
        """
        yield budget_row(fund, self.amount)


def budget_row(fund: Fund, amount: float) -> Rows:
    """The row that keeps the `fund`'s cost, with what it pays today, to this `amount`."""
    formula = formulas.budget(fund, amount)
    return RowKind.BUDGET.rows(fund.cost, upper=amount - fund.paid_now, formula=formula)


@register("constraint", "exposure", family="immunization")
@dataclass(frozen=True)
class Exposure(DeclaresRows):
    """Keep some of the bonds, together, between two shares of the bonds' total cost.

    Args:
        where: which bonds, as a dict by column: a value, a list of values, or a dict of `min`,
            `max` and `not`. A bond must match in every column named.
        min: their least share, as a decimal. With short sales it may be negative.
        max: their largest share, likewise.
        name: of the row, `exposure.NAME`. By default it is made from `where`.
    """

    row_kind = RowKind.EXPOSURE

    where: Mapping[str, Any]
    min: float | None = None
    max: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.where, Mapping) or not self.where:
            raise InputError('where must say which bonds, such as { rating = "BBB" }.')
        if self.min is None and self.max is None:
            raise InputError("an exposure needs min or max, a share of the bonds' cost. Give one.")
        least = -1 if self.min is None else number("min", self.min, at_least=-1, at_most=1)
        if self.max is not None:
            number("max", self.max, at_least=least, at_most=1)

    @property
    def row(self) -> str:
        """The name of its row. With both bounds, that of `min` has `.min` after it."""
        tests = (_filter_label(wanted, column) for column, wanted in self.where.items())
        return f"exposure.{self.name or '-'.join(tests)}"

    def chosen(self, bonds: Bonds) -> Mask:
        """Find the bonds that match `where`. It is an error if none does.

        Args:
            bonds: the bonds on offer.

        Returns:
            True or false for each bond.
        """
        return matching_bonds(bonds, self.where, self.row)

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The variable `total_cost` with the row that defines it, and a row for each of `min` and
                `max` that is given. That row is the chosen bonds' cost less the share × the total,
                in money.
        """
        lowest = min(bound for bound in (self.min, self.max) if bound is not None)
        if lowest < 0 and not fund.short_limit:
            raise InputError(
                f"{self.row} has a bound of {lowest:g}, but a share can be below 0 only with short "
                "sales. Give a short_limit, or a bound of at least 0."
            )
        cost, label = fund.price * self.chosen(fund.bonds), self.row.partition(".")[2]
        yield from fund.bond_cost
        share_row = partial(RowKind.EXPOSURE.rows, subclass=_Share)
        if self.max is not None:
            terms = {"face": cost, "total_cost": [-self.max]}
            formula = formulas.exposure([], [self.max])
            yield share_row(terms, upper=0.0, name=label, formula=formula)
        if self.min is not None:
            label += "" if self.max is None else ".min"
            terms = {"face": cost, "total_cost": [-self.min]}
            formula = formulas.exposure([self.min], [])
            yield share_row(terms, lower=0.0, name=label, formula=formula)


class _Share(Rows):
    """One row of the block `exposure`, named by its label there."""


def with_one_exposure_block(terms: list[Term]) -> list[Term]:
    """The `terms`, with the rows of every `Exposure` as one block that their names label."""
    share_rows = [term for term in terms if isinstance(term, _Share)]
    if not share_rows:
        return terms
    names = [row.name for row in share_rows]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"there are two limits called exposure.{name}. Give each its own name.")
    least = [-row.terms["total_cost"][0] for row in share_rows if np.isfinite(row.lower)]
    most = [-row.terms["total_cost"][0] for row in share_rows if np.isfinite(row.upper)]
    block = RowKind.EXPOSURE.rows(
        {key: np.array([row.terms[key] for row in share_rows]) for key in share_rows[0].terms},
        np.array([row.lower for row in share_rows]),
        np.array([row.upper for row in share_rows]),
        names,
        formula=formulas.exposure(least, most),
    )
    return [block if isinstance(term, _Share) else term for term in terms]


def _filter_label(wanted: Any, column: str) -> str:
    """A label for the bonds whose `column` is as `wanted`, such as `BBB` or `years-max-10`."""
    if isinstance(wanted, Mapping):
        tests = (f"{test}-{_filter_label(value, column)}" for test, value in wanted.items())
        return "-".join([column, *tests])
    if isinstance(wanted, list | tuple | set):
        return "-".join(sorted(map(label_of, wanted)))
    return f"{column}-{label_of(wanted)}" if isinstance(wanted, bool) else label_of(wanted)


@register("constraint", "max-weight", family="immunization")
@dataclass(frozen=True)
class MaxWeight(DeclaresRows):
    """Limit the share of the bonds' total cost that is in any one bond, issuer or other group.

    Args:
        limit: the largest share, as a decimal.
        by: `bond`, or the name of a column such as `issuer` or `sector`. The bonds that have the
            same value in it then count together, and those with none are not limited.
    """

    row_kind = RowKind.MAX_WEIGHT

    limit: float
    by: str = "bond"

    def __post_init__(self) -> None:
        number("limit", self.limit, above=0, at_most=1)

    @property
    def block_name(self) -> str:
        """The name of its rows: `max-weight`, or with a column such as `max-weight-issuer`."""
        return "max-weight" if self.by == "bond" else f"max-weight-{self.by}"

    def declared_blocks(self) -> dict[str, RowKind]:
        return {self.block_name: self.row_kind}

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The variable `total_cost` with the row that defines it, and a row for each bond or
                group. That row is its cost less `limit` × the total, in money.
        """
        groups = self._group_labels(fund.bonds)
        bonds = np.flatnonzero([bool(group) for group in groups])
        row = {group: index for index, group in enumerate(dict.fromkeys(filter(None, groups)))}
        if len(bonds) == len(groups) and len(row) * self.limit < 1 - 1e-9:
            warn(
                f"Only an empty portfolio meets max-weight: a limit of {self.limit:.4g} on each "
                f"{self.by}, of {len(row)}, makes under 100%. Raise it to 1/{len(row)} or more."
            )
        places = [row[group] for group in groups if group], bonds
        cost = sparse.coo_array((fund.price[bonds], places), shape=(len(row), len(groups)))
        yield from fund.bond_cost
        yield RowKind.MAX_WEIGHT.rows(
            {"face": cost, "total_cost": np.full((len(row), 1), -self.limit)},
            upper=0.0,
            labels=list(row),
            name=self.block_name,
            formula=formulas.max_weight(self.limit, self._is_by_bond(fund.bonds)),
        )

    def _is_by_bond(self, bonds: Bonds) -> bool:
        return self.by == "bond" and self.by not in bonds.groups

    def _group_labels(self, bonds: Bonds) -> list[str]:
        if self._is_by_bond(bonds):
            return list(bonds.id)
        groups = list(map(label_of, bonds.column(self.by, "max-weight")))
        blank = [bond for bond, group in zip(bonds.id, groups, strict=True) if not group]
        if len(blank) == len(groups):
            raise InputError(
                f"max-weight is by {self.by}, which is blank for every bond. Fill it in."
            )
        if blank:
            warn(
                f"The {self.by} of {join_names(blank, 3)} is blank, so max-weight does not limit "
                "them."
            )
        spelling: dict[str, str] = {}
        for group in dict.fromkeys(groups):
            if (first := spelling.setdefault(key_of(group), group)) != group:
                warn(
                    f"max-weight limits the {self.by} {first!r} and {group!r} apart. Are they one?"
                )
        return groups


@register("constraint", "lots", family="immunization")
@dataclass(frozen=True)
class Lots(DeclaresRows):
    """Buy bonds in whole lots, and perhaps limit small positions and their number.

    This makes the model a mixed-integer one. A face is the money that a bond repays at maturity.
    `minimum` and `max_bonds` cannot be used with short sales.

    Args:
        face: the size of a lot, in money of face. Each holding is a multiple of it.
        minimum: the least face of a bond that is held at all, in money.
        max_bonds: the most bonds that may be held.
    """

    row_kind = RowKind.LOTS

    face: float
    minimum: float | None = None
    max_bonds: int | None = None

    def __post_init__(self) -> None:
        number("face", self.face, above=0)
        if self.minimum is not None:
            number("minimum", self.minimum, above=0)
        if self.max_bonds is not None:
            whole("max_bonds", self.max_bonds, at_least=1)

    def declared_blocks(self) -> dict[str, RowKind]:
        limits = {RowKind.MINIMUM: self.minimum, RowKind.MAX_BONDS: self.max_bonds}
        kinds = [kind for kind, limit in limits.items() if limit is not None]
        kinds += [RowKind.LOTS, RowKind.HELD] if kinds else [RowKind.LOTS]
        return {kind.block_name: kind for kind in kinds}

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The integer variables `lot_count` and the rows `lots`. If needed, also the 0-or-1
                variables `is_held` and the rows `held`, `minimum` and `max-bonds`.
        """
        ids, identity = fund.bonds.id, fund.each_bond
        count_bounds = -fund.short_limit / self.face, fund.largest_face / self.face
        typical_count = max(fund.unit / self.face, 1)
        yield Variables(
            "lot_count", ids, *count_bounds, integer=True, unit=typical_count, symbol="N_j"
        )
        in_lots = {"face": identity, "lot_count": -self.face * identity}
        yield RowKind.LOTS.rows(in_lots, 0.0, 0.0, ids, formula=formulas.lots(self.face))
        if self.minimum is None and self.max_bonds is None:
            return
        if fund.short_limit:
            raise InputError("minimum and max_bonds count long positions only. Remove short_limit.")
        yield Variables("is_held", ids, upper=1.0, integer=True, symbol=r"\delta_j")
        switch = {"face": identity, "is_held": -sparse.diags_array(self._big_m(fund))}
        yield RowKind.HELD.rows(
            switch, upper=0.0, labels=ids, formula=formulas.held(), subclass=Switches
        )
        if self.minimum is not None:
            over_minimum = {"face": identity, "is_held": -self.minimum * identity}
            formula = formulas.minimum(self.minimum)
            yield RowKind.MINIMUM.rows(over_minimum, lower=0.0, labels=ids, formula=formula)
        if self.max_bonds is not None:
            count, formula = {"is_held": np.ones(len(ids))}, formulas.max_bonds(self.max_bonds)
            yield RowKind.MAX_BONDS.rows(count, upper=self.max_bonds, formula=formula)

    def _big_m(self, fund: Fund) -> Array:
        """The big M of the rows `held`: a first guess at the most face wanted of each bond.

        It is what twice the sum of the liabilities buys, if that much is available.
        """
        money = 2 * (abs(fund.liabilities.amount).sum() or fund.unit)
        ample = money / np.maximum(fund.price, 1e-3) + self.face + (self.minimum or 0)
        return np.asarray(np.clip(fund.largest_face, self.face, ample))
