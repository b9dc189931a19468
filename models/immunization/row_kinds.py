"""The kinds of row in an immunization's program, each with its role and unit.

A user may call a row anything, `budget` and `minimum-income` included. So a row has a built-in kind
only where one of the model's terms has declared it. Only a stored result, which has no model, is
read by its rows' names: see `RowKind.of_stored_name`.
"""

from collections.abc import Iterable, Mapping
from enum import Enum
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pensopt.core.checks import Numbers
from pensopt.programs.blocks import Block
from pensopt.programs.formulas import Formula
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Labels, RowRole, Rows

RISK_UNITS = ("money × years", "money × years²")  # of the rows that match a sensitivity


class RowKind(Enum):
    """What a block of rows, or a cone, stands for: its usual name, unit and role."""

    VALUE = "value", "money"
    DURATION = "duration", "money × years"
    CONVEXITY = "convexity", "money × years²"
    INFLATION = "inflation", "money × years"
    KEY_RATES = "key-rates", "money × years"
    KEY_INFLATION = "key-inflation", "money × years"
    CASH_FLOW = "cash-flow", "money"
    BUDGET = "budget", "money"
    EXPOSURE = "exposure", "money"
    MAX_WEIGHT = "max-weight", "money"
    MINIMUM = "minimum", "money"
    MAX_BONDS = "max-bonds", ""
    TRACKING_ERROR = "tracking-error", "money a year"
    ASSETS = "assets", "money"
    REPO = "repo", "money"
    COLLATERAL = "collateral", "money"
    MIN_RETURN = "min-return", "money a year"

    BOND_COST = "bond-cost", "money", "definition"
    TRADE = "trade", "money", "definition"
    LOTS = "lots", "money", "definition"
    HELD = "held", "money", "definition"
    SCENARIO = "scenario", "money", "definition"
    RISK_FACTOR = "risk-factor", "money a year", "definition"
    RISK_LIMIT = "risk-limit", "money a year", "definition"
    WORST_LOSS = "worst-loss", "money × years", "definition"

    OWN = "own", ""  # a user's row

    def __init__(self, block_name: str, unit: str, role: RowRole = "limit") -> None:
        self.block_name = block_name
        self.unit = unit
        self.role = role

    def rows(
        self,
        terms: Mapping[str, Any],
        lower: Numbers = -np.inf,
        upper: Numbers = np.inf,
        labels: Labels | None = None,
        *,
        name: str | None = None,
        formula: str,
        subclass: type[Rows] = Rows,
    ) -> Rows:
        """`Rows` of this kind, with its usual `name` unless another is given."""
        name = self.block_name if name is None else name
        return subclass(
            name, terms, lower, upper, labels, role=self.role, unit=self.unit, formula=formula
        )

    @classmethod
    def of_stored_name(cls, name: str) -> "RowKind":
        """The kind of a row in a stored result, which keeps only its name, such as `lots.B10`."""
        stem = name.partition(".")[0]
        for kind in (cls.MAX_WEIGHT, cls.RISK_LIMIT):  # these may end in a name of the user's
            if stem.startswith(kind.block_name):
                return kind
        return _KINDS_BY_NAME.get(stem, cls.OWN)


_KINDS_BY_NAME = {kind.block_name: kind for kind in RowKind}


class DeclaresRows:
    """The base of a built-in term that has rows. A user's subclass inherits their kinds."""

    row_kind: ClassVar[RowKind]

    def declared_blocks(self) -> dict[str, RowKind]:
        """The kind of each block of rows, and each cone, that it states, by name."""
        return {self.row_kind.block_name: self.row_kind}


class RowKinds:
    """The kinds of the rows and cones in a `program` that these `terms` stated.

    `trades` is whether the fund rebalances, and so has stated the rows `trade` itself. `funding`
    has the kinds of the rows that its balance sheet adds.
    """

    def __init__(
        self,
        terms: Iterable[object],
        program: MatrixProgram,
        trades: bool,
        funding: Iterable[RowKind] = (),
    ) -> None:
        self._program = program
        self._declared = {kind.block_name: kind for kind in funding}
        for term in terms:
            if isinstance(term, DeclaresRows):
                self._declared |= term.declared_blocks()
        if trades:
            self._declared[RowKind.TRADE.block_name] = RowKind.TRADE
        # A user's term may ask for the total cost too.
        if any(block.name == "total_cost" for block in program.variables):
            self._declared[RowKind.BOND_COST.block_name] = RowKind.BOND_COST

    def of(self, name: str) -> RowKind:
        """The kind of the row, block or cone that has this `name`."""
        return self._declared.get(self.block_of(name), RowKind.OWN)

    def block_of(self, name: str) -> str:
        """The name of the block that has the row of this `name`. Any other name stays as it is."""
        return self._places[name][0].name if name in self._places else name

    def label_of(self, name: str) -> str:
        """The label of the row of this `name` within its block, such as a tenor, if any."""
        return self._places[name][1] if name in self._places else ""

    def is_definition(self, name: str) -> bool:
        """Whether the row or block of this `name` only defines variables, and is no limit."""
        kind = self.of(name)
        if kind is not RowKind.OWN:
            return kind.role == "definition"
        return self.block_of(name) in self._own_definitions

    def blocks(self, *kinds: RowKind) -> list[Block]:
        """The program's blocks of rows that are of these `kinds`."""
        return [b for b in self._program.rows if self._declared.get(b.name, RowKind.OWN) in kinds]

    def has_tolerance(self, kind: RowKind) -> bool:
        """Whether a row of this `kind`, which is an equality by default, may miss its target."""
        lower, upper = self._program.row_lower, self._program.row_upper
        return any((lower[b.span] < upper[b.span]).any() for b in self.blocks(kind))

    @cached_property
    def _own_definitions(self) -> set[str]:
        # Rows that a user's term borrows from a built-in one may be all that shows its limit.
        return {
            block.name
            for block in self.blocks(RowKind.OWN)
            if block.role == "definition" and not isinstance(block.formula, Formula)
        }

    @cached_property
    def _places(self) -> dict[str, tuple[Block, str]]:
        """By its name, each row's block and label."""
        return {
            name: (block, str(label))
            for block in self._program.rows
            for name, label in zip(
                block.names, [""] if block.labels is None else block.labels, strict=True
            )
        }
