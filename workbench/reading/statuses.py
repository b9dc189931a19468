"""What a member file says of each member's status, as one of the fund's states."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from itertools import compress
from typing import get_args

import numpy as np

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.errors import join_names, warn
from pensopt.models.liabilities.plan import STATES
from pensopt.reading import qualifiers
from pensopt.reading.parsing import vocabulary
from pensopt.reading.parsing.dates import DateOrder, parse_date
from pensopt.reading.parsing.qualifiers import qualifier_columns, warn_of_qualifiers
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.text import fold, is_blank, words
from pensopt.scenarios.demography.mortality import OLDEST

_DEFERRED, _GONE, _UNKNOWN, _BLANK = "deferred", "gone", "unknown", ""
_LEAVER = "leaver"  # no longer at work: deferred, unless another column says more
_IN_PAYMENT = (
    "old-age",
    *(state for state in STATES if state not in ("active", "old-age", _DEFERRED, _GONE)),
)
# Where two columns differ, the later of these wins: it says more than the earlier.
_STATES_BY_RANK = (_BLANK, "active", _LEAVER, *_IN_PAYMENT, _DEFERRED, _GONE, _UNKNOWN)
_RANK = {state: rank for rank, state in enumerate(_STATES_BY_RANK)}
_OWN_NAMES = {fold(state): state for state in STATES}
_SAMPLE, _MOST_LABELS = 500, 40  # a column with more distinct cells holds no statuses
_GRACE = timedelta(31)  # a pension that starts this soon is as good as in payment
_LATEST_START = 70  # an age by which any deferred pension has started
_REFUSALS = {
    _GONE: "marks a member who is owed nothing. Leave them out with {where}.",
    _UNKNOWN: "is no known status. Write active, deferred, pensioner, disabled or survivor, or "
    "leave such rows out with {where}. If the column holds no statuses, rename it.",
}
_NOTHING_DEFERRED = (
    "marks a deferred member, but the row has no pension. Give it, at today's level, or leave such "
    "rows out with {where}."
)
_PAID_YET_DEFERRED = (
    "marks a pension in payment, but another column says that it is deferred. Correct one, or name "
    'the column of statuses that counts with columns = { state = "header" }.'
)
# A member's status, as words in lower case that are joined by spaces.
_DEFERRED_STATUS = (
    r"\b(deferreds?|preserved|frozen|paid up|dormant|differit[oaie]|silent[ei]|dormient[ei])\b"
    r"|\bdefd?\b|^(d|dv|tv|vested)$|\b(term|terminated|separated) vested|\bvested term"
)
_DOUBTFUL_DEFERRED = ("d", "vested")  # also written for the dead or disabled, and for workers
_LEAVER_STATUS = (
    r"\b(inactive|leavers?|inattiv[oaie]|cessat[oaie])\b|^(terminated|resigned|left( service)?)$"
)
_STATUSES = {  # the first that fits counts
    "survivor-of-active": r"\bindiretta\b",
    "survivor-of-old-age": r"\b(survivors?|surviving|spouses?|widow(er)?s?|depend[ae]nts?"
    r"|beneficiary|superstit[ei]|reversibilita|vedov[oaie])\b",
    "gone": r"\b(deceased|dead|died|death|transferred out|transfer out|refunded|exited|ceased"
    r"|commuted|decedut[oaie]|riscattat[oaie]|trasferit[oaie])\b",
    "disability": r"\b(disabled|disability|ill health|incapacity|invalid(ity|ita|[oaie])"
    r"|inabil(ita|[ei]))\b",
    "old-age": r"\b(pensioners?|retired|retirees?|in pay(ment)?|annuitants?|old age"
    r"|pensionat[oaie]|in pensione|quiescen(za|te)|vecchiaia|anticipata)\b|^(p|pen|pens|r|ret)$",
    "active": r"\b(actives?|contributing|contributor|employed|employee|in service|attiv[oaie]"
    r"|in servizio|contribuente)\b|^(a|act|(full|part) time)$",
}
_DEFERRED_PENSIONER = r"(deferred|preserved) (pensioner|annuitant)s?|pensionat[oaie] differit[oaie]"
_STATUS_DENIALS = r"\b(non(?! vested)|not|no|ex|former|pending|suspended|sospes[oa]|child|orphan)\b"
_STATUS = r"\b(status|stato)\b"  # in a header
_NOT_OWN_STATUS = (
    r"marital|civil|spouse|partner|beneficiar|previous|prior|former|note|comment|remark|name|nome"
    r"|address|health|smok|tax|^fund$|invest|style|strateg|portfolio"
)
_MARITAL = r"married|single|divorced|coniugat[oa]|celibe|nubile|m"
_DEFERRED_FLAG_COLUMN = r"(is )?(deferred|preserved|differit[oa])( (member|flag|y n))?"
_DEFERRED_AMOUNT_COLUMN = (
    r"(annual |monthly )(deferred|preserved|differit[oa])"
    r"|(annual |monthly )?((deferred|preserved) (pension|benefit)|pension deferred"
    r"|pensione differita)( .*)?"
)
_IN_PAYMENT_COLUMN = r"(is |pension )?(in payment|retired|in pagamento)( flag| y n)?"
_PENSION_START_COLUMN = (
    r"(pension|benefit|payment|annuity) (start|starts|commencement)( at)?( age| date)?"
    r"|(pension )?(payable|deferred) (from|until|to)( age| date)?|(start|commencement) age"
    r"|retirement date|date of retirement|(data )?decorrenza( pensione)?"
)
_NOT_TODAYS_LEVEL = r"\b(leaving|exit|dol|termination|retirement|nr[ad]|projected)\b"
_NOT_YET_PAID = r"\b(deferreds?|preserved|accrued|projected|differit[oaie]|maturata)\b"


def member_states(
    table: Table, age: Array, salary: Array, pension: Array, valuation_date: date | None
) -> tuple[list[str], Mask, Array]:
    """Each row's state, which rows are active, and each row's pension, deferred or not.

    A state is as the status says, or else `old-age` if there is a pension. Those who have died,
    or have left with nothing, are refused.
    """
    preserved = _deferred_pensions(table)
    rank = _stated_ranks(table, np.maximum(pension, preserved))
    is_open = (rank == _RANK[_BLANK]) | ((rank == _RANK["active"]) & (salary == 0))
    is_open |= rank == _RANK[_LEAVER]
    if preserved.any():
        is_in_doubt = is_open | ((rank == _RANK[_DEFERRED]) & (preserved != pension))
        table.require(
            ~is_in_doubt | (preserved == 0) | (pension == 0),
            "deferred_pension",
            "stands beside another pension. Give each a row of its own, or clear one of them.",
        )
        rank[is_open & (preserved > 0)] = _RANK[_DEFERRED]
        pension = np.where((rank == _RANK[_DEFERRED]) & (preserved > 0), preserved, pension)
        is_open &= preserved == 0
        if (unused := (preserved > 0) & (rank != _RANK[_DEFERRED])).any():
            table.raw.warn_of_column(
                table.column("deferred_pension"),
                f"is not used in {show_rows(table, unused)}, where the status is not deferred. If "
                "that pension is still to be paid, give it a row of its own.",
            )
    _refuse_contrary_flags(table, rank == _RANK[_DEFERRED])
    rank[_deferred_by_columns(table, age, pension, is_open, valuation_date)] = _RANK[_DEFERRED]
    if (leavers := rank == _RANK[_LEAVER]).any():
        warn(
            f"{table.name}: the status in {show_rows(table, leavers)} says only that the member "
            "has left, so the pension is taken as deferred. Write deferred, or pensioner."
        )
        rank[leavers] = _RANK[_DEFERRED]
    _warn_of_deferred_terms(table, rank == _RANK[_DEFERRED], preserved > 0)
    unstated = rank == _RANK[_BLANK]
    not_working = (rank == _RANK["active"]) & (salary == 0)
    _warn_of_other_statuses(table)
    _warn_of_unstated(table, unstated, salary, pension)

    # Some administrators call any record active that is in force, such as a pension in payment.
    in_force = not_working & (pension > 0)
    if in_force.any() and "state" not in table:
        warn(
            f"{table.name}: the status of {show_rows(table, in_force)} is active, but there is a "
            "pension and no salary, so it is taken as in payment. For a member who still works, "
            "give the salary and service. For a pensioner, write that."
        )
        unstated |= in_force
    rank[unstated] = np.where(pension[unstated] > 0, _RANK["old-age"], _RANK["active"])
    states: list[str] = np.array(_STATES_BY_RANK, dtype=object)[rank].tolist()
    return states, rank == _RANK["active"], pension


def _deferred_pensions(table: Table) -> Array:
    """The amounts in a column of deferred pensions, where the file keeps them apart."""
    if "deferred_pension" in table and np.isnan(table.numbers_or_nan("deferred_pension")).all():
        del table.roles["deferred_pension"]  # it holds words, such as yes and no
    if "deferred_pension" not in table:
        return np.zeros(len(table))
    amounts = table.numbers("deferred_pension", 0)
    table.require(amounts >= 0, "deferred_pension", "is negative. Correct it.")
    return amounts


def _stated_ranks(table: Table, pension: Array) -> Indices:
    """The place in `_STATES_BY_RANK` of each row's state, going by all columns of statuses."""
    ranks = {column: _ranks_in(table, column, pension) for column in _status_columns(table)}
    rank: Indices = np.max([np.zeros(len(table), np.intp), *ranks.values()], axis=0)
    for column, own in ranks.items():
        is_paid = np.isin(own, [_RANK[state] for state in _IN_PAYMENT])
        agrees = ~is_paid | (rank != _RANK[_DEFERRED])
        table.view(status=column).require(agrees, "status", _PAID_YET_DEFERRED)
    return rank


