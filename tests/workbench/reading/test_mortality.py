"""Scales and histories of deaths, from files and in studies. All are synthetic unless named."""

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from pytest import approx

import pensopt as po
from helpers import BUNDLED, real_file, study

RATES = [[0.02, 0.01], [-0.005, 0.012]]
LONG = "age,year,rate\n61,2022,0.012\n60,2021,0.02\n60,2022,0.01\n61,2021,-0.005\n"
MEN = pd.read_csv(BUNDLED / "deaths.csv").query("sex == 'male' and age < 66 and year < 2006")
HISTORY = MEN.drop(columns="sex").to_csv(index=False)
FUND = """
model = "defined-benefit"
curve = { kind = "flat", rate = 0.04 }
members = { age = [70], sex = "male", state = "old-age", service = 0, salary = 0, pension = 1 }
"""
LAW = '[life_table]\nkind = "gompertz-makeham"\na = 3e-4\nb = 2.5e-5\nc = 1.103\n'
PAIR = """
model = "calibration"
process = "cbd"
[history]
deaths = { file = "deaths.csv" }
exposures = { file = "exposures.csv" }
"""


def write(folder, text):
    (path := folder / "table.csv").write_text(text, encoding="utf-8")
    return path


def hmd(title, column, rows=MEN):
    cells = {"Year": rows["year"], "Age": rows["age"].astype(str).replace("65", "65+")}
    cells |= {"Female": rows[column] / 2, "Male": rows[column], "Total": 1.5 * rows[column]}
    body = pd.DataFrame(cells).to_string(index=False, col_space=14)
    return f"{title} (period 1x1), \tLast modified: 03 Feb 2025;  Methods Protocol: v6\n\n{body}\n"


DEATHS, EXPOSURES = hmd("North, Deaths", "deaths"), hmd("North, Exposure to risk", "exposure")


def assert_is_the_scale(scale):
    assert scale.age.tolist() == [60, 61]
    assert scale.year.tolist() == [2021, 2022]
    assert scale.rate == approx(np.array(RATES))


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "age,2021,2022\n60,0.02,0.01\n61,-0.005,0.012\n",
        "Age;2022;2021\n61;1,2%;-0,5%\n60;1%;2%\n",
        "A scale\n\nAge,2021,2022+\n≤ 60,0.02,0.01\n61+,-0.005,0.012\n",
        ",2021,2022\n60,0.02,0.01\n61,-0.005,0.012\n",
        "age,X2021,X2022\n60,0.02,0.01\n61,-0.005,0.012\n",
        "Age,Year,Improvement (%)\n60,2021,2\n60,2022,1\n61,2021,-0.5\n61,2022,1.2\n",
    ],
)
def test_a_scale_is_read_in_any_layout(tmp_path, text):
    assert_is_the_scale(po.read_improvement_scale(write(tmp_path, text)))


def test_a_scale_is_read_from_a_frame_and_from_a_workbook_with_titles(tmp_path):
    frame = pd.DataFrame(RATES, pd.Index([60, 61], name="age"), [2021, 2022])
    assert_is_the_scale(po.read_improvement_scale(frame))
    rows = [["Male improvement rates"], ["", 2021, "2022+"], ["≤ 60", *RATES[0]], [61, *RATES[1]]]
    with xlsxwriter.Workbook(tmp_path / "scale.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    assert_is_the_scale(po.read_improvement_scale(tmp_path / "scale.xlsx"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,rate\n60,0.01\n61,0.01\n", "has no years"),
        (LONG.replace("61,2021,-0.005\n", ""), "no rate for age 61 in 2021"),
        (LONG + "60,2021,0.03\n", "row 6.*repeated"),
        (LONG.replace("0.012", "1.2"), "row 2.*too large"),
        (LONG.replace("61,2022", "61,22"), "row 2.*not a calendar year"),
        (LONG.replace("61,2022", "61.5,2022"), "row 2.*whole age"),
        ("age,2021,2023\n60,0.02,0.01\n61,0,0\n", "no rate for age 60 in 2022"),
        ("age,2021,2021\n60,0.02,0.01\n61,0,0\n", "repeats a year"),
        ("age,2021,2022\n60,0.98,0.97\n61,1,1\n", "If it is a factor"),
        ("age,2021,2022\n60-64,0.02,0.01\n65-69,0,0\n", "band of ages"),
    ],
)
def test_a_faulty_scale_is_refused(tmp_path, text, message):
    with pytest.raises(po.InputError, match=message):
        po.read_improvement_scale(write(tmp_path, text))


