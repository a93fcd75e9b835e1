"""Seconds from dates and times of day."""

import re
from datetime import date

import numpy as np

from lmisyn.problems.arrays import Matrix

from .table import Column

_DAY = 86400
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_STAMP = re.compile(
    r"(?:(?P<date>.{6,30}?)[T ,_]+)?(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?",
    re.IGNORECASE,
)


def is_clock(column: Column) -> bool:
    return re.search(r"\d:\d\d", column.text[:1000]) is not None


def to_seconds(column: Column) -> Matrix:
    """Seconds since the first midnight, with NaN for an empty cell."""
    cells = column.text.split("\n")
    seconds, days = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=int)
    dates: dict[str | None, int] = {}
    for row, cell in enumerate(cells):
        if match := _STAMP.fullmatch(cell):
            seconds[row] = _time_of_day(match)
            days[row] = dates.setdefault(match["date"], len(dates))
        elif cell:
            raise column.error(row, "is not a time such as 2024-01-31 14:05:00 or 14:05:00")
    known = np.isfinite(seconds)
    if list(dates) == [None]:
        seconds[known] = np.unwrap(seconds[known], period=_DAY)  # past midnight
        return seconds
    readings = [[_ordinal(text, order) for text in dates] for order in ("ymd", "dmy", "mdy")]
    valid = [np.array(reading) - reading[0] for reading in readings if all(reading)]
    if not valid:
        unread = max(reading.index(0) for reading in readings)
        row = int(np.argmax(known & (days == unread)))
        raise column.error(row, "has no date that reads like the others; write it as 2024-01-31")
    # Of 01/02 and 02/02, only one reading makes the days follow each other, as those of a test do.
    return seconds + _DAY * min(valid, key=np.ptp)[days]


def _time_of_day(match: re.Match[str]) -> float:
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    seconds = 3600 * hours + 60 * int(match["m"]) + float((match["s"] or "0").replace(",", "."))
    if match["sign"]:
        seconds -= int(match["sign"] + "1") * (3600 * int(match["zh"]) + 60 * int(match["zm"] or 0))
    return seconds


def _ordinal(text: str | None, order: str) -> int:
    """The day's number if ``text`` is a date with its parts in ``order``, and otherwise zero."""
    words = re.findall(r"\d+|[a-z]+", (text or "").lower())
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    try:
        parts = dict(zip(order, words, strict=True))
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3]) + 1
        year = int(parts["y"]) + 2000 * (len(parts["y"]) <= 2)
        return date(year, month, int(parts["d"])).toordinal()
    except ValueError:
        return 0
