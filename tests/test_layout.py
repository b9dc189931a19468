import subprocess
import sys
import tomllib

import pensopt as po
from helpers import BUNDLED, ROOT


def test_pyproject_lists_every_package_in_the_tree():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *init.parent.relative_to(ROOT / folder).parts])
        for package, folder in setup["package-dir"].items()
        for init in (ROOT / folder).rglob("*.py")
    }
    assert found == set(setup["packages"])


def test_import_order_check_catches_an_upward_import(tmp_path):
    (tmp_path / "core").mkdir()
    (tmp_path / "core" / "a.py").write_text("def f():\n    from pensopt import solvers\n")
    check = [sys.executable, ROOT / ".ci" / "import_order.py"]
    run = subprocess.run([*check, tmp_path], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (
        1,
        "core/a.py:2: core must not import pensopt.solvers\n",
    )


def test_help_and_the_highs_route_import_no_modelling_library():
    code = (
        "import sys, pensopt.cli, pensopt as po\n"
        "assert 'highspy' not in sys.modules\n"
        f"assert po.read_study({str(BUNDLED / 'immunization.toml')!r}).solve().ok\n"
        "print({'pyomo', 'cvxpy', 'matplotlib', 'nlopt', 'pymoo'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_command_line_imports_only_what_it_needs():
    def loaded(*arguments):
        run = [sys.executable, "-X", "importtime", "-m", "pensopt", *map(str, arguments)]
        lines = subprocess.run(run, capture_output=True, text=True, check=True).stderr.splitlines()
        return {line.rpartition("|")[2].strip() for line in lines}

    assert not loaded("--help") & {"numpy", "pandas", "pensopt.commands"}
    unused = {"pensopt.models.balance.model", "pensopt.experiments.sweeps", "jinja2"}
    assert not loaded("run", BUNDLED / "immunization.toml") & unused


def test_every_public_name_is_documented():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in po.__all__ if f"`{name}" not in manual] == []
