"""What each format version stored must open, whole, in every release. Never regenerate these."""

import json
import shutil
import warnings

import numpy as np
from pytest import approx

import pensopt as po
from helpers import CIR, ROOT, faces

VERSION_1 = ROOT / "tests" / "stored" / "1"


def test_a_study_and_its_result():
    stored = po.read_result(VERSION_1 / "result.json")
    assert (
        json.loads(stored.to_json()).items()
        >= json.loads((VERSION_1 / "result.json").read_text()).items()
    )
    again = po.read_study(VERSION_1 / "study.toml").without_sweep().solve()
    assert faces(again) == approx(faces(stored))
    assert faces(po.read_study(stored.provenance["study"]).solve()) == approx(faces(stored))
    assert stored.plot().axes


def test_a_sweep_opens_and_resumes(tmp_path):
    folder = shutil.copytree(VERSION_1 / "sweep", tmp_path / "sweep")
    assert list(po.read_sweep(folder).table["status"]) == ["optimal", "infeasible"]
    (folder / "points" / "000002.json").unlink()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*different versions of pensopt")
        resumed = po.sweep(po.read_study(VERSION_1 / "study.toml"), folder, workers=1)
    assert resumed.result(2).conflict == ["value", "duration"]


def test_a_comparison_opens_and_is_saved_again_whole(tmp_path):
    stored = json.loads((VERSION_1 / "comparison.json").read_text())
    comparison = po.read_comparison(VERSION_1 / "comparison.json")
    assert list(comparison.table["status"]) == ["optimal", "unsuitable"] * 2
    # The portfolios match the value of 100 due in four years, at 6% and at 5%.
    assert list(comparison.tables["scores"]["cost"]) == approx([100 / 1.06**4, 100 / 1.05**4])
    assert (comparison.results, comparison.warnings, comparison.disagreements) == ({}, [], [])
    assert comparison.plot().axes
    comparison.save(tmp_path)
    assert json.loads(po.read_comparison(tmp_path).to_json()).items() >= stored.items()


def test_a_scenario_set_and_the_seed_that_drew_it():
    stored = po.read_scenarios(VERSION_1 / "scenarios.npz")
    assert (stored.series, list(stored.time)) == (CIR.series, [0, 0.5, 1])
    assert np.allclose(stored.values, po.CIR(0.3, 0.04, 0.07, 0.03).generate(3, 1, 2, 1).values)
