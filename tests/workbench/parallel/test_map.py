"""A model of many solves gives the same result wherever they run."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import pensopt as po
from helpers import BUNDLED, bundled, command
from pensopt.parallel.map import on_workers

SMALL = {
    "backtest": {"paths": 205, "rebalances_per_year": 1},
    "balance-futures": {"paths": 4, "horizon": 40, "years": 15},
    "default-path": {"paths": 100, "fresh_paths": 200},
    "dynamic-alm": {"fresh_paths": 6, "diagnostics": False, "tree.branches": [6, 6, 6]},
    "lifecycle-members": {"paths": 200, "fresh_paths": 200},
}


def assert_same(first, second):
    assert first.status == second.status
    assert first.warnings == second.warnings
    assert first.values == second.values
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True)


def test_two_workers_give_the_result_of_none(recwarn):
    studies = [bundled(name, changes) for name, changes in SMALL.items()]
    with on_workers(2, None):  # one pair of workers serves every model, as they are slow to start
        shared = [po.solve(study) for study in studies]
    for study, result in zip(studies, shared, strict=True):
        assert_same(po.solve(study), result)


@pytest.mark.slow
def test_on_a_dask_cluster_from_the_command_line(tmp_path):
    distributed = pytest.importorskip("distributed")
    keys = SMALL["balance-futures"]
    changes = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as cluster:
        options = "--scheduler", cluster.scheduler_address, "--out", tmp_path
        run = command("run", BUNDLED / "balance-futures.toml", *changes, *options)
    assert run.returncode == 0, run.stderr
    here = po.solve(po.read_study(BUNDLED / "balance-futures.toml").changed(keys))
    assert po.read_result(tmp_path / "result.json").values == here.values


def squares(job):
    @dataclass
    class Squares(po.Procedure):
        forms = ("lp",)

        def run(self, solve):
            total = sum(solve.each(job, range(8)))
            return result_of(solve, total)

    def result_of(solve, total):
        from dataclasses import replace

        plain = solve.model(po.Valuation(po.CashFlows([1], [1]), po.FlatCurve(0.0)))
        return replace(plain, values={"total": total})

    return Squares()


def test_a_lost_worker_loses_nothing(tmp_path):
    def dies_once(item, solve):
        mark = Path(tmp_path) / "died"
        if item == 5 and not mark.exists():
            mark.touch()
            os._exit(1)
        return item**2

    assert po.solve(squares(dies_once), workers=2).values["total"] == 140
    assert (tmp_path / "died").exists()


def test_an_error_comes_back_as_it_was_raised():
    def refuses(item, solve):
        raise po.InputError(f"item {item} is wrong")

    with ThreadPoolExecutor(2) as executor, pytest.raises(po.InputError, match="item 0 is wrong"):
        po.solve(squares(refuses), scheduler=executor)
    with pytest.raises(po.InputError, match="workers must be at least 1"):
        po.solve(squares(refuses), workers=0)


def test_threads_do_not_share_a_solver():
    study = bundled("backtest", {"paths": 205, "rebalances_per_year": 1})
    with ThreadPoolExecutor(2) as threads:
        threaded = po.solve(study, scheduler=threads)
    assert threaded.tables["paths"].equals(po.solve(study).tables["paths"])
