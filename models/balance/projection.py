"""The projection that a choice of levers gives, as costs and constraints see it."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import suggestion
from pensopt.models.balance.scheme import Scheme
from pensopt.models.balance.settings import LEVERS

Path: TypeAlias = Mapping[str, Array]

LEVER_COLUMNS = tuple(f"{lever}_lever" for lever in LEVERS)


def project(
    scheme: Scheme, levers: Array, buffer_fund: float, benefits: Array | None = None
) -> dict[str, Array]:
    """Project the columns by years 0..T, for `levers` θ, ζ and γ by year and the fund of year 0.

    The `benefits` by year are worked out, unless they are given.
    """
    benefits = scheme.benefits(levers) if benefits is None else benefits
    contributions = scheme.base_contributions * levers[0]
    savings = (contributions - benefits) * scheme.discount
    savings[0] = buffer_fund
    delay = scheme.people.retirement_delay
    return {
        "year": np.arange(len(benefits)),
        "dependency_ratio": scheme.pensioners / scheme.actives,
        "replacement_rate": scheme.replacement_per_benefit * benefits,
        "contributions": contributions,
        "benefits": benefits,
        "deficit_ratio": benefits / contributions - 1,
        "equilibrium_rate": benefits / scheme.wage_bill,
        "contribution_rate": scheme.rate * levers[0],
        "buffer_fund": np.cumsum(savings) / scheme.discount,
        **({} if delay is None else {"retirement_delay": delay}),
        **dict(zip(LEVER_COLUMNS, levers, strict=True)),
    }


def column_slopes(scheme: Scheme, path: Path, levers: Array, benefits: Array) -> dict[str, Array]:
    """The slopes of the columns that can move, each as variables x years 0..T.

    They follow from the slopes of the three `levers` and of the `benefits`, in that same shape.
    """
    contributions = scheme.base_contributions * levers[0]
    ratio = path["benefits"] / path["contributions"]
    savings = (contributions - benefits) * scheme.discount
    return {
        "replacement_rate": np.nan_to_num(scheme.replacement_per_benefit) * benefits,
        "contributions": contributions,
        "benefits": benefits,
        "deficit_ratio": (benefits - ratio * contributions) / path["contributions"],
        "equilibrium_rate": benefits / scheme.wage_bill,
        "contribution_rate": scheme.rate * levers[0],
        "buffer_fund": np.cumsum(savings, axis=1) / scheme.discount,
        **dict(zip(LEVER_COLUMNS, levers, strict=True)),
    }


class PathView(Mapping[str, Array]):
    """A scheme's projection, as a cost, a constraint or a policy gets it: arrays by column.

    Each array runs over years 0..T, to the horizon, or for a policy over the years so far.

    - `year` counts from 0.
    - `contributions`, `benefits` and `buffer_fund` are in money.
    - `dependency_ratio` is pensioners over active members.
    - `replacement_rate` is the average pension over the average wage.
    - `deficit_ratio` is benefits over contributions, less 1.
    - `contribution_rate` is contributions over wages, and `equilibrium_rate` benefits over wages.
    - `contribution_lever`, `notional_lever` and `indexation_lever` are factors, 1 at rest.
    - `retirement_delay` is in years. Only a scheme with a `retirement` link has it.

    A policy also gets `balance_ratio`, the scheme's assets over its liability, and the series
    `workforce_growth`, `wage_growth` and `mortality`.

    Each column is made when it is asked for: that is quick, and no function can spoil another's.

    Args:
        path: the columns.
        slopes: to take differences by, the derivatives of columns, each as variables x years.
        variable: the position of the variable along whose slopes the path is moved.
        step: how far it is moved, in units of that variable.
    """

    def __init__(
        self, path: Path, slopes: Path | None = None, variable: int = 0, step: float = 0.0
    ) -> None:
        self._path, self._slopes, self._variable, self._step = path, slopes or {}, variable, step

    def __getitem__(self, column: str) -> Array:
        if column in self._slopes:
            return np.asarray(
                self._path[column] + self._step * self._slopes[column][self._variable]
            )
        if column not in self._path:
            raise KeyError(f"the path has no column {column!r}. {suggestion(column, self._path)}")
        return self._path[column].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self._path)

    def __len__(self) -> int:
        return len(self._path)
