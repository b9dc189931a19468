"""What a member file means. All rows are synthetic."""

import re
import tomllib
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po

TWO = {"Sex": ["M", "F"], "Age": [30, 70], "Pension": [1000, 1000]}


def value_at_no_interest(members):
    """Everyone lives to be paid last at 79."""
    table = po.LifeTable(range(20, 80), [0.0] * 59 + [1.0])
    plan = po.Plan(retirement_age=65, contribution_rate=0, salary_growth=0, accrual_rate=0.01)
    fund = po.DefinedBenefit(members, table, plan, po.FlatCurve(0.0))
    return po.solve(fund).values["total_liability"]


@pytest.mark.parametrize(
    "columns",
    [
        {"Status": ["Deferred", "Pensioner"]},
        {"state": ["deferred", "old-age"]},
        {"Member type": ["Deferred pensioner", "Retired"]},
        {"Group": ["Terminated vested", "In payment"]},
        {"Category": ["DEF", "PEN"]},
        {"Section": ["Preserved", "Pensioners"]},
        {"Posizione": ["Differito", "Pensionata"]},
        {"Status": ["Inactive", "Inactive"], "Type": ["Deferred", "Retiree"]},
        {"Status": ["Active", "Active"], "Type": ["Deferred", "Retiree"]},
        {"Deferred": ["Y", "N"]},
        {"In payment": ["N", "Y"]},
        {"Pension": [None, 1000], "Deferred pension": [1000, 0]},
        {"Pension": [0, 1000], "Preserved pension (quarterly)": [250, 0], "Status": ["Def", "P"]},
    ],
)
def test_a_deferred_member_is_paid_from_the_retirement_age(columns):
    """From 65 to 79, beside a pensioner's 70 to 79."""
    members = po.read_membership(TWO | columns)
    assert members.state == ("deferred", "old-age")
    assert value_at_no_interest(members) == approx(1000 * (15 + 10))


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"Status": ["Leaver", "Pensioner"]}, "row 1 says only that the member has left"),
        ({"Status code": ["D", "P"]}, "'D' is taken as deferred"),
        ({"Status": ["Vested", "Retired"]}, "'Vested' is taken as deferred"),
        (
            {"Status": ["Deferred", "Retired"], "Deferred pension": [1000, 7]},
            "'Deferred pension'.* is not used in row 2",
        ),
        ({"Pension start age": [60, 65]}, "row 1 starts: the plan's retirement_age"),
        ({"Pension": [0, 9], "Deferred pension (at leaving)": [9, 0]}, "Revalue it to today"),
    ],
)
def test_a_doubt_about_a_deferred_pension_is_named(columns, doubt):
    with pytest.warns(po.PensoptWarning, match=doubt):
        assert po.read_membership(TWO | columns).state == ("deferred", "old-age")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Status": ["Deferred", "Retired"], "Pension": [0, 9]}, "has no pension"),
        ({"Deferred": ["Y", "N"], "Pension": [0, 9]}, "has no pension"),
        ({"Status": ["Retired", "Retired"], "Type": ["Deferred", ""]}, "another column"),
        ({"Deferred pension": [5, 0]}, "beside another pension"),
        ({"Deferred pension": [5, 0], "Status": ["Def", "P"]}, "beside another pension"),
        ({"Status": ["Deferred", "Retired"], "In payment": ["Y", "Y"]}, "another column"),
        ({"Status": ["Deferred", "Retired"], "Deferred": ["N", "N"]}, "another column"),
        ({"Status": ["Non-vested terminated", "Retired"]}, "owed nothing"),
        ({"Deferred pension at exit": [5, 0]}, "may mark a deferred member"),
    ],
)
def test_a_deferred_pension_that_cannot_be_told_is_refused(columns, cause):
    with pytest.raises(po.InputError, match=f"row 1, column.*{cause}"):
        po.read_membership(TWO | columns)


