"""Rebalancing many paths in one linear program, a block of it for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Numbers
from pensopt.core.curves import Curve
from pensopt.models.immunization.fund import Fund
from pensopt.models.own_terms import Declaration
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables
from pensopt.scenarios.short_rate import ShortRate

_MISS_PRICE = 1e3  # per unit by which a row is missed, at the row's own scale
_TIE_BREAK = 1e-6


@dataclass(frozen=True, eq=False)
class CurvesAt(Curve):
    """The curves at `now`, one for each path's rate. Discount factors are paths x times."""

    model: ShortRate
    now: float
    rates: Array
    _known: dict[bytes, Array] = field(default_factory=dict, repr=False)  # each row asks again

    def discount(self, time: Numbers) -> Array:
        term = np.asarray(time, dtype=float)
        if (key := term.tobytes()) not in self._known:
            self._known[key] = self.model.zero_price(self.now, self.now + term, self.rates[:, None])
        return self._known[key]

    def rate_risk(self, time: Numbers) -> Array:
        return self.model.rate_risk(time)


class Rebalancing:
    """Trades from `held` (paths x bonds) to a hedge, in a fund whose curve is `CurvesAt`.

    The hedge may include cash. A row that a path cannot meet is missed by as little as possible,
    so that one such path does not stop the others.
    """

    def __init__(
        self, fund: Fund, constraints: Sequence[Declaration], held: Array, thrifty: bool
    ) -> None:
        self._held, self._unit = held, fund.unit
        self.price: Array = fund.valued(np.ones_like, "a back-test")[0]["face"]
        self._bought, self._sold = np.nonzero(self.price), np.nonzero(held * self.price)
        paths = range(len(held))
        terms: list[Term] = [
            Variables("buy", range(len(self._bought[0])), unit=fund.unit),
            Variables("sell", range(len(self._sold[0])), upper=held[self._sold], unit=fund.unit),
            Variables("cash", paths, unit=fund.unit),
        ]
        # At model prices every hedge is worth the same, so cost means trading cost.
        spread = fund.valued(np.square, "a back-test")[0]["face"]
        spread = spread / spread.max(initial=1e-300)
        fee = self.price * fund.bid_ask / 2 * thrifty
        weight = _TIE_BREAK if fee.any() else 1.0
        cost: dict[str, Numbers] = {
            "buy": (spread + fee / weight)[self._bought],
            "sell": (fee / weight - spread)[self._sold],
        }
        price_of_miss = _MISS_PRICE * float(np.max(cost["buy"], initial=1))
        one = sparse.eye_array(len(held))
        for row in (row for constraint in constraints for row in constraint.terms(fund)):
            assert isinstance(row, Rows)
            face, misses = row.terms["face"], (f"under_{row.name}", f"over_{row.name}")
            size, now = face.max(initial=0) or 1.0, (face * held).sum(axis=1)
            blocks = {
                "buy": self._by_path(face, self._bought),
                "sell": -self._by_path(face, self._sold),
                "cash": sparse.diags_array(row.terms["opening_cash"][:, 0]),
                misses[0]: size * one,
                misses[1]: -size * one,
            }
            terms += [Variables(name, paths, unit=fund.unit) for name in misses]
            terms.append(Rows(row.name, blocks, row.lower - now, row.upper - now, paths))
            cost |= dict.fromkeys(misses, price_of_miss)
        self.program = MatrixProgram.from_terms([*terms, Objective(cost)])

    def _by_path(self, weights: Array, where: tuple[np.ndarray, ...]) -> sparse.sparray:
        count = len(where[0])
        return sparse.coo_array(
            (weights[where], (where[0], np.arange(count))), shape=(len(weights), count)
        )

    def outcome(self, point: Array) -> tuple[Array, Array, Array]:
        """The new faces, each path's cash within the hedge, and whether it missed a row."""
        parts, faces = self.program.split(point), self._held.copy()
        faces[self._bought] += parts["buy"]
        faces[self._sold] -= parts["sell"]
        misses = [values for name, values in parts.items() if name.startswith(("under_", "over_"))]
        return faces, parts["cash"], np.max(misses, axis=0) > 1e-6 * self._unit
