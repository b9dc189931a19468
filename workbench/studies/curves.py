"""How a study spells a curve, and a history of curves."""

from dataclasses import replace

from pensopt.core.errors import InputError
from pensopt.core.registry import register
from pensopt.finance.curve_fitting import fit_svensson
from pensopt.finance.curve_history import CurveHistory
from pensopt.finance.curves import Curve, DiscountCurve, Svensson
from pensopt.reading.curves import CURVE, CURVE_HISTORY, read_curve, read_curve_history
from pensopt.scenarios.rates.short_rate import ShortRate
from pensopt.studies.inflation_credit import bonds_to_fit
from pensopt.studies.section import Section, reads

_QUOTES = ("spot", "forward", "par", "discount")
for _kind in _QUOTES:
    register("curve", _kind)(DiscountCurve)


@reads(Curve)
def _curve(section: Section) -> Curve:
    curve: Curve = section.require_type(
        Curve, section.build_chosen_part("curve"), "a subclass of pensopt.Curve"
    )
    return curve


@reads(ShortRate)
def _short_rate(section: Section) -> ShortRate:
    description = "a short-rate model, such as vasicek, hull-white or cir"
    curve: ShortRate = section.require_type(
        ShortRate, section.build_chosen_part("curve"), description
    )
    return curve


@reads(DiscountCurve)
def _discount_curve(section: Section) -> DiscountCurve:
    kind, rest = section.split_kind(_QUOTES)
    return rest.read(read_curve, CURVE, kind=kind)


@reads(Svensson)
def _svensson(section: Section) -> Svensson:
    """A Svensson curve from its parameters, or with none, fitted to the study's bonds."""
    _, rest = section.split_kind((), "svensson")
    if rest.table:
        return rest.build(Svensson)
    with rest.locate_errors():
        if (market := section.nearest("bonds")) is None:
            raise InputError("give the curve's parameters, or bonds to fit it to.")
        bonds = bonds_to_fit(market)
        return section.context.inputs.once(("svensson", bonds), lambda: fit_svensson(bonds))


@reads(CurveHistory)
def _curve_history(section: Section) -> CurveHistory:
    """A history for its changes alone, which are those of the rates as quoted."""
    return section.read(read_curve_history, CURVE_HISTORY, rates=None, compounding=None)


def history_of_curves(section: Section) -> CurveHistory:
    """A history whose rows become curves, so that it takes `rates` and `compounding` too."""
    keys = {"file": section.value} if isinstance(section.value, str) else section.table
    section = replace(section, value={"rates": "spot"} | keys)  # so that the headers are checked
    return section.read(read_curve_history, CURVE_HISTORY)
