"""Run five hedges on past US and UK curves, and print the table of docs/backtest.md.

Usage: python examples/past_hedges/table.py FOLDER, where FOLDER holds the two published files.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import pensopt as po

STUDIES = {"US": "us.toml", "UK": "uk.toml"}
YEARS = (1994, 2008, 2022)
HEADINGS = ["curves", "strategy", "starting surplus", "mean gain", "standard deviation"]
HEADINGS += ["worst gain", "its start", *map(str, YEARS), "turnover"]


def backtest(market: str, folder: Path) -> po.Result:
    """The result of one `market`'s study, whose history is in this `folder`."""
    study = po.read_study(Path(__file__).with_name(STUDIES[market]))
    history = folder.resolve() / study.settings["scenarios"]["file"]
    return study.changed({"scenarios.file": str(history)}).solve()


def rows(market: str, result: po.Result) -> Iterator[str]:
    """A row of Markdown for each strategy. A gain is the final surplus ratio less the first."""
    for strategy, paths in result.tables["paths"].groupby("strategy", sort=False):
        gain = paths["surplus_ratio"] - paths["starting_surplus_ratio"]
        gain.index = pd.Index(paths["start"].str[:7])
        spread = [paths["starting_surplus_ratio"].mean(), gain.mean(), gain.std(), gain.min()]
        by_year = [gain.get(f"{year - 1}-12") for year in YEARS]
        cells = [market, f"`{strategy}`", *map(percent, spread), str(gain.idxmin())]
        yield line([*cells, *map(percent, by_year), f"{100 * paths['turnover'].mean():.0f}"])


def percent(share: float | None) -> str:
    return "" if share is None else f"{round(100 * share, 2) + 0.0:.2f}"


def line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    results = {market: backtest(market, Path(sys.argv[1])) for market in STUDIES}
    print(line(HEADINGS), line(["---"] * len(HEADINGS)), sep="\n")
    for market, result in results.items():
        print(*rows(market, result), sep="\n")
    for market, result in results.items():
        starts, values = result.tables["paths"]["start"], result.values
        print(
            f"\n{market}: {values['paths']} paths start from {starts.min()} to {starts.max()}, "
            f"and {values['independent_paths']} would fit end to end."
        )
