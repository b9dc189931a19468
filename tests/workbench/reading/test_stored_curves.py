"""Saved sets keep their curves, and opening one runs no code."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import ROOT
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.rates.short_rate import with_curves
from pensopt.scenarios.tabulated_curves import AffineCurves

pytestmark = pytest.mark.filterwarnings("ignore:The history.s .* paths overlap")

TERMS = np.array([0, 0.3, 1, 7.5, 40])
POINTS = po.DiscountCurve.from_spot([1, 10], [0.02, 0.04], "semiannual")
DAYS, PAST = ["2020-01-31", "2020-02-28", "2020-03-31"], [[0.01, 0.02], [0.02, 0.03], [0.0, 0.05]]


def short_rate(model):
    return with_curves(model.generate(2, 1, 2, 0), model)


def nelson_siegel(**start):
    return po.NelsonSiegel([0.04, 0, 0], 0.9 * np.eye(3), 1e-6 * np.eye(3), **start).generate(
        2, 1, 2, 0
    )


def past(**more):
    return po.PastCurves(po.CurveHistory(DAYS, [1, 10], PAST), **more).over(1 / 12)


def affine():
    paths = nelson_siegel(start=[0.03, 0, 0])
    intercepts, loadings = np.array([[0, -0.01, -0.02], [-0.1, -0.2, -0.1]]), -np.ones((2, 3))
    curves = AffineCurves(
        paths.time, paths.curves.factors, [1, 9], paths.time, intercepts, loadings
    )
    return replace(paths, curves=curves)


def tabulated():
    rates = np.array([PAST, PAST[::-1]])
    return po.ScenarioSet(rates, [0, 1, 2], ["spot_1", "spot_10"]).with_spot_curves("continuous")


SETS = {
    "tabulated": tabulated,
    "affine": affine,
    "history": past,
    "changes": lambda: past(changes=True, curve=po.Svensson(0.04, 0, 0, 0, 1, 5, 30, [(2, 9)])),
    "nelson-siegel": lambda: nelson_siegel(initial=po.FlatCurve(0.03), decay=0.5),
    "cir": lambda: short_rate(po.CIR(0.3, 0.04, 0.07, 0.03, -0.1)),
    "vasicek": lambda: short_rate(po.Vasicek(0.3, 0.04, 0.01, 0.03, law="risk-neutral")),
    "hull-white": lambda: short_rate(po.HullWhite(speed=0.1, volatility=0.01, initial=POINTS)),
}


def saved_and_read(paths, folder):
    po.save_scenarios(paths, folder / "set.npz")
    return po.read_scenarios(folder / "set.npz")


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("is_stored", [False, True], ids=["saved now", "stored as version 2"])
def test_every_built_in_kind_of_curve_comes_back(kind, is_stored, tmp_path):
    paths, stored = SETS[kind](), ROOT / "tests" / "stored" / "2" / f"{kind}.npz"
    again = po.read_scenarios(stored) if is_stored else saved_and_read(paths, tmp_path)
    assert again.values == approx(paths.values)
    assert again.id == paths.id
    for step in range(len(paths.time)):
        assert again.curves.discount(step, TERMS) == approx(paths.curves.discount(step, TERMS))
    assert again.curves.step_discounts() == approx(paths.curves.step_discounts())
    assert again.curves.rate_risk(TERMS) == approx(paths.curves.rate_risk(TERMS))
    assert repr(again.curves.origins()) == repr(paths.curves.origins())


def test_only_a_set_with_curves_needs_format_2(tmp_path):
    for paths, version in ((tabulated(), 2), (replace(tabulated(), curves=None), 1)):
        po.save_scenarios(paths, tmp_path / "set.npz")
        with np.load(tmp_path / "set.npz", allow_pickle=False) as stored:
            assert stored["format"] == version
            assert np.array_equal(stored["values"], paths.values)
            assert version == 2 or set(stored) == {"format", "values", "time", "series"}


def test_curves_that_need_a_users_code_are_not_lost_in_silence(tmp_path):
    @dataclass(frozen=True, eq=False)
    class Own(PathCurves):
        def discount(self, step, terms):
            return np.exp(-self.factors[:, step, :1] * terms)

    class Dearer(po.Vasicek):
        def zero_price(self, *arguments):
            return 1.01 * super().zero_price(*arguments)

    own = replace(tabulated(), curves=Own(np.arange(3.0), tabulated().values))
    for paths, name in ((own, "Own"), (short_rate(Dearer(0.3, 0.04, 0.01, 0.03)), "Dearer")):
        with pytest.warns(po.PensoptWarning, match=f"curves are not saved.*{name}"):
            again = saved_and_read(paths, tmp_path)
        assert again.curves is None
        assert np.array_equal(again.values, paths.values)


def test_a_users_starting_curve_is_saved_by_its_points(tmp_path):
    class Rising(po.Curve):
        def discount(self, time):
            return np.exp(-(0.02 + 1e-4 * time) * time)

    paths = past(changes=True, curve=Rising())
    with pytest.warns(po.PensoptWarning, match="Rising.*at each month"):
        again = saved_and_read(paths, tmp_path)
    assert again.curves.discount(1, TERMS) == approx(paths.curves.discount(1, TERMS))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"curves": json.dumps({"kind": "spline-curves", "fields": {}})}, "Upgrade"),
        ({"curves": json.dumps({"kind": "flat", "fields": {"rate": 0.01}})}, "damaged"),
        ({"curves": "{"}, "damaged"),
        ({"curves.factors": np.zeros((2, 3, 5))}, "set.npz"),
        ({"curves.factors": np.zeros((1, 3, 2))}, "set.npz"),
        ({"curves.factors": np.full((2, 3, 2), np.nan)}, "damaged"),
    ],
)
def test_damaged_or_later_curves_are_refused(change, message, tmp_path):
    po.save_scenarios(tabulated(), tmp_path / "set.npz")
    with np.load(tmp_path / "set.npz") as stored:
        arrays = dict(stored) | change
    np.savez(tmp_path / "set.npz", **arrays)
    with pytest.raises(po.InputError, match=message):
        po.read_scenarios(tmp_path / "set.npz")
