"""Scenarios resampled from a history."""

from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, whole
from pensopt.core.errors import InputError
from pensopt.scenarios.history import periods_per_year
from pensopt.scenarios.sets import ScenarioSet
from pensopt.scenarios.simulation import BLOCK, Draws, Simulator


@dataclass(frozen=True, eq=False)
class Bootstrap(Simulator):
    """A circular block bootstrap of a history of returns, in runs of `block_length` periods.

    All series are drawn together, which keeps their dependence.
    """

    history: ScenarioSet
    block_length: int = 12

    def __post_init__(self) -> None:
        whole("block_length", self.block_length, at_least=1, at_most=len(self.history.time))

    @property
    def series(self) -> tuple[str, ...]:
        return self.history.series

    def block(self, time: Array, draws: Draws) -> Array:
        frequency = periods_per_year(self.history.time)
        periods = np.round(time * frequency).astype(int)
        if not np.allclose(periods, time * frequency):
            raise InputError(
                f"the history has {frequency} periods a year. "
                "Choose steps_per_year and years that take whole periods."
            )
        if draws.sampling != "random":
            raise InputError('a bootstrap draws no normal shocks. Use sampling = "random".')
        growth = 1 + np.array([self.history[name][0] for name in self.series])
        starts = draws.random.integers(
            growth.shape[1], size=(periods[-1] // self.block_length + 1, BLOCK)
        )
        block = np.ones((len(growth), len(time), BLOCK))
        for period, step in enumerate(np.repeat(np.arange(1, len(time)), np.diff(periods))):
            run, offset = divmod(period, self.block_length)
            block[:, step] *= growth[:, (starts[run] + offset) % growth.shape[1]]
        return block - 1