def test_a_file_of_deferred_pensions_alone():
    for header in ("Deferred pension", "Pension (deferred)"):
        members = po.read_membership({"Sex": "M", "Age": 40, header: 9})
        assert (members.state, members.pension[0]) == (("deferred",), 9)


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("Status", ["Deceased", "Pensioner"], "owed nothing"),
        ("Status", ["Deferred - transferred out", "Pensioner"], "owed nothing"),
        ("Status", ["Not retired", "Pensioner"], "no known status"),
        ("Status", ["Retired from deferred", "Pensioner"], "no known status"),
        ("Status", ["Deferred spouse", "Pensioner"], "no known status"),
    ],
)
def test_a_status_that_is_not_modelled_is_refused_with_a_remedy_that_works(header, cells, cause):
    table = TWO | {header: cells}
    with pytest.raises(po.InputError, match=f"row 1, column '{header}'.*{cause}") as refusal:
        po.read_membership(table)
    remedy = tomllib.loads(re.search(r"where = \{.*\}", str(refusal.value))[0])
    assert value_at_no_interest(po.read_membership(table, **remedy)) == approx(1000 * 10)


@pytest.mark.parametrize("starts", [["2001-02-01", "1990-02-01"], ["01/02/01", ""], [2001, 1990]])
def test_a_pensions_start_is_judged_by_the_valuation_date_alone(starts):
    table = TWO | {"Retirement date": starts}
    with pytest.warns(po.PensoptWarning, match="deferred pension in row 1 starts"):
        assert po.read_membership(table, valuation_date="2000-06-30").state[0] == "deferred"
    assert po.read_membership(table, valuation_date="2001-01-31").state == ("old-age", "old-age")
    with pytest.warns(po.PensoptWarning, match="row 1 is taken as in payment.*valuation_date"):
        po.read_membership(table)
    assert po.read_membership(table, state="pensioner").state == ("old-age", "old-age")


def test_a_workers_unknown_status_is_named_and_the_worker_is_kept():
    table = {"Sex": "M", "Age": 60, "Service": 1, "Salary": [9, 9, 0], "Pension": [0, 0, 9]}
    states = ("active", "active", "old-age")
    assert po.read_membership(table | {"Status": ["Full-time", "", "Retired"]}).state == states
    with pytest.warns(po.PensoptWarning, match="status in row 2 is not known"):
        members = po.read_membership(table | {"Status": ["Active", "On leave", "Retired"]})
    assert members.state == states
    with pytest.raises(po.InputError, match=r"row 2.*deferred member"):
        po.read_membership(table | {"Category": ["Active", "Left", "Retired"]})


def test_a_masked_amount_is_a_blank():
    with pytest.raises(po.InputError, match="pension, item 2"):
        po.Membership([70, 70], ["male", "male"], pension=np.ma.array([3, 5], mask=[0, 1]))


def test_a_title_that_says_deferred_is_named(saved):
    path = saved("Deferred members\nSex,Age,Pension\nM,40,100\n")
    with pytest.warns(po.PensoptWarning, match="heading says 'Deferred'"):
        po.read_membership(path)
    assert po.read_membership(path, state="pensioner").state == ("old-age",)
    assert po.read_membership(path, state="deferred").state == ("deferred",)


@pytest.mark.parametrize(
    "statuses",
    [
        ["Active member", "Retired", "Ill-health pensioner", "Pensioner (spouse)"],
        ["Attiva", "Pensione di vecchiaia", "Invalido", "Reversibilità"],
        ["", "", "Disabled", "Widow"],
    ],
)
def test_statuses_are_obeyed(statuses):
    table = {"sex": "F", "age": 60, "service": [9, None, None, None], "Status": statuses}
    members = po.read_membership(table | {"salary": [5, 0, 0, 0], "pension": [0, 1, 1, 1]})
    assert members.state == ("active", "old-age", "disability", "survivor-of-old-age")


@pytest.mark.parametrize(
    "column",
    [
        {"Marital status": ["Widow", "Married"]},
        {"Status": ["Married", "Widowed"]},
        {"Beneficiary": ["Spouse", "Spouse"]},
        {"Category": ["Staff", "Executive"]},
        {"Grade": ["A", "D"]},
        {"Deferred pension": ["No", "No"]},
        {"Retired": ["Y", "Y"], "Retirement date": ["", "01/02/2020"]},
        {"Fund": ["Active", "Passive"]},
    ],
)
def test_other_labels_are_no_statuses(column):
    assert po.read_membership(TWO | column).state == ("old-age", "old-age")