def show_rows(table: Table, marked: Mask) -> str:
    """The marked rows, as a message lists them."""
    return f"row {join_names(map(table.row_number, np.flatnonzero(marked).tolist()), 4)}"


def parse_status(text: str) -> str:
    """The state that a status such as `Ill-health pensioner` means, or that it is unknown."""
    if is_blank(text):
        return _BLANK
    if fold(text) in _OWN_NAMES:
        return _OWN_NAMES[fold(text)]
    phrase = " ".join(words(text))
    if re.search(_STATUS_DENIALS, phrase):
        return _UNKNOWN
    state = next((state for state, form in _STATUSES.items() if re.search(form, phrase)), None)
    is_deferred = re.search(_DEFERRED_STATUS, phrase)
    if state == _GONE or not (is_deferred or re.search(_LEAVER_STATUS, phrase)):
        return state or _UNKNOWN
    if "non vested" in phrase:  # left before earning a pension
        return _GONE
    if state in (None, "active") or re.fullmatch(_DEFERRED_PENSIONER, phrase):
        return _DEFERRED if is_deferred else _LEAVER
    # Any other mixture, such as `Retired from deferred`, may or may not be in payment.
    is_survivor = state == "survivor-of-old-age" and is_deferred and " of " in phrase
    return "survivor-of-deferred" if is_survivor else _UNKNOWN


