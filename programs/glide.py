"""The choice of a glide path: how many years to spend in each of an ordered set of profiles."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from pensopt.core.checks import Array, Indices, Mask
from pensopt.finance.tails import count_of_share, lower_tail, tail_count, tail_mean
from pensopt.programs.base import Check, Form
from pensopt.programs.glide_terms import Rule, Score, evaluate_objective, evaluate_rules, rule_names
from pensopt.programs.irr import InternalRate, least_net_growth

Aim: TypeAlias = Literal["goal", "success"] | Score

GOAL_BONUS = 2.0  # added to the tail IRR, so that any path that meets the goal beats any other


class ParetoFront(NamedTuple):
    """The paths that none dominates in both success and tail IRR, by rising success."""

    masks: Indices
    success_shares: Array
    tail_irrs: Array


@dataclass(frozen=True, eq=False)
class GlidePathProgram:
    """The choice of a glide path: how many years a saver spends in each investment profile.

    The profiles are held in their order. A solver's point is a mask: the whole years in each
    profile in turn. The best mask maximizes `objective`. `scores` and `allowed` judge many at once.
    The IRR is the yearly internal rate of return on the contributions, and the replacement rate is
    the pension as a share of the salary.

    Args:
        growth: 1 + the return, net of fees, as profiles x years x scenarios.
        contributions: The money invested at the start of each year, as years x (scenarios, or 1).
        target: The final wealth that counts as success, for each scenario or one for all. It is
            0 or less where the state pension is enough.
        probability: The share of scenarios that should reach `target`.
        tail: The share of scenarios, the worst, over which the IRR is averaged for the tail IRR.
        wants_frontier: Whether the report uses the front of success against tail IRR.
        replacement_per_wealth: The replacement rate that one unit of final wealth buys, for each
            scenario or one for all.
        objective: "success" is the share p of scenarios that reach `target`. "goal" is p while
            p < `probability`, and from there 2 + the tail IRR. Otherwise it is a function from
            replacement rates (paths x scenarios) to a score for each path.
        constraints: Functions from masks (paths x profiles) to true or false for each path.
        paid_in: The money that the IRR counts as paid at the start of each year, as years x
            (scenarios, or 1), where that is more than is invested. By default, `contributions`.
        start: A mask to begin from, if the user gave one. It may break a constraint.
        state_replacement: The replacement rate of a state pension, which is added to the one that
            wealth buys, for each scenario or one for all. `target` must already allow for it.
    """

    form: ClassVar[Form] = "glide-path"
    maximize: ClassVar[bool] = True

    growth: Array
    contributions: Array
    target: Array
    probability: float
    tail: float
    wants_frontier: bool
    replacement_per_wealth: Array
    objective: Aim = "goal"
    constraints: tuple[Rule, ...] = ()
    paid_in: Array | None = None
    start: Array | None = None
    state_replacement: Array | None = None

    @property
    def masks(self) -> int:
        """How many masks (ways to share the years among the profiles) there are, allowed or not."""
        profiles, years, _ = self.growth.shape
        return math.comb(years + profiles - 1, years)

    @cached_property
    def tail_size(self) -> int:
        """How many scenarios are in the `tail`."""
        return tail_count(self.tail, self.growth.shape[2])

    @cached_property
    def successes_needed(self) -> int:
        """How many scenarios must reach the target for the goal to be met."""
        return count_of_share(self.probability, self.growth.shape[2])

    @cached_property
    def threshold(self) -> Array:
        """The target, less what rounding could take from a path that meets it exactly."""
        threshold = self.target * (1 - 1e-12)
        if self.state_replacement is None:
            return threshold
        return threshold - 1e-12 * self.state_replacement / self.replacement_per_wealth

    @cached_property
    def irr(self) -> InternalRate:
        """The yearly internal rate of return on what is paid in, as a function of final wealth."""
        least, most = self.growth.min(), self.growth.max()
        if self.paid_in is None:
            return InternalRate(self.contributions, least, most)
        return InternalRate(
            self.paid_in, least_net_growth(self.paid_in, self.contributions, least), most
        )

    def wealth(self, mask: Indices) -> Array:
        """Accumulate the contributions, year by year, along one glide path.

        Args:
            mask: The whole years in each profile.

        Returns:
            The final wealth in each scenario, in money.
        """
        wealth = np.zeros(self.growth.shape[2])
        for year, profile in enumerate(np.repeat(np.arange(len(mask)), mask)):
            wealth = (wealth + self.contributions[year]) * self.growth[profile, year]
        return wealth

    def replacement(self, wealth: Array) -> Array:
        """The replacement rate at a final wealth: the first pension over the last salary.

        It includes any state pension.

        Args:
            wealth: Final wealth in money, with the scenarios along the last axis.

        Returns:
            The rates as decimals, in the shape of `wealth`.
        """
        rates = wealth * self.replacement_per_wealth
        if self.state_replacement is not None:
            rates += self.state_replacement
        return rates

    def successes(self, wealth: Array) -> Indices:
        """Count the scenarios that reach the target.

        Args:
            wealth: Final wealth in money, with the scenarios along the last axis.

        Returns:
            The count for each glide path.
        """
        return np.asarray(np.count_nonzero(wealth >= self.threshold, axis=-1))

    def worst(self, wealth: Array) -> Indices:
        """Find the scenarios in the tail: those with the lowest internal rates of return.

        Args:
            wealth: Final wealth in money, with the scenarios along the last axis.

        Returns:
            For each glide path, the positions of `tail_size` scenarios, in no particular order.
        """
        order = wealth if self.irr.shared else self.irr.rate(wealth)
        return np.argpartition(order, self.tail_size - 1, axis=-1)[..., : self.tail_size]

    def tail_irr(self, wealth: Array, *, quick: bool = False) -> Array:
        """The mean internal rate of return on the contributions, over the worst scenarios.

        Args:
            wealth: Final wealth in money, with the scenarios along the last axis.
            quick: Read it from a table to about 1e-8, where one serves, instead of solving to
                1e-12.

        Returns:
            The yearly rate for each glide path, as a decimal.
        """
        if not self.irr.shared:
            return tail_mean(self.irr.rate(wealth), self.tail)
        lowest = lower_tail(wealth, self.tail_size).copy()
        rates = self.irr.interpolate(lowest) if quick else self.irr.rate(lowest)
        return np.asarray(rates.mean(axis=-1))

    def scores(self, wealth: Array, *, quick: bool = False) -> Array:
        """The objective of many glide paths, from the wealth that they end with.

        Args:
            wealth: Final wealth in money, as paths x scenarios.
            quick: Accept an error of about 1e-8 in the tail IRR, to save time.

        Returns:
            The objective for each path. Higher is better.
        """
        if callable(self.objective):
            return evaluate_objective(self.objective, self.replacement(wealth))
        successes = self.successes(wealth)
        scores, meets_goal = successes / wealth.shape[-1], successes >= self.successes_needed
        if self.objective == "goal" and meets_goal.any():
            scores[meets_goal] = GOAL_BONUS + self.tail_irr(wealth[meets_goal], quick=quick)
        return np.asarray(scores)

    def scores_of(self, successes: Indices, tail_irrs: Array) -> Array:
        """The objective "goal" or "success" of many glide paths, from their two figures.

        Args:
            successes: For each path, how many scenarios reach the target.
            tail_irrs: For each path, its tail IRR as a yearly decimal.

        Returns:
            The objective for each path. It rises with both figures, so it turns their upper
                bounds into its own.
        """
        meets_goal = (successes >= self.successes_needed) & (self.objective == "goal")
        return np.where(meets_goal, GOAL_BONUS + tail_irrs, successes / self.growth.shape[2])

    def allowed(self, masks: Indices) -> Mask:
        """Test many glide paths against the constraints.

        Args:
            masks: The whole years in each profile, as paths x profiles.

        Returns:
            Whether each path meets every constraint.
        """
        return np.asarray(evaluate_rules(self.constraints, masks).all(axis=0))

    def feasible_start(self) -> Indices | None:
        """The `start` as a mask of whole years, if there is one and it meets every constraint."""
        if self.start is None or self.check(self.start).violation:
            return None
        return self.start.astype(np.intp)

    def check(self, point: Array) -> Check:
        """Judge a solver's point afresh.

        Args:
            point: A mask: the whole years in each profile.

        Returns:
            A check with its `objective`; or, if it breaks a rule, with a `violation` of 1 and the
                rule's name as `worst`.
        """
        mask, (profiles, years, _) = np.round(point).astype(np.intp), self.growth.shape
        is_valid = mask.shape == (profiles,) and mask.min() >= 0 and mask.sum() == years
        if not (is_valid and np.array_equal(mask, point)):
            return Check(
                np.nan, 1.0, f"the rule that a mask is {profiles} counts that sum to {years}"
            )
        if not (verdicts := evaluate_rules(self.constraints, mask[None])[:, 0]).all():
            return Check(np.nan, 1.0, rule_names(self.constraints)[int(np.argmin(verdicts))])
        return Check(float(self.scores(self.wealth(mask)[None])[0]))
