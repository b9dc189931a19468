"""What a glide path can maximize, and the rules that it can be held to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np

from pensopt.core.checks import Array, Indices, Mask, number, whole
from pensopt.core.errors import InputError, show
from pensopt.core.registry import Chosen, Role, register
from pensopt.core.result import Scalar
from pensopt.core.user_code import name_of
from pensopt.finance.tails import tail_count, tail_mean
from pensopt.models.terms import check_term, check_terms
from pensopt.programs.formulas import for_all, numeral
from pensopt.programs.glide import Aim, GlidePathProgram
from pensopt.programs.glide_terms import NOTATION, Rule, Score


@register("objective", "goal", family="lifecycle")
@dataclass(frozen=True)
class MeetGoal:
    """Reach the `Goal`'s target with its probability, and then have the best worst case.

    A glide path's score is the share of scenarios that reach the target, while that share is below
    the goal's probability. From there it is 2 + the mean internal rate of return (IRR, a yearly
    decimal) in the goal's worst `tail` of the scenarios. The 2 puts every path that meets the goal
    above every path that does not.
    """

    name: ClassVar[str] = "goal"


@register("objective", "success", family="lifecycle")
@dataclass(frozen=True)
class MaxSuccess:
    """Maximize the share of scenarios that reach the `Goal`'s replacement rate.

    The replacement rate is the first yearly pension over the last salary.
    """

    name: ClassVar[str] = "success"


@register("objective", "utility", family="lifecycle")
@dataclass(frozen=True)
class MaxUtility:
    """Maximize the certain replacement rate that is worth as much as the path's uncertain one.

    That is (mean r^(1-γ))^(1/(1-γ)), where r is each scenario's replacement rate: the first yearly
    pension over the last salary.

    Args:
        risk_aversion: γ, a number from 0 up. 0 gives the mean, and 1 the geometric mean. As it
            grows, only the worst scenario counts.
    """

    name: ClassVar[str] = "utility"

    risk_aversion: float

    def __post_init__(self) -> None:
        number("risk_aversion", self.risk_aversion, at_least=0)

    @property
    def formula(self) -> str:
        """The objective in LaTeX, as `describe` shows it."""
        if self.risk_aversion == 1:
            return NOTATION(r"\exp\left(\frac{1}{S} \sum_s \ln r_s\right)")
        notation = NOTATION.where(
            {r"\gamma": f"the risk aversion: ${numeral(self.risk_aversion)}$"}
        )
        return notation(r"\left(\frac{1}{S} \sum_s r_s^{1 - \gamma}\right)^{1 / (1 - \gamma)}")

    def __call__(self, rates: Array) -> Array:
        """The certainty equivalent of each row of `rates` (paths x scenarios)."""
        power = 1 - self.risk_aversion
        # Relative to the rate that weighs most, no power exceeds 1, so none overflows.
        unit = rates.max(axis=-1) if power > 0 else rates.min(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(rates / unit[..., None])
            if power == 0:
                mean = logs.mean(axis=-1)
            else:
                logs *= power
                mean = np.log1p(np.expm1(logs, out=logs).mean(axis=-1)) / power  # also near γ = 1
            return np.where(unit > 0, unit * np.exp(mean), 0.0)

    def tangent(self, rates: Array) -> tuple[Array, Array]:
        """Find the tangent at each path. The objective is concave, so it lies below them all.

        Args:
            rates: replacement rates as decimals, as paths x scenarios.

        Returns:
            Each path's score, and its slope in each of its rates.
        """
        scores = self(rates)
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = rates / scores[..., None]
            slopes = np.where(rates > 0, relative**-self.risk_aversion, 0.0)  # no path moves a 0
            # By Euler's theorem the sum is the number of scenarios, but a high power magnifies
            # the score's rounding, which this cancels.
            slopes /= (slopes * relative).sum(axis=-1, keepdims=True)
        return scores, np.where(np.isfinite(slopes), slopes, 0.0)


@register("objective", "tail-mean", family="lifecycle")
@dataclass(frozen=True)
class MaxTailMean:
    """Maximize the mean replacement rate of the worst scenarios.

    The replacement rate is the first yearly pension over the last salary.

    Args:
        tail: the share of the scenarios that count, above 0 and at most 1. Their number is rounded
            up.
    """

    name: ClassVar[str] = "tail-mean"

    tail: float = 0.05

    def __post_init__(self) -> None:
        number("tail", self.tail, above=0, at_most=1)

    @property
    def formula(self) -> str:
        """The objective in LaTeX, as `describe` shows it."""
        worst = rf"the $\lceil {numeral(self.tail)} \, S \rceil$ scenarios with the lowest $r_s$"
        return NOTATION.where({"Q": worst})(r"\frac{1}{|Q|} \sum_{s \in Q} r_s")

    def __call__(self, rates: Array) -> Array:
        """The mean of the lowest values in each row of `rates` (paths x scenarios)."""
        return tail_mean(rates, self.tail)

    def tangent(self, rates: Array) -> tuple[Array, Array]:
        """Find the tangent at each path. The objective is concave, so it lies below them all.

        Args:
            rates: replacement rates as decimals, as paths x scenarios.

        Returns:
            Each path's score, and its slope in each of its rates.
        """
        size, slopes = tail_count(self.tail, rates.shape[-1]), np.zeros_like(rates)
        worst = np.argpartition(rates, size - 1, axis=-1)[..., :size]
        np.put_along_axis(slopes, worst, 1 / size, axis=-1)
        return self(rates), slopes


@register("constraint", "max-switches", family="lifecycle")
@dataclass(frozen=True)
class MaxSwitches:
    """Limit a glide path's changes of profile. A change that skips profiles counts once.

    Args:
        count: the most changes over the working life. 0 means one profile throughout.
    """

    name: ClassVar[str] = "max-switches"

    count: int

    def __post_init__(self) -> None:
        whole("count", self.count, at_least=0)

    @property
    def formula(self) -> str:
        """The constraint in LaTeX, as `describe` shows it."""
        return NOTATION(rf"\left|\{{i : m_i > 0\}}\right| - 1 \le {numeral(self.count)}")

    def __call__(self, masks: Indices) -> Mask:
        """Whether each row of `masks` (paths x profiles, in years) is allowed."""
        return np.asarray(np.count_nonzero(masks, axis=-1) <= self.count + 1)


@register("constraint", "min-stay", family="lifecycle")
@dataclass(frozen=True)
class MinStay:
    """Make a glide path hold each profile for some time, or not at all.

    Args:
        years: the shortest stay, in whole years.
    """

    name: ClassVar[str] = "min-stay"

    years: int

    def __post_init__(self) -> None:
        whole("years", self.years, at_least=0)

    @property
    def formula(self) -> str:
        """The constraint in LaTeX, as `describe` shows it."""
        return NOTATION(for_all(rf"m_i = 0 \text{{ or }} m_i \ge {numeral(self.years)}", "i"))

    def __call__(self, masks: Indices) -> Mask:
        """Whether each row of `masks` (paths x profiles, in years) is allowed."""
        return np.asarray(((masks == 0) | (masks >= self.years)).all(axis=-1))


PathObjective: TypeAlias = Annotated[
    MeetGoal | MaxSuccess | Score, Chosen("objective", "lifecycle")
]
PathConstraint: TypeAlias = Annotated[Rule, Chosen("constraint", "lifecycle")]

_REMEDIES = {
    "objective": "Give MeetGoal(), MaxSuccess(), MaxUtility(...), MaxTailMean(...), or a function "
    "from replacement rates (paths x scenarios) to a score for each path.",
    "constraint": "Give MaxSwitches(...), MinStay(...), or a function from masks "
    "(paths x profiles) to true or false for each path.",
}


def aim_of(objective: PathObjective) -> Aim:
    """The `objective` as a program takes it. Two depend on the goal, which the program has."""
    if isinstance(objective, MeetGoal):
        return "goal"
    return "success" if isinstance(objective, MaxSuccess) else objective


def with_terms(
    program: GlidePathProgram, objective: PathObjective, constraints: Sequence[Rule]
) -> GlidePathProgram:
    """The `program` with a model's objective and constraints."""
    return replace(program, objective=aim_of(objective), constraints=tuple(constraints))


