"""The order of imports, start-up, and the paths of earlier releases."""

import subprocess
import sys
from importlib import import_module

import pytest

from helpers import BUNDLED, ROOT
from pensopt.moved import MOVED


def import_faults(root, files):
    """What the check of imports prints for a tree of these files, which it must refuse."""
    for name, code in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(code)
    check = [sys.executable, ROOT / ".ci" / "import_order.py", root]
    run = subprocess.run(check, capture_output=True, text=True)
    assert run.returncode == 1
    return run.stdout


def test_an_upward_import_is_caught(tmp_path):
    faults = import_faults(tmp_path, {"core/a.py": "def f():\n    from pensopt import solvers\n"})
    assert faults == "core/a.py:2: core must not import pensopt.solvers\n"


def test_a_circle_through_a_type_only_import_is_caught(tmp_path):
    files = {
        "core/a.py": "from pensopt.core.b import B\n",
        "core/b.py": "if TYPE_CHECKING:\n    from pensopt.core import a\n",
    }
    faults = import_faults(tmp_path, files)
    assert "core/a.py:1 imports pensopt.core.b.B" in faults
    assert "core/b.py:2 imports pensopt.core.a" in faults


def test_a_circle_between_a_file_and_a_folder_is_caught(tmp_path):
    files = {
        "workbench/solving.py": "def f():\n    import pensopt.experiments.pool\n",
        "workbench/experiments/pool.py": "",
        "workbench/experiments/sweep.py": "import pensopt.solving\n",
    }
    assert import_faults(tmp_path, files).startswith("a circle: ")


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
    flat = "--set", "curve={ kind = 'flat', rate = 0.04 }"
    assert "scipy.optimize._optimize" not in loaded("run", BUNDLED / "immunization.toml", *flat)


@pytest.mark.parametrize("old_path", MOVED)
def test_an_old_module_path_gives_the_names_of_its_new_homes(old_path):
    old = import_module(f"pensopt.{old_path}")
    assert old.__spec__.origin is None, "a real module has taken the old path"
    for home in MOVED[old_path].split():
        members = vars(import_module(f"pensopt.{home}"))
        classes = [name for name, value in members.items() if isinstance(value, type)]
        assert [getattr(old, name) for name in classes] == [members[name] for name in classes]


def test_a_path_that_never_was_does_not_import():
    with pytest.raises(ModuleNotFoundError):
        import_module("pensopt.core.nothing")
    with pytest.raises(ImportError):
        from pensopt.core.bonds import Nothing  # noqa: F401
