"""A stack of programs in terms of trades, with elastic rows.

A position is written as what is held, plus purchases, less sales. Each limit may be missed, by a
variable of its own, so that one infeasible path does not stop the others.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask
from pensopt.models.immunization.backtest.stacking import ProgramStack
from pensopt.models.immunization.instruments import Cash
from pensopt.models.immunization.row_kinds import RowKind
from pensopt.models.immunization.tie_breaking import cost_vector
from pensopt.programs.base import ZERO_TOLERANCE
from pensopt.programs.blocks import Block, in_sequence
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.scale_inference import row_maxima

MISS_PENALTY = 100.0  # per unit by which a row is missed, where the dearest trade costs 1
_ROUNDING = 1e-11  # of a position: a smaller change is no trade
# Where not all rows can be met, a later kind gives way. Any other limit comes after these.
_PRIORITY = {
    kind.block_name: rank
    for rank, kind in enumerate(
        (RowKind.VALUE, RowKind.DURATION, RowKind.KEY_RATES, RowKind.CONVEXITY)
    )
}


class Misses(NamedTuple):
    """The variables by which rows may be missed: one for each finite bound of a limit."""

    matrix: sparse.csr_array  # rows x misses
    path: Indices
    priority: Indices


def miss_variables(stack: ProgramStack, unit: float) -> Misses:
    """The misses of a `stack`'s rows, in money, of which `unit` is a typical amount.

    A miss is divided by the largest coefficient of its block on its path. So the rows of a block
    weigh alike in their own unit, and no path depends on another.
    """
    blocks = [(path, block) for path, own in enumerate(stack.blocks) for block in own]
    block_of_row = np.repeat(np.arange(len(blocks)), [block.size for _, block in blocks])
    path = np.array([path for path, _ in blocks], np.intp)
    priority = np.array([_PRIORITY.get(block.name, len(_PRIORITY)) for _, block in blocks], np.intp)
    is_limit = np.array([block.role == "limit" for _, block in blocks], bool)[block_of_row]
    size = np.zeros(len(blocks))
    np.maximum.at(size, block_of_row, row_maxima(stack.matrix, stack.unit) / unit)
    under, over = (
        np.flatnonzero(is_limit & np.isfinite(bound))
        for bound in (stack.row_lower, stack.row_upper)
    )
    row = np.append(under, over)
    block = block_of_row[row]
    weight = np.repeat([1.0, -1.0], [len(under), len(over)]) * np.where(size, size, 1.0)[block]
    matrix = sparse.csr_array((weight, (row, np.arange(len(row)))), (len(block_of_row), len(row)))
    return Misses(matrix, path[block], priority[block])


class Trades:
    """The `program` of a `stack` over the blocks `buy`, `sell`, `cash`, `own` and `miss`.

    Nothing is shorted, or held beyond its supply.

    Args:
        stack: the ordinary programs.
        misses: those of their rows.
        held: the faces from which to trade, as paths x bonds.
        is_live: whether each bond still pays anything, likewise.
        unit: a typical amount of money.
    """

    def __init__(
        self, stack: ProgramStack, misses: Misses, held: Array, is_live: Mask, unit: float
    ) -> None:
        self._stack, self._misses, self._held, self._unit = stack, misses, held, unit
        self._is_live, self._is_held = is_live, is_live & (held > 0)
        is_own = np.ones(len(stack.cost), bool)
        for columns in stack.columns.values():
            is_own[columns] = False
        self._own = np.flatnonzero(is_own)  # the variables that the terms added

    @cached_property
    def program(self) -> MatrixProgram:
        """It has the stack's objective, less a constant. A miss costs nothing."""
        stack, unit, miss_count = self._stack, self._unit, len(self._misses.path)
        room = np.maximum(stack.upper[stack.columns["face"]] - self._held, 0)
        uppers = {
            "buy": np.where(self._is_live, room, 0.0).ravel(),
            "sell": self._held[self._is_held],
            "cash": np.full(len(self._held), np.inf),
            # What is held stays on the rows' left, so that a miss is judged against the whole
            # position, and not against a needed trade that may be mere rounding.
            "position": np.array([unit]),
            "own": stack.upper[self._own],
            "miss": np.full(miss_count, np.inf),
        }
        variables = in_sequence(Block(name, range(len(most)), 0) for name, most in uppers.items())
        spans = {block.name: block.span for block in variables}
        upper = np.concatenate(list(uppers.values()))
        lower, units = np.zeros(len(upper)), np.full(len(upper), unit)
        lower[spans["position"]], lower[spans["own"]] = unit, stack.lower[self._own]
        units[spans["own"]] = stack.unit[self._own]
        units[spans["miss"]] /= MISS_PENALTY  # or the solver would scale the objective down by it
        substitution = self._substitution(spans)
        cost = np.append(stack.cost @ substitution, np.zeros(miss_count))
        cost[spans["position"]] = 0
        # By way of columns, each row's entries come in order. Sorting them later takes longer.
        parts = [(stack.matrix @ substitution).tocsc(), self._misses.matrix.tocsc()]
        matrix = sparse.hstack(parts, format="csc")
        return MatrixProgram(
            cost=cost,
            constant=0.0,
            maximize=False,
            matrix=sparse.csr_array(matrix),
            row_lower=stack.row_lower,
            row_upper=stack.row_upper,
            lower=lower,
            upper=upper,
            integer=np.zeros(len(cost), bool),
            unit=units,
            variables=variables,
            rows=(Block("hedge", range(len(stack.row_lower)), 0),),
            is_stacked=True,
        )

    def _substitution(self, spans: Mapping[str, slice]) -> sparse.csr_array:
        """The stack's variables as sums of the program's, which lie in these `spans`."""
        columns, is_held = self._stack.columns, self._is_held
        parts: list[tuple[Indices, str, Array | float]] = [
            (columns["face"].ravel(), "buy", 1.0),
            (columns["face"][is_held], "sell", -1.0),
            (columns["face"][is_held], "position", self._held[is_held] / self._unit),
            (columns[Cash.name].ravel(), "cash", 1.0),
            (self._own, "own", 1.0),
        ]
        if self._stack.has_trades:
            parts += [(columns["buy"].ravel(), "buy", 1.0), (columns["sell"][is_held], "sell", 1.0)]
        places = np.arange(spans["own"].stop)
        entries = [np.broadcast_arrays(old, places[spans[new]], by) for old, new, by in parts]
        old, new, factor = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((factor, (old, new)), shape=(len(self._stack.cost), len(places)))

    def cost(self, buying: Array, selling: Array) -> Array:
        """A cost vector, from the costs of `buying` and `selling` as paths x bonds."""
        return cost_vector(self.program, {"buy": buying.ravel(), "sell": selling[self._is_held]})

    def faces(self, point: Array) -> Array:
        """What is held after the trades of a `point`, as paths x bonds."""
        blocks = self.program.split(point)
        faces = self._held + blocks["buy"].reshape(self._held.shape)
        faces[self._is_held] -= blocks["sell"]
        return np.where(faces < ZERO_TOLERANCE * self._unit, 0.0, faces)

    def from_nothing(self) -> "Trades":
        """The same stack, with nothing held."""
        nothing = np.zeros_like(self._held)
        return Trades(self._stack, self._misses, nothing, self._is_live, self._unit)

    def point_at(self, purchase: Mapping[str, Array]) -> Array:
        """The point that ends as does the `purchase`, which is one of `from_nothing` by block."""
        change = purchase["buy"].reshape(self._held.shape) - self._held
        change[abs(change) < _ROUNDING * self._held] = 0
        trades = {
            "buy": np.maximum(change, 0).ravel(),
            "sell": np.maximum(-change, 0)[self._is_held],
        }
        return cost_vector(self.program, {**purchase, **trades})

    def offsetting(self, point: Array) -> Mask:
        """The purchases at 0 of bonds that a `point` sells, and the sales at 0 of those it buys."""
        blocks = self.program.split(point)
        bought, sold = blocks["buy"].reshape(self._held.shape), np.zeros_like(self._held)
        sold[self._is_held] = blocks["sell"]
        return self.cost(sold * (bought == 0), bought * (sold == 0)) > 0