def validate_terms(objective: PathObjective, constraints: Sequence[Rule]) -> tuple[Rule, ...]:
    """Refuse what is no life-cycle term, and give the `constraints` as a tuple."""
    check_term("lifecycle", "objective", objective)
    rules = check_terms("lifecycle", "constraint", constraints)
    _require_term("objective", objective)
    for rule in rules:
        _require_term("constraint", rule)
    return rules


def _require_term(role: Role, term: Any) -> None:
    if not (callable(term) or (role == "objective" and isinstance(term, MeetGoal | MaxSuccess))):
        is_plain = term is None or isinstance(term, str | int | float | list | tuple | dict)
        label = show(term) if is_plain else name_of(term)
        raise InputError(f"{label} is no life-cycle {role}. {_REMEDIES[role]}")


def term_values(objective: Aim, constraints: Sequence[Rule]) -> dict[str, Scalar]:
    """The objective and constraints as a result records them, so that its page needs no model.

    The default, which is the goal alone, has no values.
    """
    values: dict[str, Scalar] = {}
    if isinstance(objective, MaxUtility):
        values = {"objective_kind": objective.name, "risk_aversion": objective.risk_aversion}
    elif isinstance(objective, MaxTailMean):
        values = {"objective_kind": objective.name, "objective_tail": objective.tail}
    elif callable(objective):
        values = {"objective_kind": "own", "objective_name": short_name(objective)}
    elif objective != "goal":
        values = {"objective_kind": objective}
    if constraints:
        values["constraints"] = ", ".join(map(_describe_rule, constraints))
    return values


def short_name(term: object) -> str:
    """A term's name, without the file and line that an error gives for a lambda."""
    name = name_of(term)
    return "<lambda>" if name.startswith("<lambda>") else name


def _describe_rule(rule: Rule) -> str:
    if isinstance(rule, MaxSwitches):
        return f"{rule.name} {rule.count}"
    return f"{rule.name} {rule.years}" if isinstance(rule, MinStay) else short_name(rule)
