"""One step of an economy, from many states at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.user_code import refuse_ignored_overrides
from pensopt.scenarios.drivers import State, has_shock
from pensopt.scenarios.economy import Economy, Lognormal
from pensopt.scenarios.trees.price_level import PRICE_SHOCK


@dataclass(frozen=True, eq=False)
class Stepper:
    """Moves the state of an `economy`, which is the value of each series but the assets'."""

    economy: Economy

    def __post_init__(self) -> None:
        remedy = "Give the tree as a table."
        refuse_ignored_overrides(
            self.economy, ["generate", "chunks", "block"], [], "a tree", remedy
        )
        for process in self.economy.processes.values():
            refuse_ignored_overrides(process, ["driven_by"], ["stepped"], "a tree")

    @property
    def start(self) -> dict[str, Array]:
        """Today's state."""
        drivers = self.economy._drivers
        state = {name: values for driver in drivers for name, values in driver.start.items()}
        return state if self.economy.inflation is None else state | {PRICE_SHOCK: np.zeros(1)}

    @cached_property
    def loadings(self) -> Array:
        """The economy's factors x independent shocks. A factor with no volatility needs none."""
        live = {name for driver in self.economy._drivers for name in driver.live_shocks}
        live |= {name for name, asset in self.economy.assets.items() if has_shock(asset)}
        is_random = [name in live for name in self.economy.factors]
        axes, sizes, _ = np.linalg.svd(self.economy.mixing * np.array(is_random)[:, None])
        return np.asarray((axes * sizes)[:, sizes > 1e-6])

    def step(
        self, state: State, now: float, then: float, shocks: Array
    ) -> tuple[dict[str, Array], Array]:
        """The state at `then`, and the returns (states x assets) from `now`, in years.

        `shocks` are standard normal and correlated, as states x factors.
        """
        economy = self.economy
        shock = dict(zip(economy.factors, shocks.T, strict=True))
        after: dict[str, Array] = {}
        for driver in economy._drivers:
            after |= driver.step(state, now, then, shock)
        returns = []
        for name, asset in economy.assets.items():
            if isinstance(asset, Lognormal):
                returns.append(_lognormal_return(asset, now, then, shock[name]))
            elif (rates := economy._rates) is not None:
                factors = np.array([rates.factors(state), rates.factors(after)])
                returns.append(asset.returns(np.array([now, then]), rates.model, factors)[0])
        return after, np.column_stack(returns)


def _lognormal_return(asset: Lognormal, now: float, then: float, shock: Array) -> Array:
    """The return from `now` to `then`, which may span years that have different means."""
    time = np.unique([now, *np.arange(np.ceil(now), then), then])
    logs = np.log1p(asset.returns(time, np.tile([0.0, 1.0], (len(time) - 1, 1))))
    median, spread = logs[:, 0].sum(), np.linalg.norm(logs[:, 1] - logs[:, 0])
    return np.asarray(np.expm1(median + spread * shock))
