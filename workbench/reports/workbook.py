"""A report as one Excel workbook: a summary, then a sheet for each table."""

import io
import math
import re
import textwrap
import traceback
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, warn
from pensopt.core.scalars import without_numpy
from pensopt.files import replacing
from pensopt.overwrites import real_path
from pensopt.reports.formatting import is_blank, symbol
from pensopt.reports.labels import is_number
from pensopt.reports.page import Page
from pensopt.reports.quantities import Quantity

_MARK = "Written by pensopt"
# Excel's own limits.
MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT, _LONGEST_NAME = 1_048_575, 16_384, 32_767, 31
_WIDTHS = (38, 26, 100)  # of the summary's columns, in characters
_LINE = 15  # points
_DAY, _MOMENT = "yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"
_FIRST_DAY = date(1900, 3, 1)  # Excel has no dates before 1900, and counts a 29 February in it
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+)?")
_DATE_NAME = re.compile(r"(.*[._ ])?(maturity|date|start)", re.IGNORECASE)


def require_ours(path: Path) -> None:
    """Refuse to replace a workbook that pensopt did not write: it may be an input."""
    if not real_path(path).exists():
        return
    try:
        with (
            zipfile.ZipFile(real_path(path)) as archive,
            archive.open("docProps/core.xml") as properties,
        ):
            ours = _MARK.encode() in properties.read(100_000)
    except (OSError, KeyError, zipfile.BadZipFile):
        ours = False
    if not ours:
        raise InputError(f"{path} is not from an earlier run. Choose another name.")


