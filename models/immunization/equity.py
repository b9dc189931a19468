"""Equities held beside the bonds."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from pensopt.core.checks import choice, number

Rule: TypeAlias = Literal["value-weighted", "duration-share"]
RULES: tuple[Rule, ...] = get_args(Rule)


@dataclass(frozen=True)
class Equity:
    """Equities held beside the bonds, which count as one payment due in `duration` years.

    They cover a share Γ of the liabilities' present value V, and so change the rate risk that the
    bonds must carry. The liabilities' own is R = Σ φ(t) b v, where b is their payment at time t and
    v the discount factor. φ(t) is the share of its value that a payment at t loses per unit rise in
    rates. It is t, except on a short-rate model, where it is the sensitivity to the short rate.

    Args:
        share: Γ, as a decimal below 1.
        duration: D, the equities' sensitivity to interest rates, in years.
        rule: the bonds' rate risk. `value-weighted` makes it R - Γ φ(D) V, so that the whole
            portfolio's equals the liabilities'. `duration-share` makes it (1 - D/L) R, where L is
            the liabilities' stochastic duration: the years to the one payment that has their rate
            risk per unit of value.
    """

    share: float
    duration: float
    rule: Rule = "value-weighted"

    def __post_init__(self) -> None:
        number("share", self.share, at_least=0, below=1)
        number("duration", self.duration, at_least=-100, at_most=200)
        choice("rule", self.rule, RULES)
