"""What a fund meets on each path, whatever its policy: returns, payments and liabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pensopt.core.checks import Array
from pensopt.core.seeds import Stream
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.finance.inflation import Inflation
from pensopt.scenarios.sets import Scenarios


@dataclass(frozen=True, eq=False)
class FundPaths:
    """Plain arrays by year and then path, so that one year of all the paths is contiguous.

    Args:
        assets: The names of the assets.
        growth: What 1 in each asset at year t is worth at t + 1, as years x assets x paths.
        payment: The money paid at each year from 0 to the last, as (years + 1) x paths.
        liability: The value of the later payments, in money, likewise.
        wealth: The money at the start, before today's payment, by path.
    """

    assets: tuple[str, ...]
    growth: Array
    payment: Array
    liability: Array
    wealth: Array

    def __len__(self) -> int:
        return len(self.wealth)

    @property
    def years(self) -> int:
        """The last year."""
        return len(self.growth)


@dataclass(frozen=True, eq=False)
class PathSource:
    """The keys of a `FundingPolicy` that say what the fund meets, checked."""

    scenarios: Scenarios
    liabilities: CashFlows
    years: int
    wealth: float | None = None
    funding_ratio: float | None = None
    assets: Sequence[str] | None = None
    bond_funds: Mapping[str, float] = field(default_factory=dict)
    curve: Curve | None = None
    inflation: Inflation | None = None
    paths: int = 2000
    fresh_paths: int = 10_000
    held_out: float = 0.25
    seed: int = 0
    is_fitted: bool = True

    def fitted(self) -> FundPaths:
        raise NotImplementedError

    def unseen(self, stream: Stream = Stream.TEST) -> FundPaths | None:
        raise NotImplementedError
