"""The circular block bootstrap: scenarios resampled from a history.

Runs of consecutive returns are drawn with replacement, which keeps the dependence within a run. The
history is wrapped into a circle, so that every period is equally likely and the mean is unbiased.

Politis and Romano (1992), "A circular block-resampling procedure for stationary data", in Exploring
the Limits of Bootstrap, Wiley.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from pensopt.core.checks import Array, whole
from pensopt.core.errors import InputError, warn
from pensopt.core.registry import Holds, register
from pensopt.scenarios.history import Returns, period_returns
from pensopt.scenarios.persistence import warn_of_short_blocks
from pensopt.scenarios.sets import ScenarioSet, SeriesKind
from pensopt.scenarios.simulation import BLOCK, Draws, Simulator

_MUCH_VARIANCE = 1 / 3


@register("scenarios", "bootstrap")
@dataclass(frozen=True, eq=False)
class Bootstrap(Simulator):
    """Scenarios of returns made by resampling runs of a history (a circular block bootstrap).

    All series are drawn together, which keeps their dependence.

    Args:
        history: Past returns as decimals, over equally long periods, as from `read_history`.
        block_length: How many periods in a row make one run. Over a third of the history loses much
            of the risk, and is warned of. So are runs too short for returns that persist.
    """

    history: Annotated[ScenarioSet, Holds("history")]
    block_length: int = 12

    def __post_init__(self) -> None:
        whole("block_length", self.block_length, at_least=1, at_most=len(self.history.time))
        if not self._returns.has_even_steps:
            raise InputError(
                f"the history's steps are uneven, from {self._returns.step.min():.3g} to "
                f"{self._returns.step.max():.3g} years, and a bootstrap draws equal periods. "
                "Choose a stretch of one frequency with `where`."
            )
        # What a run leaves out of the history is all that can vary: a whole turn is always alike.
        count = len(self._returns.step)
        lost = min((self.block_length - 1) / (count - 1), 1)
        if lost > _MUCH_VARIANCE:
            warn(
                f"Runs of {self.block_length} periods from a history of {count} are much alike, so "
                f"the bootstrap loses about {lost:.0%} of the variance of long-run returns. Set "
                f"block_length to {max(count // 10, 1)} or less, or give a longer history."
            )
        step = float(self._returns.step.mean())
        warn_of_short_blocks(self.series, self._returns.values, step, self.block_length)

    @cached_property
    def _returns(self) -> Returns:
        history = self.history
        if len(history) > 1:
            warn(f"The history has {len(history)} paths, and the bootstrap draws from the first.")
        return period_returns(replace(history, values=history.values[:1], id=None, curves=None), 2)

    @property
    def _frequency(self) -> float:
        """Periods a year. A year has 52 weeks and a day or two, which count as 52."""
        exact = float(1 / self._returns.step.mean())
        return round(exact) if abs(exact - round(exact)) < 0.02 * exact else exact

    @property
    def series(self) -> tuple[str, ...]:
        return self.history.series

    @property
    def _holds(self) -> dict[str, SeriesKind]:
        return dict.fromkeys(self.series, "returns")

    def block(self, time: Array, draws: Draws) -> Array:
        frequency = self._frequency
        periods = np.round(time * frequency).astype(int)
        if not np.allclose(periods, time * frequency):
            raise InputError(
                f"the history has {frequency:.4g} periods a year. "
                "Choose steps_per_year and years that take whole periods."
            )
        if draws.sampling != "random":
            raise InputError('a bootstrap draws no normal shocks. Use sampling = "random".')
        growth = 1 + self._returns.values
        starts = draws.random.integers(
            growth.shape[1], size=(periods[-1] // self.block_length + 1, BLOCK)
        )
        block = np.ones((len(growth), len(time), BLOCK))
        for period, step in enumerate(np.repeat(np.arange(1, len(time)), np.diff(periods))):
            run, offset = divmod(period, self.block_length)
            block[:, step] *= growth[:, (starts[run] + offset) % growth.shape[1]]
        return block - 1
