"""Linear, mixed-integer and conic programs, assembled from named terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pensopt.core.checks import Array, Mask, Numbers
from pensopt.core.errors import InputError, unknown
from pensopt.models.programs.base import TOLERANCE, Check, Form
from pensopt.models.programs.terms import Cone, Labels, Objective, Rows, Term, Variables


@dataclass(frozen=True)
class Block:
    """Where a named group of variables or rows lies in the program."""

    name: str
    labels: Labels | None
    start: int

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def names(self) -> list[str]:
        if self.labels is None:
            return [self.name]
        return [f"{self.name}.{label}" for label in self.labels]


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Optimize cost @ x + constant, with row_lower ≤ matrix @ x ≤ row_upper, lower ≤ x ≤ upper.

    With `cones` it is conic. The program that a solver receives is scaled, and minimizes.
    """

    cost: Array
    constant: float
    maximize: bool
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Mask
    unit: Array  # each variable's typical size
    variables: tuple[Block, ...]
    rows: tuple[Block, ...]
    cones: tuple[Cone, ...] = ()
    scale: Array | None = None  # once scaled: x * scale is in the user's units

    @classmethod
    def from_terms(cls, terms: Iterable[Term]) -> Self:
        """Assemble the terms. One that several constraints yield is taken once."""
        distinct = list({id(term): term for term in terms}.values())
        variables = [term for term in distinct if isinstance(term, Variables)]
        rows = [term for term in distinct if isinstance(term, Rows)]
        objectives = [term for term in distinct if isinstance(term, Objective)]
        if len(objectives) != 1:
            raise InputError(f"a model needs one objective, and this has {len(objectives)}.")
        objective = objectives[0]
        cones = [term for term in distinct if not isinstance(term, Variables | Rows | Objective)]
        columns, row_blocks = _blocks(variables), _blocks(rows)
        by_name = {block.name: block for block in columns}

        cost = np.zeros(sum(block.size for block in columns))
        for name, coefficients in objective.terms.items():
            block = _named(by_name, name)
            cost[block.span] = _spread("the objective", coefficients, block.size)
        if not (np.isfinite(cost).all() and np.isfinite(objective.constant)):
            raise InputError("the objective has a coefficient that is not finite. Check its data.")
        matrix = _matrix(rows, row_blocks, by_name, len(cost))
        lower, upper = _bounds(variables, columns)
        pairs = list(zip(variables, columns, strict=True))
        integer = np.concatenate([np.full(block.size, one.integer, bool) for one, block in pairs])
        units = [
            _spread(one.name, integer[block.span] if one.unit is None else one.unit, block.size)
            for one, block in pairs
        ]
        return cls(
            cost,
            objective.constant,
            objective.maximize,
            matrix,
            *_bounds(rows, row_blocks),
            lower,
            upper,
            integer,
            _inferred_units(np.concatenate(units), matrix),
            columns,
            row_blocks,
            tuple(cones),
        )

    @property
    def form(self) -> Form:
        return "conic" if self.cones else "milp" if self.integer.any() else "lp"

    @cached_property
    def row_names(self) -> list[str]:
        return [name for block in self.rows for name in block.names]

    @cached_property
    def variable_names(self) -> list[str]:
        return [name for block in self.variables for name in block.names]

    @cached_property
    def row_size(self) -> Array:
        """Each row's largest term, with every variable at its typical size."""
        size = _row_maxima(self.matrix, self.unit)
        return np.where(size > 0, size, self.unit.max())

    @cached_property
    def row_floor(self) -> Array:
        """The least size that a row's violation is measured against.

        The cap keeps one huge coefficient from hiding the rest of its row.
        """
        return np.asarray(np.minimum(self.row_size, self.unit.max()))

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)

    def split(self, point: Array) -> dict[str, Array]:
        """A vector over the variables, by block name."""
        return {block.name: point[block.span] for block in self.variables}

    def check(self, point: Array) -> Check:
        activity = self.matrix @ point
        magnitude = np.maximum(self._magnitudes @ abs(point), self.row_floor)
        rows = _violations(activity, self.row_lower, self.row_upper, magnitude)
        bounds = _violations(point, self.lower, self.upper, np.maximum(abs(point), self.unit))
        bounds = np.maximum(bounds, abs(point - np.round(point)) * self.integer)
        cones = [cone.violation(self.split(point), self.split(self.unit)) for cone in self.cones]
        violations = np.concatenate([rows, cones, bounds])
        worst, name = int(np.argmax(violations)), ""
        if not violations[worst] <= TOLERANCE:
            name = [*self.row_names, *(c.name for c in self.cones), *self.variable_names][worst]
        return Check(float(self.cost @ point + self.constant), float(violations[worst]), name)

    def reduced_costs(self, duals: Array | None) -> Array:
        """The change in the objective per unit of each variable's bound; NaN without duals."""
        if duals is None:
            return self.cost * np.nan
        reduced = self.cost - duals @ self.matrix
        return np.where(abs(reduced) > 1e-12 * (abs(duals) @ self._magnitudes), reduced, 0.0)

    def row_table(self, point: Array, duals: Array | None) -> pd.DataFrame:
        """Each row's activity, nearer bound, slack and dual."""
        activity = self.matrix @ point
        above, below = activity - self.row_lower, self.row_upper - activity
        return pd.DataFrame(
            {
                "name": self.row_names,
                "activity": activity,
                "bound": np.where(above <= below, self.row_lower, self.row_upper),
                "slack": np.maximum(np.minimum(above, below), 0),
                "dual": np.nan if duals is None else duals + 0.0,
            }
        )


