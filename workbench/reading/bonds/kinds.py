"""Whether a bond is fixed, index-linked or floating, by whatever its row says."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Mask
from pensopt.core.errors import InputError, join_names, show
from pensopt.reading.bonds import vocabulary
from pensopt.reading.bonds.names import labels_of, name_columns, type_columns
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.text import fold, is_blank, text_of
from pensopt.reading.parsing.vocabulary import NO, YES

KINDS = ("fixed", "linked", "floating")
_OTHER_LINKED = "other-linked"  # told from the rest only where there is inflation to project with
_IN_WORDS = {"linked": "index-linked", "floating": "floating-rate", _OTHER_LINKED: "index-linked"}


class _Mark(NamedTuple):
    """What a bond is, and the column that says so."""

    kind: str
    column: int


def coupon_kinds(table: Table, projected: bool = False) -> list[str]:
    """The column `coupon_kind`, for `where` to choose by."""
    evidence = _find_marks(table, projected)
    return [mark.kind if mark else "fixed" for mark in evidence]


def linked_rows(table: Table, projected: bool) -> Mask:
    """Which bonds are index-linked. Unless they can be `projected`, they are refused by name.

    So are floaters.
    """
    kinds = np.array([kind.casefold() for kind in table.text("coupon_kind")])
    is_known = np.isin(kinds, [*KINDS, _OTHER_LINKED])
    table.require(is_known, "coupon_kind", f"is none of {join_names(KINDS)}. Correct it.")
    accepted_kinds = ["fixed", "linked"] if projected else ["fixed"]
    if rows := np.flatnonzero(~np.isin(kinds, accepted_kinds)).tolist():
        ids, evidence = labels_of(table), _find_marks(table, projected)
        columns = {row: mark.column for row in rows if (mark := evidence[row])}
        cells = {column: table.column_cells(column) for column in set(columns.values())}
        quotes = dict.fromkeys(show(cells[column][row]) for row, column in columns.items())
        raise InputError(
            f"{table.place(columns.get(rows[0], table.column('coupon_kind')), rows[0])}: "
            f"{' and '.join(dict.fromkeys(_IN_WORDS[kind] for kind in kinds[rows]))} bonds "
            f"({join_names(ids[rows], 3)}) have no fixed payments, going by "
            f"{join_names(quotes, 4) or 'their coupon_kind'}. "
            f"{_remedy(set(kinds[rows]), projected, len(rows) == len(table))}"
        )
    return np.asarray(kinds == "linked")


def _remedy(refused: set[str], projected: bool, is_all: bool) -> str:
    accepted_kinds = '["fixed", "linked"]' if projected else '"fixed"'
    remedy = f"Leave them out with where = {{ coupon_kind = {accepted_kinds} }}."
    if is_all:
        remedy = "That is every bond here, so give a list of fixed-coupon ones."
    if _OTHER_LINKED in refused:
        return (
            "Only linkers that follow the index and rule of gilts, TIPS, BTP€i or Bund€i can be "
            f'projected. {remedy} If they do follow it, give them the coupon_kind "linked".'
        )
    if "linked" in refused:
        remedy += " To project linked bonds instead, add [inflation], or `inflation` in Python."
    return f'{remedy} If they are fixed after all, set coupon_kind = "fixed".'


def _find_marks(table: Table, projected: bool = False) -> list[_Mark | None]:
    """For each row, the first evidence that its payments are not plain fixed ones.

    Where linked bonds are to be `projected`, those that cannot be are told from the others.
    """
    marks: list[_Mark | None] = [None] * len(table)

    def note(column: int, kinds: list[str | None]) -> None:
        for row, kind in enumerate(kinds):
            if kind and marks[row] is None:
                marks[row] = _Mark(kind, column)

    for columns, is_type in (
        (type_columns(table), True),
        (name_columns(table), False),
    ):
        for column in columns:
            kind_in = cache(lambda text, is_type=is_type: _kind_in(text, is_type))
            note(column, list(map(kind_in, map(str, table.column_cells(column)))))
    for vocabulary_of, is_mark, roles in (
        (vocabulary.MARKING_COLUMNS, cache(_is_filled), ("base_index", "index_ratio")),
        (vocabulary.FLAG_COLUMNS, cache(lambda cell: fold(cell) in YES), ("linked",)),
    ):
        for kind, headers in vocabulary_of.items():
            own_columns = [
                table.roles[role] for role in roles if role in table and kind == "linked"
            ]
            for column in dict.fromkeys([*own_columns, *table.raw.columns_headed(headers)]):
                marked = list(map(is_mark, map(text_of, table.column_cells(column))))
                # A list may give its fixed bonds a base of 100, and say that they are not linked.
                if (
                    column in own_columns
                    and column == table.roles.get("base_index")
                    and "linked" in table
                ):
                    denied = (fold(text) in NO for text in table.raw_text("linked"))
                    marked = [
                        is_marked and not is_denied
                        for is_marked, is_denied in zip(marked, denied, strict=True)
                    ]
                note(column, [kind if is_marked else None for is_marked in marked])
    if projected:
        _mark_other_linkers(table, marks)
    return marks


def _mark_other_linkers(table: Table, marks: list[_Mark | None]) -> None:
    """Mark again the linkers that cannot be projected, and floaters that are called indexed."""
    linked = [row for row, mark in enumerate(marks) if mark and mark.kind == "linked"]
    patterns = {
        _OTHER_LINKED: vocabulary.OTHER_LINKED,
        "floating": vocabulary.KINDS_IN_NAMES["floating"],
    }
    for column in type_columns(table) + name_columns(table):
        cells = table.column_cells(column)
        for kind, pattern in patterns.items():
            search = cache(re.compile(pattern, re.I).search)
            for row in linked:
                if search(str(cells[row]).replace("_", " ")):
                    marks[row] = _Mark(kind, column)


def _kind_in(text: str, is_type: bool) -> str | None:
    text = re.sub(vocabulary.DENIALS, " ", text.replace("_", " "), flags=re.I).strip()
    for patterns in (vocabulary.KINDS_IN_NAMES, vocabulary.KINDS_IN_TYPES)[: 1 + is_type]:
        for kind, pattern in patterns.items():
            if re.search(pattern, text, re.I):
                return kind
    return None


def _is_filled(cell: object) -> bool:
    """Whether a cell marks its bond. A broker gives a nominal bond a factor of 1, or of 0."""
    if is_blank(cell) or fold(cell) in ("no", "n", "false"):
        return False
    return not re.fullmatch(r"[01]([.,]0*)?%?", text_of(cell))