def _status_columns(table: Table) -> Iterator[int]:
    """The column with the role `state`, and any other whose cells are statuses."""
    if "state" in table:
        yield table.column("state")
    if "state" in table.named_roles:
        return
    # Some administrators call the active, the deferred and the pensioners their sections.
    sections = [table.roles["section"]] if "section" in table else []
    for column in (*table.spare_columns(), *sections):
        if _holds_statuses(table, column):
            yield column


def _is_headed_status(table: Table, column: int) -> bool:
    return bool(re.search(_STATUS, " ".join(words(table.raw.full_name(column)))))


def _holds_statuses(table: Table, column: int) -> bool:
    """Whether a column with no role holds members' statuses.

    A header alone does not tell: a `Status` may be marital, and a `Category` a grade of pay.
    """
    cells = table.raw.columns[column]
    if re.search(_NOT_OWN_STATUS, table.raw.full_name(column), re.I):
        return False
    if len(set(map(str, cells[:_SAMPLE]))) > _MOST_LABELS:
        return False
    if not all(isinstance(cell, str) or is_blank(cell) for cell in cells[:_SAMPLE]):
        return False
    labels = [cell for cell in set(cells) if isinstance(cell, str) and not is_blank(cell)]
    if len(labels) > _MOST_LABELS:
        return False
    if any(re.fullmatch(_MARITAL, label, re.I) for label in labels):
        return False
    if _is_headed_status(table, column):
        return not {parse_status(label) for label in labels} <= {_UNKNOWN, "other"}
    is_coded = {"D", "P"} <= set(labels)  # other letters may stand for anything
    states = [parse_status(label) for label in labels if len(label) > 2 or is_coded]
    is_known = 2 * sum(state != _UNKNOWN for state in states) >= len(labels)
    return is_known and not {"active", "old-age", _DEFERRED, _LEAVER}.isdisjoint(states)


