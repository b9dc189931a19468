"""The decision in a result, read from its tables alone, so that a stored result serves too.

A full result has it in the model's own tables. One that was made with `report = false` has only
the table `variables`, where it is found by the variables' names.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pensopt.core.result import Result

Decision: TypeAlias = Mapping[str, Any]

NATIVE = "native"  # the model's name in the result of a user's Pyomo or cvxpy model
_FUNDING = "funding-policy"
_LEVERS = ("contribution", "notional", "indexation")


def decision_of(result: Result) -> Decision | None:
    """The decision in `result`, as `evaluate` takes it, or None if it has none."""
    reader = _READERS.get(result.model)
    return reader(result) if reader is not None and result.ok else None


def decision_values(result: Result) -> "pd.Series[float] | None":
    """The decision in `result` as one number for each name, such as `face[B10]`, or None.

    A name that one result has and another of its model lacks is at 0 there.
    """
    if (decision := decision_of(result)) is None:
        return None
    if result.model == _FUNDING:  # its knots are given, and not decided
        return pd.Series({f"weight[{t:g},{f:g},{name}]": w for t, f, name, w in _knot_rows(result)})
    values: dict[str, float] = {}
    for name, part in decision.items():
        if isinstance(part, Mapping):
            values |= {f"{name}[{label}]": value for label, value in part.items()}
        elif np.ndim(part):
            values |= {f"{name}[{year}]": value for year, value in enumerate(part, 1)}
        else:
            values[name] = part
    return pd.Series(values, dtype=float)


def stored_variables(result: Result) -> Decision | None:
    """The table `variables`, as values by name."""
    return _by_key(result, "variables", "name", "value")


def stored_positions(result: Result) -> Decision | None:
    """An immunization's `face` by bond, and with a balance sheet its other positions.

    Those are `notional` by swap, `growth` by asset, `cash` and `repo`. Entries of 0 are left out.
    """
    faces = _by_key(result, "holdings", "bond", "face")
    faces = _block(result, "face") if faces is None else faces
    if faces is None:
        return None
    parts = {"face": faces} | (
        _reported_balance_sheet(result) if "holdings" in result.tables else _balance_sheet(result)
    )
    return {
        name: {label: x for label, x in part.items() if x} if isinstance(part, dict) else part
        for name, part in parts.items()
        if part is not None
    }


def _reported_balance_sheet(result: Result) -> dict[str, Any]:
    if "balance_sheet" not in result.tables:
        return {}
    return {
        "notional": _by_key(result, "swaps", "swap", "notional"),
        "growth": _by_key(result, "growth", "asset", "amount"),
        "cash": result.values["cash"],
        "repo": result.values["repo"],
    }


def _balance_sheet(result: Result) -> dict[str, Any]:
    """The positions beside the bonds in the table `variables`."""
    variables = stored_variables(result) or {}
    if "opening_cash" not in variables:
        return {}
    if "cash[1]" in variables:  # cash-flow matching, in which the opening cash follows
        return {"growth": _block(result, "growth")}
    return {
        "notional": _block(result, "notional"),
        "growth": _block(result, "growth"),
        "cash": variables["opening_cash"],
        "repo": variables.get("loan", 0.0),
    }


def stored_mask(result: Result) -> Decision | None:
    """A glide path's `mask`, as years by profile."""
    years = _by_key(result, "mask", "profile", "years") or _block(result, "mask")
    return None if years is None else {"mask": years}


def stored_levers(result: Result) -> Decision | None:
    """Each lever's values: in years 1..T, or by the year of each review if there are no others."""
    if (projection := result.tables.get("projection")) is not None:
        return {lever: projection[f"{lever}_lever"].tolist()[1:] for lever in _LEVERS}
    return {lever: values for lever in _LEVERS if (values := _block(result, lever))} or None


def stored_table(result: Result) -> Decision | None:
    """A funding policy's `times`, `ratios` and `weights`: by asset, then time, then ratio."""
    cells = {(time, ratio, asset): weight for time, ratio, asset, weight in _knot_rows(result)}
    if not cells:
        return None
    times, ratios, assets = (list(dict.fromkeys(axis)) for axis in zip(*cells, strict=True))
    times, ratios = sorted(times), sorted(ratios)
    weights = {
        asset: [[cells[time, ratio, asset] for ratio in ratios] for time in times]
        for asset in assets
    }
    return {"times": times, "ratios": ratios, "weights": weights}


def _knot_rows(result: Result) -> Iterator[tuple[float, float, str, float]]:
    """The time, ratio, asset and weight of each entry in a funding policy's table."""
    if (table := result.tables.get("policy")) is not None:
        columns = table["time"], table["ratio"], map(str, table["asset"]), table["weight"]
        yield from zip(*columns, strict=True)
        return
    for label, weight in (_block(result, "weight") or {}).items():
        time, ratio, asset = label.split(",", 2)
        yield float(time), float(ratio), asset, weight


def _by_key(result: Result, table: str, key: str, column: str) -> dict[str, float] | None:
    if (rows := result.tables.get(table)) is None:
        return None
    if rows.empty:  # a stored table with no rows may have lost its columns
        return {}
    return dict(zip(map(str, rows[key]), rows[column].tolist(), strict=True))


def _block(result: Result, name: str) -> dict[str, float] | None:
    """The entries `name[label]` of the table `variables`, by label."""
    prefix, values = f"{name}[", stored_variables(result) or {}
    return {key[len(prefix) : -1]: values[key] for key in values if key.startswith(prefix)} or None


_READERS: dict[str, Callable[[Result], Decision | None]] = {
    _FUNDING: stored_table,
    "immunization": stored_positions,
    "lifecycle": stored_mask,
    "lifecycle-members": stored_mask,
    "ndc-balance": stored_levers,
    NATIVE: stored_variables,
}
