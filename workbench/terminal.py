"""Results and progress in a terminal."""

import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pensopt.core.progress import Advance
from pensopt.reports.page import Page
from pensopt.reports.wording import cells, count, figure, title

_ROWS, _BLOCKS, _GUTTER = 24, 2, 3
_QUIET_SECONDS = 0.5
_CONTROLS = dict.fromkeys([*range(9), *range(11, 32), *range(127, 160)], "?")


def console(*, stderr: bool = False) -> Console:
    """Users' text is printed as it is, never as markup."""
    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = max(terminal.width, 120)
    return terminal


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(Text(text.translate(_CONTROLS), style), soft_wrap=True)


def print_table(table: pd.DataFrame, heading: str = "", most: int = _ROWS) -> None:
    """Columns that do not fit the terminal go in a second block, beside the first ones again."""
    terminal, rows = console(), cells(table.head(most))
    numeric = [dtype.kind in "fiu" for dtype in table.dtypes]
    headers = [
        textwrap.wrap(title(name), 11 if len(numeric) > 5 else 99, break_long_words=False)
        for name in table.columns
    ]
    widths = [
        max(map(len, [*lines, "", *(row[at] for row in rows)])) + _GUTTER
        for at, lines in enumerate(headers)
    ]
    keys = [0, 1] if len(numeric) > 2 and not any(numeric[:2]) else [0]
    blocks = [list(keys)]
    for at in range(len(keys), len(numeric)):
        fits = sum(widths[one] for one in (*blocks[-1], at)) <= terminal.width + _GUTTER
        if not fits and blocks[-1] != keys:
            blocks.append(list(keys))
        blocks[-1].append(at)
    for number, block in enumerate(blocks[:_BLOCKS]):
        shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim")
        for at in block:
            shown.add_column("\n".join(headers[at]), justify="right" if numeric[at] else "left")
        for row in rows:
            shown.add_row(*(row[at].translate(_CONTROLS) for at in block))
        say("" if number else f"\n{heading}".rstrip(), "bold")
        terminal.print(shown)
    hidden = {"row": len(table) - most, "column": sum(len(b) - len(keys) for b in blocks[_BLOCKS:])}
    if more := [count(number, f"more {what}") for what, number in hidden.items() if number > 0]:
        say(f"... and {' and '.join(more)}; the CSV has them", "dim")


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
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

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