def _ranks_in(table: Table, column: int, pension: Array) -> Indices:
    """The place in `_STATES_BY_RANK` of each row's state, going by one column."""
    role = "state" if column == table.roles.get("state") else f"state {column}"
    table.roles[role] = column
    texts = table.raw_text(role)
    rank_of = {text: _RANK[parse_status(text)] for text in set(texts)}
    rank = np.fromiter(map(rank_of.__getitem__, texts), np.intp, len(texts))
    # With no pension, a label such as `Staff` or `On leave` is most likely a worker's.
    if role != "state" and (earning := (rank == _RANK[_UNKNOWN]) & (pension == 0)).any():
        rank[earning] = _RANK[_BLANK]
        if _is_headed_status(table, column):
            warn(
                f"{table.name}: the status in {show_rows(table, earning)} is not known, and is "
                "taken as active, as there is no pension. Write active if that is so, or else "
                f"leave such rows out with {_where_not(table, column, compress(texts, earning))}."
            )
    refusals = [(rank == _RANK[state], problem) for state, problem in _REFUSALS.items()]
    has_left = np.isin(rank, (_RANK[_DEFERRED], _RANK[_LEAVER]))
    for refused, problem in (*refusals, (has_left & (pension == 0), _NOTHING_DEFERRED)):
        if refused.any():
            # One `where` must do for all, as a column can be named in it only once.
            unwanted = (rank == _RANK[_GONE]) | refused
            where = _where_not(table, column, compress(texts, unwanted))
            if not set(compress(texts, unwanted)).isdisjoint(compress(texts, ~unwanted)):
                where = "`where`"  # this column alone would leave out too many
            raise table.error(role, int(np.argmax(refused)), problem.format(where=where))
    if doubtful := [text for text in rank_of if fold(text) in _DOUBTFUL_DEFERRED]:
        warn(
            f"{table.name}: the status {min(doubtful)!r} is taken as deferred. Write deferred if "
            "that is so, or else what it stands for."
        )
    return rank


def _where_not(table: Table, column: int, labels: Iterable[str]) -> str:
    header = json.dumps(table.raw.full_name(column), ensure_ascii=False)
    values = json.dumps(list(dict.fromkeys(labels)), ensure_ascii=False)
    return f"where = {{ {header} = {{ not = {values} }} }}"


def _deferred_by_columns(
    table: Table, age: Array, pension: Array, is_open: Mask, valuation_date: date | None
) -> Mask:
    """Which rows another column marks as deferred, of those whose status `is_open` to that."""
    deferred = np.zeros(len(table), bool)
    for column, header in enumerate(_header_phrases(table)):
        view = table.view(deferred=column)
        if column == table.roles.get("deferred_pension"):
            continue
        if re.fullmatch(_DEFERRED_FLAG_COLUMN, header):
            marked = _is_filled(view) & is_open
        elif re.fullmatch(_IN_PAYMENT_COLUMN, header):
            marked = (pension > 0) & _each_text(view, _says_no) & is_open
        elif re.fullmatch(_PENSION_START_COLUMN, header):
            marked = _starts_later(view, age, is_open & (pension > 0), valuation_date)
        elif re.fullmatch(_DEFERRED_AMOUNT_COLUMN, header):
            marked = _is_filled(view) & is_open
            view.require(
                ~marked | (column == table.roles.get("pension")),
                "deferred",
                "may mark a deferred member. Add a column `status`, or, if this is the pension at "
                f"today's level, set columns = {{ deferred_pension = {column + 1} }}.",
            )
        else:
            continue
        view.require(~marked | (pension > 0), "deferred", _NOTHING_DEFERRED.format(where="`where`"))
        deferred |= marked
        table.roles[f"deferred {column}"] = column
    return deferred


def _refuse_contrary_flags(table: Table, deferred: Mask) -> None:
    """Refuse a `deferred` row that a column of yes and no says is being paid."""
    if "state" in table.named_roles or not deferred.any():
        return
    for column, header in enumerate(_header_phrases(table)):
        for form, says_paid in (_IN_PAYMENT_COLUMN, _says_yes), (_DEFERRED_FLAG_COLUMN, _says_no):
            if re.fullmatch(form, header):
                view = table.view(deferred=column)
                view.require(
                    ~(deferred & _each_text(view, says_paid)), "deferred", _PAID_YET_DEFERRED
                )


