"""The life cycle's decision: a mask, which is the years in each profile."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pensopt.core.alignment import as_mapping
from pensopt.core.checks import Array, Indices, number, numbers
from pensopt.core.errors import InputError, join_names, show, unknown
from pensopt.core.result import Result
from pensopt.models.base import Optimization
from pensopt.models.decisions import Assessment, Complete, Decider, only_part, with_breaches
from pensopt.models.lifecycle.terms import MaxSwitches, MinStay
from pensopt.models.stored_decisions import Decision, stored_mask
from pensopt.programs.base import Check, Solution
from pensopt.programs.breaches import Breach, as_table
from pensopt.programs.default_path import DefaultPathProgram
from pensopt.programs.glide import GlidePathProgram
from pensopt.programs.glide_terms import Rule, evaluate_rules, rule_names


@dataclass(frozen=True, eq=False)
class MaskDecider(Decider):
    """The decisions of a `model` with these `profiles`, for a saver with `years` to go."""

    model: Optimization
    profiles: Sequence[str]
    years: int
    saver: ClassVar[str] = "the member"  # whose years those are

    def stored(self, result: Result) -> Decision | None:
        return stored_mask(result)

    def place(self, decision: Decision, program: GlidePathProgram) -> Array:
        example = str([self.years] + [0] * (len(self.profiles) - 1))
        mask = self._years_by_profile(only_part(decision, "mask", example))
        if (mask < 0).any() or (mask != mask.round()).any():
            raise InputError(
                f"mask must be whole years, none below 0, and not {join_names(map(show, mask))}."
            )
        if mask.sum() != self.years:
            raise InputError(
                f"mask sums to {mask.sum():g} years, and {self.saver} has {self.years} until "
                f"retirement. Make it sum to {self.years}."
            )
        return mask

    def assess(self, decision: Decision, complete: Complete) -> Assessment:
        program = self.model.program(self.model.forms[0])
        assert isinstance(program, GlidePathProgram)
        mask = self.place(decision, program).astype(np.intp)
        score = float(program.scores(program.wealth(mask)[None])[0])
        return assess_mask(self.model, program, mask, score)

    def _years_by_profile(self, given: object) -> Array:
        """From a list, a dict by profile, or the text of a result's value `mask`."""
        given = as_mapping("mask", given)
        if isinstance(given, Mapping):
            for name in given.keys() - set(self.profiles):
                raise unknown("profile in mask", name, self.profiles)
            return np.array([number(f"mask.{p}", given.get(p, 0)) for p in self.profiles])
        if not isinstance(given, Iterable):
            raise InputError(f"mask must list the years in each profile, not be {show(given)}.")
        counts: Any = given.split() if isinstance(given, str) else given
        mask = numbers("mask", counts)
        if len(mask) != len(self.profiles):
            raise InputError(
                f"mask has {len(mask)} items, and there are {len(self.profiles)} profiles. Give "
                f"the years in each of {join_names(self.profiles)}."
            )
        return mask.copy()


def assess_mask(
    model: Optimization, program: GlidePathProgram | DefaultPathProgram, mask: Indices, score: float
) -> Assessment:
    """The assessment of a given `mask`, which has this `score` in the `model`'s `program`."""
    breaches = as_table(_breaches(program.constraints, mask))
    # A rule is kept or broken, so its violation is 0 or 1, as in the program's own check.
    check = Check(score, float(len(breaches) > 0))
    report = model.report(program, Solution("evaluated", mask.astype(float), check=check))
    return Assessment(check, program.maximize, with_breaches(report, breaches))


def mask_variables(profiles: Iterable[str], solution: Solution) -> pd.DataFrame:
    """The table `variables` of a `solution` whose point is a mask over these `profiles`."""
    names = [f"mask[{profile}]" for profile in profiles]
    return pd.DataFrame({"name": names, "value": solution.point}).astype({"value": float})


def _breaches(rules: Sequence[Rule], mask: Indices) -> Iterator[Breach]:
    """The `rules` that a `mask` breaks. A user's own says only yes or no, so it has no figures."""
    verdicts = evaluate_rules(rules, mask[None])[:, 0]
    for rule, name, holds in zip(rules, rule_names(rules), verdicts, strict=True):
        if holds:
            continue
        if isinstance(rule, MaxSwitches):
            yield name, int(np.count_nonzero(mask)) - 1, rule.count
        elif isinstance(rule, MinStay):
            yield name, mask[mask > 0].min(), rule.years
        else:
            yield name, np.nan, np.nan