def _violations(value: Array, lower: Array, upper: Array, size: Array) -> Array:
    nearest = np.clip(value, lower, upper)
    return np.asarray(abs(value - nearest) / np.maximum(size, abs(nearest)))


def _blocks(terms: Sequence[Variables | Rows]) -> tuple[Block, ...]:
    blocks: dict[str, Block] = {}
    start = 0
    for term in terms:
        if term.name in blocks:
            raise InputError(f"{term.name!r} is declared twice. Remove or rename one of them.")
        blocks[term.name] = Block(term.name, term.labels, start)
        start += blocks[term.name].size
    return tuple(blocks.values())


def _named(columns: dict[str, Block], name: str) -> Block:
    if name not in columns:
        raise unknown("variable", name, columns)
    return columns[name]


def _spread(owner: str, values: Numbers, size: int) -> Array:
    array = np.asarray(values, dtype=float)
    if array.shape not in ((), (size,)):
        raise InputError(f"{owner} has {array.size} numbers where {size} are needed.")
    return np.full(size, array)


def _bounds(terms: Sequence[Variables | Rows], blocks: Sequence[Block]) -> tuple[Array, Array]:
    lowers, uppers = [np.empty(0)], [np.empty(0)]
    for term, block in zip(terms, blocks, strict=True):
        lower, upper = (_spread(term.name, end, block.size) for end in (term.lower, term.upper))
        sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        if not sound.all():
            at = int(np.argmin(sound))
            raise InputError(
                f"{block.names[at]} is bounded by {lower[at]:g} and {upper[at]:g}, "
                "which admit no value. Check its data."
            )
        lowers.append(lower)
        uppers.append(upper)
    return np.concatenate(lowers), np.concatenate(uppers)


def _entries(owner: str, term: Any, shape: tuple[int, int]) -> tuple[Any, Any, Array]:
    """The rows, columns and values of a term's nonzeros."""
    term = (
        term.tocoo(copy=False)
        if sparse.issparse(term)
        else np.atleast_2d(np.asarray(term, dtype=float))
    )
    if term.shape != shape:
        raise InputError(f"{owner} has a term of shape {term.shape}; it needs {shape}.")
    if isinstance(term, np.ndarray):
        row, column = np.nonzero(term)
        values = term[row, column]
    else:
        row, column, values = term.row, term.col, term.data
    if not np.isfinite(values).all():
        raise InputError(f"{owner} has a coefficient that is not finite. Check its data.")
    return row, column, values


def _matrix(
    rows: Sequence[Rows], blocks: Sequence[Block], columns: dict[str, Block], width: int
) -> sparse.csr_array:
    entries = [
        (*_entries(term.name, coefficients, (block.size, across.size)), block.start, across.start)
        for term, block in zip(rows, blocks, strict=True)
        for across, coefficients in ((_named(columns, n), c) for n, c in term.terms.items())
    ]
    # Filled in place and in 32 bits: at millions of entries, copies are most of the cost.
    ends = np.cumsum([0, *(len(entry[2]) for entry in entries)])
    where, values = np.empty((2, ends[-1]), np.int32), np.empty(ends[-1])
    for (row, column, data, top, left), (start, end) in zip(entries, pairwise(ends), strict=True):
        np.add(row, top, out=where[0, start:end])
        np.add(column, left, out=where[1, start:end])
        values[start:end] = data
    return sparse.csr_array((values, tuple(where)), shape=(sum(b.size for b in blocks), width))


def _row_maxima(matrix: sparse.csr_array, unit: Array) -> Array:
    maxima, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    terms = abs(matrix.data) * unit[matrix.indices]
    maxima[filled] = np.maximum.reduceat(terms, matrix.indptr[:-1][filled])
    return maxima


def _inferred_units(unit: Array, matrix: sparse.csr_array) -> Array:
    """Give a variable with no unit the least size at which it leads one of its rows."""
    if unit.all():
        return unit
    size = _row_maxima(matrix, unit)
    weight = _row_maxima(matrix.T.tocsr(), 1 / np.where(size > 0, size, np.inf))
    return np.where(unit > 0, unit, 1 / np.where(weight > 0, weight, 1))
