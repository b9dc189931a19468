"""A user's own yearly costs, with their slopes by central differences.

A cost works on each entry alone. So moving every entry at once gives all the slopes, in a few calls
of that function and with no further simulation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import warn
from pensopt.core.user_code import TermError, call_for_numbers, name_of
from pensopt.models.funding.simulation import Outcome

YearlyCost: TypeAlias = Callable[[Array, Array, Array], Any]
_Partial: TypeAlias = Callable[[Array], Array]  # a cost in one of its arrays, with the others held

_STEP = 1e-6  # of an amount, in a central difference
_SMALL_AMOUNT = 1e-3  # of the fund's size: an amount below this takes the step of one that large
_JUMP_RANGE, _BISECTIONS = 0.05, 20  # of the fund's size, within which a jump is looked for
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class OwnCosts:
    """Some `functions` of the assets, the liability and the contribution."""

    functions: Sequence[YearlyCost]

    def total(self, outcome: Outcome) -> Array:
        """Their sum, as (years + 1) x paths."""
        arrays = outcome.assets, outcome.liability, outcome.contribution
        return np.asarray(sum(_call(cost, *arrays) for cost in self.functions))

    def slopes(self, outcome: Outcome) -> tuple[Array, Array]:
        """That sum's slopes in the assets and in the contribution, entry by entry."""
        slopes, size = np.zeros((2, *outcome.assets.shape)), _fund_size(outcome)
        for cost in self.functions:
            for slope, (function, amounts) in zip(slopes, _partials(cost, outcome), strict=True):
                slope += _central_difference(function, amounts, size)
        return slopes[0], slopes[1]

    def check_slopes(self, outcome: Outcome) -> None:
        """Refuse a cost whose slopes would be wrong, and warn of one whose slopes miss a jump."""
        reach = _JUMP_RANGE * _fund_size(outcome)
        for cost in self.functions:
            partials = _partials(cost, outcome)
            if not all(_is_entrywise(*pair, reach) for pair in partials):
                raise TermError(
                    f"the cost {name_of(cost)} makes one year or path depend on another, so its "
                    "slopes would be wrong. Write it to work on each entry of the arrays alone."
                )
            if any(_has_jump(*pair, reach) for pair in partials):
                warn(
                    f"The cost {name_of(cost)} jumps, and a solver that follows slopes does not "
                    "see that, so the policy may be far from the best. Replace the step by a ramp."
                )


def _call(cost: YearlyCost, assets: Array, liability: Array, contribution: Array) -> Array:
    """One `cost`, which sees the arrays as paths x years, and cannot change them."""
    what, shape = f"the cost {name_of(cost)}", assets.T.shape
    arrays = [np.broadcast_to(array.T, shape) for array in (assets, liability, contribution)]
    values = call_for_numbers(what, lambda function: function(*arrays), cost, shape)
    if np.isinf(values).any():
        raise TermError(
            f"{what} returned an infinite cost. Check it for a division by a liability of 0, which "
            "is what is left after the last payment."
        )
    return values.T


def _partials(cost: YearlyCost, outcome: Outcome) -> list[tuple[_Partial, Array]]:
    """The `cost` in the assets alone and in the contribution alone, each with those amounts."""
    assets, liability, contribution = outcome.assets, outcome.liability, outcome.contribution
    return [
        (partial(_call, cost, liability=liability, contribution=contribution), assets),
        (partial(_call, cost, assets, liability), contribution),
    ]


def _fund_size(outcome: Outcome) -> float:
    return float(abs(outcome.assets[0]).mean() + abs(outcome.liability[0]).mean()) / 2 or 1.0


def _central_difference(function: _Partial, amounts: Array, size: float) -> Array:
    """Each entry's slope. No step changes an amount's sign, where a root or a power would fail."""
    step = _STEP * np.maximum(abs(amounts), _SMALL_AMOUNT * size)
    below = np.where((amounts >= 0) & (amounts <= step), amounts, amounts - step)
    above = np.where((amounts < 0) & (amounts >= -step), amounts, amounts + step)
    return np.asarray((function(above) - function(below)) / (above - below))


def _is_entrywise(function: _Partial, amounts: Array, reach: float) -> bool:
    """Whether moving a random half of the entries leaves the cost of the others as it was."""
    is_moved = np.random.default_rng(0).random(amounts.shape) < 0.5
    before, after = function(amounts), function(amounts + reach * is_moved)
    return bool((abs(after - before)[~is_moved] <= _ROUNDING * abs(before).max()).all())


def _has_jump(function: _Partial, amounts: Array, reach: float) -> bool:
    """Whether a change within `reach` above some entry outlasts bisection, as no slope's does."""
    low, high = amounts, amounts + reach
    at_low, at_high = function(low), function(high)
    largest = abs(at_high - at_low).max()
    if largest <= _ROUNDING * abs(at_low).max():
        return False
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        at_middle = function(middle)
        is_below = abs(at_middle - at_low) > abs(at_high - at_middle)
        low, at_low = np.where(is_below, low, middle), np.where(is_below, at_low, at_middle)
        high, at_high = np.where(is_below, middle, high), np.where(is_below, at_middle, at_high)
    return bool(abs(at_high - at_low).max() > 0.01 * largest)
