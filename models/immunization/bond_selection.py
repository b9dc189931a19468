"""The bonds that a term's `where` chooses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pensopt.core.checks import Mask
from pensopt.core.dates import items
from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.finance.bond_filters import label_of, where_mask
from pensopt.finance.bonds import Bonds


def matching_bonds(bonds: Bonds, where: Mapping[str, Any] | None, by: str) -> Mask:
    """Which `bonds` match `where` in every column. If none does, the error names the term `by`."""
    chosen = np.ones(len(bonds), bool)
    for column, wanted in (where or {}).items():
        cells = bonds.column(column, by)
        is_match = where_mask(column, cells, wanted)
        if not (chosen & is_match).any():
            remaining = (label_of(cells[bond]) for bond in np.flatnonzero(chosen).tolist())
            present = join_names(map(show, dict.fromkeys(remaining)))
            raise InputError(
                f"{by} matches no bond, with where {column} = {show(wanted)}. Correct "
                f"it, or remove the limit. There is: {present}."
            )
        chosen &= is_match
        listed = items(wanted.get("not", []) if isinstance(wanted, Mapping) else wanted)
        distinct = list(set(cells))
        if absent := [show(v) for v in listed if not where_mask(column, distinct, v).any()]:
            warn(f"In {by}, no bond has the {column} {join_names(absent)}.")
    return chosen
