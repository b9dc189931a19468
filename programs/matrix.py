"""Linear, quadratic, mixed-integer and conic programs, assembled from named terms."""

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask, Numbers
from pensopt.core.errors import InputError
from pensopt.core.reprs import Brief
from pensopt.programs.alignment import align_terms
from pensopt.programs.base import TOLERANCE, Check, Form
from pensopt.programs.blocks import (
    Block,
    bound_vectors,
    broadcast,
    constraint_matrix,
    cost_vector,
    hessian_matrix,
    lay_out,
    norm_block,
    require_room,
)
from pensopt.programs.cone_traits import NativeCone, SelfChecking, is_second_order
from pensopt.programs.products import Products
from pensopt.programs.scale_inference import infer_units, row_maxima
from pensopt.programs.terms import Cone, Objective, Rows, Switches, Term, Variables

__all__ = ["Block", "LinearProgram", "MatrixProgram"]  # earlier releases had `Block` here

_ROUNDING = 1e-14  # of a row's typical size
_PART_OF_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class MatrixProgram(Brief):
    """A linear, quadratic, mixed-integer or conic program, as arrays. `from_terms` builds one.

    It optimizes cost @ x + constant, with row_lower ≤ matrix @ x ≤ row_upper and lower ≤ x ≤ upper.
    Amounts are in the user's units, except in the program that a solver receives, which is scaled,
    and minimizes. `LinearProgram` is another name for this class.

    Args:
        cost: The objective's change per unit of each variable.
        constant: The objective's constant part, in its own unit.
        maximize: Whether the objective is maximized, and not minimized.
        matrix: The sparse coefficients, as rows x variables.
        row_lower: Each row's least value, or -inf.
        row_upper: Each row's greatest value, or inf.
        lower: Each variable's least value, or -inf.
        upper: Each variable's greatest value, or inf.
        integer: Whether each variable must be whole.
        unit: Each variable's typical size.
        variables: The named blocks of columns, in order.
        rows: The named blocks of rows, in order.
        cones: Further convex constraints, such as a `SecondOrderCone`.
        scale: In a scaled program, the factors such that x × `scale` is in the user's units.
        switches: The blocks of rows amount ≤ cap × flag whose caps are only a guess (a big M).
        quadratic: A symmetric matrix H that adds ½ x @ H @ x to the objective, or None.
        stated: A function that gives the objective at a point as its author wrote it, where the
            arrays restate it.
        guessed: Whether the sizes in `unit` are guesses, which a solve may correct.
        norm: A block of variables whose Euclidean length is the objective. `quadratic` then states
            its square, and a solver is given the square, or a cone, instead.
        tie_cost: With a `norm`, a cost per unit of each variable that chooses among the optima.
        start: A value for each variable from which a solver may begin, with NaN where there is
            none, or None.
        own_variables: The names of the blocks of variables that a user's terms added to a model.
        formula: The objective in LaTeX, as its `Objective` stated it.
        is_stacked: Whether it is many small programs that share no variable, and so is quickest
            solved whole.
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
    unit: Array
    variables: tuple[Block, ...]
    rows: tuple[Block, ...]
    cones: tuple[Cone, ...] = ()
    scale: Array | None = None
    switches: tuple[Block, ...] = ()
    quadratic: sparse.csr_array | None = None
    stated: Callable[[Array], float] | None = None
    guessed: bool = False
    norm: Block | None = None
    tie_cost: Array | None = None
    start: Array | None = field(default=None, repr=False)
    own_variables: tuple[str, ...] = field(default=(), repr=False)
    formula: str = field(default="", repr=False)
    is_stacked: bool = field(default=False, repr=False)

    @classmethod
    def from_terms(cls, terms: Iterable[Term]) -> Self:
        """Assemble a program from its named pieces.

        Args:
            terms: `Variables`, `Rows`, cones and one `Objective`. A repeated object is taken once.

        Returns:
            The program, with its variables and rows in the order given.
        """
        distinct = align_terms(list({id(term): term for term in terms}.values()))
        variables = [term for term in distinct if isinstance(term, Variables)]
        rows = [term for term in distinct if isinstance(term, Rows)]
        objectives = [term for term in distinct if isinstance(term, Objective)]
        if len(objectives) != 1:
            raise InputError(f"a model needs one objective, and this has {len(objectives)}.")
        objective = objectives[0]
        cones = [term for term in distinct if not isinstance(term, Variables | Rows | Objective)]
        columns, row_blocks = lay_out(variables), lay_out(rows)
        by_name = {block.name: block for block in columns}

        cost = cost_vector(objective.terms, by_name)
        tie_cost = cost_vector(objective.tie_break, by_name)
        if not np.isfinite(np.r_[cost, tie_cost, objective.constant]).all():
            raise InputError("the objective has a coefficient that is not finite. Check its data.")
        norm = norm_block(objective, by_name)
        if norm is not None:
            square = {(norm.name, norm.name): sparse.eye_array(norm.size)}
            objective = replace(objective, quadratic=square)
        for cone in cones:
            if isinstance(cone, SelfChecking):
                cone.require_fit({block.name: block.size for block in columns})
        matrix = constraint_matrix(rows, row_blocks, by_name, len(cost))
        lower, upper = bound_vectors(variables, columns)
        pairs = list(zip(variables, columns, strict=True))
        integer = np.concatenate([np.full(block.size, term.integer, bool) for term, block in pairs])
        # Some solvers refuse a fractional bound on an integer, and others misread it.
        lower = np.where(integer, np.ceil(lower - 1e-9) + 0.0, lower)
        upper = np.where(integer, np.floor(upper + 1e-9), upper)
        require_room(columns, lower, upper)
        row_lower, row_upper = bound_vectors(rows, row_blocks)
        units = [
            broadcast(term.name, 0 if term.unit is None else term.unit, block.size)
            for term, block in pairs
        ]
        bounds = (lower, upper), (row_lower, row_upper)
        return cls(
            cost,
            objective.constant,
            objective.maximize,
            matrix,
            row_lower,
            row_upper,
            lower,
            upper,
            integer,
            infer_units(np.concatenate(units), integer, matrix, cost, *bounds),
            columns,
            row_blocks,
            tuple(cones),
            switches=tuple(
                block
                for term, block in zip(rows, row_blocks, strict=True)
                if isinstance(term, Switches)
            ),
            quadratic=hessian_matrix(objective, by_name, len(cost)),
            norm=norm,
            tie_cost=None if norm is None else tie_cost,
            formula=objective.formula,
        )

    @property
    def form(self) -> Form:
        """The simplest form that it has, which decides the solvers that can take it."""
        if self.is_linear:
            return "milp" if self.integer.any() else "lp"
        if not self.integer.any():
            return "conic" if self.cones else "qp"
        return "misocp" if all(map(is_second_order, self.cones)) else "miconic"

    @property
    def is_linear(self) -> bool:
        """Whether it has neither cones nor a quadratic part."""
        return not self.cones and self.quadratic is None

    def objective(self, point: Array) -> float:
        """Evaluate the objective.

        Args:
            point: A value for each variable.

        Returns:
            The objective there, in its own unit.
        """
        if self.stated is not None:
            return self.stated(point)
        if self.norm is not None:
            return float(np.linalg.norm(point[self.norm.span]))
        curved = 0.0 if self.quadratic is None else point @ (self.quadratic @ point) / 2
        return float(self.cost @ point + self.constant + curved)

    def gradient(self, point: Array) -> Array:
        """The slope of the objective at a point.

        Args:
            point: A value for each variable.

        Returns:
            The change in the objective per unit of each variable.
        """
        if self.quadratic is None:
            return self.cost
        slope: Array = self.cost + self.quadratic @ point
        return slope if self.norm is None else slope / (2 * self.objective(point) or 1)

    def linear_part(self) -> Self:
        """The program without its cones and its quadratic part."""
        if self.is_linear and self.stated is None:
            return self
        return replace(self, cones=(), quadratic=None, stated=None, norm=None, tie_cost=None)

    def in_units(self, unit: Array, near: Array | None = None) -> Self:
        """Give the variables other typical sizes, by which they are scaled and checked.

        Args:
            unit: Each variable's typical size.
            near: A point thought to be near the optimum, to which cones may fit their scales.

        Returns:
            The same program, with those sizes.
        """
        units, point = self.split(unit), None if near is None else self.split(near)
        cones = (
            cone.in_units(units, point) if isinstance(cone, NativeCone) else cone
            for cone in self.cones
        )
        return replace(self, unit=unit, cones=tuple(cones))

    @cached_property
    def row_names(self) -> list[str]:
        """Each row's name: that of its block, then a dot and its label if it has one."""
        return [name for block in self.rows for name in block.names]

    @cached_property
    def variable_names(self) -> list[str]:
        """Each variable's name: that of its block, then a dot and its label if it has one."""
        return [name for block in self.variables for name in block.names]

    def variable_positions(self, blocks: Container[str] | None = None) -> dict[str, int]:
        """Name the variables as a result's tables do, such as `face[B1]`.

        Args:
            blocks: The names of the blocks that are wanted. By default, all.

        Returns:
            By its name, each variable's position in a point. A second of one name ends in `#2`.
        """
        positions: dict[str, int] = {}
        for block in self.variables:
            if blocks is None or block.name in blocks:
                name, labels = block.name, block.labels
                names = [name] if labels is None else [f"{name}[{label}]" for label in labels]
                if not positions.keys().isdisjoint(names):  # a block may be called x[a]
                    names = [f"{name}#2" if name in positions else name for name in names]
                positions.update(zip(names, count(block.start)))
        return positions

    @cached_property
    def row_size(self) -> Array:
        """Each row's largest term, with every variable at its typical size."""
        size = row_maxima(self.matrix, self.unit)
        return np.where(size > 0, size, self.unit.max())

    @cached_property
    def row_floor(self) -> Array:
        """Each row's size at the problem's own scale: `row_size`, capped at the largest `unit`.

        The cap keeps one huge coefficient from hiding the rest of its row.
        """
        return np.asarray(np.minimum(self.row_size, self.unit.max()))

    @cached_property
    def _own_size(self) -> Array:
        """The least size that a row's violation is measured against.

        That is its own bound, so that a small payment cannot hide among large ones. A row bounded
        by 0 takes the least bound in its block, or it could feed a small row from nothing.
        """
        floor = self.row_floor
        bounds = abs(np.array([self.row_lower, self.row_upper]))
        bound = np.where(bounds > _ROUNDING * floor, bounds, np.inf).min(axis=0)
        for block in self.rows:
            in_block = bound[block.span]
            in_block[np.isinf(in_block)] = in_block.min(initial=np.inf)
        size = np.minimum(floor, bound)
        if self.integer.any():  # a tie to one integer, as a switch is, leaves no room at all
            size[self.ties[0]] = _ROUNDING * floor[self.ties[0]]
        return np.asarray(size)

    @cached_property
    def ties(self) -> tuple[Indices, Indices, Indices]:
        """The rows that tie one real variable to one integer variable, as three arrays.

        They hold each such row's position, then where in `matrix.data` its integer's coefficient
        is, and then where its real variable's is.
        """
        matrix = self.matrix
        rows = np.flatnonzero(np.diff(matrix.indptr) == 2)
        first = matrix.indptr[rows]
        leads, follows = (self.integer[matrix.indices[entry]] for entry in (first, first + 1))
        tied = (leads != follows) & (matrix.data[first] != 0) & (matrix.data[first + 1] != 0)
        return rows[tied], (first + follows)[tied], (first + leads)[tied]

    @cached_property
    def _products(self) -> Products:
        return Products(self.matrix)

    def split(self, point: Array) -> dict[str, Array]:
        """Split a vector over the variables into their named blocks.

        Args:
            point: A value for each variable, or any vector of that length.

        Returns:
            For each block's name, a view of its part of the vector.
        """
        return {block.name: point[block.span] for block in self.variables}

    @cached_property
    def switch_rows(self) -> Mask:
        """Whether each row is one of the `switches`: amount ≤ cap × flag, with a guessed cap."""
        declared = np.zeros(len(self.row_upper), bool)
        for block in self.switches:
            declared[block.span] = True
        return declared

    def activity(self, point: Array) -> Array:
        """Evaluate the rows. One of the `switches` whose flag is 1 has no cap to exceed.

        Args:
            point: A value for each variable.

        Returns:
            Each row's value, matrix @ point, in its own unit. Such a switch's is at most 0.
        """
        activity = self._products.by_row(point).sums.copy()
        if self.switches:
            rows, flags, _ = self.ties
            switched_on = rows[self.switch_rows[rows] & (point[self.matrix.indices[flags]] == 1)]
            activity[switched_on] = np.minimum(activity[switched_on], 0)
        return activity

    @cached_property
    def _step_size(self) -> Array:
        """For a row of integers alone, the size at which missing by part of a step counts."""
        entries = self._products.magnitudes
        inverse = sparse.csr_array(entries, copy=True)
        inverse.data = 1 / np.where(entries.data > 0, entries.data, np.inf)
        finest = row_maxima(inverse, np.ones(len(self.cost)))
        all_integer = (entries @ (1.0 * ~self.integer) == 0) & (finest > 0)
        return np.where(
            all_integer, _PART_OF_STEP / TOLERANCE / np.where(all_integer, finest, 1), np.inf
        )

    def row_violations(self, point: Array) -> Array:
        """How badly a point breaks each row, in relative terms.

        Args:
            point: A value for each variable.

        Returns:
            Each row's miss, over the larger of its own size and its terms' sizes; 0 if it holds.
        """
        magnitude = np.maximum(self._products.by_row(point).sizes, self._own_size)
        activity = self.activity(point)
        violations = _violations(activity, self.row_lower, self.row_upper, magnitude)
        if not self.integer.any():
            return violations
        miss = abs(activity - np.clip(activity, self.row_lower, self.row_upper))
        rounding = magnitude * _ROUNDING / TOLERANCE
        return np.asarray(np.maximum(violations, miss / np.maximum(self._step_size, rounding)))

    def bound_violations(self, point: Array) -> Array:
        """How badly a point breaks each variable's bounds, or its need to be whole.

        Args:
            point: A value for each variable.

        Returns:
            Each variable's relative miss of its bounds, or its distance from a whole number.
        """
        size = np.maximum(abs(point), _ROUNDING * self.unit)
        bounds = _violations(point, self.lower, self.upper, size)
        return np.asarray(np.maximum(bounds, abs(point - np.round(point)) * self.integer))

    def without(self, rows: Indices | Mask | slice) -> Self:
        """Relax some rows altogether.

        Args:
            rows: Their positions, a mask or a slice.

        Returns:
            A copy in which those rows are still in place, but unbounded.
        """
        lower, upper = self.row_lower.copy(), self.row_upper.copy()
        lower[rows], upper[rows] = -np.inf, np.inf
        return replace(self, row_lower=lower, row_upper=upper)

    def in_larger_units(self, growth: float) -> Self:
        """Multiply the variables' typical sizes, for a point much larger than was expected.

        Args:
            growth: The factor. Flags, the integers that are 0 or 1, keep their size.

        Returns:
            The same program, with those sizes.
        """
        is_flag = self.integer & (self.upper - self.lower <= 1)
        return self.in_units(np.where(is_flag, self.unit, self.unit * growth))

    def with_rows(self, name: str, matrix: Any, lower: Numbers, upper: Numbers) -> Self:
        """Add the rows `lower` ≤ `matrix` @ x ≤ `upper`.

        Args:
            name: What the new block is called. Its rows are labelled from 0.
            matrix: The coefficients, dense or sparse, as new rows x all variables.
            lower: The least value, in the rows' unit: one number for all, or one for each.
            upper: The greatest value, likewise.

        Returns:
            A copy with the new rows after the others.
        """
        added = sparse.csr_array(matrix)
        height = added.shape[0]
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, added], format="csr"),
            row_lower=np.append(self.row_lower, np.full(height, lower)),
            row_upper=np.append(self.row_upper, np.full(height, upper)),
            rows=(*self.rows, Block(name, range(height), len(self.row_lower))),
        )

    def check(self, point: Array) -> Check:
        """Check a point afresh against every row, cone, bound and need to be whole.

        Args:
            point: A value for each variable.

        Returns:
            A check with the `objective`, the worst relative `violation`, and, if that is over 1e-6,
                the name of what has it as `worst`.
        """
        rows = self.row_violations(point)
        bounds = self.bound_violations(point)
        cones = [cone.violation(self.split(point), self.split(self.unit)) for cone in self.cones]
        violations = np.concatenate([rows, cones, bounds])
        worst, name = int(np.argmax(violations)), ""
        if not violations[worst] <= TOLERANCE:
            name = [*self.row_names, *(c.name for c in self.cones), *self.variable_names][worst]
        return Check(self.objective(point), float(violations[worst]), name)

    def reduced_costs(self, duals: Array | None, point: Array | None = None) -> Array:
        """Work out the variables' reduced costs from the rows' duals.

        Args:
            duals: The change in the objective per unit of each row's bound, or None.
            point: A value for each variable, which only a quadratic objective needs.

        Returns:
            The change in the objective per unit of each variable's bound. All are NaN if the duals,
                or a point that is needed, are missing.
        """
        if duals is None or (point is None and self.quadratic is not None):
            return self.cost * np.nan
        priced = self._products.by_column(duals)
        reduced = (self.cost if point is None else self.gradient(point)) - priced.sums
        return np.where(abs(reduced) > 1e-12 * priced.sizes, reduced, 0.0)

    def nearer_bounds(self, activity: Array) -> Array:
        """Choose the bound of each row that a table shows.

        Args:
            activity: Each row's value.

        Returns:
            The bound that is nearer to that value, or the lower one if both are as near.
        """
        is_lower = activity - self.row_lower <= self.row_upper - activity
        return np.where(is_lower, self.row_lower, self.row_upper)

    def row_table(self, point: Array, duals: Array | None) -> pd.DataFrame:
        """Tabulate how the rows stand at a point.

        Args:
            point: A value for each variable.
            duals: The change in the objective per unit of each row's bound, or None.

        Returns:
            A table of each row's `name`, `activity` (its value), nearer `bound` and `slack`, in the
                row's unit, and its `dual`, which is NaN without `duals`.
        """
        activity = self.activity(point)
        above, below = activity - self.row_lower, self.row_upper - activity
        return pd.DataFrame(
            {
                "name": self.row_names,
                "activity": activity,
                "bound": self.nearer_bounds(activity),
                "slack": np.maximum(np.minimum(above, below), 0),
                "dual": np.nan if duals is None else duals + 0.0,
            }
        )


def _violations(value: Array, lower: Array, upper: Array, size: Array) -> Array:
    nearest = np.clip(value, lower, upper)
    return np.asarray(abs(value - nearest) / np.maximum(size, abs(nearest)))


LinearProgram = MatrixProgram  # its name in release 0.1
