"""The `[curve]` of a study."""

from collections.abc import Callable
from typing import Any

from pensopt.core.bonds import Bonds
from pensopt.core.curves import Curve, FlatCurve, Svensson
from pensopt.core.errors import InputError
from pensopt.core.fitting import fit_svensson
from pensopt.reading.curves import CURVE, read_curve
from pensopt.scenarios.cir import CIR
from pensopt.scenarios.gaussian_rates import HullWhite, Vasicek
from pensopt.studies.section import Section

SHORT_RATES: dict[str, Callable[..., Any]] = {
    "vasicek": Vasicek,
    "hull-white": HullWhite,
    "cir": CIR,
}
_KINDS = {
    "flat": FlatCurve,
    **dict.fromkeys(("spot", "forward", "par", "discount")),
    "svensson": Svensson,
    **SHORT_RATES,
}


def curve(section: Section, bonds: Bonds | None = None) -> Curve:
    """A Svensson curve with no parameters is fitted to `bonds`."""
    factory, rest = section.kind(_KINDS)
    if factory is None:
        return rest.read(read_curve, CURVE, kind=rest.value["kind"])
    if factory is Svensson and not rest.table:
        with rest.located():
            if bonds is None:
                raise InputError("give the curve's parameters, or bonds to fit it to.")
            return section.context.inputs.once(("svensson", bonds), lambda: fit_svensson(bonds))
    built: Curve = rest.build(factory, initial=lambda initial: curve(initial, bonds))
    return built