def test_an_active_members_pension_so_far_is_not_paid():
    """35 years at 1% of 50,000, from 65 to 79."""
    row = {"Sex": "M", "Age": 40, "Salary": 50_000, "Service": 10, "Pension": 5000}
    with pytest.warns(po.PensoptWarning, match="pension of an active member is not used"):
        members = po.read_membership(row | {"Status": "Active"})
    assert value_at_no_interest(members) == approx(35 * 500 * 15)
    with pytest.warns(po.PensoptWarning, match="a salary, a pension and no status in row 1"):
        po.read_membership(row)


def test_an_active_record_with_only_a_pension_is_in_payment():
    with pytest.warns(po.PensoptWarning, match="row 1, 2 is active.*taken as in payment"):
        assert po.read_membership(TWO | {"Status": "Active"}).state == ("old-age", "old-age")


@pytest.mark.parametrize(
    ("header", "a_year"),
    [("{} (monthly)", 12), ("Weekly {}", 52), ("{} per quarter", 4), ("Annual {}", 1)],
)
def test_amounts_for_part_of_a_year_become_a_years(header, a_year):
    person = {"Sex": "M", "Age": 60}
    retired = po.read_membership(person | {header.format("pension"): 500})
    assert retired.pension[0] == 500 * a_year
    working = person | {header.format("salary"): 500}
    assert po.read_membership(working | {"service": 1}).salary[0] == 500 * a_year
    savers = po.read_savers(working | {"contribution rate": 0.1}, goal=po.Goal(0.5))
    assert savers["1"][0].salary == 500 * a_year
    paying = po.read_welfare_members({header.format("contribution"): 500, "bond share": 0.5})
    assert paying.contribution[0] == 500 * a_year


def test_namesakes_are_told_apart_but_a_repeated_row_is_refused():
    table = TWO | {"Name": "Same Name"}
    assert po.read_membership(table | {"Member No": [7, 8]}).id == ("7", "8")
    assert po.read_membership(TWO | {"Name": ["A", "B"], "Member No": [7, 8]}).id == ("A", "B")
    with pytest.warns(po.PensoptWarning, match="share a name"):
        assert po.read_membership(table).id == ("Same Name", "Same Name #2")
    for repeated in (table | {"Sex": "M", "Age": 70}, table | {"Member No": 7}, TWO | {"ID": 7}):
        with pytest.raises(po.InputError, match=r"row 2.*duplicate"):
            po.read_membership(repeated)


def test_a_members_age_may_have_its_unit_but_is_no_band():
    assert list(po.read_membership(TWO | {"Age": ["65 years", "70 anni"]}).age) == [65, 70]
    for band in ("60-64", "85+"):
        with pytest.raises(po.InputError, match="is not a number"):
            po.read_membership(TWO | {"Age": [band, "70"]})


def test_a_deferred_members_widow_is_paid_from_today():
    members = po.read_membership(TWO | {"Status": ["Widow of deferred member", "Retired"]})
    assert members.state == ("survivor-of-deferred", "old-age")


@pytest.mark.parametrize("today", [date(2026, 3, 31), date(2024, 2, 29), date(2025, 2, 28)])
def test_ages_agree_with_stepping_through_the_calendar(today):
    def exact_age(birth):
        def birthday(years):
            return (pd.Timestamp(birth) + pd.DateOffset(years=years)).date()

        years = today.year - birth.year
        years -= birthday(years) > today
        last, coming = birthday(years), birthday(years + 1)
        return years + (today - last).days / (coming - last).days

    days = np.random.default_rng(0).integers(0, 36_000, 100).tolist()
    births = [today - timedelta(day) for day in days] + [
        date(1960, 2, 29),
        today,
        date(1960, 2, 29),
    ]
    members = po.read_membership({"DOB": births, "Sex": "F", "Pension": 1}, valuation_date=today)
    assert members.age == approx([exact_age(birth) for birth in births], abs=1e-12)


