"""Synthetic sets in the layout of the Dutch central bank."""

from dataclasses import replace

import numpy as np
import pytest
import xlsxwriter
from pytest import approx

import pensopt as po
from helpers import bundled, command, study
from pensopt.reading.dnb import SHEETS
from pensopt.scenarios.sets import curves_on_dates

TENORS = np.arange(1.0, 101)


def blocks(paths=4, years=5):
    random = np.random.default_rng(3)
    states = random.normal(0, 0.01, (3, paths, years + 1))
    states[:, :, 0] = [[0.01], [0.02], [-0.01]]
    changes = random.normal(0.02, 0.05, (3, paths, years))
    phi = -TENORS[:, None] * random.uniform(0.02, 0.021, (100, years + 1))
    return [*states, *changes, phi, np.expm1(-TENORS[:, None] * [0.05, 0.1, 0.5])]


def stacked(folder, parts, edit=lambda lines: lines):
    lines = [",".join(map(repr, row)) for block in parts for row in block.tolist()]
    (folder / "set.csv").write_text("\n".join(edit(lines)))
    return folder / "set.csv"


def workbook(folder, parts, names=SHEETS):
    with xlsxwriter.Workbook(folder / "set.xlsx") as book:
        book.add_worksheet("0_Parameters").write_row(0, 0, ["Parameter", "Waarde"])
        for name, block in zip(names, parts, strict=False):
            sheet = book.add_worksheet(name)
            for position, row in enumerate(block):
                sheet.write_row(position, 0, row)
    return folder / "set.xlsx"


@pytest.mark.parametrize("write", [stacked, workbook])
@pytest.mark.parametrize(("paths", "years"), [(4, 5), (1, 1), (3, 2), (2, 3)])
def test_the_curves_follow_the_published_formula(write, paths, years, tmp_path):
    *by_path, phi, psi = parts = blocks(paths, years)
    scenarios = po.read_dnb_scenarios(write(tmp_path, parts))
    for name, block in zip(["equities", "inflation_eu", "inflation"], by_path[3:], strict=True):
        assert scenarios.yearly_returns(name, years) == approx(block)
    terms = np.array([0, 0.4, 1, 7.5, 100, 120])
    for path, year in np.ndindex(paths, years + 1):
        factors = np.exp(phi[:, year] + psi @ [state[path, year] for state in by_path[:3]])
        expected = po.DiscountCurve(TENORS, factors).discount(terms)
        assert scenarios.curves.discount(year, terms)[path] == approx(expected, rel=1e-11)
        alone = curves_on_dates(scenarios.select([path]), year)
        assert alone.discount(0, terms)[0] == approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: [line + "," * (5 - line.count(",")) for line in lines],
        lambda lines: [line.replace(",", ";").replace(".", ",") for line in lines],
    ],
)
def test_a_file_that_a_spreadsheet_saved_again_is_the_same(edit, tmp_path):
    plain = po.read_dnb_scenarios(stacked(tmp_path, blocks()))
    again = po.read_dnb_scenarios(stacked(tmp_path, blocks(), edit))
    assert np.array_equal(again.values, plain.values)
    assert np.array_equal(again.curves.discount(5, TENORS), plain.curves.discount(5, TENORS))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:13] + lines[14:], "223 rows.*rows 13 to 23 have 5 columns"),
        (lambda lines: lines[6:], "block 3_Toestandsvariabele_3, from row 7, has 3 rows of 5"),
        (lambda lines: lines[:-6], "three states|from row 10, has 3 rows of 6"),
        (lambda lines: lines[:1] + lines[:5] + lines[6:], "states from row 1 have 5, 3.* 4 rows"),
        (lambda lines: ["a,b", *lines], "row 1, column 1: 'a' is not a number"),
        (lambda lines: [*lines[:30], "1,2", *lines[31:]], "phi_N, row 31 has 2 columns"),
    ],
)
def test_a_stack_whose_blocks_do_not_fit_is_refused(edit, message, tmp_path):
    with pytest.raises(po.InputError, match=message):
        po.read_dnb_scenarios(stacked(tmp_path, blocks(), edit))


@pytest.mark.parametrize("position", range(1, 8))
@pytest.mark.parametrize("cut", [np.s_[1:], np.s_[:, 1:]])
def test_a_sheet_of_another_size_is_named(position, cut, tmp_path):
    parts = [block[:3] for block in blocks()]
    parts[position] = parts[position][cut]
    named = 7 if position == 6 and cut == np.s_[1:] else position  # Ψ must have the tenors of φ
    with pytest.raises(po.InputError, match=f"set.xlsx, sheet {SHEETS[named]}, from row 1, has"):
        po.read_dnb_scenarios(workbook(tmp_path, parts))


def test_a_row_of_years_on_every_sheet_is_not_taken_for_a_path(tmp_path):
    parts = [np.vstack([np.arange(block.shape[1]), block]) for block in blocks()]
    with pytest.raises(po.InputError, match="Toestandsvariabele_1, row 1 counts the columns"):
        po.read_dnb_scenarios(workbook(tmp_path, parts))


@pytest.mark.parametrize("edit", [lambda block: 100 * abs(block), lambda block: 1 + block])
def test_changes_that_are_no_decimals_are_warned_of(edit, tmp_path):
    parts = blocks()
    parts[5] = edit(parts[5])
    with pytest.warns(po.PensoptWarning, match="inflation runs from.*0.05 for 5%"):
        po.read_dnb_scenarios(stacked(tmp_path, parts))


def test_a_state_that_gives_a_wild_rate_is_named(tmp_path):
    parts = blocks()
    parts[2][1, 4] = 20
    rate = -parts[6][0, 4] - parts[7][0] @ [state[1, 4] for state in parts[:3]]
    with pytest.warns(po.PensoptWarning, match=f"path 2, the 1-year rate is {rate:.0%} in year 4"):
        po.read_dnb_scenarios(stacked(tmp_path, parts))


def test_a_missing_sheet_is_named(tmp_path):
    with pytest.raises(po.InputError, match="unknown sheet '8_Renteparameter_Psi_N'"):
        po.read_dnb_scenarios(workbook(tmp_path, blocks(), SHEETS[:7]))


STUDY = 'model = "simulation"\nscenarios = { kind = "dnb", file = "set.csv" }'


def test_a_study_summarises_the_series(tmp_path):
    stacked(tmp_path, blocks())
    final = study(tmp_path, STUDY).solve().tables["final"].set_index("series")
    assert final["mean"].tolist() == approx([block[:, -1].mean() for block in blocks()[3:6]])


def test_a_saver_is_offered_equities_and_no_inflation(tmp_path):
    scenarios = po.read_dnb_scenarios(stacked(tmp_path, blocks(years=60)))
    model = replace(bundled("lifecycle").model(), scenarios=scenarios)
    assert list(model.draw(4, 0).profiles) == ["equities"]


@pytest.mark.slow
def test_unequal_blocks_end_the_command_with_exit_2(tmp_path):
    stacked(tmp_path, blocks(), lambda lines: lines[1:])
    (tmp_path / "run.toml").write_text(STUDY)
    run = command("run", tmp_path / "run.toml")
    assert run.returncode == 2
    assert "set.csv has 223 rows" in run.stderr
