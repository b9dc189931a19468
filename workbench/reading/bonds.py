"""Bond lists, as terms or as cash flows, and current holdings."""

import re
from dataclasses import replace
from datetime import date
from typing import Any, Literal, TypeAlias, Unpack, get_args

import numpy as np

from pensopt.core.bonds import Bonds
from pensopt.core.cashflows import CashFlows
from pensopt.core.checks import Array, Mask, choice, labels
from pensopt.core.errors import InputError, listed, warn
from pensopt.core.markets import market_named
from pensopt.reading.flows import AMOUNT, WHEN, times
from pensopt.reading.layout import Layout, folded
from pensopt.reading.source import Source, open_table
from pensopt.reading.table import Table, TableOptions
from pensopt.validation import as_date

PriceFormat: TypeAlias = Literal["decimal", "32nds"]

_ID = (
    "isin, isin code, codice isin, id, cusip, bond id, identifier, codice, bond, security, "
    "instrument, titolo, name, gilt name, nome"
)
BONDS = Layout(
    {
        "id": _ID,
        "coupon": "coupon, coupon rate, cpn, cedola, tasso cedolare, cedola annua",
        "maturity": "maturity, maturity date, redemption date, years to maturity, scadenza, "
        "data scadenza, data di scadenza",
        "price": "clean price, price, ask, asked, ask price, offer, close, last price, mid, "
        "prezzo, corso secco, prezzo secco, prezzo ufficiale, quotazione, corso",
        "dirty_price": "dirty price, full price, tel quel, prezzo tel quel, corso tel quel",
        "frequency": "frequency, coupon frequency, freq, coupons per year, frequenza, periodicita",
        "issue_date": "issue date, first issue date, dated date, data emissione, data godimento",
        "first_coupon_date": "first coupon date, first coupon, data prima cedola",
        "issuer": "issuer, emittente",
        "group": "group, gruppo",
        "available": "available, amount available, disponibile",
        "type": "type, security type, bond type, instrument type, tipo, tipologia",
        "yield": "yield, asked yield, ask yield, yield to maturity, ytm, rendimento",
        "accrued": "accrued, accrued interest, rateo",
        "time": "time",
        "date": WHEN["date"],
        "amount": AMOUNT,
    },
    scaled=("available", "amount"),
)
HOLDINGS = Layout(
    {"bond": _ID, "face": "face, nominal, face value, par, quantity, amount, nominale"}, ("face",)
)
_INDEX_LINKED = re.compile(r"index|linke[dr]|inflation|indicizz|\btips\b|€i|btp italia", re.I)
_DIRTY = re.compile(r"dirty|tel quel", re.I)
_NO_COUPON = re.compile(r"bill|strip|zero|\bbot\b|\bctz\b", re.I)
_FREQUENCIES = {"annual": 1, "annuale": 1, "semiannual": 2, "semestrale": 2}
_FREQUENCIES |= {"quarterly": 4, "trimestrale": 4, "monthly": 12, "mensile": 12}


def read_bonds(
    source: Source,
    *,
    market: str | None = None,
    valuation_date: date | str | None = None,
    price_format: PriceFormat = "decimal",
    **options: Unpack[TableOptions],
) -> Bonds:
    """Read bonds by `coupon` and `maturity`, or any instruments by `amount` and `time` or `date`.

    `valuation_date` is the settlement date. A yield or accrued in the file is compared with ours.
    """
    choice("price_format", price_format, get_args(PriceFormat))
    today = as_date("valuation_date", valuation_date)
    table = open_table(source, BONDS, options, market_named(market).date_order)
    role = next((role for role in ("price", "dirty_price") if role in table), None)
    price = None if role is None else _prices(table, role, price_format)
    if price is None and not table.inline:
        warn(f"{table.name} has no price column, so the bonds are priced on the curve.")
    if "coupon" not in table and "amount" in table:
        return _from_cash_flows(table, role or "price", price, today)
    coupon, earliest = _coupons(table), today.year - 10 if today else None
    dated = table.holds_dates("maturity")
    maturity = table.dates("maturity", earliest) if dated else table.years("maturity")
    starts: dict[str, Any] = {
        role: table.optional_dates(role, today.year - 90 if today else None)
        for role in ("issue_date", "first_coupon_date")
        if role in table
    }
    with table.blame(price=role or "price"):
        bonds = Bonds.from_terms(
            coupon,
            maturity,
            price,
            id=table.text("id") if "id" in table else None,
            frequency=_frequencies(table, coupon, market),
            market=market,
            valuation_date=today,
            **starts,
            **_extras(table),
        )
        if price is not None and role is not None:
            if role == "dirty_price" or _DIRTY.search(table.headers[table.roles[role]]):
                bonds = bonds.with_prices(price - bonds.accrued)
            _compare_with_file(table, bonds)
    return bonds


def read_holdings(source: Source, **options: Unpack[TableOptions]) -> dict[str, float]:
    """Read `face` by `bond`."""
    table = open_table(source, HOLDINGS, options)
    with table.blame():
        ids = labels("bond", table.text("bond"))
    return dict(zip(ids, table.numbers("face").tolist(), strict=True))


def _extras(table: Table) -> dict[str, Any]:
    groups = {role: table.text(role) for role in ("issuer", "group") if role in table}
    # A blank amount is no limit; the cap is far above any real holding.
    available = np.fmin(table.numbers("available", np.inf), 1e18) if "available" in table else None
    return {"groups": groups, "available": available}


