"""What a set's series hold travels with it, and stops no stored sweep from resuming."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pensopt as po
from pensopt.fingerprints import fingerprint


def test_only_kinds_that_the_user_states_change_a_fingerprint():
    drawn = po.Vasicek(0.1, 0.04, 0.01, 0.04).generate(3, 2, 12, seed=1)
    plain = po.ScenarioSet(drawn.values, drawn.time, drawn.series)
    assert drawn.kind_of("rate") == "rates"
    assert fingerprint(drawn) == fingerprint(plain) != fingerprint(replace(plain, holds="returns"))


def test_stating_one_kind_keeps_the_others_of_a_saved_set(tmp_path):
    paths = po.ScenarioSet(np.zeros((1, 2, 2)), [1, 2], ["fund", "wage"], holds="returns")
    po.save_scenarios(paths, tmp_path / "set.npz")
    again = po.read_scenarios(tmp_path / "set.npz", holds={"wage": "rates"})
    assert again.holds == {"fund": "returns", "wage": "rates"}


@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
def test_returns_are_not_silently_fitted_as_a_short_rate():
    months = pd.date_range("1990-01-31", periods=60, freq="ME")
    cash = np.random.default_rng(0).normal(0.003, 0.0003, 60)
    history = po.read_history(pd.DataFrame({"date": months, "cash": cash}), holds="returns")
    with pytest.warns(po.PensoptWarning, match="holds returns over each step"):
        po.calibrate("vasicek", history)
