"""A matrix for each series, as generators and spreadsheets write them."""

import hashlib
import pickle

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from pytest import approx

import pensopt as po
from helpers import study
from pensopt.reading.parsing import number_rows

SPOT = np.array([[0.03, 0.021, -0.002], [0.03, 0.045, 0.05]])
EQUITIES = np.array([[0.1, -0.2], [0.0, 0.3]])
PLAIN = "0.03,0.021,-0.002\n0.03,0.045,0.05\n"


def read(folder, options=None, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    files = {name: folder / f"{name}.csv" for name in texts}
    return po.read_scenario_matrices(files, **options or {})


def test_rates_start_at_year_0_and_the_rest_at_year_1(tmp_path):
    paths = read(tmp_path, equities="0.1,-0.2\n0,0.3", spot_5=PLAIN, rate=PLAIN)
    assert paths.time.tolist() == [0, 1, 2]
    assert paths.yearly_returns("equities", 2) == approx(EQUITIES)
    assert paths["rate"] == approx(SPOT)
    assert paths.curves.discount(2, np.array([7.0]))[:, 0] == approx((1 + SPOT[:, 2]) ** -7)
    alone = read(tmp_path, equities="0.1,-0.2\n0,0.3")
    assert alone.time.tolist() == [1, 2]
    assert alone.curves is None


@pytest.mark.parametrize(
    "text",
    [
        f"y0,y1,y2\n{PLAIN}",
        f"2030-12-31,2031-12-31,2032-12-31\n{PLAIN}",
        f"Short rates\n\nYear 0,Year 1,Year 2\n{PLAIN}\nSource: a generator\n",
        "path,y0,y1,y2\nfirst,0.03,0.021,-0.002\nsecond,0.03,0.045,0.05",
        "a,0.03,0.021,-0.002\nb,0.03,0.045,0.05",
        "Scenario,0,1,2\n7,0.03,0.021,-0.002\n9,0.03,0.045,0.05",
        "Scenario,2030,2031,2032\nS1,0.03,0.021,-0.002\nS2,0.03,0.045,0.05",
        ",0,1,2\n0,0.03,0.021,-0.002\n1,0.03,0.045,0.05",
        "0,03;0,021;-0,002\r\n0,03;0,045;0,05\r\n",
        "\ufeff3%\t2.1%\t-0.2%\n3%\t4.5%\t5%",
        "3e-2  2.1E-2  -0.002\n0.03  0.045  0.05\n",
        '"0.03","0.021","-0.002",,\n"0.03","0.045","0.05",NA,NA\n',
    ],
)
def test_labels_and_spellings_change_nothing(text, tmp_path):
    assert read(tmp_path, spot_1=text)["spot_1"] == approx(SPOT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"0,1,2\n{PLAIN}", "row 1 is left out"),
        ("1,0.03,0.021,-0.002\n2,0.03,0.045,0.05", "column 1 is left out"),
        (",0.03,0.021,-0.002\n,0.03,0.045,0.05", "column 1 is empty"),
        (f"y1,y2,y3\n{PLAIN}", "headed 'y1' to 'y3', but spot_1 is read as years 0 to 2"),
        (f"month 0,month 1,month 2\n{PLAIN}", "read as years 0 to 2"),
        (f"0m,1m,2m\n{PLAIN}", "headed '0m' to '2m'"),
        (f"Q0,Q1,Q2\n{PLAIN}", "headed 'Q0' to 'Q2'"),
        (f"2030-01-31,2030-02-28,2030-03-31\n{PLAIN}", "read as years 0 to 2"),
        (f"31/12/2030,31/12/2035,31/12/2040\n{PLAIN}", "read as years 0 to 2"),
        (f"Sim 0,Sim 1,Sim 2\n{PLAIN}", "Transpose"),
        ("a,0.03,0.021,-0.002\nb,0.03,0.045,0.05\nMean,0.03,0.033,0.024", "summaries"),
    ],
)
def test_a_guess_about_a_label_is_told(text, message, tmp_path):
    with pytest.warns(po.PensoptWarning, match=message):
        assert read(tmp_path, spot_1=text)["spot_1"] == approx(SPOT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3,0.1,0.2\n17,0.1,0.3\n25,0.2,0.1", "column 1 is read as figures"),
        (f"12,24,36\n{PLAIN}", "row 1 is read as a path"),
    ],
)
def test_labels_with_gaps_do_not_pass_for_figures_in_silence(text, message, tmp_path):
    with pytest.warns(po.PensoptWarning, match=message):
        read(tmp_path, equities=text)


