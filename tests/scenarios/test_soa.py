"""The expected rates are the publisher's, as pymort holds them."""

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import bundled

pymort = pytest.importorskip("pymort")


def published(id, position):
    return pymort.MortXML.from_id(id).Tables[position].Values["vals"]


def test_of_several_tables_the_healthy_annuitants_are_taken_and_named():
    with pytest.warns(po.PensoptWarning, match="3 sub-tables.*sub_table.*Disabled Retiree"):
        assert po.soa_life_table(3123).dying(65) == approx(0.011013)


def test_a_sub_table_is_chosen_by_number_or_by_words():
    assert po.soa_life_table(3123, 2).dying(65) == approx(0.011013)
    assert po.soa_life_table(3123, "disabled").dying(65) == published(3123, 2)[65]
    for wanted in (0, 4, "widow", "male"):
        with pytest.raises(po.InputError, match=r"matches [03] of the sub-tables"):
            po.soa_life_table(3123, wanted)


def test_a_study_chooses_a_sub_table():
    table = {"kind": "soa", "id": 3123, "sub_table": "disabled"}
    study = bundled("defined-benefit").changed({"life_table": table})
    assert study.model().life_table.dying(65) == published(3123, 2)[65]


@pytest.mark.parametrize(
    ("id", "content"),
    [
        (924, "Projection Scale"),
        (750, "Termination"),
        (700, "ADB"),
        (3139, "factors"),
        (950, "remarriage"),
        (451, "waiver"),
    ],
)
def test_other_content_is_refused(id, content):
    with pytest.raises(po.InputError, match=f"not a life table.*{content}"):
        po.soa_life_table(id)


def test_a_life_table_may_be_named_for_retirement():
    with pytest.warns(po.PensoptWarning, match="stops at age 70"):
        assert po.soa_life_table(2775).dying(65) == published(2775, 0)[65]


def test_select_rates_lead_into_the_ultimate():
    select, ultimate = published(1136, 0), published(1136, 1)
    assert po.soa_life_table(1136).dying(40) == ultimate[40]
    table = po.soa_life_table(1136, select_age=40)
    assert list(table.dying(np.array([40, 64, 65]))) == [
        select[40, 1],
        select[40, 25],
        ultimate[65],
    ]
    one_year = po.soa_life_table(842, select_age=60)
    assert list(one_year.death_probability[:2]) == [published(842, 0)[60], published(842, 1)[61]]
    with pytest.raises(po.InputError, match="give select_age"):
        po.soa_life_table(1136, 1)
    with pytest.raises(po.InputError, match="no select and ultimate"):
        po.soa_life_table(835, select_age=40)


def test_a_table_of_survivors_is_read_as_one():
    alive = published(2745, 0)
    assert po.soa_life_table(2745).dying(40) == approx(1 - alive[41] / alive[40])


def test_a_table_that_stops_among_the_living_says_so():
    for make in (
        lambda: po.soa_life_table(1594),
        lambda: po.LifeTable([69, 70], 0.01),
        lambda: po.read_life_table({"age": [69, 70], "lx": [1000, 990]}),
    ):
        with pytest.warns(po.PensoptWarning, match="stops at age 70") as caught:
            make().adjusted(0.5)
        assert [one.category for one in caught].count(po.PensoptWarning) == 1
