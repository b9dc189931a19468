"""Limits on a policy's table. They are linear in the weights at its knots."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from pensopt.core.checks import choice, set_frozen_fields
from pensopt.core.dates import items
from pensopt.core.errors import InputError
from pensopt.core.registry import register
from pensopt.models.funding.notation import NOTATION
from pensopt.models.funding.objective import FAMILY
from pensopt.models.funding.table import Knots
from pensopt.models.terms import check_weight_limits
from pensopt.programs.formulas import for_all, numeral
from pensopt.programs.terms import Rows, Term

Direction: TypeAlias = Literal["ratio", "time", "both"]

_SHARE = r"\sum_{i \in I} w_{mni}"
_NEXT_SHARE = {"time": r"\sum_{i \in I} w_{m+1,n,i}", "ratio": r"\sum_{i \in I} w_{m,n+1,i}"}


@register("constraint", "weights", family=FAMILY)
@dataclass(frozen=True)
class KnotWeights:
    """Keep some assets, together, between two shares of the fund, at every knot of the policy.

    Args:
        assets: their names, or one name.
        min: their least share of the fund, as a decimal.
        max: their largest share, as a decimal.
    """

    assets: Sequence[str] | str
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        set_frozen_fields(self, assets=check_weight_limits(self.assets, self.min, self.max))

    def terms(self, knots: Knots) -> Iterator[Term]:
        """State the constraint for a table.

        Args:
            knots: the table's times, ratios and assets.

        Yields:
            The rows `weights-min-ASSETS` and `weights-max-ASSETS`, as given, for each knot.
        """
        share, names = {"weight": knots.joint_share(self.assets)}, "-".join(self.assets)
        if self.min is not None:
            formula = NOTATION(for_all(rf"{_SHARE} \ge {numeral(self.min)}", "m, n"))
            yield Rows(
                f"weights-min-{names}", share, self.min, labels=knots.labels, formula=formula
            )
        if self.max is not None:
            formula = NOTATION(for_all(rf"{_SHARE} \le {numeral(self.max)}", "m, n"))
            yield Rows(
                f"weights-max-{names}", share, upper=self.max, labels=knots.labels, formula=formula
            )


@register("constraint", "monotone", family=FAMILY)
@dataclass(frozen=True)
class Monotone:
    """Keep the joint share of some assets from rising from one knot of the policy to the next.

    Args:
        assets: their names, or one name.
        along: `ratio` if it must not rise with the funding ratio, `time` if it must not rise with
            the years, or `both`.
    """

    assets: Sequence[str] | str
    along: Direction = "both"

    def __post_init__(self) -> None:
        set_frozen_fields(self, assets=tuple(items(self.assets)))
        if not self.assets:
            raise InputError("monotone needs the assets whose joint share must not rise.")
        choice("along", self.along, get_args(Direction))

    def terms(self, knots: Knots) -> Iterator[Term]:
        """State the constraint for a table.

        Args:
            knots: the table's times, ratios and assets.

        Yields:
            The rows `monotone-time-ASSETS` and `monotone-ratio-ASSETS`, as asked for. Each is the
                rise in the share on the way to the knot that labels it.
        """
        share, labels = knots.joint_share(self.assets), np.array(knots.labels)
        places = np.arange(knots.count).reshape(knots.shape[:2])
        for direction, lines in (("time", places), ("ratio", places.T)):
            if self.along in (direction, "both") and len(lines) > 1:
                earlier, later = lines[:-1].ravel(), lines[1:].ravel()
                yield Rows(
                    "-".join(["monotone", direction, *self.assets]),
                    {"weight": share[later] - share[earlier]},
                    upper=0.0,
                    labels=labels[later].tolist(),
                    formula=NOTATION(for_all(rf"{_NEXT_SHARE[direction]} \le {_SHARE}", "m, n")),
                )