def write_workbook(path: Path, page: Page, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write the words and figures of `page`, and all the `tables`, at full precision."""
    for name, table in tables.items():
        if table.shape[1] > _MOST_COLUMNS:
            raise InputError(f"the table {name} is too wide for Excel. Save to a folder instead.")
    with replacing(path) as temporary:
        temporary.write_bytes(_content(page, tables))


def _content(page: Page, tables: Mapping[str, pd.DataFrame]) -> bytes:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    content = io.BytesIO()
    # Rows go to temporary files as they are written, so a million take little memory.
    with TemporaryDirectory(prefix="pensopt-", ignore_cleanup_errors=True) as scratch:
        options = {"constant_memory": True, "use_zip64": True, "tmpdir": scratch}
        try:
            with Workbook(content, options) as book:
                book.set_properties({"title": page.title, "comments": _MARK})
                writer = _Writer(book, page)
                writer.write_summary(tables)
                for name, table in tables.items():
                    writer.write_table(name, table)
        except FileCreateError as error:  # it wraps the system's own, as for a full disk
            cause = error.args[0]
            traceback.clear_frames(cause.__traceback__)  # closes its archive, before `content` goes
            raise cause from None
    return content.getvalue()


def number_format(quantity: Quantity, currency: str | None, numbers: Array) -> str:
    """Excel's format for these finite `numbers` of a `quantity`."""
    largest, whole = abs(numbers).max(), (numbers == numbers.round()).all()
    would_vanish = ((abs(numbers) < 0.5) & (abs(numbers) > 1e-12 * largest)).any()
    if quantity.kind == "label" or (largest >= 1000 and would_vanish and not quantity.unit):
        return "General"
    if quantity.kind == "percent":
        digits = "0.00%"
    elif whole or largest >= 1000:
        digits = "#,##0"
    elif quantity.kind == "money" and largest >= 1:
        digits = "#,##0.00"
    else:
        digits = "0.00E+00" if largest < 1e-3 else "#,##0.0000"
    before = symbol(currency) if quantity.kind == "money" else ""
    after = " " + quantity.suffix.replace('"', "") if quantity.suffix else ""
    return "".join([before and f'"{before}"', digits, after and f'"{after}"'])


class _Writer:
    """Writes a report's sheets into an XlsxWriter workbook."""

    def __init__(self, book: Any, page: Page) -> None:
        self._book, self._page, self._legend = book, page, page.legend
        self._names: set[str] = set()
        self._date_style = self._style(num_format=_DAY)

    def write_summary(self, tables: Mapping[str, pd.DataFrame]) -> None:
        sheet = self._add_sheet("Summary")
        sheet.hide_gridlines(2)
        for column, width in enumerate(_WIDTHS):
            sheet.set_column(column, column, width)
        row = 0
        for heading, lines in self._summary_parts(tables):
            if lines and heading:
                self._write_cell(sheet, row + 1, 0, heading, self._style(bold=True, font_size=12))
                row += 2
            for cells, styles in lines:
                self._write_line(sheet, row, cells, styles)
                row += 1

    def _summary_parts(self, tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, list[Any]]]:
        """Under each heading, its lines: the cells of each, and their styles."""
        page, wrapped = self._page, self._style(text_wrap=True, valign="top")
        opening = [([page.title], [self._style(bold=True, font_size=15, text_wrap=True)])]
        texts = (page.dateline, page.headline, page.remark, page.verdict)
        yield "", opening + [([text], [wrapped]) for text in texts if text]
        for heading, values in ("Key figures", page.key_values), ("Figures", page.other_values):
            yield heading, [self._figure(name, value, wrapped) for name, value in values.items()]
        yield "Warnings", [([text], [wrapped]) for text in page.warnings]
        yield "How it was solved", [(pair, [wrapped] * 2) for pair in page.details.items()]
        for name, table in tables.items():
            caption, columns = self._legend.captions.get(name), table.columns
            lines = [([caption], [wrapped])] if caption else []
            for quantity in (self._legend.of(column, name) for column in columns):
                if quantity.meaning:
                    cells = [quantity.label or "", self._unit(quantity), quantity.meaning]
                    lines.append((cells, [wrapped] * 3))
            yield f"Sheet: {name}", lines

    def _figure(self, name: str, value: Any, wrapped: Any) -> tuple[list[Any], list[Any]]:
        quantity, [value] = self._legend.of(name), _with_dates(name, [value])
        displayed = 0.0 if quantity.kind == "money" and self._legend.is_noise(value) else value
        numeric = self._number_style(quantity, _numbers_in([displayed])) or _date_format([value])
        style = self._style(align="right", indent=1, valign="top", **numeric)
        return [quantity.label, value, quantity.meaning], [wrapped, style, wrapped]

    def _unit(self, quantity: Quantity) -> str:
        first = {"money": self._legend.currency or "money", "percent": "%"}.get(quantity.kind, "")
        return f"{first} {quantity.suffix}".strip()

    def _write_line(self, sheet: Any, row: int, cells: Any, styles: Any) -> None:
        """Write a row whose last cell runs to the right edge. Not every program fits its height."""
        last = len(cells) - 1
        widths = [*_WIDTHS[:last], sum(_WIDTHS[last:])]
        lines = max(_line_count(cell, width) for cell, width in zip(cells, widths, strict=True))
        sheet.set_row(row, min(lines * (_LINE if row else 1.6 * _LINE), 400))
        if last < len(_WIDTHS) - 1:
            sheet.merge_range(row, last, row, len(_WIDTHS) - 1, "", styles[last])
        for column, (cell, style) in enumerate(zip(cells, styles, strict=True)):
            self._write_cell(sheet, row, column, cell, style)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        if len(table) > MOST_ROWS:
            warn(f"The table {name} has more rows than a sheet, and goes on in the next.")
        for start in range(0, max(len(table), 1), MOST_ROWS):
            self._write_rows(name, table.iloc[start : start + MOST_ROWS])

    def _write_rows(self, name: str, table: pd.DataFrame) -> None:
        sheet = self._add_sheet(name)
        header = {"bold": True, "bg_color": "#f3f5f7", "bottom": 1}
        columns, styles = [], []
        for index, column in enumerate(table.columns):
            quantity, cells = self._legend.of(column, name), table.iloc[:, index].tolist()
            if table.iloc[:, index].dtype.kind not in "fiub":
                cells = _with_dates(column, cells)
            numbers = _numbers_in(cells)
            numeric = self._number_style(quantity, numbers) or _date_format(cells)
            columns.append(cells)
            styles.append(self._style(**numeric))
            sheet.set_column(index, index, _width(quantity, cells, numbers))
            beside_filter = {"align": "right", "indent": 2} if numeric else {}
            self._write_cell(
                sheet, 0, index, quantity.label, self._style(**header, **beside_filter)
            )
        for row, record in enumerate(zip(*columns, strict=True), 1):
            for index, cell in enumerate(record):
                self._write_cell(sheet, row, index, cell, styles[index])
        sheet.freeze_panes(1, 1)
        sheet.repeat_rows(0)
        if columns:
            sheet.autofilter(0, 0, len(table), len(columns) - 1)

    def _number_style(self, quantity: Quantity, numbers: Array) -> dict[str, str]:
        if not len(numbers):
            return {}
        return {"num_format": number_format(quantity, self._legend.currency, numbers)}

    def _style(self, **settings: Any) -> Any:
        return self._book.add_format(settings)

    def _add_sheet(self, title: str) -> Any:
        stem = re.sub(r"[\[\]:*?/\\]", "_", title)[:_LONGEST_NAME].strip("'") or "table"
        stem += " table" * (stem.casefold() == "history")  # Excel keeps that name for itself
        name, number = stem, 1
        while name.casefold() in self._names:
            number += 1
            name = f"{stem[: _LONGEST_NAME - 5]} ({number})"
        self._names.add(name.casefold())
        sheet = self._book.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def _write_cell(self, sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
        """Write a value by its type. Text stays text, and becomes no formula, link or number."""
        if is_blank(value):
            return
        if isinstance(value, bool | np.bool_):
            sheet.write_boolean(row, column, bool(value), style)
        elif isinstance(value, Real) and math.isfinite(value):
            sheet.write_number(row, column, float(value), style)
        elif _is_excel_date(value):
            is_dated = str(style.num_format).startswith("yyyy")  # not in a column of numbers
            sheet.write_datetime(row, column, value, style if is_dated else self._date_style)
        elif text := str(value):
            if len(text) > _LONGEST_TEXT:
                warn(f"A text in the sheet {sheet.name} is too long for Excel, and was cut.")
            if text.startswith("<r>"):  # XlsxWriter would take it for its own markup
                sheet.write_rich_string(row, column, "<", "r", text[2:_LONGEST_TEXT], style)
            else:
                sheet.write_string(row, column, text[:_LONGEST_TEXT], style)


def _with_dates(name: object, cells: list[Any]) -> list[Any]:
    """The `cells`, in Python's own types. A result holds dates as text, as JSON does.

    Such text is a date only under a `name` that says so: a bond's id may look like one.
    """
    cells = list(map(without_numpy, cells))
    if _DATE_NAME.fullmatch(str(name)):
        for index, cell in enumerate(cells):
            if isinstance(cell, str) and _ISO_DATE.fullmatch(cell):
                with suppress(ValueError):
                    moment = datetime.fromisoformat(cell)
                    cells[index] = moment if _is_excel_date(moment) else cell
    return cells


def _is_excel_date(value: Any) -> bool:
    """Whether Excel can hold `value` as a date. It has no time zones."""
    if isinstance(value, datetime):
        return not is_blank(value) and value.tzinfo is None and value.date() >= _FIRST_DAY
    return isinstance(value, date) and value >= _FIRST_DAY


def _date_format(cells: list[Any]) -> dict[str, str]:
    dates = list(filter(_is_excel_date, cells))
    has_times = any(isinstance(day, datetime) and day.time() != time() for day in dates)
    return {"num_format": _MOMENT if has_times else _DAY} if dates else {}


def _numbers_in(cells: list[Any]) -> Array:
    return np.array(list(filter(is_number, cells)), float)


def _width(quantity: Quantity, cells: list[Any], numbers: Array) -> float:
    """Room for the cells, since Excel shows a number that does not fit as ####."""
    texts = [len(cell) for cell in cells[:1000] if isinstance(cell, str)]
    texts += map(len, _date_format(cells[:1000]).values())
    largest = len(f"{abs(numbers).max():,.0f}") + 7 + len(quantity.suffix) if len(numbers) else 0
    return max(min(max([len(quantity.label or "") + 5, *texts]) + 2, 60), largest)


def _line_count(cell: Any, width: int) -> int:
    return max(len(textwrap.wrap(cell, width - 4)), 1) if isinstance(cell, str) else 1
