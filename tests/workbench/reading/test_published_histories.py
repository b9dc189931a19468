"""The manual's recipes for histories of curves, on the real files."""

import re
import tomllib

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import ROOT, real_file

PAGE = (ROOT / "docs" / "published-files.md").read_text("utf-8")
SECTION = PAGE.partition("## Histories of curves")[2].partition("\n## ")[0]
RECIPES = {
    publisher: tomllib.loads("\n".join(re.findall("`(.*?)`", keys)))
    for publisher, keys in re.findall(r"^\| (.*?) \| (`.*?) \|", SECTION, re.M)
}
# The first words of a recipe's name, its file, and a month's end after which rates rose for a year.
FILES = {
    "Federal Reserve fitted": ("FED-SVENY.csv", "1993-12-31"),
    "Federal Reserve H.15": ("frb-h15.csv", "1993-12-31"),
    "Bank of England": ("boe_GLC_Nominal_daily_2016_2024.xlsx", "2021-12-31"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The history's .* paths overlap")
@pytest.mark.parametrize("publisher", FILES)
def test_each_recipe_shows_a_known_sell_off_with_no_other_warning(publisher):
    (keys,) = (keys for name, keys in RECIPES.items() if name.startswith(publisher))
    name, start = FILES[publisher]
    paths = po.PastCurves(po.read_curve_history(real_file(name), **keys)).over(1)
    rise = np.diff(paths["spot_10"][paths.id.index(start), [0, -1]])
    assert rise == approx(0.023, abs=0.006)
