"""Every guess that the reader makes about a file, as a named rule."""

import re

from pensopt.reading import vocabulary
from pensopt.reading.headers import words

# What is a unit, or a period

_FIGURE_IN_NAME = re.compile(
    r"(?<![^\W_])\d{1,3}([.,]\d+|[¼½¾⅛⅜⅝⅞])?[ -]?(%|per ?cent\b|pct\b|bps?\b|basis points)", re.I
)
_YEAR_IN_PERCENT = re.compile(r"((year|yr|y|anno)\.? ?\d+ ?|\d+ )%", re.I)
_RATE_WORD = re.compile(r"spread|rate|yield|change|shift|tass[oi]|\bin\b", re.I)


def rate_divisor(header: str) -> float | None:
    """100 for a header in percent, and so on, if it states a unit.

    A figure's own sign is part of a name, as in `80% equities`. So is `BP` in capitals, unless the
    header speaks of a rate.
    """
    text = header.replace("_", " ")
    if not _YEAR_IN_PERCENT.fullmatch(text):
        text = _FIGURE_IN_NAME.sub(" ", text)
    if not _RATE_WORD.search(text.partition("BP")[0]):
        text = re.sub(r"\bBP\b|^[bB]p\b(?= \w)", " ", text)
    patterns = vocabulary.RATE_UNIT_PATTERNS.items()
    return next((size for size, pattern in patterns if re.search(pattern, text, re.I)), None)


def per_year(header: str) -> float | None:
    """How many of the header's unit of time make a year, as 12 for `Term (months)`."""
    named = [word for word in words(header) if word in vocabulary.PER_YEAR and len(word) > 1]
    if lone_letter := re.search(r"[(\[_ ]([ymwd])[)\]]?$", header, re.I):
        named.append(lone_letter[1].casefold())
    return vocabulary.PER_YEAR[named[-1]] if named else None


def period_of(header: str) -> float | None:
    """How many of an amount's periods make a year, as 12 for `Monthly pension`.

    A year wins over any other, as in `Annual pension (paid monthly)`.
    """
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header)
    for count, pattern in vocabulary.PERIODS.items():
        if re.search(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", text, re.I):
            return count
    return None


def money_scale(text: str) -> float | None:
    """1e9 for a header or a title that counts in `£bn`, and so on. `£5m` is a figure, no unit."""
    text = text.replace("_", " ")
    patterns = vocabulary.MONEY_SCALES.items()
    return next((size for size, pattern in patterns if re.search(pattern, text, re.I)), None)
