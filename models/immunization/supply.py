"""Positions that go beyond the supply of a bond: the amount available, or the amount in issue."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from pensopt.core.bonds import Bonds
from pensopt.core.checks import Array
from pensopt.core.errors import listed, warn
from pensopt.models.immunization.fund import Fund
from pensopt.programs.base import TOLERANCE

_IN_ISSUE = re.compile(
    r"\b(outstanding|outstd?g?|in issue|(issue|issued|issuance) (size|amount|amt|volume)"
    r"|(amount|amt|nominal|face|par|total) issued|amt out|circolante|in circolazione"
    r"|(ammontare|importo) emesso|umlauf(volumen)?|emissionsvolumen|encours)\b"
)
_NO_AMOUNT = re.compile(
    r"%|\b(percent|pct|share|ratio|coupons?|interest|payments|days|months|years|date|number|count"
    r"|change|stripped)\b"
)
_UNITS = {
    1e12: re.compile(r"\b(tn|trn|trillions?)\b"),
    1e9: re.compile(r"\b(b|bn|bln|billions?|mld|mrd|miliardi)\b"),
    1e6: re.compile(r"\b(m|mm|mn|mil|mln|mio|millions?|milioni)\b"),
    1e3: re.compile(r"\b(k|000 ?s?|thousands?|migliaia)\b"),
}
_WITH_UNIT = re.compile(r"\D*?(\d+(?:\.\d+)?)\s*([a-z]+)")
# Publishers often leave the unit out. No list's largest issue is under these amounts of money.
_ONLY_IN_BILLIONS, _ONLY_IN_MILLIONS = 100, 200_000


def warn_of_forced_sales(fund: Fund) -> None:
    """Warn of holdings that must be sold because they exceed `available`, which caps a position."""
    if fund.held is None:
        return
    excess = np.flatnonzero(fund.held > fund.largest_face * (1 + TOLERANCE))
    if len(excess):
        cuts = (
            f"{fund.bonds.id[bond]} from {fund.held[bond]:,.0f} to {fund.largest_face[bond]:,.0f}"
            for bond in excess
        )
        warn(
            f"`available` is the most face that may be held, so it forces a sale of "
            f"{listed(cuts, 3)}. If it is what can be bought, add the holdings to it."
        )


def warn_of_amounts_in_issue(bonds: Bonds, face: Array) -> None:
    """Warn if some `face` exceeds the amount in issue that a column of the `bonds` gives."""
    for header, cells in bonds.groups.items():
        words = _words(header)
        if not _IN_ISSUE.search(words) or _NO_AMOUNT.search(words):
            continue
        amounts = np.array([_amount(cell) for cell in cells])
        issued = amounts * (_unit(words) or _likely_unit(cells))
        excess = np.flatnonzero(abs(face) > issued * (1 + TOLERANCE))
        if len(excess):
            positions = (
                f"{abs(face[bond]):,.0f} of {bonds.id[bond]}, against {issued[bond]:,.0f}"
                for bond in excess[np.argsort(-abs(face[excess]), kind="stable")]
            )
            warn(
                f"The portfolio takes more face than is in issue by the column {header!r}: "
                f"{listed(positions, 3)}. That column sets no limit. Give the bonds `available`, "
                "the most that may be held, in money."
            )
            return


def _words(header: object) -> str:
    """A header in lower case, with its words apart: `AmtOut_GBPm` gives `amt out gbp m`."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=GBP|USD|EUR)(?=[a-z])", " ", str(header))
    return " ".join(re.findall(r"[^\W_]+|%", apart.casefold()))


def _unit(words: str) -> float | None:
    return next((size for size, pattern in _UNITS.items() if pattern.search(words)), None)


def _amount(cell: Any) -> float:
    """A number as it is, text such as `2.5bn` as its money, and anything else as NaN."""
    if isinstance(cell, str) and (parts := _WITH_UNIT.fullmatch(cell.strip().casefold())):
        return float(parts[1]) * (_unit(parts[2]) or np.nan)
    return float(cell) if _is_amount(cell) else np.nan


def _is_amount(cell: Any) -> bool:
    """Lists write 0 for an amount that they do not know."""
    return isinstance(cell, Real) and not isinstance(cell, bool) and float(cell) > 0


def _likely_unit(cells: Sequence[Any]) -> float:
    largest = max(filter(_is_amount, cells), default=np.inf)
    if largest < _ONLY_IN_BILLIONS:
        return 1e9
    return 1e6 if largest < _ONLY_IN_MILLIONS else 1.0
