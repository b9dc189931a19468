"""A program of any form, block by block: its sizes, its coefficients' ranges and its formulas."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Mask
from pensopt.core.errors import InputError
from pensopt.programs import saver_formulas
from pensopt.programs.algebraic import AlgebraicProgram
from pensopt.programs.base import Program
from pensopt.programs.blocks import Block, Outline, in_sequence
from pensopt.programs.cone_traits import EpigraphCone, Hypograph
from pensopt.programs.default_path import DefaultPathProgram, default_objective
from pensopt.programs.formulas import formula_of
from pensopt.programs.glide import GlidePathProgram
from pensopt.programs.glide_terms import rule_names
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.programs.policy import PolicyProgram
from pensopt.programs.terms import RowRole


@dataclass(frozen=True)
class VariableBlock:
    """A block of variables. `lower` and `upper` are the least and the greatest of those bounds."""

    name: str
    count: int
    integers: int
    lower: tuple[float, float]
    upper: tuple[float, float]
    symbol: str = ""


@dataclass(frozen=True)
class RowBlock:
    """A block of rows or of cones. What is not linear has no figures of its coefficients."""

    name: str
    count: int
    role: RowRole = "limit"
    formula: str = ""
    nonzeros: int | None = None
    smallest: float | None = None
    largest: float | None = None


@dataclass(frozen=True)
class Summary:
    """What a program optimizes, over which `variables`, and subject to which `rows`."""

    maximize: bool
    objective: str
    variables: Sequence[VariableBlock]
    rows: Sequence[RowBlock]


def summarize(program: Program) -> Summary:
    """The blocks of a `program`, with whatever formulas they state."""
    match program:
        case MatrixProgram():
            return _of_matrix(program)
        case AlgebraicProgram():
            return _of_algebraic(program)
        case NonlinearProgram():
            return _of_nonlinear(program)
        case GlidePathProgram():
            return _of_glide_path(program)
        case DefaultPathProgram():
            return replace(_of_glide_path(program.longest), objective=default_objective(program))
        case PolicyProgram():
            return _of_policy(program)
    raise InputError(
        f"a {type(program).__name__} has no blocks to describe. State the model as a "
        "MatrixProgram or a NonlinearProgram."
    )


def _variable_blocks(
    blocks: Sequence[Block], lower: Array, upper: Array, integer: Mask
) -> list[VariableBlock]:
    def ends(bounds: Array) -> tuple[float, float]:
        return (float(bounds.min()), float(bounds.max())) if bounds.size else (math.nan, math.nan)

    return [
        VariableBlock(
            block.name,
            block.size,
            int(integer[block.span].sum()),
            ends(lower[block.span]),
            ends(upper[block.span]),
            block.formula,
        )
        for block in blocks
    ]


def coefficient_sizes(matrix: sparse.csr_array, rows: slice) -> Array:
    """The sizes of the coefficients that are not 0, in some `rows` of a `matrix`."""
    matrix.sum_duplicates()
    entries = matrix.data[matrix.indptr[rows.start] : matrix.indptr[rows.stop]]
    return np.asarray(abs(entries[entries != 0]))


def _row_block(block: Block, sizes: Array | None) -> RowBlock:
    rows = RowBlock(block.name, block.size, block.role, block.formula)
    if sizes is None:
        return rows
    if not sizes.size:
        return replace(rows, nonzeros=0)
    smallest, largest = float(sizes.min()), float(sizes.max())
    return replace(rows, nonzeros=sizes.size, smallest=smallest, largest=largest)


def _of_matrix(program: MatrixProgram) -> Summary:
    variables = _variable_blocks(program.variables, program.lower, program.upper, program.integer)
    rows = [_row_block(b, coefficient_sizes(program.matrix, b.span)) for b in program.rows]
    cones = _cone_blocks(program, {block.name: block.size for block in program.variables})
    return Summary(program.maximize, program.formula, variables, _merged([*rows, *cones]))


def _cone_blocks(program: MatrixProgram, sizes: Mapping[str, int]) -> Iterator[RowBlock]:
    for cone in program.cones:
        formula = formula_of(cone, "constraint")
        if isinstance(cone, Hypograph) and cone.output in sizes:
            yield RowBlock(cone.name, sizes[cone.output], "definition", formula)
        else:  # a Pyomo component gives a cone for each of its members, such as risk[1]
            name = cone.name if formula else _component_of(cone.name)
            is_objective = isinstance(cone, EpigraphCone) and cone.level is not None
            yield RowBlock(name, 1, "definition" if is_objective else "limit", formula)


def _component_of(member: str) -> str:
    return re.sub(r"(?<=.)\[[^\[]*\]$", "", member)


def _merged(blocks: Sequence[RowBlock]) -> list[RowBlock]:
    """The `blocks`, with those of one name and formula as one. It is then not wholly linear."""
    counts = Counter[tuple[str, str]]()
    merged: dict[tuple[str, str], RowBlock] = {}
    for block in blocks:
        key = block.name, block.formula
        counts[key] += block.count
        is_first = key not in merged
        merged[key] = block if is_first else RowBlock(block.name, counts[key], block.role, key[1])
    return list(merged.values())


def _of_algebraic(program: AlgebraicProgram) -> Summary:
    """Its skeleton has the linear rows as the user stated them, and leaves the others empty."""
    skeleton, is_linear = program.skeleton, np.asarray(program.statement.smooth.is_linear)[1:]
    rows = [
        _row_block(
            b, coefficient_sizes(skeleton.matrix, b.span) if is_linear[b.span].all() else None
        )
        for b in skeleton.rows
    ]
    return replace(_of_matrix(skeleton), rows=rows)


def _of_nonlinear(program: NonlinearProgram) -> Summary:
    outline = program.outline or _outline_by_names(program)
    integer = np.zeros(len(program.lower), bool)
    variables = _variable_blocks(outline.variables, program.lower, program.upper, integer)
    linear = sparse.csr_array(program.linear)
    curved = len(program.row_lower) - linear.shape[0]

    def sizes(block: Block) -> Array | None:
        start = block.start - curved
        return None if start < 0 else coefficient_sizes(linear, slice(start, start + block.size))

    rows = _merged([_row_block(block, sizes(block)) for block in outline.rows])
    return Summary(program.maximize, outline.objective, variables, rows)


def _outline_by_names(program: NonlinearProgram) -> Outline:
    """Neighbours make a block if their names differ only in a label, as in `x[1]` or `cap.1`."""

    def blocks(names: Sequence[str]) -> tuple[Block, ...]:
        stems = (_component_of(name) if "[" in name else name.partition(".")[0] for name in names)
        return in_sequence(Block(stem, range(len(list(run))), 0) for stem, run in groupby(stems))

    variables = program.variable_names or ["x"] * len(program.lower)
    return Outline(blocks(variables), blocks(program.row_names))


def _of_glide_path(program: GlidePathProgram) -> Summary:
    profiles, years, _ = program.growth.shape
    mask = VariableBlock("mask", profiles, profiles, (0, 0), (years, years), saver_formulas.MASK)
    total = RowBlock("years", 1, "limit", saver_formulas.all_years(years), profiles, 1.0, 1.0)
    rules = (
        RowBlock(name, 1, "limit", formula_of(rule))
        for name, rule in zip(rule_names(program.constraints), program.constraints, strict=True)
    )
    return Summary(True, saver_formulas.glide_path_objective(program), [mask], [total, *rules])


def _of_policy(program: PolicyProgram) -> Summary:
    count, last = math.prod(program.shape), len(program.log_mean)
    policy = VariableBlock("policy", count, count, (1, 1), (last, last), saver_formulas.POLICY)
    falling = RowBlock("falling-risk", program.shape[0] - 1, "limit", saver_formulas.FALLING_RISK)
    rows = [falling] if program.monotone else []
    return Summary(True, saver_formulas.policy_objective(program), [policy], rows)