def _coupons(table: Table) -> Array:
    types = table.text("type", "") if "type" in table else [""] * len(table)
    linked = np.array([bool(_INDEX_LINKED.search(kind)) for kind in types])
    if linked.any():
        names = listed(np.array(table.text("id" if "id" in table else "maturity", ""))[linked], 3)
        header, kind = table.headers[table.roles["type"]], types[int(np.argmax(linked))]
        table.require(
            ~linked,
            "type",
            f"bonds ({names}) have no fixed payments. "
            f'Leave them out with where = {{ "{header}" = {{ not = "{kind}" }} }}.',
        )
    coupon = table.numbers("coupon", np.nan, per_100=True)
    zero = np.array([bool(_NO_COUPON.search(kind)) for kind in types])
    table.require(~np.isnan(coupon) | zero, "coupon", "is not a number. Write 0 for no coupon.")
    coupon = np.nan_to_num(coupon)
    marked = any("%" in str(cell) for cell in table.cells("coupon"))
    if 0 < coupon.max() < 0.125 and not marked and table.scale("coupon") is None:
        table.require(
            coupon == 0,
            "coupon",
            "looks like a decimal rate, but coupons are per 100 of face. "
            "Set scale = { coupon = 100 }, or { coupon = 1 } if it is right.",
        )
    return coupon


def _frequencies(table: Table, coupon: Array, market: str | None) -> Array | None:
    if "frequency" not in table:
        if market is None and coupon.any():
            warn(f"{table.name} gives no frequency or market, so coupons are taken as annual.")
        return None
    words = [folded(cell).removesuffix("ly") for cell in table.cells("frequency")]
    named = {word.removesuffix("ly"): count for word, count in _FREQUENCIES.items()}
    if set(words) <= named.keys():
        return np.array([named[word] for word in words], dtype=float)
    frequency = table.numbers("frequency", 0)
    return np.where((frequency == 0) & (coupon == 0), market_named(market).frequency, frequency)


def _prices(table: Table, role: str, price_format: PriceFormat) -> Array:
    """`99-16+` and `99-164` are 99 + 16.5/32; so is 99.164 where the format is 32nds."""
    pattern = re.compile(r"(\d{1,4})[-:'](\d\d)([0-7+]?)", re.ASCII)
    quotes = [pattern.fullmatch(str(cell)) for cell in table.cells(role)]
    if any(quotes):
        table.require([bool(quote) for quote in quotes], role, "is not in 32nds like the rest.")
        parts = [(q[1], q[2], q[3].replace("+", "4") or 0) for q in quotes if q]
        points, ticks, eighths = np.array(parts, dtype=float).T
    else:
        price = table.numbers(role, per_100=True)
        if price_format == "decimal":
            return price
        points, digits = np.divmod(np.round(price * 1000), 1000)
        ticks, eighths = np.divmod(digits, 10)
    table.require((ticks < 32) & (eighths < 8), role, "is not in 32nds. Check price_format.")
    return np.asarray(points + (ticks + eighths / 8) / 32)


def _from_cash_flows(table: Table, priced: str, price: Array | None, today: date | None) -> Bonds:
    """One row for each payment, with the instrument's own data repeated on each."""
    role, time = times(table, today)
    table.require(time > 0, role, "is not after the valuation date. Leave it out with `where`.")
    with table.blame(time=role):
        amount = table.numbers("amount")
        CashFlows(time, amount)
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(ids := table.text("id")):
        rows.setdefault(name, []).append(row)
    if price is not None:
        same = price == price[[rows[name][0] for name in ids]]
        table.require(same, priced, "differs from this instrument's first row. Give one price.")
        table.require(price > 0, priced, "must be above 0.")
    first = np.zeros(len(table), bool)
    first[[own[0] for own in rows.values()]] = True
    table.keep(first)
    with table.blame():
        flows = {name: CashFlows(time[own], amount[own]) for name, own in rows.items()}
        bonds = Bonds.from_cash_flows(flows, None if price is None else price[first])
        return replace(bonds, **_extras(table))


def _compare_with_file(table: Table, bonds: Bonds) -> None:
    """A mismatch is how misread 32nds, and index-linked or step-up bonds, come to light."""

    def published(role: str) -> Array:
        try:
            return table.numbers(role, np.nan, per_100=True)
        except InputError as error:
            warn(f"The file's {role} was not compared: {error}")
            return np.full(len(table), np.nan)

    def report(what: str, differs: Mask, size: str, hint: str) -> None:
        names = listed(np.array(bonds.id)[differs], 5)
        warn(
            f"{table.name}: the file's {what} differs from ours for {differs.sum()} of "
            f"{len(bonds)} bonds, by up to {size} ({names}). Check {hint}."
        )

    if "yield" in table:
        ours, theirs = bonds.analytics["yield"].to_numpy(), published("yield")
        gap = min((abs(theirs / unit - ours) for unit in (100, 1)), key=np.nansum)
        # Near maturity a basis point is worth nothing, and conventions differ.
        differs = (gap > 1e-4) & (gap * bonds.analytics["modified_duration"].to_numpy() > 1e-4)
        if differs.any():
            hint = "price_format, market and valuation_date, and that the coupons are fixed"
            report("yield", differs, f"{gap[differs].max() * 1e4:.1f} bp", hint)
    if "accrued" in table:
        gap = abs(published("accrued") - bonds.accrued)
        if (differs := gap > 0.006).any():
            hint = "valuation_date, and give issue_date for an irregular first coupon"
            report("accrued", differs, f"{gap[differs].max():.3f}", hint)
