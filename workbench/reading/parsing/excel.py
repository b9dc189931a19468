"""A workbook's sheets as grids. Its reader gives an error cell as a blank, so we look for those."""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from pensopt.core.checks import within_limit
from pensopt.core.errors import InputError, join_names, warn
from pensopt.reading.parsing import vocabulary
from pensopt.reading.parsing.encoding import MAX_FILE_BYTES, File
from pensopt.reading.parsing.grid import MAX_CELLS, Grid, choose_sheet, grid_of

_CELL = re.compile(
    rb'<(?:\w+:)?c\b([^>]*?\br="([A-Z]+)(\d+)"[^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>', re.S
)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>]*>([^<]+)<")
_EXTENT = re.compile(rb'dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_FROM_1904 = re.compile(rb"""date1904=["'](1|true)""")
_XLS_FROM_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00"  # the record DATEMODE, and the next's start
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
# In xls: the record of an error, and that of a formula whose value is one. Each starts at its cell.
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00(....)..[\x00\x07\x0f\x17\x1d\x24\x2a]\x01"
    rb"|\x06\x00.\x00(....)..\x02\x00[\x00\x07\x0f\x17\x1d\x24\x2a]\x00\x00\x00\xff\xff",
    re.S,
)


def sheet_grids(file: File, sheet: str | int | None) -> list[Grid]:
    """The chosen `sheet`, or else every visible one."""
    import python_calamine as calamine

    try:
        workbook_xml = _WorkbookXml(file)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        visible = calamine.SheetVisibleEnum.Visible
        names = [tab.name for tab in book.sheets_metadata if tab.visible == visible]
        if sheet is not None:
            names = [choose_sheet(file.name, book.sheet_names, sheet)]
        return [
            _sheet_grid(f"{file.name}, sheet {name}", book, name, workbook_xml) for name in names
        ]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # noqa: BLE001 - a damaged file can panic the native reader
        raise InputError(
            f"{file.name} cannot be opened as a workbook ({error}). Save it again as xlsx or CSV."
        ) from None


class _WorkbookXml:
    """The XML of each sheet of an xlsx file. Other kinds of workbook have none."""

    def __init__(self, file: File) -> None:
        self._paths: dict[str, str] = {}
        self.never_calculated = self.counts_from_1904 = False
        self.percent_styles: dict[bytes, float] = {}
        if not file.content.startswith(b"PK"):
            self.counts_from_1904 = _XLS_FROM_1904 in file.content
            _warn_of_xls_errors(file)
            return
        size = file.unpacked_size()
        within_limit(f"unpacked bytes in {file.name}", size, 2 * MAX_FILE_BYTES, "Split the file.")
        self._archive = zipfile.ZipFile(io.BytesIO(file.content))
        entries = self._archive.namelist()
        if "xl/workbook.xml" in entries:
            self._find_sheets()
            if "xl/styles.xml" in entries:
                self.percent_styles = _percent_styles(self._archive.read("xl/styles.xml"))
        elif not {"xl/workbook.bin", "content.xml"} & set(entries):
            raise InputError(
                f"{file.name} is a zip archive of {join_names(entries, 3)}, not a workbook. "
                "Unpack it."
            )

    def _find_sheets(self) -> None:
        book = self._archive.read("xl/workbook.xml")
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self.never_calculated = b'fullCalcOnLoad="1"' in book
        self.counts_from_1904 = bool(_FROM_1904.search(book))
        for sheet in ElementTree.fromstring(book).findall("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            path = posixpath.normpath(posixpath.join("/xl", targets.get(link, "")))
            self._paths[sheet.get("name", "")] = path.lstrip("/")

    def xml(self, sheet: str) -> bytes:
        return self._archive.read(self._paths[sheet]) if sheet in self._paths else b""


def _sheet_grid(name: str, book: Any, sheet_name: str, workbook_xml: _WorkbookXml) -> Grid:
    xml = workbook_xml.xml(sheet_name)
    extent = _EXTENT.search(xml[:2000])
    if extent is None or int(extent[2]) * _column_number(extent[1]) > MAX_CELLS:
        # Checked first, as the reader takes memory for every cell up to the furthest.
        _require_room(name, *_furthest_cell(xml))
    sheet = book.get_sheet_by_name(sheet_name)
    _require_room(name, *(end + 1 for end in sheet.end or (0, 0)))
    rows = sheet.to_python(skip_empty_area=False)
    for cells in rows:
        if str in map(type, cells):
            cells[:] = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
    for row, column, text in _error_cells(xml, workbook_xml.never_calculated):
        _require_room(name, row, column)
        rows += [[] for _ in range(row - len(rows))]
        rows[row - 1] += [""] * (column - len(rows[row - 1]))
        rows[row - 1][column - 1] = text
    return replace(
        grid_of(name, enumerate(rows, 1), None),
        percent_formats=_percent_cells(xml, workbook_xml.percent_styles),
        counts_from_1904=workbook_xml.counts_from_1904,
        hides_formats=not xml,
    )


def _furthest_cell(xml: bytes) -> tuple[int, int]:
    """The last row and the last column that hold anything."""
    rows, columns = set(), set()
    for cell in _CELL.finditer(xml):
        if cell[4]:
            rows.add(cell[3])
            columns.add(cell[2])
    return max(map(int, rows), default=0), max(map(_column_number, columns), default=0)


def _percent_styles(xml: bytes) -> dict[bytes, float]:
    """For each style that shows a % sign, what makes a decimal of the stored figure.

    A bare sign shows 0.04 as 4%. One in quotes is mere text, and shows 4 as 4%.
    """
    styles = ElementTree.fromstring(xml)
    codes = _BUILT_IN_FORMATS | {
        code.get("numFmtId", ""): code.get("formatCode", "")
        for code in styles.findall("{*}numFmts/{*}numFmt")
    }
    divisors = {}
    for number, style in enumerate(styles.findall("{*}cellXfs/{*}xf")):
        code = re.sub(r"[_*].", "", codes.get(style.get("numFmtId", ""), ""))  # padding
        if "%" in code:
            divisors[b"%d" % number] = 1.0 if "%" in re.sub(r'"[^"]*"|\\.', "", code) else 100.0
    return divisors


def _percent_cells(xml: bytes, styles: dict[bytes, float]) -> dict[int, dict[int, float]]:
    """The divisor of each cell that has one of these styles, by column from 0 and row number."""
    cells: dict[int, dict[int, float]] = {}
    if styles:
        styled = rb'<(?:\w+:)?c(?=[^>]*? s="(%b)")[^>]*? r="([A-Z]+)(\d+)"' % b"|".join(styles)
        for style, letters, row in re.findall(styled, xml):
            cells.setdefault(_column_number(letters) - 1, {})[int(row)] = styles[style]
    return cells


def _require_room(name: str, rows: int, columns: int) -> None:
    remedy = f"It reaches row {rows:,} and column {columns:,}: delete any stray cell, or split it."
    within_limit(f"cells in {name}", rows * columns, MAX_CELLS, remedy)


def _error_cells(xml: bytes, never_calculated: bool) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each error, and of each formula that has no value."""
    if b't="e"' not in xml and b"f>" not in xml:
        return
    formulas = []
    for attributes, letters, row, content in (cell.groups() for cell in _CELL.finditer(xml)):
        value = _VALUE.search(content)
        if b't="e"' in attributes:
            error = value[1].decode() if value else ""
            is_known = error in vocabulary.SHEET_ERRORS
            yield int(row), _column_number(letters), error if is_known else "#VALUE!"
        elif _FORMULA.search(content) and (value or b't="str"' not in attributes):
            formulas.append((int(row), _column_number(letters), value[1] if value else None))
    # A program that cannot calculate stores 0 for every formula, and asks Excel to do it.
    all_zero = never_calculated and all(value in (b"0", None) for _, _, value in formulas)
    for row, column, stored in formulas:
        if stored is None or all_zero:
            yield row, column, vocabulary.UNCALCULATED


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _warn_of_xls_errors(file: File) -> None:
    places = [
        struct.unpack("<HH", record[1] or record[2]) for record in _XLS_ERROR.finditer(file.content)
    ]
    if places:
        cells = join_names((f"row {row + 1}, column {column + 1}" for row, column in places), 3)
        warn(
            f"{file.name} has cells that hold errors ({cells}), which in an xls file read as "
            "blanks. Save it as xlsx to have them checked."
        )
