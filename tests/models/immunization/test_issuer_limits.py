"""The manual's example of limits by issuer and by group, with governments exempt."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

import pensopt as po
from helpers import ROOT

PAGE = (ROOT / "docs" / "hedging.md").read_text("utf-8")
STUDY = re.search(r"### Limits by issuer.*?```toml\n(.*?)```", PAGE, re.S)[1]
BONDS = pd.DataFrame(tomllib.loads(STUDY)["bonds"])


def least_cost():
    """The same problem by SciPy, in money spent on each bond. All are priced at par."""
    time = np.arange(1, 21)
    coupon, maturity = BONDS[["coupon", "maturity"]].to_numpy().T[:, :, None]
    pays = coupon / 100 * (time <= maturity) + (time == maturity)
    measures = np.array([1.03**-time, time * 1.03**-time])
    caps = [
        (BONDS[column] == name) - limit
        for column, limit in (("issuer", 0.05), ("group", 0.10))
        for name in sorted(set(BONDS[column]) - {""})
    ]
    owed = 1e6 * np.isin(time, [5, 10, 15])
    cost = np.ones(len(BONDS))
    return linprog(cost, caps, np.zeros(len(caps)), measures @ pays.T, measures @ owed).fun


@pytest.mark.parametrize("source", ["inline", "bonds.csv"])
def test_both_limits_hold_and_blank_governments_take_the_rest(source, tmp_path):
    text = STUDY
    if source != "inline":
        BONDS[::-1].to_csv(tmp_path / source, index=False)
        text = STUDY.partition("[bonds]")[0] + f'[bonds]\nfile = "{source}"'
    (tmp_path / "limits.toml").write_text(text)
    with pytest.warns(po.PensoptWarning, match="of GOV-.*, GOV-.* is blank") as warnings:
        result = po.read_study(tmp_path / "limits.toml").solve()
    assert result.objective == approx(least_cost())
    groups = BONDS.set_index("id")[["issuer", "group"]]
    held = result.tables["holdings"][["bond", "weight"]].join(groups, on="bond")
    by_issuer, by_group = (held.groupby(by)["weight"].sum().to_dict() for by in ("issuer", "group"))
    assert by_issuer == approx({"": 0.85, "Bank": 0.05, "Lease": 0.05, "Power": 0.05})
    assert by_group == approx({"": 0.85, "Finance": 0.10, "Power": 0.05})
    assert sum(warning.category is po.PensoptWarning for warning in warnings) == 2