@pytest.mark.parametrize("header", ["ultimate", "2O22"])
def test_a_column_of_rates_that_names_no_year_is_warned_of(header):
    with pytest.warns(po.PensoptWarning, match=f"left out.*{header}"):
        po.read_improvement_scale({"age": [60], "2021": [0.02], header: [0.01]})


def test_notes_and_the_column_that_chose_the_rows_are_left_out_with_no_warning(tmp_path):
    text = "set,age,2021,2022,note\n1,60,0.02,0.01,a\n1,61,-0.005,0.012,b\n2,60,0,0,c\n"
    assert_is_the_scale(po.read_improvement_scale(write(tmp_path, text), where={"set": 1}))


def test_a_scale_of_changes_is_warned_of():
    with pytest.warns(po.PensoptWarning, match="most rates are below 0"):
        po.read_improvement_scale({"age": [60, 61], "2021": [-0.02, -0.01]})


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_societys_scales_give_its_published_annuity():
    pytest.importorskip("pymort")
    men = po.soa_life_table(3534).adjusted(1, po.soa_improvement_scale(3610), 2012, 2021)
    assert men.annuity_due(65, 0.04) - 11 / 24 == approx(13.3508, abs=5e-5)
    assert po.soa_improvement_scale(924).factor(1, 1994, 1996) == approx(0.98**2)  # Scale AA
    for id, message in [(3534, "not an improvement scale"), (1443, "the yearly fall")]:
        with pytest.raises(po.InputError, match=message):
            po.soa_improvement_scale(id)


@pytest.mark.parametrize(
    "improvement",
    [
        '{ file = "scale.csv" }',
        '"scale.csv"',
        "{ age = [60, 61], 2021 = [0.02, -0.005], 2022 = [0.01, 0.012] }",
        "{ age = [60, 60, 61, 61], year = [2021, 2022, 2021, 2022], "
        "rate = [0.02, 0.01, -0.005, 0.012] }",
    ],
)
def test_a_study_dates_a_scale_by_its_valuation_date(tmp_path, improvement):
    text = f"valuation_date = 2025-12-31{FUND}{LAW}improvement = {improvement}\n"
    table = study(tmp_path, text, scale=LONG).model().life_table
    assert_is_the_scale(table.improvement)
    assert table.year == 2025
    assert study(tmp_path, text + "year = 2030").model().life_table.year == 2030


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('improvement = { file = "scale.csv" }', r"\[life_table\].*has no year"),
        ("improvement = { age = [60], 2021 = [0.02], base_year = 2012 }", "Move it beside"),
        ("improvement = { age = [60], 2021 = [0.02], year = 2025 }", "key of the life table"),
        ('improvement = { kind = "lee_carter" }', "Did you mean 'lee-carter'"),
        ("improvement = { id = 3610 }", "kind is missing"),
        ('improvement = { kind = "cbd" }', "history is missing"),
        ('improvement = { kind = "cbd", process = "lee-carter" }', "unknown key 'process'"),
        ('improvement = "0.01"', "improvement must be a number"),
    ],
)
def test_a_faulty_improvement_in_a_study_is_refused(tmp_path, keys, message):
    with pytest.raises(po.InputError, match=message):
        study(tmp_path, FUND + LAW + keys, scale=LONG).model()


def test_a_year_that_looks_like_a_base_year_is_warned_of(tmp_path):
    text = f"valuation_date = 2025-01-01{FUND}{LAW}improvement = 0.01\n"
    with pytest.warns(po.PensoptWarning, match="write base_year = 2012"):
        study(tmp_path, text + "year = 2012").model()
    for meant in ("year = 2024", "base_year = 2012", "base_year = 2010\nyear = 2012"):
        assert not study(tmp_path, text + meant).solve().warnings


