"""A table of prices and a table of terms, joined on the bonds' identifiers."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, join_names, show
from pensopt.reading.bonds import vocabulary
from pensopt.reading.parsing.numbers import parse_tenor
from pensopt.reading.parsing.stacking import require_distinct
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.text import fold, is_blank

# In a list of terms these are a bond's size and the day of the list, and not a payment.
_PAYMENT_ROLES = ("time", "date", "amount")
_ALTERNATIVE_ROLES = ({"price", "dirty_price"}, {"coupon", "period_coupon"})
_WITHIN_ISIN = re.compile(r"(?:US|CA)(\w{9})\d|(?:GB|IE)00(\w{7})\d")  # a CUSIP or a SEDOL


def join_terms(prices: Table, terms: Table) -> Table:
    """`prices` with the columns of `terms`, which also fill its blanks. Some rows must match."""
    price_keys, term_keys, column = _identifiers(prices, terms)
    keyed_terms = terms.view(id=column)
    require_distinct(keyed_terms, "id", [key or row for row, key in enumerate(term_keys)])
    is_repeat = pd.Index(term_keys).duplicated() & (np.array(term_keys) != "")
    keyed_terms.require(
        ~is_repeat, "id", "is repeated. Remove one of its rows, or choose with `where`."
    )
    row_of = {key: row for key, row in zip(term_keys, terms.rows, strict=True) if key}
    return JoinedTable(prices, terms, [row_of.get(key) for key in price_keys])


def _identifiers(prices: Table, terms: Table) -> tuple[list[str], list[str], int]:
    """Each table's keys, from the two columns that share the most, and the terms' column."""
    price_keys, term_keys = _keys_by_column(prices), _keys_by_column(terms)
    for normalize in (str, _national_code):
        pairs = [
            (list(map(normalize, own)), list(map(normalize, other)), column)
            for own in price_keys.values()
            for column, other in term_keys.items()
        ]
        shared_counts = [len((set(own) & set(other)) - {""}) for own, other, _ in pairs]
        if max(shared_counts):
            return pairs[int(np.argmax(shared_counts))]
    samples = [
        f"{table.raw.show_columns([column])} has "
        f"{join_names(map(show, filter(None, keys)), 2) or 'none'}"
        for table, keys_by_column in ((prices, price_keys), (terms, term_keys))
        for column, keys in list(keys_by_column.items())[:1]
    ]
    raise InputError(
        f"{prices.name}: no bond has a row in {terms.name}. In the first, {samples[0]}; in the "
        f'second, {samples[1]}. Name their common identifier with columns = {{ id = "..." }}.'
    )


def _keys_by_column(table: Table) -> dict[int, list[str]]:
    """The keys in each column that may identify a bond, or in the one that the user named."""
    columns = [table.roles[table.first_role("id")]]
    if "id" not in table.named_roles or table.raw.inline:
        columns += table.raw.columns_headed(vocabulary.BOND_ID)
    texts = {column: table.view(id=column).raw_text("id") for column in columns}
    return {
        column: ["" if is_blank(text) else "".join(text.split()).upper() for text in identifiers]
        for column, identifiers in texts.items()
    }


def _national_code(key: str) -> str:
    match = _WITHIN_ISIN.fullmatch(key)
    return match[1] or match[2] if match else key


class JoinedTable(Table):
    """A table of prices with the columns of a table of terms.

    Each cell is read by its own table, with that one's options, and errors name its place.

    `matches` has, for each row of `prices`, its row in the source of `terms`, or None.
    """

    def __init__(self, prices: Table, terms: Table, matches: Sequence[int | None]) -> None:
        vars(self).update(vars(prices.view()))
        self._prices, self._file_names = prices, (prices.name, terms.name)
        self._terms, self._matches = _with_blank_rows(terms, prices, matches)
        self._width = len(prices.headers)
        self._filled_from: dict[int, int] = {}  # by column here, the column of the terms
        self._added_roles, self.headers = set(prices._added_roles), list(prices.headers)
        self._other_names = dict(prices.raw.other_names)
        self.raw = replace(
            prices.raw,
            headers=self.headers,
            columns=list(prices.raw.columns),
            other_names=self._other_names,
        )
        self._undecided_in_terms = {role for role in terms.roles if not terms.is_decided(role)}
        self._undecided_in_terms -= prices.roles.keys()
        self._take_columns(prices, terms)
        named_roles = {role: role for role in terms.named_roles if role in self}
        self.options = prices.options | {"columns": {**named_roles, **prices.named_roles}}

    def _take_columns(self, prices: Table, terms: Table) -> None:
        unwanted = set(_PAYMENT_ROLES).union(
            *(pair for pair in _ALTERNATIVE_ROLES if pair & prices.roles.keys())
        )
        if {"price", "dirty_price"} & prices.roles.keys():  # these go with the terms' own prices
            unwanted |= {"yield", "accrued"} - terms.named_roles.keys()
        roles = {
            role: column
            for role, column in terms.roles.items()
            if role not in unwanted
            or (role in prices and any(role in pair for pair in _ALTERNATIVE_ROLES))
        }
        for role, column in roles.items():
            if role != "id" and prices.is_decided(role) and terms.is_decided(role):
                self._fill(prices.roles[role], column)
        column_by_header = {
            fold(prices.raw.full_name(index)): index for index in range(self._width)
        }
        for column in range(len(terms.headers)):
            header = terms.raw.full_name(column)
            new_roles = [
                role for role, index in roles.items() if index == column and role not in prices
            ]
            twin = column_by_header.get(fold(header)) if header else None
            if twin is not None and not new_roles:
                if twin not in self._filled_from and twin not in prices.roles.values():
                    self._fill(twin, column)
                continue
            self.roles |= dict.fromkeys(new_roles, len(self.headers))
            self._filled_from[len(self.headers)] = column
            if twin is None and column in terms.raw.other_names:
                self._other_names[len(self.headers)] = terms.raw.other_names[column]
            self.headers.append(terms.headers[column] if twin is None else f"terms.{header}")
            self.raw.columns.append(self._terms.view(self._matches).column_cells(column))

    def _fill(self, own: int, column: int) -> None:
        self._filled_from[own] = column
        others = self._terms.view(self._matches).column_cells(column)
        self.raw.columns[own] = [
            other if _is_gap_filled(other, cell) else cell
            for cell, other in zip(self.raw.columns[own], others, strict=True)
        ]

    def _is_from_terms(self, column: int, row: int) -> bool:
        if column not in self._filled_from or column >= self._width:
            return column in self._filled_from
        other = self._terms.raw.columns[self._filled_from[column]][self._matches[row]]
        return _is_gap_filled(other, self._prices.raw.columns[column][row])

    def _parts(self, role: str) -> Iterator[tuple[Table, list[int]]]:
        """The tables that a role's cells come from, each with their positions here."""
        column, rows = self.column(role), self.rows
        if column >= self._width and column not in self._filled_from:  # added after the join
            own_table = Table(self.raw, self.schema, {}, self._usual_order)
            yield own_table.view(rows, **{role: column}), list(range(len(rows)))
            return
        from_terms = np.array([self._is_from_terms(column, row) for row in rows])
        if price_positions := np.flatnonzero(~from_terms).tolist():
            yield (
                self._prices.view([rows[index] for index in price_positions], **{role: column}),
                price_positions,
            )
        if term_positions := np.flatnonzero(from_terms).tolist():
            matches = [self._matches[rows[index]] for index in term_positions]
            yield self._terms.view(matches, **{role: self._filled_from[column]}), term_positions

    def _read_parts(self, role: str, read: Callable[[Table], Any]) -> list[Any]:
        values: list[Any] = [None] * len(self)
        for table, positions in self._parts(role):
            for position, value in zip(positions, read(table), strict=True):
                values[position] = value
        return values

    def column(self, role: str) -> int:
        if role in self._undecided_in_terms and role in self:
            self._terms.column(role)
        return super().column(role)

    def is_decided(self, role: str) -> bool:
        return super().is_decided(role) and role not in self._undecided_in_terms

    def show_headers(self) -> str:
        return f"{self._prices.show_headers()}; in {self._terms.name}: {self._terms.show_headers()}"

    def place(self, column: int, index: int) -> str:
        row = self.rows[index]
        if not self._is_from_terms(column, row):
            return super().place(column, index)
        return self._terms.view([self._matches[row]]).place(self._filled_from[column], 0)

    def scale(self, role: str) -> float | None:
        column = self.roles.get(role, 0)
        if column >= self._width and column in self._filled_from:
            return self._terms.scale(role)
        return super().scale(role)

    def numbers_or_nan(self, role: str) -> Array:
        return np.array(self._read_parts(role, lambda table: table.numbers_or_nan(role)))

    def numbers(self, role: str, blank: float | None = None, *, per_100: bool = False) -> Array:
        return np.array(
            self._read_parts(role, lambda table: table.numbers(role, blank, per_100=per_100))
        )

    def years(
        self,
        role: str,
        spelling: Callable[[str], float | None] = parse_tenor,
        blank: float | None = None,
    ) -> Array:
        return np.array(self._read_parts(role, lambda table: table.years(role, spelling, blank)))

    def optional_dates(
        self,
        role: str,
        earliest_year: int | None = None,
        *,
        lenient: bool = False,
        periods: bool = True,
    ) -> list[date | None]:
        return self._read_parts(
            role,
            lambda table: table.optional_dates(
                role, earliest_year, lenient=lenient, periods=periods
            ),
        )


def _is_gap_filled(other: object, cell: object) -> bool:
    return is_blank(cell) and not is_blank(other)


def _with_blank_rows(
    terms: Table, prices: Table, matches: Sequence[int | None]
) -> tuple[Table, list[int]]:
    """The terms with a blank row for each bond that has none, and then every bond's row."""
    count, rows, added_places = len(terms.raw.row_numbers), [], dict[int, str]()
    for index, match in enumerate(matches):
        rows.append(count + len(added_places) if match is None else match)
        if match is None:
            place = f"{prices.name}, row {prices.row_number(index)}"
            added_places[rows[-1]] = f"{place}, which has no match in {terms.name}"
    padded_terms = terms.view()
    padded_terms.raw = replace(
        terms.raw,
        columns=[[*cells, *[""] * len(added_places)] for cells in terms.raw.columns],
        row_numbers=[*terms.raw.row_numbers, *[0] * len(added_places)],
        added_places=added_places,
    )
    return padded_terms, rows
