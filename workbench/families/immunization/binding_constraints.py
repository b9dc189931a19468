"""A portfolio's binding constraints, or those that it misses, each in its own terms."""

from typing import Any

import pandas as pd

from pensopt.core.result import Result
from pensopt.models.immunization.row_kinds import RISK_UNITS, RowKind
from pensopt.reports.formatting import percent, short
from pensopt.reports.labels import Legend

_TOLD_IN_WORDS = (
    *(RowKind.MAX_WEIGHT, RowKind.EXPOSURE, RowKind.MINIMUM, RowKind.BUDGET),
    *(RowKind.COLLATERAL, RowKind.REPO),
)
_IN_MONEY = (
    *(RowKind.BUDGET, RowKind.ASSETS, RowKind.VALUE),
    *(RowKind.TRACKING_ERROR, RowKind.MIN_RETURN),
)


def stored_row_kinds(result: Result) -> list[RowKind]:
    """The kind of each row of a `result`'s table `constraints`, which keeps only their names."""
    own_table = result.tables.get("own_constraints")
    own_names = set() if own_table is None else set(own_table["name"])
    names = result.tables["constraints"]["name"].astype(str).tolist()
    return [RowKind.OWN if name in own_names else RowKind.of_stored_name(name) for name in names]


def binding_constraints(result: Result, legend: Legend) -> pd.DataFrame:
    """The binding limits, each with its `level`, such as "25% of 25%", and its shadow price.

    The many `cash-flow` rows are left out.
    """
    rows, cost = result.tables["constraints"], abs(result.values["cost"])
    kinds = pd.Series(stored_row_kinds(result), rows.index, dtype=object)
    size = pd.Series(cost, rows.index).where(kinds != RowKind.MAX_BONDS, 1.0)
    is_binding = rows["slack"] <= 1e-9 * size
    # An interior point stops a little short of a bound that has a price.
    is_binding |= (rows["slack"] <= 1e-6 * size) & (rows["dual"].abs() > 1e-6)
    is_shown = kinds.isin([k for k in RowKind if k.role == "limit" and k is not RowKind.CASH_FLOW])
    levels = _Levels(result, legend)
    binding = [
        (row["name"], level, row["dual"])
        for row in rows.assign(kind=kinds)[is_binding & is_shown].to_dict("records")
        if (level := levels.of(row))
    ]
    return pd.DataFrame(binding, columns=["constraint", "level", "dual"]).dropna(axis=1, how="all")


def missed_constraints(result: Result, legend: Legend) -> pd.DataFrame:
    """A given portfolio's breaches, with words for the rows whose own figures say little."""
    breaches, levels = result.tables["breaches"], _Levels(result, legend)
    kinds = dict(zip(result.tables["constraints"]["name"], stored_row_kinds(result), strict=True))
    rows = (row | {"kind": kinds.get(row["name"])} for row in breaches.to_dict("records"))
    words = [(row["kind"] in _TOLD_IN_WORDS and levels.of(row)) or "" for row in rows]
    return breaches.assign(level=words) if any(words) else breaches


class _Levels:
    """Words for how much of its limit each row of a result uses."""

    def __init__(self, result: Result, legend: Legend) -> None:
        shares, holdings = result.tables.get("shares"), result.tables["holdings"]
        self._shares = {} if shares is None else {r["name"]: r for r in shares.to_dict("records")}
        self._faces = {
            f"{RowKind.MINIMUM.block_name}.{bond}": face
            for bond, face in zip(holdings["bond"], holdings["face"], strict=True)
        }
        self._money, self._paid_now = legend.money, result.values.get("paid_now", 0.0)
        self._noise = 10 * legend.noise

    def of(self, row: Any) -> str | None:
        """The level of a `row`, or None if it binds only because its bond is not held."""
        kind, activity, bound = row["kind"], row["activity"], row["bound"]
        if share := self._shares.get(row["name"]):
            needed = " required" if share["side"] == "at least" else ""
            return f"{percent(share['share'])} of {percent(share['limit'])}{needed}"
        if kind is RowKind.MINIMUM:
            face = self._faces.get(row["name"])
            return face and f"{self._money(face)} of {self._money(face - activity)} required"
        if kind is RowKind.COLLATERAL:
            is_short = activity < -self._noise
            return f"{self._money(-activity)} short" if is_short else "used up in the stress"
        if kind is RowKind.REPO:
            is_over = activity > self._noise
            return f"{self._money(activity)} too much" if is_over else "all that can be borrowed"
        if kind in _IN_MONEY:
            paid = self._paid_now if kind in (RowKind.BUDGET, RowKind.ASSETS) else 0.0
            return f"{self._money(activity + paid)} of {self._money(bound + paid)}"
        if not bound:
            return "at its limit"
        if kind.unit in RISK_UNITS:
            return f"{percent(activity / bound)} of what is required"
        return f"{short(activity, 4)} of {short(bound, 4)}"
