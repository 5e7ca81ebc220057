"""Dates and times of day, in the spellings that exports use."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

# Abbreviations: the zone that a header means by one, and the offset in hours that a single time means.
ZONES = {
    "UTC": ("UTC", 0),
    "GMT": ("UTC", 0),
    "Z": ("UTC", 0),
    "WET": ("Europe/Lisbon", 0),
    "WEST": ("Europe/Lisbon", 1),
    "BST": ("Europe/London", 1),
    "CET": ("Europe/Brussels", 1),
    "CEST": ("Europe/Brussels", 2),
    "MEZ": ("Europe/Berlin", 1),
    "MESZ": ("Europe/Berlin", 2),
    "EET": ("Europe/Helsinki", 2),
    "EEST": ("Europe/Helsinki", 3),
}
_MONTH_NAMES = (
    "jan ene", "feb fev fév", "mar mär mrz", "apr abr avr", "may mai maj", "jun juin", "jul juil",
    "aug ago aoû", "sep set", "oct okt out", "nov", "dec dez dic déc des",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WORD = r"[^\W\d]{3,10}"
_DAY = re.compile(
    rf"(?:{_WORD}\.?,? )??"  # a weekday
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d\d[01]\d[0-3]\d(?![.,]\d)|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)(?!\d)"
    rf"|\d\d?(?:st|nd|rd|th)?\.?[- ]{_WORD}\.?[- ](?:\d{{4}}|\d\d)(?!\d)|{_WORD}\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,]\d+)?)?)? ?([ap]\.?m\.?)? ?"
    rf"(?:\(?({'|'.join(ZONES)})\)?)? ?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


class Clock(NamedTuple):
    """A time of day, with its offset from UTC if it states one."""

    since_midnight: timedelta
    offset: timedelta | None = None


class Stamp(NamedTuple):
    """A day, still as written, and a time on it."""

    day: str
    clock: Clock | None


def parse_clock(text: str) -> Clock | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second, half, zone, sign, zone_hours, zone_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half[0] in "pP") if half else int(hour)
    if hours > 24 or int(minute or 0) > 59 or int(second or 0) > 59:
        return None
    offset = timedelta(hours=ZONES[zone.upper()][1]) if zone else None
    if sign:
        offset = int(f"{sign}1") * timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0))
    return Clock(timedelta(hours=hours, minutes=int(minute or 0), seconds=int(second or 0)), offset)


def parse_stamp(text: str) -> Stamp | None:
    if not (match := _DAY.match(text)):
        return None
    rest = text[match.end() :].lstrip(" ,Tt_").removeprefix("at ")
    clock = parse_clock(rest)
    return Stamp(match[1], clock) if clock or not rest else None


def parse_day(text: str, day_first: bool) -> date | None:
    """`day_first` decides only where both day and month are numbers ahead of the year."""
    numbers = re.findall(r"\d+", text)
    word = re.search(_WORD, text.lower())
    if word:
        day, month, year = (int(numbers[0]), _MONTHS.get(word[0][:4], _MONTHS.get(word[0][:3], 0)), int(numbers[1]))
    elif len(numbers) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        day, month, year = map(int, numbers if day_first else (numbers[1], numbers[0], numbers[2]))
    with suppress(ValueError):
        found = date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, day)
        return found if 1800 <= found.year <= 2300 else None
    return None


def infer_day_first(days: Collection[str]) -> bool | None:
    """The only order of day and month that fits these dates, or None if both do."""
    if all(re.fullmatch(r"\d+\.\d+\.\d+", day) for day in days):  # nobody writes the month first with dots
        return True
    readings = {order: [parse_day(day, order) for day in days] for order in (True, False)}
    if readings[True] == readings[False]:
        return True
    failures = {order: found.count(None) for order, found in readings.items()}
    if failures[True] != failures[False]:
        return failures[True] < failures[False]

    def consecutive(order: bool) -> int:
        return sum((later - earlier).days == 1 for earlier, later in pairwise(sorted(filter(None, readings[order]))))

    return None if consecutive(True) == consecutive(False) else consecutive(True) > consecutive(False)
