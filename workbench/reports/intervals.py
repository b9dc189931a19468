"""Student's confidence intervals for the replications of an experiment, one for each seed.

Seeds are independent of each other, so a mean over n of them has the interval ± t s / √n. One seed
gives every setting the same scenarios (common random numbers), so settings are not independent,
and two are compared by the interval of their differences, seed by seed.

No seed changes a history, so solving on it again is no replication: its paths are one sample.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

SEED = "seed"
LEVEL = 0.95
_ON_A_HISTORY = "independent_paths"  # a value of each result that rests on one


def group_numbers(table: pd.DataFrame, keys: Sequence[str]) -> "pd.Series[int]":
    """A number for each row, from 0 in order of appearance, that is shared where `keys` agree."""
    if not keys:
        return pd.Series(0, index=table.index)
    codes = [pd.factorize(table[key])[0] for key in keys]  # a blank is a value like any other
    return pd.Series(pd.MultiIndex.from_arrays(codes).factorize()[0], index=table.index)


def replications_of(runs: pd.DataFrame, setting: "pd.Series[int]") -> pd.DataFrame:
    """The `runs` that add evidence: none repeats its `setting`'s seed, or answer on a history."""
    pairs = pd.DataFrame({"setting": setting[runs.index], SEED: runs[SEED]})
    runs = runs[~pairs.duplicated()]
    if _ON_A_HISTORY not in runs:
        return runs
    return runs[~(runs[_ON_A_HISTORY].notna() & is_repeated_answer(runs, setting))]


def is_repeated_answer(runs: pd.DataFrame, setting: "pd.Series[int]") -> "pd.Series[bool]":
    """Whether each of the `runs` has all the figures of an earlier one of its `setting`."""
    figures = runs.drop(columns=SEED).select_dtypes("number")
    return figures.assign(point=setting[runs.index]).duplicated()  # as no point's number repeats


def student_intervals(sample: "pd.Series[float]", groups: "pd.Series[int]") -> pd.DataFrame:
    """The `count`, `mean`, `low` and `high` of the `sample` in each of its `groups`.

    Blanks are left out. The ends are blank for a group of one.
    """
    from scipy.special import stdtrit

    figures = sample.astype(float).groupby(groups).agg(["count", "mean", "std"])
    size = figures["count"].where(figures["count"] > 1).to_numpy(float)
    half_width = stdtrit(size - 1, (1 + LEVEL) / 2) * figures.pop("std") / np.sqrt(size)
    return figures.assign(low=figures["mean"] - half_width, high=figures["mean"] + half_width)
