"""The named pieces in which a linear or conic model is declared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from pensopt.core.checks import Array, Mask, Numbers

if TYPE_CHECKING:
    import cvxpy as cp

Labels: TypeAlias = Sequence[str] | Sequence[int]


@dataclass(frozen=True, eq=False)
class Variables:
    """One variable for each label, or a single one.

    `unit` is their typical size, by which they are scaled. Without it, the size is inferred
    from the rows they share with other variables.
    """

    name: str
    labels: Labels | None = None
    lower: Numbers = 0.0
    upper: Numbers = np.inf
    integer: bool | Sequence[bool] | Mask = False
    unit: Numbers | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ Σ terms[name] @ variables[name] ≤ upper: a row for each label, or a single one.

    A term is a dense or sparse matrix, rows x variables; a vector will do for a single row.
    """

    name: str
    terms: Mapping[str, Any]
    lower: Numbers = -np.inf
    upper: Numbers = np.inf
    labels: Labels | None = None

    @classmethod
    def equal(
        cls, name: str, terms: Mapping[str, Any], bound: Numbers, labels: Labels | None = None
    ) -> "Rows":
        return cls(name, terms, bound, bound, labels)


class Switches(Rows):
    """Rows amount - cap × flag ≤ 0, which say only that an amount is 0 while its flag is 0.

    The amounts are not negative. The caps are a first guess, and no limit of the user's: a solve
    moves them until they cut off nothing that matters.
    """


@dataclass(frozen=True, eq=False)
class Objective:
    """constant + Σ terms[name] @ variables[name]."""

    terms: Mapping[str, Numbers]
    constant: float = 0.0
    maximize: bool = False


class Cone(Protocol):
    """A convex constraint that rows cannot state."""

    @property
    def name(self) -> str: ...

    def constraint(
        self, variables: Mapping[str, "cp.Variable"], scales: Mapping[str, Array]
    ) -> "cp.Constraint":
        """In cvxpy. A variable times its scale is the quantity in the user's units."""

    def violation(self, point: Mapping[str, Array], units: Mapping[str, Array]) -> float:
        """Relative to its terms' size, with a floor at the variables' units."""


Term: TypeAlias = Variables | Rows | Objective | Cone
