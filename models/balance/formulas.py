"""The formulas of a balancing model's objective and rows, with the meanings of their symbols.

The levers are the only variables, so the projection is stated among the symbols, and not as rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pensopt.core.user_code import overrides
from pensopt.models.balance.settings import Lever, Limits, Penalty
from pensopt.programs.formulas import Formula, Notation, for_all, formula_of, numeral, times
from pensopt.scenarios.demography.retirement import RetirementLink

_LETTERS: dict[Lever, str] = {
    "contribution": r"\theta",
    "notional": r"\zeta",
    "indexation": r"\gamma",
}
_LEVER = "by period or by year. It is 1 in year 0, and its bounds limit the first step from there"


class SchemeRules(NamedTuple):
    """The rules that shape the benefits before any lever, which the formulas must mention."""

    retirement: RetirementLink | None = None
    divisor_every: int = 1
    has_notional_indexation: bool = False

    def sentences(self) -> Iterator[str]:
        """How each rule that is in force bears on the benefits of those who retire in year m."""
        if (link := self.retirement) is not None:
            cap = "" if link.max_step is None else f", by at most {link.max_step:g} months a time"
            yield (
                f"Retirement is delayed by {link.share:g} times the gain in life expectancy at "
                f"{link.age}, revised every {_years(link.every)}{cap}, which adds to the wages"
            )
        if self.divisor_every > 1:
            yield (
                "A pension is priced as in the last year up to $m$ that is a multiple of "
                f"{self.divisor_every}"
            )
        if self.has_notional_indexation:
            yield "All pensions grow at the notional rate, net of the annuity rate"


PLAIN_RULES = SchemeRules()


def _years(count: int) -> str:
    return "year" if count == 1 else f"{count} years"


@dataclass(frozen=True, eq=False)
class BalanceFormulas:
    """The formulas for a choice of `levers`, at this contribution `rate` before its lever."""

    levers: Sequence[Lever]
    rate: float
    penalty: Penalty
    limits: Limits
    rules: SchemeRules = PLAIN_RULES

    @cached_property
    def notation(self) -> Notation:
        theta = r" \theta_t" if "contribution" in self.levers else ""
        rules = "".join(f". {sentence}" for sentence in self.rules.sentences())
        return Notation(
            {
                "t": "a year, from 1 to the horizon",
                "m": "a year, from 0",
                "s": "a year, from 0",
                "p": "a period between two reviews",
                "n_p": "the years in a period",
                r"\theta_p": f"the lever on the contribution rate, {_LEVER}",
                r"\zeta_p": f"the lever on the yearly growth of accounts, {_LEVER}",
                r"\gamma_p": f"the lever on the yearly growth of pensions, {_LEVER}",
                r"\ell_t": "each lever in turn, in a year. It is 1 in year 0",
                "u_t": "the replacement rate's shortfall below its floor",
                "e_p": "the contribution rate's excess above its cap",
                "Y_t": "the total of all wages",
                "C_t": f"the contributions: ${numeral(self.rate)}{theta} Y_t$",
                "B_t": f"the benefits: ${self._benefits}$",
                "O_t": "the benefits of those who had a pension in year 0, with no lever moved",
                "K_{tms}": "the benefits in year $t$ of those who retire in year $m$, from the "
                "contributions of year $s$, with no lever moved. Year 0 stands for the accounts"
                + rules,
                "Z_t": r"the running product $\zeta_1 \cdots \zeta_t$",
                "G_t": r"the running product $\gamma_1 \cdots \gamma_t$",
                "r_t": "the replacement rate, mean pension over mean wage: $B_t / (D_t Y_t)$",
                "D_t": "the pensioners for each active member",
                "v_t": "the discount factor at the notional rate, with no lever moved",
                "F_t": "the buffer fund: $F_{t-1} v_{t-1} / v_t + C_t - B_t$, from that of year 0",
                "P_t": "your own penalty for a year",
                "f": "the sum of your own costs that state no formula",
            }
        )

    @property
    def _benefits(self) -> str:
        """The recursions of accounts and pensions, unrolled as `scheme` has them."""
        factors: dict[Lever, str] = {
            "contribution": r" \theta_s",
            "notional": " (Z_m / Z_s)",
            "indexation": " (G_t / G_m)",
        }
        old = "G_t O_t" if "indexation" in self.levers else "O_t"
        moved = "".join(latex for lever, latex in factors.items() if lever in self.levers)
        return rf"{old} + \sum_{{s < m \le t}} K_{{tms}}{moved}"

    def symbol(self, lever: Lever) -> str:
        """What the formulas call a `lever`'s variable."""
        return f"{_LETTERS[lever]}_p"

    def step(self, lever: Lever, *, rise: bool) -> Formula:
        """The limit on a `lever`'s `rise`, or else its fall, from one period to the next."""
        step, before = self.limits.of(lever)[1], f"{_LETTERS[lever]}_{{p-1}}"
        relation, factor = (r"\le", 1 + step) if rise else (r"\ge", 1 - step)
        latex = f"{self.symbol(lever)} {relation} {times(factor, before)}"
        return self.notation(for_all(latex, "p > 1"))

    def latent_debt(self) -> Formula:
        debt = r"\left|\sum_t v_t (B_t - C_t)\right| / C_0"
        return self.notation(rf"{debt} \le {numeral(self.limits.latent_debt)}")

    def deficit(self, *, linear: bool) -> Formula:
        """The limit on the deficit ratio. In the `linear` program it is multiplied by θ."""
        limit = self.limits.deficit_ratio
        if not linear:
            return self.notation(for_all(rf"B_t / C_t - 1 \le {numeral(limit)}", "t"))
        latex = rf"B_t / ({times(self.rate, 'Y_t')}) \le " + times(1 + limit, r"\theta_t")
        return self.notation(for_all(latex, "t"))

    def _hinges(self, index: str) -> tuple[str, str]:
        """The shortfall and the excess, before their positive parts are taken."""
        penalty, rate = self.penalty, numeral(self.rate)
        if "contribution" in self.levers:
            rate = times(self.rate, rf"\theta_{index}")
        floor, cap = numeral(penalty.replacement_floor), numeral(penalty.contribution_cap)
        return f"{floor} - r_t", f"{rate} - {cap}"

    def shortfall(self) -> Formula:
        return self.notation(for_all(rf"u_t \ge {self._hinges('p')[0]}", "t"))

    def excess(self) -> Formula:
        return self.notation(for_all(rf"e_p \ge {self._hinges('p')[1]}", "p"))

    def linear_objective(self) -> Formula:
        return self.notation(self._weighted(r"\sum_t u_t", r"\sum_p n_p e_p"))

    def objective(self, costs: Sequence[object]) -> Formula:
        """The penalty with its kinks, and the `costs`."""
        penalty = self._weighted(*(rf"\sum_t \max({hinge}, 0)" for hinge in self._hinges("t")))
        stated = [formula_of(cost) for cost in costs]
        parts = [r"\sum_t P_t" if overrides(self.penalty, "of") else penalty, *filter(None, stated)]
        return self.notation(" + ".join(parts if all(stated) else [*parts, "f"]))

    def constraint(self, constraint: object) -> str:
        """What a `constraint` states of itself, or else ""."""
        latex = formula_of(constraint, "function")
        return latex and self.notation(latex)

    def _weighted(self, shortfall: str, excess: str) -> str:
        adequacy, contribution = self.penalty.adequacy_weight, self.penalty.contribution_weight
        return f"{times(adequacy, shortfall)} + {times(contribution, excess)}"
