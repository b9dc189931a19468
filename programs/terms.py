"""The named pieces in which a linear or conic model is declared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from pensopt.core.checks import Array, Mask, Numbers
from pensopt.core.reprs import Brief

if TYPE_CHECKING:
    import cvxpy as cp

Labels: TypeAlias = Sequence[str] | Sequence[int]


@dataclass(frozen=True, eq=False)
class Variables(Brief):
    """One variable for each label, or a single one.

    `name` is how rows and objectives refer to them, and `labels` tells them apart. `lower` and
    `upper` are bounds in the variables' own unit, and `integer` says which must be whole; each
    is one value for all, or one for each label. `unit` is their typical size, by which they are
    scaled. Without it, the size is inferred from the rows they share with other variables.
    """

    name: str
    labels: Labels | None = None
    lower: Numbers = 0.0
    upper: Numbers = np.inf
    integer: bool | Sequence[bool] | Mask = False
    unit: Numbers | None = None


@dataclass(frozen=True, eq=False)
class Rows(Brief):
    """lower ≤ Σ terms[name] @ variables[name] ≤ upper: a row for each label, or a single one.

    `name` and `labels` name the rows in tables and conflicts. `terms` has, by the name of some
    `Variables`, a dense or sparse matrix, rows x variables; a vector will do for a single row.
    `lower` and `upper` are in the unit of the sum: one number for all, or one for each label.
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
        """Rows whose sums equal `bound`. `name`, `terms` and `labels` are as for any rows."""
        return cls(name, terms, bound, bound, labels)


class Switches(Rows):
    """Rows amount - cap × flag ≤ 0, which say only that an amount is 0 while its flag is 0.

    The amounts are not negative. The caps are a first guess, and no limit of the user's: a solve
    moves them until they cut off nothing that matters.
    """


@dataclass(frozen=True, eq=False)
class Objective(Brief):
    """constant + Σ terms[a] @ variables[a] + Σ variables[a] @ quadratic[a, b] @ variables[b].

    `terms` has, by the name of some `Variables`, the objective's change per unit of each.
    `constant` is in the objective's unit. It is minimized unless `maximize` is true. `quadratic`
    has a dense or sparse matrix for a pair of names. That part must be convex in a minimum, and
    concave in a maximum.

    `norm` names some `Variables` whose Euclidean length is minimized instead, such as the factors
    of a standard deviation. Of the points that share the least length, the one with the least
    `tie_break` is taken, which is written like `terms`.
    """

    terms: Mapping[str, Numbers]
    constant: float = 0.0
    maximize: bool = False
    quadratic: Mapping[tuple[str, str], Any] = field(default_factory=dict)
    norm: str | None = None
    tie_break: Mapping[str, Numbers] = field(default_factory=dict)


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
