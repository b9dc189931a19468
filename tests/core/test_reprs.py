from dataclasses import dataclass, fields

import numpy as np
import pytest

import pensopt as po
from helpers import BUNDLED, CIR, dedication
from pensopt.core.reprs import Brief

SCREEN = 1200  # characters: 15 lines of 80


@pytest.mark.parametrize("path", sorted(BUNDLED.glob("*.toml")), ids=lambda path: path.stem)
def test_a_study_its_model_and_their_data_fit_on_a_screen(path):
    study = po.read_study(path)
    model = study.model()
    parts = [getattr(model, one.name) for one in fields(model)]
    for one in study, model, *(part for part in parts if "pensopt" in type(part).__module__):
        assert len(repr(one)) <= SCREEN, type(one).__name__


def test_so_do_scenarios_programs_and_results():
    model = dedication()
    curve = po.DiscountCurve(np.arange(1, 200), 0.97 ** np.arange(1, 200))
    for one in CIR.generate(500, 10, 1, 0), model.program("lp"), po.solve(model), curve:
        assert len(repr(one)) <= SCREEN, type(one).__name__


def test_small_things_are_shown_whole_and_large_ones_by_their_size():
    @dataclass
    class Mine(Brief):
        rate: float
        amounts: np.ndarray
        names: tuple

    assert repr(Mine(0.5, np.ones(2), ("a",))) == "Mine(rate=0.5, amounts=[1.0, 1.0], names=('a',))"
    large = repr(Mine(0.5, np.ones((9, 4)), tuple("abcdefg")))
    assert large == "Mine(rate=0.5, amounts=<array of 9 x 4>, names=('a', 'b', ... 7 in all))"
