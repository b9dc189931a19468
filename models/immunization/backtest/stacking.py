"""An immunization's own linear program on each of some paths, as one block-diagonal program.

No term is restated here. Those that are sums of discounted payments are asked once, on a `Fund`
whose curve is every path's at once. With any other term, a user's own included, the ordinary
program is assembled on each path in turn.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.errors import InputError, join_names
from pensopt.models.immunization.backtest.markets import Market, PathCurve
from pensopt.models.immunization.backtest.strategy import HOLD_INSTEAD
from pensopt.models.immunization.constraints import (
    CoverConvexity,
    MatchDuration,
    MatchKeyRates,
    MatchValue,
)
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.instruments import Cash
from pensopt.models.immunization.objectives import MinDispersion
from pensopt.models.immunization.positions import with_one_exposure_block
from pensopt.models.immunization.row_kinds import RowKind
from pensopt.models.immunization.worst_loss import MinWorstLoss
from pensopt.models.terms import Declaration, assemble_program
from pensopt.programs.blocks import Block, bound_vectors, lay_out
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables

_MOST_DENSE = 10_000_000  # numbers in a term's array for all the paths


@dataclass(frozen=True, eq=False)
class ProgramStack:
    """Linear programs that share no variable, one after another. Each is a minimization.

    Args:
        matrix: the coefficients, as rows x variables.
        row_lower: each row's least value.
        row_upper: each row's greatest value.
        cost: the objective's change per unit of each variable.
        lower: each variable's least value.
        upper: each variable's greatest value.
        unit: each variable's typical size.
        blocks: for each path, the blocks of its rows.
        columns: where the variables that every path has lie, as paths x variables: `face`,
            `opening_cash`, and perhaps `buy` and `sell`.
    """

    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    cost: Array
    lower: Array
    upper: Array
    unit: Array
    blocks: Sequence[tuple[Block, ...]]
    columns: Mapping[str, Indices]

    @property
    def has_trades(self) -> bool:
        """Whether its terms could speak of `buy` and `sell`."""
        return "buy" in self.columns


class NoObjective:
    """Stands in for an objective that the caller states itself."""

    def terms(self, fund: Fund) -> Iterator[Term]:
        yield Objective({})


_SUMS_OF_PAYMENTS = (
    MatchValue,
    MatchDuration,
    MatchKeyRates,
    CoverConvexity,
    MinDispersion,
    MinWorstLoss,
    NoObjective,
)


def stack_programs(
    fund: Fund, objective: Declaration, constraints: Sequence[Declaration], held: Array
) -> ProgramStack:
    """The programs of a `fund` whose curve is a `Market`, with cash, from the faces `held`."""
    market, declarations = fund.curve, (*constraints, objective)
    assert isinstance(market, Market)
    tenors = [len(term.tenors) for term in constraints if isinstance(term, MatchKeyRates)]
    is_small = len(market) * sum(tenors) * len(fund.bonds) <= _MOST_DENSE
    if is_small and all(type(term) in _SUMS_OF_PAYMENTS for term in declarations):
        terms = [term for declaration in declarations for term in declaration.terms(fund)]
        return _stack_terms([*fund.terms(), Cash().variables(fund.unit), *terms], len(market))
    has_matured = abs(fund.bonds.flows).sum(axis=1) == 0
    finish = partial(_finish_terms, has_matured, Cash().variables(fund.unit))
    funds = _path_funds(fund, market, held, has_matured)
    return _join([_linear(assemble_program(own, objective, constraints, finish)) for own in funds])


def _stack_terms(terms: Sequence[Term], paths: int) -> ProgramStack:
    """The stack of `terms` whose numbers are for all paths, or have the paths as a first axis."""
    variables = [term for term in terms if isinstance(term, Variables)]
    rows = [term for term in terms if isinstance(term, Rows)]
    (objective,) = (term for term in terms if isinstance(term, Objective))
    column_blocks, row_blocks = lay_out(variables), lay_out(rows)
    spans = {block.name: block.span for block in column_blocks}
    height, width = (sum(block.size for block in side) for side in (row_blocks, column_blocks))
    tables, cost = np.zeros((paths, height, width)), np.zeros((paths, 1, width))
    row_lower, row_upper = np.empty((2, paths, height))
    for row, block in zip(rows, row_blocks, strict=True):
        row_lower[:, block.span], row_upper[:, block.span] = row.lower, row.upper
        for name, coefficients in row.terms.items():
            tables[:, block.span, spans[name]] = coefficients
    for name, coefficients in objective.terms.items():
        cost[:, :, spans[name]] = coefficients
    columns = np.arange(paths * width).reshape(paths, width)
    is_entry = tables != 0
    matrix = sparse.csr_array(
        (
            tables[is_entry],
            np.broadcast_to(columns[:, None], tables.shape)[is_entry],
            np.append(0, np.cumsum(is_entry.sum(axis=2))),
        ),
        shape=(paths * height, paths * width),
    )
    lower, upper = bound_vectors(variables, column_blocks)
    unit = np.repeat([term.unit for term in variables], [block.size for block in column_blocks])
    return ProgramStack(
        matrix,
        row_lower.ravel(),
        row_upper.ravel(),
        cost.ravel(),
        np.tile(lower, paths),
        np.tile(upper, paths),
        np.tile(unit, paths),
        [row_blocks] * paths,
        {name: columns[:, spans[name]] for name in ("face", Cash.name)},
    )


def _path_funds(fund: Fund, market: Market, held: Array, has_matured: Mask) -> Iterator[Fund]:
    """The ordinary fund of each path, with its bonds at the curve's prices.

    A user's term may know the bonds by position. So one that has matured keeps its place, at par
    and with none available.
    """
    bonds = replace(fund.bonds, available=np.where(has_matured, 0.0, fund.largest_face))
    prices = np.where(has_matured, 100.0, market.prices(bonds))
    for path, faces in enumerate(np.where(has_matured, 0.0, held)):
        priced = replace(bonds, price=prices[path])
        yield replace(fund, bonds=priced, curve=PathCurve(market, path), held=faces)


def _finish_terms(has_matured: Mask, cash: Variables, terms: list[Term]) -> list[Term]:
    """The `terms` with `cash`, and without the rows `trade`, which a rebalancing substitutes."""
    trade = next(t for t in terms if isinstance(t, Rows) and t.name == RowKind.TRADE.block_name)
    others = [_without_matured(term, has_matured) for term in terms if term is not trade]
    # Cash-flow matching within a user's term declares the cash itself.
    has_cash = any(isinstance(term, Variables) and term.name == cash.name for term in others)
    return with_one_exposure_block(others if has_cash else [*others, cash])


def _without_matured(term: Term, has_matured: Mask) -> Term:
    """The `term`, with 0 for any coefficient of a matured bond that is undefined, as a yield is."""
    if not isinstance(term, Rows | Objective):
        return term
    weights = term.terms.get("face")
    if not isinstance(weights, np.ndarray) or weights.shape[-1:] != has_matured.shape:
        return term
    if np.isfinite(weights[..., has_matured]).all():
        return term
    return replace(term, terms={**term.terms, "face": np.where(has_matured, 0.0, weights)})


def _linear(program: MatrixProgram) -> MatrixProgram:
    """The `program`, unless it is no LP."""
    if program.form == "lp":
        return program
    parts = [
        f"the whole numbers {b.name}" for b in program.variables if program.integer[b.span].any()
    ]
    parts += [f"the cone {cone.name}" for cone in program.cones]
    parts += [] if program.quadratic is None else ["a quadratic objective"]
    raise InputError(
        f"a rebalanced strategy must be a linear program, and this has {join_names(parts)}. "
        + HOLD_INSTEAD
    )


def _join(programs: Sequence[MatrixProgram]) -> ProgramStack:
    starts = np.cumsum([0, *(len(program.cost) for program in programs)])
    places = [
        program.split(np.arange(start, start + len(program.cost)))
        for program, start in zip(programs, starts, strict=False)
    ]
    return ProgramStack(
        sparse.csr_array(sparse.block_diag([program.matrix for program in programs])),
        np.concatenate([program.row_lower for program in programs]),
        np.concatenate([program.row_upper for program in programs]),
        np.concatenate([program.cost * (-1) ** program.maximize for program in programs]),
        np.concatenate([program.lower for program in programs]),
        np.concatenate([program.upper for program in programs]),
        np.concatenate([program.unit for program in programs]),
        [program.rows for program in programs],
        {
            name: np.array([place[name] for place in places], np.intp)
            for name in ("face", Cash.name, "buy", "sell")
        },
    )