def test_dates_give_ages_and_the_service_of_those_at_work(saved):
    """The widow's row has her husband's date of joining, which is before her birth."""
    path = saved(
        "Date of birth,Date joined,Sex,Salary,Pension,Section\n"
        "30/09/80,31/03/06,M,100,,Staff\n31/03/25,,F,,5,\n31/03/60,01/01/55,F,,5,2\n"
    )
    members = po.read_membership(path, valuation_date="2026-03-31")
    assert members.age == approx([45 + 182 / 365, 101, 66])
    assert members.service == approx([20, 0, 0])
    assert members.section == ("Staff", "", "2")


@pytest.mark.parametrize(
    ("born", "joined", "cause"),
    [
        ("2026-04-01", "2020-01-01", "'DOB'.*after the valuation date, 2026-03-31"),
        ("1990-01-01", "2026-04-01", "'Joined'.*after the valuation date"),
        ("1990-01-01", "1989-01-01", "'Joined'.*before the member's birth"),
        ("1990-01-01", "", "'Joined'.*is not a date"),
        ("1990-02-30", "2020-01-01", "'DOB'.*is not a valid date"),
        ("01/02/1990", "2020-01-01", "'DOB'.*either way round"),
    ],
)
def test_a_wrong_date_is_refused_with_its_row(born, joined, cause):
    table = {
        "DOB": ["1950-01-01", "1950-01-01", born],
        "Joined": ["", "2000-01-01", joined],
        "Sex": "M",
        "Salary": [0, 9, 9],
        "Pension": [9, 0, 0],
    }
    with pytest.raises(po.InputError, match=f"row 3, column {cause}"):
        po.read_membership(table, valuation_date="2026-03-31")


def test_dates_need_a_valuation_date_and_yield_to_a_stated_age():
    table = {"Sex": "M", "Pension": 9, "DOB": "1955-09-30"}
    with pytest.raises(po.InputError, match="Give a valuation_date"):
        po.read_membership(table)
    both, today = table | {"Age": 70}, "2026-03-31"
    with pytest.warns(po.PensoptWarning, match="'DOB'.* is not used") as warnings:
        assert po.read_membership(both, valuation_date=today).age[0] == 70
    remedy = tomllib.loads(re.search(r"columns = \{.*?\}", str(warnings[0].message))[0])
    assert po.read_membership(both, valuation_date=today, **remedy).age[0] == approx(70 + 182 / 365)


def test_a_spreadsheets_days_of_1954_are_not_quarters():
    table = {"Sex": "M", "Pension": 9, "DOB": [19951, 20002]}  # 15 August and 5 October
    members = po.read_membership(table, valuation_date="2026-10-05")
    assert members.age == approx([72 + 51 / 365, 72])


@pytest.mark.parametrize(("role", "years"), [("age", 46), ("service", 26)])
def test_dates_that_are_named_as_years_are_refused_with_a_remedy_that_works(role, years):
    days = {"age": "1980-03-31", "service": "2000-03-31"}
    table = {"Sex": "M", "Salary": 9, "age": 46, "service": 26, "Since": days[role]}
    del table[role]
    with pytest.raises(po.InputError, match="holds dates, and not years") as error:
        po.read_membership(table, valuation_date="2026-03-31", columns={role: "Since"})
    remedy = tomllib.loads(re.search(r"columns = \{.*?\}", str(error.value))[0])
    assert getattr(po.read_membership(table, valuation_date="2026-03-31", **remedy), role) == years


PARTS = {"Id": [7, 8, 7], "Sex": "M", "Age": 70, "Pension": [1, 2, 4], "Section": list("aab")}


def test_the_parts_of_a_pension_may_share_an_id():
    with pytest.warns(po.PensoptWarning, match=r"share an id \(7\)"):
        members = po.read_membership(PARTS)
    assert members.id == ("7 (a)", "8", "7 (b)")
    assert value_at_no_interest(members) == approx(7 * 10)


@pytest.mark.parametrize("change", [{"Section": "a"}, {"Age": [70, 70, 71]}, {"Sex": list("MMF")}])
def test_any_other_repeated_id_is_refused(change):
    with pytest.raises(po.InputError, match=r"row 3.*duplicate"):
        po.read_membership(PARTS | change)
