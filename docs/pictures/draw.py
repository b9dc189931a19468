"""Redraw the manual's pictures, each from the charts of a bundled study."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import pensopt as po
from pensopt.bundled import example
from pensopt.reports.figures import draw_figure

# Which of each study's charts are shown, counted from 0.
CHARTS = {
    "immunization": (1, 3),
    "cash-flow-matching": (0, 1),
    "hedging": (2, 3),
    "balance-sheet": (0, 1),
    "balance-sheet-frontier": (0, 1),
    "robust-immunization": (0, 2),
    "backtest-curves": (0, 1),
    "dynamic-alm": (1, 2),
    "funding-policy": (0, 1),
    "funding-frontier": (0,),
    "balance": (0, 1),
    "balance-futures": (0, 1),
    "balance-link": (0, 4),
    "lifecycle": (0, 1),
    "welfare": (0, 1),
    "defined-benefit": (0, 1),
    "scheme": (2, 4, 5, 6),
    "economy": (0, 2),
    "hedging-frontier": (0,),
    "benchmark": (0, 1),
}


def page_of(name):
    study = po.read_study(example(name).path)
    with tempfile.TemporaryDirectory() as folder:
        if "sweep" not in study.settings:
            return study.solve().page()
        return po.sweep(study, folder, workers=1).page()  # one, so that the times are fair


def photograph(page, path):
    """The top of a report, as Chromium shows it."""
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        window = browser.new_page(viewport={"width": 1160, "height": 770})
        window.set_content(page.html())
        window.screenshot(path=path)


if __name__ == "__main__":
    for name, chosen in CHARTS.items():
        page = page_of(name)
        figure = draw_figure([page.charts[at] for at in chosen], page.legend.currency)
        figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=100)
    photograph(page_of("hedging"), Path(__file__).with_name("report.png"))
