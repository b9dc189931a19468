"""Equities held beside the bonds."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from pensopt.core.checks import choice, number

Rule: TypeAlias = Literal["value-weighted", "duration-share"]
RULES: tuple[Rule, ...] = get_args(Rule)


@dataclass(frozen=True)
class Equity:
    """A `share` Γ of the liabilities' value is held in equities of `duration` D_E, in years.

    The bonds' rate risk must then be, by `rule`:
    value-weighted: Σ φ b v - Γ φ(D_E) Σ b v, so that the whole portfolio's equals the liabilities';
    duration-share: (1 - D_E/D_L) Σ φ b v, with D_L the liabilities' stochastic duration.
    """

    share: float
    duration: float
    rule: Rule = "value-weighted"

    def __post_init__(self) -> None:
        number("share", self.share, at_least=0, below=1)
        number("duration", self.duration, at_least=-100, at_most=200)
        choice("rule", self.rule, RULES)
