"""What a portfolio is made of, and the credit risk in it."""

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import join_names, warn
from pensopt.finance.bond_filters import key_of, label_of
from pensopt.finance.bonds import Bonds
from pensopt.finance.curves import Curve
from pensopt.finance.yields import yields_and_durations
from pensopt.models.immunization.row_kinds import RowKind, RowKinds
from pensopt.programs.matrix import MatrixProgram

_USUAL_COLUMNS = ("rating", "sector")
_WIDE_SPREAD = 0.01


def composition(bonds: Bonds, face: Array, limited_columns: list[str]) -> pd.DataFrame | None:
    """The cost of the `face` held, by rating, sector, linkage and the `limited_columns`.

    None if the bonds have none of these.
    """
    held = np.flatnonzero(face)
    cost = face[held] * bonds.dirty_price[held] / 100
    known_columns = set(map(key_of, bonds.groups))
    columns = {key_of(name): name for name in (*limited_columns, *_USUAL_COLUMNS)}
    groups = {name: bonds.column(name) for key, name in columns.items() if key in known_columns}
    labels = {
        name: [label_of(cells[bond]) or "(blank)" for bond in held.tolist()]
        for name, cells in groups.items()
    }
    if bonds.linkage is not None:
        labels["linked"] = np.where(bonds.linked[held], "index-linked", "fixed").tolist()
    if not labels:
        return None
    rows = [(by, *row) for by, names in labels.items() for row in _sums_by_label(names, cost)]
    sums = np.array([row[2] for row in rows])
    names = {
        key: np.array([row[at] for row in rows], str) for at, key in enumerate(("by", "group"))
    }
    return pd.DataFrame({**names, "cost": sums, "weight": sums / (cost.sum() or np.nan)})


def _sums_by_label(labels: list[str], cost: Array) -> list[tuple[str, float]]:
    """Each label with the sum of its `cost`, largest first."""
    names, group = np.unique(np.array(labels, str), return_inverse=True)
    sums = np.bincount(group, cost)
    return [(str(names[place]), sums[place]) for place in np.argsort(-sums, kind="stable")]


def limited_shares(program: MatrixProgram, point: Array, kinds: RowKinds) -> pd.DataFrame | None:
    """Each share of the bonds' cost that a row of `program` limits, at `point`, with that limit.

    Such a row reads cost - limit × total cost, so its own activity means little to a reader. A
    `max-weight` row of which nothing is held is left out. None if there are no such rows.
    """
    blocks = kinds.blocks(RowKind.MAX_WEIGHT, RowKind.EXPOSURE)
    total = program.split(point).get("total_cost")
    if not blocks or total is None or total[0] <= 0:
        return None
    unit_of_total = np.zeros(len(point))
    program.split(unit_of_total)["total_cost"][:] = 1
    limit = 0.0 - program.matrix @ unit_of_total
    share = program.activity(point) / total[0] + limit
    is_shown = np.zeros(len(share), bool)
    for block in blocks:
        is_exposure = block.name == RowKind.EXPOSURE.block_name
        is_shown[block.span] = (abs(share[block.span]) > 1e-12) | is_exposure
    rows = np.flatnonzero(is_shown)
    return pd.DataFrame(
        {
            "name": [program.row_names[row] for row in rows],
            "share": share[rows].round(12) + 0.0,
            "limit": limit[rows],
            "side": np.where(np.isinf(program.row_upper[rows]), "at least", "at most"),
        }
    )


def warn_of_spreads(bonds: Bonds, face: Array, curve: Curve) -> None:
    """Warn if bonds of which some `face` is held yield far more than `curve`, yet count in full."""
    if bonds.promised is not None or not (face > 0).any():
        return
    held = np.flatnonzero(face > 0)
    flows = bonds.flows[held]
    time = bonds.yield_time[np.repeat(face > 0, np.diff(bonds.flows.indptr))]
    value = flows @ curve.discount(bonds.time)
    on_curve = yields_and_durations(flows, time, value, bonds.yield_frequency[held])[0]
    spread = bonds.analytics["yield"].to_numpy()[held] - on_curve
    wide = [index for index in np.argsort(-spread).tolist() if spread[index] > _WIDE_SPREAD]
    if wide:
        gaps = (f"{bonds.id[held[index]]} by {1e4 * spread[index]:.0f} bp" for index in wide)
        names = join_names(gaps, 3)
        warn(
            f"Bonds that are held yield over 100 bp more than the curve implies ({names}), and "
            "their payments are counted as certain. Add [credit] to allow for defaults, or check "
            "the curve."
        )
