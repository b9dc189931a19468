"""What each row of an immunization's program is, by what declared it.

A user may call a row anything, `budget` and `minimum-income` included. So a name tells a row's kind
only where one of the model's built-in terms has declared a block of that name.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

from pensopt.models.immunization.constraints import (
    CoverConvexity,
    MatchDuration,
    MatchInflation,
    MatchKeyInflation,
    MatchKeyRates,
    MatchValue,
)
from pensopt.models.immunization.cvar import MinCvar
from pensopt.models.immunization.dedication import MatchCashFlows
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.positions import Budget, Exposure, Lots, MaxWeight
from pensopt.models.immunization.tracking import MinTrackingError, TrackingError
from pensopt.programs.matrix import Block, MatrixProgram

OWN = "own"  # the kind of a user's row
# The kinds that only define a variable, and are no limit of the user's.
DEFINITIONS = ("bond-cost", "trade", "lots", "held", "scenario", "risk-factor", "risk-limit")

_BLOCKS = {
    MatchValue: "value",
    MatchDuration: "duration",
    CoverConvexity: "convexity",
    MatchInflation: "inflation",
    MatchKeyRates: "key-rates",
    MatchKeyInflation: "key-inflation",
    MatchCashFlows: "cash-flow",
    Budget: "budget",
    Exposure: "exposure",
    Lots: "lots",
    MinCvar: "scenario",
    MinTrackingError: "risk-factor",
}


class RowKinds:
    """The kinds of the rows and cones in a `program` that these `terms` stated for a `fund`.

    A kind is the name of a built-in block, without any suffix of the user's choice, or else `OWN`.
    """

    def __init__(self, terms: Iterable[object], fund: Fund, program: MatrixProgram) -> None:
        self._program = program
        self._built_in = {name: kind for term in terms for name, kind in declared_blocks(term)}
        if fund.held is not None:
            self._built_in["trade"] = "trade"
        if any(block.name == "total_cost" for block in program.variables):
            self._built_in["bond-cost"] = "bond-cost"  # a user's term may ask for it too

    def of(self, name: str) -> str:
        """The kind of the row, block or cone that has this `name`."""
        return self._built_in.get(self.block_of(name), OWN)

    def block_of(self, name: str) -> str:
        """The name of the block that has the row of this `name`. Any other name stays as it is."""
        return self._block_names.get(name, name)

    def blocks(self, *kinds: str) -> list[Block]:
        """The program's blocks of rows that are of these `kinds`."""
        return [b for b in self._program.rows if self._built_in.get(b.name, OWN) in kinds]

    def has_tolerance(self, kind: str) -> bool:
        """Whether a row of this `kind`, which is an equality by default, may miss its target."""
        lower, upper = self._program.row_lower, self._program.row_upper
        return any((lower[b.span] < upper[b.span]).any() for b in self.blocks(kind))

    @cached_property
    def _block_names(self) -> dict[str, str]:
        return {name: block.name for block in self._program.rows for name in block.names}


def declared_blocks(term: object) -> Iterator[tuple[str, str]]:
    """The name and the kind of each block or cone that a built-in `term` declares."""
    yield from ((name, name) for kind, name in _BLOCKS.items() if isinstance(term, kind))
    if isinstance(term, MaxWeight):
        yield "max-weight" if term.by == "bond" else f"max-weight-{term.by}", "max-weight"
    elif isinstance(term, TrackingError):
        yield from ((term.row, "tracking-error"), (term.factor_rows, "risk-limit"))
    elif isinstance(term, MinCvar) and term.budget is not None:
        yield "budget", "budget"
    elif isinstance(term, Lots):
        limits = {"minimum": term.minimum, "max-bonds": term.max_bonds}
        names = [name for name, limit in limits.items() if limit is not None]
        yield from ((name, name) for name in (["held", *names] if names else []))
