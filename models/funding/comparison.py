"""Several policies on the same paths: a comparison by common random numbers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pensopt.core.checks import Mask
from pensopt.core.errors import InputError, join_names, warn
from pensopt.core.result import Result
from pensopt.core.seeds import Stream
from pensopt.models.funding.model import FundingPolicy
from pensopt.models.funding.paths import FRESH_PATHS, PathSource, independent_count
from pensopt.models.funding.report import outcome_values, standard_error
from pensopt.models.stored_decisions import decision_of
from pensopt.scenarios.sets import ScenarioSet


def score_on_common_paths(studies: Mapping[str, tuple[FundingPolicy, Result]]) -> pd.DataFrame:
    """A row for each of the solved `studies`, on the first one's scenarios and by its objective.

    Each keeps its own assets, recovery plan and trading cost. `advantage` is over the first.
    """
    first = next(iter(studies.values()))[0]
    sources = {name: model.path_source for name, (model, _) in studies.items()}
    scenarios, is_unseen = _common_paths(sources)
    independent = independent_count(scenarios)
    rows, first_costs = [], None
    for name, (model, result) in studies.items():
        if model.years != first.years:
            warn(f"{name} is not scored: it needs the first study's years, {first.years}.")
            continue
        try:
            paths = model.path_source.fund_paths(scenarios)
        except InputError as fault:
            warn(f"{name} is not scored, as it cannot run on the first study's scenarios: {fault}")
            continue
        outcome = model.simulate(paths, decision_of(result) or {})
        costs = first.criterion.scores(first.criterion.path_costs(outcome))
        first_costs = costs if first_costs is None else first_costs
        saving = first_costs - costs
        error = standard_error(first.criterion, saving, independent)
        rows.append(
            {"study": name, **outcome_values(first.criterion, outcome)}
            | {"advantage": saving.mean(), "standard_error": np.nan if error is None else error}
            | {"judged_paths": len(paths), "out_of_sample": is_unseen}
        )
    return pd.DataFrame(rows)


def _common_paths(sources: Mapping[str, PathSource]) -> tuple[ScenarioSet, bool]:
    """Paths of the first of the `sources`, and whether every policy is new to them.

    A generator draws new ones. Of a set, those that no policy was fitted to are taken, if any.
    """
    first = next(iter(sources.values()))
    if (scenarios := first.given_set) is None:
        return first.draw(first.fresh_paths or FRESH_PATHS, Stream.COMPARISON), True
    seen = {name: _is_seen(scenarios, first.years, source) for name, source in sources.items()}
    fitted = [name for name, is_seen in seen.items() if is_seen.any()]
    if not len(unseen := np.flatnonzero(~np.any(list(seen.values()), axis=0))):
        warn(
            f"The common paths include those that {join_names(fitted, 4)} had been fitted to, so "
            "the scores flatter a policy with many knots. Give every study a held_out share."
        )
        return scenarios, False
    if is_shared := bool(fitted and independent_count(scenarios)):
        warn(
            f"The common paths share months of the history with those that {join_names(fitted, 4)} "
            "had been fitted to, so the scores flatter a policy with many knots."
        )
    return scenarios.select(unseen), not is_shared


def _is_seen(scenarios: ScenarioSet, years: int, source: PathSource) -> Mask:
    """Which paths a policy was fitted to. They go by their values, as files may share some."""
    own = source.given_set or source.draw(source.paths, Stream.SEARCH)
    series = [name for name in scenarios.series if name in own.series]
    if not (source.is_fitted and series):
        return np.zeros(len(scenarios), bool)
    dates = np.arange(1, min(years, source.years) + 1)

    def contents(paths: ScenarioSet) -> list[bytes]:
        cells = paths.steps_at(dates)[:, None], [paths.series.index(name) for name in series]
        return [values[cells].tobytes() for values in paths.values]

    fitted = set(contents(own)[: source.fitted_count])
    return np.array([path in fitted for path in contents(scenarios)])