def test_whole_percents_are_no_labels(tmp_path):
    paths = read(tmp_path, {"unit": "percent"}, spot_1="1,2,3\n2,2,4")
    assert paths["spot_1"] == approx(np.array([[1, 2, 3], [2, 2, 4]]) / 100)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"spot_1": PLAIN + "0.03,0.01\n"}, r"spot_1.csv, row 3 has 2 columns, where row 1 has 3"),
        ({"spot_1": PLAIN + "0.03,x,0.01"}, r"spot_1.csv, row 3, column 2: 'x' is not a number"),
        ({"spot_1": PLAIN + "x,0.03,0.01"}, r"row 3, column 1: 'x' is not a number"),
        ({"spot_1": PLAIN + "0.03,,0.01"}, r"row 3, column 2: '' is not a number"),
        ({"spot_1": PLAIN + "0.03,inf,0.01"}, r"row 3, column 2: 'inf' is not a number"),
        ({"spot_1": PLAIN + "NaN,NaN,NaN"}, r"row 3, column 1: 'NaN' is not a number"),
        ({"spot_1": "NA,0.01\nNA,0.02"}, r"row 1, column 1: 'NA' is not a number"),
        ({"spot_1": f"{PLAIN}y0,y1,y2\n{PLAIN}"}, r"row 3, column 1: 'y0'"),
        ({"spot_1": "3.1,2.5\n3.1,4"}, r'row 1, column 1: 3.1 is too large.*unit = "percent"'),
        ({"spot_1": PLAIN + "0.03,-1,0"}, r"row 3, column 2: .* -100% or less"),
        ({"spot_1": "3,125;2,500\n3,125;4,250"}, "decimals or thousands"),
        ({"spot_1": "\n"}, "spot_1.csv is empty"),
        ({"spot_1": "a,b\n"}, "spot_1.csv has no numbers"),
        ({"spot_1": PLAIN, "spot_2": PLAIN * 2}, r"spot_2.csv has 4 paths, but .*1.csv has 2"),
        ({"spot_1": PLAIN, "bonds": PLAIN}, r"bonds ends in year 3, but spot_1 .* in year 2"),
        ({"x": "a,0.1\nb,0.2", "y": "b,0.1\na,0.2"}, "y.csv lists the paths in another order"),
    ],
)
def test_a_fault_is_refused_with_its_place(texts, message, tmp_path):
    with pytest.raises(po.InputError, match=message):
        read(tmp_path, **texts)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
def test_a_file_of_many_pieces_keeps_its_numbers_and_its_rows(
    separator, mark, tmp_path, monkeypatch
):
    monkeypatch.setattr(number_rows, "_PIECE", 300)
    rates = np.random.default_rng(0).normal(0.03, 0.02, (60, 4))
    text = pd.DataFrame(rates).to_csv(sep=separator, decimal=mark, header=False, index=False)
    lines = text.splitlines()
    lines.insert(20, "")
    assert np.array_equal(read(tmp_path, rate="\r\n".join(lines))["rate"], rates)
    lines[50] = separator.join(["0"] * 3)
    with pytest.raises(po.InputError, match="row 51 has 3 columns"):
        read(tmp_path, rate="\r\n".join(lines))


def test_a_study_takes_sheets_and_files_and_travels_without_them(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "set.xlsx") as book:
        sheet, percent = book.add_worksheet("Short"), book.add_format({"num_format": "0.0%"})
        sheet.write_row(1, 1, ["Trial", 0, 1, 2])
        sheet.write_row(2, 1, [1, *100 * SPOT[0]])
        sheet.write(3, 1, 2)
        sheet.write_row(3, 2, SPOT[1], percent)
    (tmp_path / "shares.csv").write_text("10,-20\n0,30")
    text = """model = "simulation"
        [scenarios]
        kind = "matrix"
        file = "set.xlsx"
        unit = "percent"
        compounding = "continuous"
        series = { "spot_0.5" = "short", equities = "shares.csv" }
        """
    with pytest.raises(po.InputError, match="put it in quotes"):
        study(tmp_path, text.replace('"spot_0.5"', "spot_0.5")).solve()
    with pytest.raises(po.InputError, match=r"set.xlsx: unknown sheet 'long'"):
        study(tmp_path, text.replace("short", "long")).solve()
    with pytest.raises(po.InputError, match="unknown key 'where'"):
        study(tmp_path, text + "where = 1").solve()
    own = study(tmp_path, text)
    hashes = str(own.solve().provenance["inputs"])
    for name in ("set.xlsx", "shares.csv"):
        assert hashlib.sha256((tmp_path / name).read_bytes()).hexdigest() in hashes
        (tmp_path / name).unlink()
    paths = pickle.loads(pickle.dumps(own)).model().scenarios
    assert paths["equities"][:, 1:] == approx(EQUITIES)
    assert paths.curves.discount(1, np.ones(1))[:, 0] == approx(np.exp(-SPOT[:, 1]))
