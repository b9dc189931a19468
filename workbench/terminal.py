"""Results and progress in a terminal."""

import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from pensopt.core.progress import Advance
from pensopt.reports.page import Page
from pensopt.reports.wording import cells, figure, title

_ROWS = 24
_QUIET_SECONDS = 0.5
_CONTROLS = dict.fromkeys([*range(9), *range(11, 32), *range(127, 160)], "?")


def console(*, stderr: bool = False) -> Console:
    """Users' text is printed as it is, never as markup."""
    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = max(terminal.width, 140)
    return terminal


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(Text(text.translate(_CONTROLS), style), soft_wrap=True)


def print_table(table: pd.DataFrame, heading: str = "", most: int = _ROWS) -> None:
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim")
    for name, column in table.items():
        numeric = column.dtype.kind in "fiu"
        header = textwrap.fill(
            title(name), 11 if numeric and table.shape[1] > 6 else 99, break_long_words=False
        )
        shown.add_column(header, justify="right" if numeric else "left", overflow="fold")
    for row in cells(table.head(most)):
        shown.add_row(*(cell.translate(_CONTROLS) for cell in row))
    say(f"\n{heading}".rstrip(" "), "bold") if heading else say("")
    console().print(shown)
    if len(table) > most:
        say(f"... and {len(table) - most:,} more rows; --out DIR writes them all", "dim")


def print_page(page: Page) -> None:
    """A report's words and leading tables. Its warnings have already gone to stderr."""
    say(page.headline, "bold green" if page.ok else "bold red")
    say(page.status, "dim")
    if page.remark:
        say(f"\n{page.remark}")
    if page.values:
        values = Table.grid(padding=(0, 3))
        values.add_column()
        values.add_column(justify="right")
        for name, value in page.values.items():
            values.add_row(title(name).translate(_CONTROLS), figure(value).translate(_CONTROLS))
        console().print("", values)
    for name, table in page.tables.items():
        # A long message reads better below its table than within it.
        messages = (
            [text for text in table["message"].unique() if text] if "message" in table else []
        )
        print_table(table.drop(columns="message", errors="ignore"), title(name).capitalize())
        for text in messages[:5]:
            say(f"- {text}", "dim")


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Advance]:
    """On stderr, and only once the job has proved slow. A log gets a line now and then instead."""
    terminal = console(stderr=True)
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=terminal, transient=True, redirect_stdout=False)
    task, done = bar.add_task(label, total=total), 0
    due = time.monotonic() + (_QUIET_SECONDS if terminal.is_terminal else 10 * _QUIET_SECONDS)

    def advance(steps: int) -> None:
        nonlocal done, due
        done += steps
        if (now := time.monotonic()) < due or done == total:
            return
        if terminal.is_terminal:
            bar.update(task, completed=done)
            bar.start()
            due = now + 0.05
        else:
            say(f"{label}: {done:,}" + (f" of {total:,}" if total else ""), stderr=True)
            due = now + 10

    try:
        yield advance
    finally:
        if terminal.is_terminal:
            bar.stop()
