"""The code in the README and the docs runs, their links hold, and what is generated is fresh."""

import importlib
import re
import shlex
import shutil
import tempfile
import tomllib
from urllib.parse import unquote, urlsplit

import jupytext
import markdown
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from mkdocs.config import load_config
from nbclient import NotebookClient

import pensopt as po
from helpers import BUNDLED, ROOT, command
from pensopt import operators

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.S | re.M)
TUTORIAL = ROOT / "docs" / "tutorial.md"  # its code runs once, as the notebook
NOTEBOOK = TUTORIAL.with_suffix(".ipynb")

# A last cell, which prints the figures that the tutorial's text quotes.
QUOTED = """
scores = comparison.tables["scores"].set_index("study")
extra = scores["cost"] - hedge.objective
shifts = hedge.tables["shifts"].set_index(["kind", "shift"])["net_value"]
duals = with_cash.tables["constraints"].set_index("name")["dual"]
points = frontier.table.set_index("budget")
print(f'''{valuation.values["present_value"] / 1e6:.1f}m
{valuation.values["duration"]:.1f} years
{valuation.values["liability_pv01"]:,.0f}
{hedge.values["bonds_held"]} bonds, which cost {hedge.objective / 1e6:.1f}m
costs {hedge.tables["constraints"]["dual"][0]:.4f}
loses only {-shifts["parallel", -0.01]:,.0f}
costs {extra["Early cash"]:,.0f}
costs {duals["early-cash.1"]:.2f}
lose {-scores["worst_twist"]["Duration"]:,.0f}
to {-scores["worst_twist"]["Early cash"]:,.0f}
{extra["Key rates"]:,.0f} more
{extra["Cash flows"] / 1e6:.2f}m more
{points["tracking_error"][20e6] / 1e6:.2f}m at a budget of 20m
{points["tracking_error"][40e6] / 1e6:.2f}m at 40m
already {points["rate_hedge_ratio"][20e6]:.0%}''')
"""


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p != TUTORIAL and FENCED.search(p.read_text())],
    ids=lambda p: p.stem,
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The (issuer|group) of GOV-3, GOV-20 is blank")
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
            for line in re.findall(r"^pensopt (?!demo$)(.*)", code, re.M):  # see test_browser
                run = command(*shlex.split(line))
                assert run.returncode == 0, run.stderr


def test_the_notebook_is_the_tutorial_without_outputs():
    def cells(notebook):
        return [(cell.cell_type, cell.source) for cell in notebook.cells]

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    assert cells(notebook) == cells(jupytext.read(TUTORIAL)), "run `make notebook`"
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_the_notebook_runs_in_an_empty_folder_and_gives_the_figures_quoted(tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(QUOTED))
    with tempfile.TemporaryDirectory() as private:  # tmp_path can be too long for a socket's name
        for name in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            monkeypatch.setenv(name, private)  # not the developer's own kernels and profile
        kernel = AsyncKernelManager(kernel_name="python3", transport="ipc", ip=f"{private}/kernel")
        NotebookClient(notebook, km=kernel).execute(cwd=str(tmp_path), cleanup_kc=True)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert "Warning" not in "".join(output.get("text", "") for output in outputs)
    shown = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert "The cheapest hedge" in shown
    assert "What a larger budget buys" in shown
    saved = {path.stem for path in tmp_path.glob("*.xlsx")}
    assert saved == {"hedge", "formulations", "frontier"}

    figures = "".join(output.text for output in notebook.cells[-1].outputs).splitlines()
    text = " ".join(TUTORIAL.read_text().split())
    assert figures
    assert [figure for figure in figures if figure not in text] == []


@pytest.fixture(scope="module")
def site():
    return load_config(str(ROOT / "mkdocs.yml"))


@pytest.fixture(scope="module")
def reference(site):
    return site.hooks["docs/hooks.py"].reference_pages()


def test_the_reference_has_every_public_name_once(reference):
    entries = re.findall(r"^::: (.*)", "\n".join(reference.values()), re.M)
    public = [f"{home.__name__}.{name}" for home in (po, operators) for name in home.__all__]
    assert [name for name in public if entries.count(name) != 1] == []
    assert "::: pensopt.MatchDuration\n" in reference["api/immunization.md"]


def test_the_public_interface_lists_the_classes_that_users_are_handed(site):
    lines = (ROOT / "docs" / "outputs.md").read_text("utf-8").splitlines()
    for path in site.hooks["docs/hooks.py"].HANDED:
        module, _, name = path.rpartition(".")
        assert any(f"`{module}`" in line and f"`{name}`" in line for line in lines), path


@pytest.mark.parametrize("name", ["keys.md", "results.md"])
def test_a_generated_page_is_up_to_date(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    fresh = importlib.import_module("generate").PAGES[name]()
    is_fresh = (ROOT / "docs" / name).read_text("utf-8") == fresh  # too long for pytest to compare
    assert is_fresh, "run `python docs/generate.py`"


def test_the_page_of_keys_has_each_bundled_studys_keys_under_its_model():
    sections = (ROOT / "docs" / "keys.md").read_text("utf-8").split("\n### ")
    studies = [tomllib.loads(path.read_text("utf-8")) for path in BUNDLED.glob("*.toml")]
    assert studies
    for study in studies:
        (own,) = (text for text in sections if text.startswith(f"`{study['model']}` (model)"))
        assert [key for key in study if f"`{key}`" not in sections[0] + own] == []


def test_the_licences_name_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    names = {re.match(r"[\w-]+", line)[0].lower() for line in project["dependencies"]}
    words = re.findall(r"[\w-]+", (ROOT / "docs" / "licences.md").read_text("utf-8").lower())
    assert names - set(words) == set()


def headings_and_links(page):
    """All of a page that the check of links needs. The rest would take seconds to render."""
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)
    links = [f"[text]({target})" for target in set(re.findall(r"\]\(([^)]*)\)", prose))]
    return "\n\n".join([*re.findall(r"^#.*", prose, re.M), *links])


def test_links_lead_somewhere(site, reference):
    reader = markdown.Markdown(
        extensions=site.markdown_extensions, extension_configs=site.mdx_configs
    )
    html = {page: reader.reset().convert(headings_and_links(page)) for page in PAGES}
    generated = {ROOT / "docs" / path for path in reference}  # `make docs` checks their anchors
    broken = []
    for page in PAGES:
        for link in map(urlsplit, re.findall(r' (?:href|src)="(.*?)"', html[page])):
            target = (page.parent / unquote(link.path)).resolve() if link.path else page
            if link.scheme or target in generated:
                continue
            anchors = re.findall(r' id="(.*?)"', html.get(target, ""))
            if not target.exists() or unquote(link.fragment) not in {"", *anchors}:
                broken.append(f"{page.name}: {link.geturl()}")
    assert broken == []