def test_a_study_fits_a_life_tables_trend(tmp_path):
    keys = 'year = 2024\nimprovement = { kind = "cbd", ages = [61, 65], history = "history.csv" }'
    trend = study(tmp_path, FUND + LAW + keys, history=HISTORY).model().life_table.improvement
    fit = po.fit_mortality("cbd", po.read_mortality_history(MEN), (61, 65))
    assert trend.index == approx(fit.index)


def test_a_study_reads_a_short_table_for_those_in_work_with_no_warning(tmp_path):
    text = f"{FUND}active_life_table = {{ age = [68, 69, 70], death_probability = 0.01 }}\n{LAW}"
    assert not study(tmp_path, text).solve().warnings


def test_a_pair_of_files_is_matched_by_year_and_age(tmp_path):
    backwards = hmd("North, Exposure to risk", "exposure", MEN[::-1])
    with pytest.warns(po.PensoptWarning, match="Age 65 is open"):
        result = study(tmp_path, PAIR + 'sex = "male"', deaths=DEATHS, exposures=backwards).solve()
    fit = po.fit_mortality("cbd", po.read_mortality_history(MEN), (60, 64))
    assert result.values["aic"] == approx(fit.aic)
    women = po.read_mortality_history(tmp_path / "deaths.csv", tmp_path / "exposures.csv", "female")
    assert women.window((60, 64)).deaths == approx(fit.deaths / 2)


@pytest.mark.parametrize(
    ("sex", "deaths", "exposures", "message"),
    [
        ("", DEATHS, EXPOSURES, "sex is missing"),
        ('sex = "men"', DEATHS, EXPOSURES, "female"),
        ('sex = "male"', EXPOSURES, DEATHS, "its title says 'Exposure to risk'"),
        ('sex = "male"', hmd("North, Death rates", "deaths"), EXPOSURES, "says 'Death rates'"),
        (
            'sex = "male"',
            DEATHS,
            hmd("North, Exposure to risk", "exposure", MEN[1:]),
            "deaths.csv, row 4, and .*exposures.csv: age 60 in 2000 .* no exposure",
        ),
    ],
    ids=range(5),
)
def test_a_faulty_pair_is_refused(tmp_path, sex, deaths, exposures, message):
    with pytest.raises(po.InputError, match=message):
        study(tmp_path, PAIR + sex, deaths=deaths, exposures=exposures).solve()


def test_files_of_two_countries_are_warned_of(tmp_path):
    files = {"deaths": DEATHS, "exposures": EXPOSURES.replace("North", "South")}
    with pytest.warns(po.PensoptWarning, match=r"is for North, but .* is for South"):
        study(tmp_path, PAIR + 'sex = "total"', **files).model()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2000,66,3,0", "has 3 deaths, but no exposure"),
        ("2000,66,3,", "has 3 deaths, but no exposure"),
        ("2000,66,,50", "no figure for deaths"),
        ("2000,66,50,3", "not swapped"),
    ],
)
def test_a_senseless_row_is_refused_only_if_it_is_fitted(tmp_path, row, message):
    history = po.read_mortality_history(write(tmp_path, f"{HISTORY}{row}\n"))
    assert po.fit_mortality("cbd", history, ages=(60, 65)).converged
    with pytest.raises(po.InputError, match=f"table.csv, row 38: age 66 in 2000 .*{message}"):
        po.fit_mortality("cbd", history)


def test_a_history_of_both_sexes_says_how_to_choose():
    with pytest.raises(po.InputError, match=r'where = { sex = "male" }'):
        po.read_mortality_history(BUNDLED / "deaths.csv")


def test_the_human_mortality_databases_own_files():
    deaths, exposures = (real_file(f"HMD_UK_{name}_1x1.txt") for name in ("Deaths", "Exposures"))
    window = po.read_mortality_history(deaths, exposures, "female").window((0, 100))
    plain = pd.read_csv(exposures, sep=r"\s+", skiprows=2)["Female"].to_numpy().reshape(-1, 111)
    assert window.exposure == approx(plain[:, :101].T)
    with pytest.raises(po.InputError, match="its title says"):
        po.read_mortality_history(exposures, deaths, "female")
