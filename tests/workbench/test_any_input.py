"""Whatever a file or a study holds: a result or a clean error, quickly and in bounded memory."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pensopt as po
from helpers import BUNDLED, bundled
from pensopt.bundled import examples
from pensopt.reading.parsing.encoding import File

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning", "ignore::RuntimeWarning")
EXAMPLES = int(os.environ.get("PENSOPT_FUZZ", 25))
TODAY = {"valuation_date": "2026-03-31"}
READERS = [
    (po.read_bonds, "bonds", TODAY | {"market": "uk-gilt"}),
    (po.read_cash_flows, "liabilities", TODAY),
    (po.read_population, "ndc-population", {}),
    (po.read_life_table, "ndc-population", {}),
    (po.read_improvement_scale, "age,2021,2022\n60,0.02,0.01\n61,0.01,0.01", {}),
    (po.read_mortality_history, "year,age,deaths,exposure\n2020,60,3,90\n2021,60,4,80", {}),
    (po.read_savers, "savers", {}),
    (po.read_membership, "members", {}),
    (po.read_curve, "time,rate\n1,0.02\n2,0.03\n5,0.04", {"kind": "par"}),
    (po.read_scenarios, "scenario,year,a\n1,1,0.1\n1,2,0.1\n2,1,0\n2,2,0.3", {}),
    (po.read_history, "date,x\n2020-01-31,0.01\n2020-02-29,0.02", {}),
]
SCRAPS = [
    *(bytes([byte]) for byte in b',;\t\n\r" .-%#0e\0\xff'),
    b"",
    b"1e999",
    b"9" * 400,
    b"nan",
    b"13/13/13",
    "²½".encode(),
]
VALUES = [
    0,
    1,
    -1,
    2,
    0.5,
    1e-300,
    1e300,
    10**30,
    float("nan"),
    float("inf"),
    True,
    "",
    "x",
    "0",
    [],
    [0],
    [[]],
    ["x"],
    [{}],
    {},
    {"kind": 1},
    {"x": {}},
    date(2030, 1, 1),
]


@pytest.mark.parametrize(("reader", "sample", "options"), READERS)
@settings(max_examples=4 * EXAMPLES)
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(SCRAPS)), max_size=5
    )
)
def test_a_damaged_table(reader, sample, options, edits):
    lines = sample.encode() if "\n" in sample else (BUNDLED / f"{sample}.csv").read_bytes()
    content = b"\n".join(lines.split(b"\n")[:7])
    for place, length, scrap in edits:
        position = int(place * len(content))
        content = content[:position] + scrap + content[position + length :]
    try:
        assert reader(File("table.csv", content), **options) is not None
    except po.InputError as error:
        assert "table.csv" in str(error)  # noqa: PT017


def keys(node, prefix=""):
    entries = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node[:3], 1)
        if isinstance(node, list)
        else ()
    )
    for key, value in entries:
        yield f"{prefix}{key}"
        yield from keys(value, f"{prefix}{key}.")


def is_variant_of_balancing(name):
    return name.startswith("balance-") and not name.startswith("balance-sheet")


@pytest.mark.parametrize("name", [name for name in examples() if not is_variant_of_balancing(name)])
def test_a_study_with_any_value_at_any_key(name):
    study = bundled(name)
    study.validate()
    common = ["format", "seed", "solver", "options", "options.gap", "valuation_date"]

    @settings(max_examples=EXAMPLES)
    @given(st.sampled_from([*keys(study.settings), *common]), st.sampled_from(VALUES))
    def check(key, value):
        try:
            assert isinstance(study.changed({key: value}).validate(), dict)
        except po.InputError as error:
            assert str(error).rstrip("'").endswith((".", "?"))  # noqa: PT017

    check()


def test_a_table_with_no_columns():
    with pytest.raises(po.InputError, match="has no"):
        po.read_cash_flows({})


def test_a_list_among_the_bonds_ids_is_read_as_text():
    bonds = po.read_bonds({"id": [[], "B"], "coupon": 2, "maturity": [1, 2]})
    assert list(bonds.id) == ["[]", "B"]


@settings(max_examples=4 * EXAMPLES)
@given(st.integers(0, 400), st.sampled_from(SCRAPS))
def test_a_damaged_study_file(tmp_path_factory, position, scrap):
    content = (BUNDLED / "welfare.toml").read_bytes()
    (path := tmp_path_factory.getbasetemp() / "damaged.toml").write_bytes(
        content[:position] + scrap + content[position + 1 :]
    )
    with suppress(po.InputError):
        assert po.read_study(path).model().name == "welfare"


HUGE_JOBS = [
    ("short-rate", "paths=10_000_000_000"),
    ("short-rate", "steps_per_year=1_000_000_000"),
    ("lifecycle", "paths=100_000_000"),
    ("lifecycle", "member.age=0 paths=200_000"),
    ("min-cvar", "objective.paths=10_000_000"),
    ("backtest", "paths=100_000_000"),
    ("defined-benefit", "paths=1_000_000_000"),
    ("immunization", "bonds.file=HUGE"),
]
RUN_UNDER_LIMITS = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
from typer.testing import CliRunner
from pensopt.cli import app
for words in json.loads(sys.argv[1]):
    run = CliRunner().invoke(app, words)
    print(json.dumps([run.exit_code, run.stderr or repr(run.exception)]))
"""


@pytest.mark.skipif(os.name != "posix", reason="sets resource limits")
def test_a_job_past_a_limit_is_refused_within_a_cap_on_memory_and_time(tmp_path):
    """The jobs share one interpreter, as each takes far less time than starting one."""
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)  # sparse: it takes no disk
    commands = [
        ["run", str(BUNDLED / f"{name}.toml")]
        + [f"--set={change.replace('HUGE', str(huge))}" for change in changes.split()]
        for name, changes in HUGE_JOBS
    ]
    words = [sys.executable, "-c", RUN_UNDER_LIMITS, json.dumps(commands)]
    run = subprocess.run(words, capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stderr
    for job, line in zip(HUGE_JOBS, run.stdout.splitlines(), strict=True):
        exit_code, message = json.loads(line)
        assert exit_code == 2, (job, message)
        assert "over the limit" in message, job
