"""Timestamps into epoch seconds.

As with numbers, a file's stamps are read together: one `25/01/2026` settles what `01/02/2026` is.
"""

import re
from calendar import day_name, month_name
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from edgewatt.forecast.files.numbers import parse_numbers
from edgewatt.forecast.files.options import BadCell, Options
from edgewatt.planning.problem import Floats

_FIRST_EPOCH = 1e8  # in 1973; less is time since some start
LAST_EPOCH = 1e10  # in 2286; more is in a finer unit
_SPREADSHEET_DAYS = (25_569, 80_000)  # 1970-01-01, and a day in 2119

_MONTHS = {"sept": 9} | {
    word: number
    for number in range(1, 13)
    for word in (month_name[number].lower(), month_name[number][:3].lower())
}
_IDLE_WORDS = {word.lower() for day in day_name for word in (day, day[:3])} | {
    "st",
    "nd",
    "rd",
    "th",
    "at",
}
# Only names that mean one offset wherever they are used: not CST, IST or BST.
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2}
_ZONE_HOURS |= {"EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "MDT": -6, "PDT": -7}
_ZONE_HOURS |= {"MST": -7, "PST": -8}

_NUMBER = re.compile(
    r"[0-9]+([.,][0-9]+)?(e[-+]?[0-9]+)?|[0-9]{1,3}([.,' \xa0\u202f][0-9]{3})+", re.I
)
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d((?:\d{4}(?:\d\d)?)?)")
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT,_]))(?P<hour>\d{1,2})(?:[:h](?P<minute>\d\d)|(?=\s*[ap]m))"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\b\.?)?(?P<zone>.*)",
    re.I,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+\u2212])(\d{1,2}):?(\d\d)?(?!\d).*", re.I)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d:])")


@dataclass(frozen=True, eq=False)
class Times:
    seconds: Floats
    second_reading: Floats  # differs in the hour that comes twice when daylight saving ends
    zoneless: bool = False  # read as UTC for want of a zone


def parse_times(cells: Sequence[str], options: Options, unit: float | None = None) -> Times:
    """`unit` is the seconds that a small bare number counts, where the header says so."""
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    if all(numeric) and not all(_COMPACT.fullmatch(cell) for cell in cells):
        numbers = parse_numbers(cells, ";", replace(options, decimal=None), whole=True).values
        first, last = _SPREADSHEET_DAYS
        if unit or not (first < numbers.min() and numbers.max() < last and (numbers % 1).any()):
            seconds = _from_numbers(numbers, unit, options)
            return Times(seconds, seconds)
        moments = [
            datetime(1970, 1, 1) + timedelta(0, round((n - first) * 86_400)) for n in numbers
        ]
    else:
        day_first = _day_first(cells, options)
        moments = [_moment(index, cell, day_first) for index, cell in enumerate(cells)]
    readings = np.array([_readings(n, m, options.timezone) for n, m in enumerate(moments)])
    zoneless = options.timezone is None and any(moment.tzinfo is None for moment in moments)
    return Times(readings[:, 0], readings[:, 1], zoneless)


def looks_like_time(cell: str) -> bool:
    """A date, a time of day or an epoch; not just any number."""
    try:
        _moment(0, cell, day_first=bool(re.match(r"1[3-9]|[23]\d", cell)))
    except BadCell:
        return False
    return True


def _from_numbers(numbers: Floats, unit: float | None, options: Options) -> Floats:
    if numbers.max() > LAST_EPOCH * 1e9:
        raise BadCell(int(numbers.argmax()), "is not a time")
    if np.median(numbers) < _FIRST_EPOCH or (unit and numbers.min() < _FIRST_EPOCH):
        counted = "" if unit else "are read as seconds and "
        options.note(f"the times {counted}carry no date, so 0 is 1970-01-01; --start moves it")
        return numbers * (unit or 1)
    if numbers.min() < _FIRST_EPOCH:
        raise BadCell(int(numbers.argmin()), "is not an epoch time, as the others are")
    return np.array([_epoch(number) for number in numbers.tolist()])


def _epoch(number: float) -> float:
    """Seconds, from seconds, milliseconds, microseconds or nanoseconds."""
    while number > LAST_EPOCH:
        number /= 1000
    return number


def _day_first(cells: Sequence[str], options: Options) -> bool:
    if options.date_order:
        return options.date_order == "day-first"
    doubtful = None
    for index, cell in enumerate(cells):
        if match := _NUMERIC_DATE.match(cell.lstrip("ADFMSTWadehimnorstuy,. ")):
            first, second = int(match[1]), int(match[3])
            if max(first, second) > 12:
                return first > 12
            if doubtful is None and first != second and match[2] != ".":
                doubtful = index
    if doubtful is not None:
        raise BadCell(
            doubtful,
            "is ambiguous: the day or the month may come first; "
            "say which with --date-order day-first or --date-order month-first",
        )
    return True  # as dates with dots always have it


def _moment(index: int, cell: str, day_first: bool) -> datetime:
    try:
        if match := _COMPACT.fullmatch(cell):
            return datetime.fromisoformat(f"{cell[:8]}T{match[1] or '00'}")
        if re.fullmatch(r"\d{9,19}(\.\d+)?", cell):
            return datetime.fromtimestamp(_epoch(float(cell)), UTC)
        with suppress(ValueError):
            return datetime.fromisoformat(cell)
        clock = _CLOCK.search(cell)
        if clock is None:
            return _date(cell, day_first)
        day = cell[: clock.start()].strip(" T,_-")
        midnight = _date(day, day_first) if day else datetime(1970, 1, 1)
        return midnight.replace(tzinfo=_zone(index, clock["zone"])) + _since_midnight(clock)
    except (ValueError, OverflowError):
        raise BadCell(index, "is not a date and time") from None


def _date(text: str, day_first: bool) -> datetime:
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[a-z]+", text.lower()) if word not in _IDLE_WORDS]
    if len(words) == 1 and words[0] in _MONTHS:
        day, year = numbers[::-1] if len("".join(numbers[:1])) == 4 else numbers
        month = str(_MONTHS[words[0]])
    elif words or not re.fullmatch(
        r"([A-Za-z]{2,9}[.,]? )?[-/. \d]+|\d+\u5e74\d+\u6708\d+\u65e5", text
    ):
        raise ValueError(text)
    elif len("".join(numbers[:1])) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers
        day, month = (day, month) if day_first else (month, day)
    if len(year) not in (2, 4):
        raise ValueError(text)
    return datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day))


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _zone(index: int, text: str) -> tzinfo | None:
    if not (text := text.strip()):
        return None
    if offset := _OFFSET.fullmatch(text):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    name = text.strip("()[]")
    if name.upper() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name.upper()]))
    with suppress(LookupError, ValueError, OSError):
        return ZoneInfo(name)
    raise BadCell(index, "has a zone that is unknown or ambiguous; remove it and give --timezone")


def _readings(index: int, moment: datetime, zone: tzinfo | None) -> tuple[float, float]:
    moment = moment if moment.tzinfo else moment.replace(tzinfo=zone or UTC)
    if not 1970 <= moment.year < 2286:
        raise BadCell(index, "is not a time between 1970 and 2285")
    first, second = moment.timestamp(), moment.replace(fold=1).timestamp()
    if second < first:
        raise BadCell(index, f"never came in {moment.tzinfo}: the clocks skipped it (--timezone)")
    return first, second
