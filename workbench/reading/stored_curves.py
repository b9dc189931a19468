"""The curves of a saved scenario set, as plain arrays and a description in JSON.

The description gives each object as its `kind` and its `fields`, and each array by its name in the
file. Only the kinds listed here are ever built, by their ordinary checked constructors. So opening
a file runs no code of its author's.
"""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from pensopt.core.errors import InputError, warn
from pensopt.finance.curves import Curve, DiscountCurve, FlatCurve, Svensson
from pensopt.scenarios.past_curves import HistoryCurves
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.rates.cir import CIR
from pensopt.scenarios.rates.gaussian import HullWhite, Vasicek
from pensopt.scenarios.rates.nelson_siegel import NelsonSiegelCurves
from pensopt.scenarios.rates.short_rate import ShortRateCurves
from pensopt.scenarios.tabulated_curves import AffineCurves, TabulatedCurves

DESCRIPTION = "curves"  # the array that holds it

# These names, and those of the classes' fields, are part of the format.
_KINDS: dict[str, type[Any]] = {
    "tabulated-curves": TabulatedCurves,
    "affine-curves": AffineCurves,
    "history-curves": HistoryCurves,
    "nelson-siegel-curves": NelsonSiegelCurves,
    "short-rate-curves": ShortRateCurves,
    "cir": CIR,
    "vasicek": Vasicek,
    "hull-white": HullWhite,
    "flat": FlatCurve,
    "discount": DiscountCurve,
    "svensson": Svensson,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_MONTHLY_UNTIL = 150  # years


class _Unstorable(Exception):
    """An object, of the class so named, that only its own code can build again."""


def curve_arrays(curves: PathCurves, file_name: str) -> dict[str, Any]:
    """The arrays that hold the `curves`, by name. A user's own class gets none, and a warning."""
    arrays: dict[str, Any] = {}
    try:
        description = _describe(curves, DESCRIPTION, arrays)
    except _Unstorable as kind:
        warn(
            f"The set's curves are not saved in {file_name}, as they need the code of {kind}: only "
            "its series are. Attach them again, or give them as spot_ series."
        )
        return {}
    return arrays | {DESCRIPTION: json.dumps(description)}


def _describe(value: Any, name: str, arrays: dict[str, Any]) -> Any:
    """`value` in JSON's types. Its arrays are added to `arrays`, under names that start `name`."""
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"array": name}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_describe(entry, f"{name}.{place}", arrays) for place, entry in enumerate(value)]
    # A short-rate `model` is more than its curve today.
    if type(value) not in _NAMES and isinstance(value, Curve) and not name.endswith(".model"):
        value = _tabulate(value)
    if type(value) not in _NAMES:
        raise _Unstorable(type(value).__name__)
    keys = [field.name for field in fields(value) if field.init]
    parts = {key: _describe(getattr(value, key), f"{name}.{key}", arrays) for key in keys}
    return {"kind": _NAMES[type(value)], "fields": parts}


def _tabulate(curve: Curve) -> DiscountCurve:
    warn(
        f"The curve {type(curve).__name__}, from which the paths start, is saved as its discount "
        f"factors at each month up to {_MONTHLY_UNTIL} years. Between them it may differ a little."
    )
    time = np.arange(1, 12 * _MONTHLY_UNTIL + 1) / 12
    return DiscountCurve(time, curve.discount(time), curve.compounding)


def load_curves(arrays: Mapping[str, Any], shape: tuple[int, ...], file_name: str) -> PathCurves:
    """The curves that `curve_arrays` stored for a `shape` of paths x times. Damage raises."""
    curves = _build(json.loads(str(arrays[DESCRIPTION])), arrays, file_name)
    if not (
        isinstance(curves, PathCurves)
        and curves.factors.shape[:2] == shape
        and np.isfinite(curves.factors).all()
        and curves.discount(0, np.ones(1)).shape == (len(curves), 1)
    ):
        raise ValueError("these are no curves for the set's paths")
    return curves


def _build(description: Any, arrays: Mapping[str, Any], file_name: str) -> Any:
    if isinstance(description, list):
        return [_build(entry, arrays, file_name) for entry in description]
    if not isinstance(description, dict):
        return description
    if "array" in description:
        return arrays[description["array"]]
    if description["kind"] not in _KINDS:
        raise InputError(
            f"{file_name} has curves of the kind {description['kind']!r}. Upgrade pensopt to read "
            "it."
        )
    parts = {key: _build(part, arrays, file_name) for key, part in description["fields"].items()}
    try:
        return _KINDS[description["kind"]](**parts)
    except InputError as error:  # it was valid when it was saved
        raise ValueError(str(error)) from error