def _header_phrases(table: Table) -> list[str]:
    return [" ".join(words(table.raw.full_name(column))) for column in range(len(table.headers))]


def _each_text(view: Table, test: Callable[[str], bool]) -> Mask:
    """The `test` of each cell in the role `deferred`, which is made once for each distinct text."""
    texts = view.raw_text("deferred")
    answer = {text: test(text) for text in set(texts)}
    return np.fromiter(map(answer.__getitem__, texts), bool, len(texts))


def _is_filled(view: Table) -> Mask:
    return _each_text(view, lambda text: not (is_blank(text) or _says_no(text)))


def _warn_of_deferred_terms(table: Table, deferred: Mask, is_kept_apart: Mask) -> None:
    """Warn if the `deferred` rows have their own start, or a pension that is not yet revalued."""
    if not deferred.any():
        return
    roles = {"deferred_pension": is_kept_apart, "pension": ~is_kept_apart}
    amounts = [table.roles[role] for role, rows in roles.items() if (rows & deferred).any()]
    for column, header in enumerate(_header_phrases(table)):
        if column in amounts and re.search(_NOT_TODAYS_LEVEL, header):
            table.raw.warn_of_column(
                column, "is taken as the deferred pension at today's level. Revalue it to today."
            )
        elif re.fullmatch(_PENSION_START_COLUMN, header) and (
            (dated := deferred & _is_filled(table.view(deferred=column))).any()
        ):
            table.raw.warn_of_column(
                column,
                f"does not set when the deferred pension in {show_rows(table, dated)} starts: the "
                "plan's retirement_age does. Where they differ, give such rows a section.",
            )


def _says_yes(text: str) -> bool:
    return fold(text) in vocabulary.YES


def _says_no(text: str) -> bool:
    return fold(text) in vocabulary.NO or re.fullmatch("0+", fold(text)) is not None


def _starts_later(view: Table, age: Array, drawing: Mask, today: date | None) -> Mask:
    """Which of the `drawing` rows have a start, as an age, a year or a date, still to come."""
    if view.holds_dates("deferred"):
        dated = ~_each_text(view, is_blank)
        later = _each_text(view, lambda text: today is not None and _is_after(text, today))
    else:
        start = view.numbers_or_nan("deferred")
        dated = start > OLDEST
        later = np.where(dated, today is not None and start > today.year, start >= age + 1)
    if today is None and (doubtful := drawing & dated & (age < _LATEST_START)).any():
        warn(
            f"{view.name}: the pension in {show_rows(view, doubtful)} is taken as in payment, "
            f"though {view.raw.show_columns([view.column('deferred')])} may say that it is "
            'deferred. Give valuation_date to check that, or set state = "pensioner" if all are '
            "pensioners."
        )
    return np.asarray(drawing & later)


def _is_after(text: str, today: date) -> bool:
    """Whether a date is to come, whichever way round its day and month are."""
    starts = (parse_date(text, order, today.year - 50) for order in get_args(DateOrder))
    return min(filter(None, starts), default=today) > today + _GRACE


def _warn_of_other_statuses(table: Table) -> None:
    """Name what is left that may be a status, unless it is a marital one."""
    marital = {
        f"marital {column}": column
        for column in qualifier_columns(table, qualifiers.STATUS)
        if "married" in map(fold, table.column_cells(column)[:_SAMPLE])
    }
    warn_of_qualifiers(table.view(None, **marital), qualifiers.STATUS)


def _warn_of_unstated(table: Table, unstated: Mask, salary: Array, pension: Array) -> None:
    """Warn where the file suggests that a pension with no status is not yet being paid."""
    drawing = unstated & (pension > 0)
    if (working := drawing & (salary > 0)).any():
        warn(
            f"{table.name}: there is a salary, a pension and no status in "
            f"{show_rows(table, working)}, so the pension is taken as in payment and the salary is "
            "unused. Add a column `status` that says active or pensioner."
        )
    sheet = table.name.partition(", sheet ")[2]
    pension_header = table.raw.full_name(table.roles["pension"]) if "pension" in table else ""
    headings = " ".join([*table.raw.titles, sheet, pension_header])
    if drawing.any() and (word := re.search(_NOT_YET_PAID, headings, re.I)):
        warn(
            f"{table.name}: a heading says {word[0]!r}, but every pension with no status is taken "
            'as in payment from today. Set state = "deferred" or "pensioner" for all rows, or add '
            "a column `status`."
        )
