"""The code in the README and the docs runs, in a folder with the bundled studies' files."""

import re
import shlex
import shutil

import pytest

import pensopt as po
from helpers import BUNDLED, ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.S | re.M)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if FENCED.search(p.read_text())], ids=lambda p: p.stem
)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(BUNDLED, tmp_path / "work"))
    names = {"__name__": "__main__"}
    for language, code in FENCED.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            (path := tmp_path / "work" / "shown.toml").write_text(code)
            study = po.read_study(path)
            assert (
                po.sweep(study, "shown").page().ok
                if "sweep" in study.settings
                else study.solve().ok
            )
        else:
            for line in re.findall(r"^pensopt (.*)", code, re.M):
                run = command(*shlex.split(line))
                assert run.returncode == 0, run.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
            text = (page.parent / target).read_text(errors="replace")
            headings = {
                "-".join(one.lower().split()) for one in re.findall(r"^#+ (.*)", text, re.M)
            }
            assert anchor in {"", *headings}, f"{page.name}: {target}#{anchor}"
