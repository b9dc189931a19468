"""Constraints on the positions themselves: concentration and lot sizes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, number, whole
from pensopt.core.errors import InputError
from pensopt.core.registry import register
from pensopt.models.immunization.fund import Fund
from pensopt.programs.terms import Rows, Switches, Term, Variables


@register("constraint", "max-weight", family="immunization")
@dataclass(frozen=True)
class MaxWeight:
    """No bond, or no issuer or group with `by`, above `limit` of the bonds' total cost."""

    limit: float
    by: str = "bond"

    def __post_init__(self) -> None:
        number("limit", self.limit, above=0, at_most=1)

    def terms(self, fund: Fund) -> Iterator[Term]:
        bonds = fund.bonds
        if self.by != "bond" and self.by not in bonds.groups:
            raise InputError(
                f"max-weight by {self.by!r} needs that column in the bonds. "
                'Give them an issuer or group column, or use by = "bond".'
            )
        owners = bonds.groups.get(self.by, bonds.id)
        row = {owner: at for at, owner in enumerate(dict.fromkeys(owners))}
        cost = sparse.coo_array((fund.price, ([row[one] for one in owners], range(len(bonds)))))
        yield from fund.bond_cost
        yield Rows(
            "max-weight" if self.by == "bond" else f"max-weight-{self.by}",
            {"face": cost, "total_cost": np.full((len(row), 1), -self.limit)},
            upper=0.0,
            labels=list(row),
        )


@register("constraint", "lots", family="immunization")
@dataclass(frozen=True)
class Lots:
    """Faces in multiples of `face`; each 0 or at least `minimum`; at most `max_bonds` held."""

    face: float
    minimum: float | None = None
    max_bonds: int | None = None

    def __post_init__(self) -> None:
        number("face", self.face, above=0)
        if self.minimum is not None:
            number("minimum", self.minimum, above=0)
        if self.max_bonds is not None:
            whole("max_bonds", self.max_bonds, at_least=1)

    def terms(self, fund: Fund) -> Iterator[Term]:
        ids, one = fund.bonds.id, fund.each_bond
        ends = -fund.short_limit / self.face, fund.largest_face / self.face
        usual = max(fund.unit / self.face, 1)
        yield Variables("lot_count", ids, *ends, integer=True, unit=usual)
        yield Rows.equal("lots", {"face": one, "lot_count": -self.face * one}, 0.0, ids)
        if self.minimum is None and self.max_bonds is None:
            return
        if fund.short_limit:
            raise InputError("minimum and max_bonds count long positions only. Remove short_limit.")
        yield Variables("is_held", ids, upper=1.0, integer=True)
        largest = sparse.diags_array(self._ample_face(fund))
        yield Switches("held", {"face": one, "is_held": -largest}, upper=0.0, labels=ids)
        if self.minimum is not None:
            yield Rows("minimum", {"face": one, "is_held": -self.minimum * one}, 0.0, labels=ids)
        if self.max_bonds is not None:
            yield Rows("max-bonds", {"is_held": np.ones(len(ids))}, upper=self.max_bonds)

    def _ample_face(self, fund: Fund) -> Array:
        """A first guess at each cap: what twice the liabilities' sum buys, if that is available."""
        money = 2 * (abs(fund.liabilities.amount).sum() or fund.unit)
        ample = money / np.maximum(fund.price, 1e-3) + self.face + (self.minimum or 0)
        return np.asarray(np.clip(fund.largest_face, self.face, ample))
