"""The choice of one glide path for many savers, who join it at different distances from its end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np

from pensopt.core.checks import Array, Indices, within_limit
from pensopt.core.user_code import is_built_in, name_of
from pensopt.programs.base import Check, Form
from pensopt.programs.glide import GlidePathProgram
from pensopt.programs.glide_limits import require_enumerable
from pensopt.programs.glide_terms import NOTATION, Rule

MAX_BOUNDED, MAX_SCORED = 5e12, 5e11  # paths x scenarios over all savers, with bounds or without


@runtime_checkable
class Concave(Protocol):
    """An objective that is concave in the replacement rates, and so lies below its tangents."""

    def tangent(self, rates: Array) -> tuple[Array, Array]:
        """The score of each row of `rates`, and a supergradient there, in the shape of `rates`."""


@dataclass(frozen=True, eq=False)
class DefaultPathProgram:
    """The choice of one glide path for many savers, counted back from their retirement.

    A solver's point is a mask over the longest saver's years: the whole years in each profile. A
    saver with T years to go follows its last T. The best mask maximizes the weighted mean of the
    savers' objectives.

    Args:
        savers: Each one's own choice of path, with no constraints. They share one objective, which
            is not "goal", and each has the first years of the same `growth`.
        years: Each saver's years to go.
        weights: Each saver's weight in the mean, above 0.
        constraints: Functions from masks (paths x profiles) to true or false for each path. They
            apply to the whole mask.
        start: A mask to begin from, if the user gave one. It may break a constraint.
    """

    form: ClassVar[Form] = "shared-path"
    maximize: ClassVar[bool] = True

    savers: Sequence[GlidePathProgram]
    years: Indices
    weights: Array
    constraints: tuple[Rule, ...] = ()
    start: Array | None = None

    @cached_property
    def longest(self) -> GlidePathProgram:
        """The longest saver's program, which has the same masks, with `constraints` and `start`."""
        saver = self.savers[int(np.argmax(self.years))]
        return replace(saver, constraints=self.constraints, start=self.start)

    @cached_property
    def shares(self) -> Array:
        """The `weights`, scaled to sum to 1."""
        relative = self.weights / self.weights.max()  # so that the sum cannot overflow
        return np.asarray(relative / math.fsum(relative))

    @cached_property
    def is_concave(self) -> bool:
        """Whether the objective is `Concave`. Only a built-in one is trusted to be."""
        return isinstance(self.longest.objective, Concave) and is_built_in(self.longest.objective)

    @property
    def has_bounds(self) -> bool:
        """Whether the objective can be bounded, so that not every path need be scored."""
        return self.is_concave or not callable(self.longest.objective)

    def check(self, point: Array) -> Check:
        """Judge a solver's point afresh, following every saver year by year.

        Args:
            point: A mask: the whole years in each profile.

        Returns:
            A check with its `objective`; or, if it breaks a rule, with a `violation` of 1 and the
                rule's name as `worst`.
        """
        check = self.longest.check(point)
        return check if check.violation else Check(self.score(point.astype(np.intp)))

    def score(self, mask: Indices) -> float:
        """The objective of one path, whether or not it meets the constraints.

        Args:
            mask: The whole years in each profile.

        Returns:
            The weighted mean of the savers' objectives.
        """
        scores = [
            saver.scores(saver.wealth(last_years(mask, years))[None])[0]
            for saver, years in zip(self.savers, self.years, strict=True)
        ]
        return float(np.average(scores, weights=self.weights / self.weights.max()))


def last_years(masks: Indices, years: int) -> Indices:
    """The last so many `years` of a mask, or of each row of `masks`, as masks themselves."""
    from_end = np.minimum(np.cumsum(masks[..., ::-1], axis=-1), years)
    return np.diff(from_end, prepend=0, axis=-1)[..., ::-1]


def default_objective(program: DefaultPathProgram) -> str:
    """The objective in LaTeX."""
    objective = program.longest.objective
    name = name_of(objective) if callable(objective) else objective
    notation = NOTATION.where(
        {
            "T": "the years until retirement of the member who has the most",
            "j": f"a member: {len(program.savers):,} of them differ",
            "n_j": "how many members are just like that one",
            "f_j(m)": f"a member's objective, {name}, on the last years of the path: as many as "
            "they have to go",
        }
    )
    return notation(r"\frac{\sum_j n_j f_j(m)}{\sum_j n_j}")


def require_own_paths_enumerable(program: DefaultPathProgram) -> None:
    """Refuse a program in which it would take too long to score every saver's every path."""
    reason = "Whatever the solver, exact finds each member's own best path."
    longest = (
        replace(program.longest, objective="success") if program.has_bounds else program.longest
    )
    require_enumerable(longest, f"{reason} Offer fewer profiles, or take fewer paths.")
    profiles, _, scenarios = program.longest.growth.shape
    within_limit(
        "paths x scenarios, over all the members who differ,",
        scenarios * sum(math.comb(years + profiles - 1, years) for years in program.years.tolist()),
        MAX_BOUNDED if program.has_bounds else MAX_SCORED,
        f"{reason} Group similar members into one row with a count, or take fewer paths.",
    )
