"""When each row of a sheet starts and ends."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from hydromodels.case.series.dates import Clock, infer_day_first, parse_clock, parse_day, parse_stamp
from hydromodels.case.series.sheet import Row

_HOUR_HEADER = re.compile(
    r"(hours?|hr|he|h|hora|heure|stunde|uur|ora|time[rn]?|timme|tid|zeit|uhrzeit|per[ií]odo?|interval|"
    r"quarter|mtu|start|from|von|anfang)\b",
    re.IGNORECASE,
)
_END_HEADER = re.compile(r"(?<![a-z])(end|ending|ende|to|bis|until|fin|hasta|stop)(?![a-z])", re.IGNORECASE)
_RANGE = re.compile(r" [-–] |(?<=\d)–(?=\d)")
_HOUR_RANGE = re.compile(r"(\d\d?(?::\d\d){0,2}) ?[-–] ?(\d\d?(?::\d\d){0,2})")
_ORDINAL = re.compile(r"[Hh]?(\d{1,3})(?:[.,]0+)?[ABab]?")
_DAY = timedelta(days=1)
_HOUR = timedelta(hours=1)


class TimeColumns(NamedTuple):
    """Where a sheet keeps its times."""

    date: int
    hour: int | None
    end: int | None
    marks_end: bool  # the only stamp is the end of its interval


class Interval(NamedTuple):
    """Seconds since 1970, UTC. `doubt` says why the time may be wrong."""

    start: int
    end: int | None
    doubt: str = ""


def find_time_columns(header: Row, rows: list[Row], values: int | None) -> TimeColumns | None:
    """The first column of dates, and a column of hours or of end times if there is one."""
    sample = rows[:48]
    columns = [column for column in range(max(len(row.cells) for row in sample)) if column != values]

    def mostly(column: int, test: Callable[[str], object]) -> bool:
        return sum(bool(test(row.cell(column))) for row in sample) > len(sample) / 2

    def is_dated(column: int) -> bool:  # a date may stand on its day's first row alone
        cells = [row.cell(column) for row in sample if row.cell(column)]
        return sum(bool(parse_stamp(_RANGE.split(cell)[0])) for cell in cells) > len(cells) / 2

    dated = sorted(filter(is_dated, columns), key=lambda column: bool(_END_HEADER.search(header.cell(column))))
    if not dated:
        return None
    stamps = [parse_stamp(_RANGE.split(row.cell(dated[0]))[0]) for row in sample]
    timed = any(stamp and stamp.clock and stamp.clock.since_midnight for stamp in stamps)
    hours = [
        column
        for column in columns
        if column not in dated
        and not timed
        and (
            mostly(column, lambda cell: _HOUR_RANGE.fullmatch(cell) or (":" in cell and parse_clock(cell)))
            or (_HOUR_HEADER.match(header.cell(column)) and mostly(column, _ORDINAL.fullmatch))
        )
    ]
    hours.sort(key=lambda column: bool(_END_HEADER.search(header.cell(column))))
    end = next((column for column in dated[1:] if _END_HEADER.search(header.cell(column))), None)
    marks_end = bool(_END_HEADER.search(header.cell(hours[0] if hours else dated[0])))
    return TimeColumns(dated[0], hours[0] if hours else None, None if hours else end, marks_end)


class _WallTime(NamedTuple):
    day: date
    clock: Clock
    length: timedelta | None
    elapsed: bool = False  # the clock counts real time since midnight, through any clock change


def intervals(
    rows: list[Row], columns: TimeColumns, zone: tzinfo, day_first: bool | None, zoned: bool
) -> list[Interval | None]:
    """Each row's interval. None marks a row that is no reading, such as a footer."""
    texts, previous = [], ""
    for row in rows:
        previous = row.cell(columns.date) or (previous if columns.hour is not None else "")
        texts.append(_RANGE.split(previous))
    stamps = [parse_stamp(parts[0]) for parts in texts]
    if not zoned and any(stamp and stamp.clock and stamp.clock.offset is not None for stamp in stamps):
        raise ValueError("its times state their offset from UTC, so the horizon needs a timezone too")
    days = {stamp.day for stamp in stamps if stamp}
    order = infer_day_first(days) if day_first is None else day_first
    if order is None:
        row, day = next((r, s.day) for r, s in zip(rows, stamps, strict=True) if s and _two_readings(s.day))
        raise ValueError(f"line {row.line}: the date {day} is ambiguous: add day_first = true or false")
    dates = {day: parse_day(day, order) for day in days}

    walls: list[_WallTime | None] = []
    for row, parts, stamp in zip(rows, texts, stamps, strict=True):
        day_found = dates[stamp.day] if stamp else None
        if stamp is None or day_found is None:
            walls.append(None)
            continue
        wall = _WallTime(day_found, stamp.clock or Clock(timedelta()), None)
        end = parts[1] if len(parts) > 1 else "" if columns.end is None else row.cell(columns.end)
        walls.append(wall._replace(length=_length(wall, end, order)))
    counted = False
    if columns.hour is not None:
        cells = [row.cell(columns.hour) for row in rows]
        counted = sum(bool(_ORDINAL.fullmatch(cell)) for cell in cells) > len(cells) / 2
        walls = _with_ordinals(walls, cells, zone) if counted else list(map(_with_clock, walls, cells))
    return _on_the_timeline(_from_ends(walls) if columns.marks_end and not counted else walls, zone)


def _two_readings(day: str) -> bool:
    return parse_day(day, True) != parse_day(day, False)


def _length(start: _WallTime, end_text: str, day_first: bool) -> timedelta | None:
    if (stamp := parse_stamp(end_text)) and stamp.clock and (day := parse_day(stamp.day, day_first)):
        length = day - start.day + stamp.clock.since_midnight - start.clock.since_midnight
        if stamp.clock.offset is not None and start.clock.offset is not None:
            length -= stamp.clock.offset - start.clock.offset
        return length if length > timedelta() else None
    clock = parse_clock(end_text)
    return (clock.since_midnight - start.clock.since_midnight) % _DAY or None if clock else None


def _with_clock(wall: _WallTime | None, cell: str) -> _WallTime | None:
    span = _HOUR_RANGE.fullmatch(cell)
    clock = parse_clock(span[1] if span else cell)
    if wall is None or clock is None:
        return None
    wall = wall._replace(clock=clock)
    return wall._replace(length=_length(wall, span[2], True) if span else None)


def _with_ordinals(walls: list[_WallTime | None], cells: list[str], zone: tzinfo) -> list[_WallTime | None]:
    """Periods numbered within their day, from 0 or 1: hours, half hours or quarters."""
    numbers = [int(match[1]) if (match := _ORDINAL.fullmatch(cell)) else None for cell in cells]
    first = 0 if 0 in numbers else 1
    counts: dict[date, int] = defaultdict(int)
    for wall, number in zip(walls, numbers, strict=True):
        if wall and number is not None:
            counts[wall.day] = max(counts[wall.day], number - first + 1)
    last_day = max(counts, default=None)

    layouts = {}
    length = _HOUR
    for day, count in sorted(counts.items()):
        fitting = _HOUR if count <= 25 else _HOUR / 2 if count <= 50 else _HOUR / 4
        length = min(length, fitting) if day == last_day else fitting  # the last day may be cut short
        hours = (_seconds(day + _DAY, timedelta(), zone) - _seconds(day, timedelta(), zone)) / 3600
        # On a day of 23 or 25 hours, numbers that still end at hour 24 follow the wall clock.
        layouts[day] = length, not (hours != 24 and count * length == _DAY)

    def place(wall: _WallTime | None, number: int | None) -> _WallTime | None:
        if wall is None or number is None:
            return None
        length, elapsed = layouts[wall.day]
        return _WallTime(wall.day, Clock((number - first) * length), length, elapsed)

    return list(map(place, walls, numbers))


def _from_ends(walls: list[_WallTime | None]) -> list[_WallTime | None]:
    moments = sorted({datetime.combine(w.day, time()) + w.clock.since_midnight for w in walls if w})
    gaps = Counter(later - earlier for earlier, later in pairwise(moments))
    length = gaps.most_common(1)[0][0] if gaps else _HOUR
    return [
        wall._replace(clock=wall.clock._replace(since_midnight=wall.clock.since_midnight - length), length=length)
        if wall and wall.length is None
        else wall
        for wall in walls
    ]


def _seconds(day: date, since_midnight: timedelta, zone: tzinfo, fold: int = 0) -> int:
    return int((datetime.combine(day, time()) + since_midnight).replace(tzinfo=zone, fold=fold).timestamp())


def _on_the_timeline(walls: list[_WallTime | None], zone: tzinfo) -> list[Interval | None]:
    """Resolve clock changes: the repeated hour by the order of its rows, and the skipped hour by doubt."""
    moments = [(wall.day, wall.clock.since_midnight) for wall in walls if wall]
    newest_first = bool(moments) and moments[0] > moments[-1]
    copies, seen = Counter(moments), Counter[tuple[date, timedelta]]()

    def place(wall: _WallTime) -> Interval:
        moment, doubt = (wall.day, wall.clock.since_midnight), ""
        if wall.elapsed:
            start = _seconds(wall.day, timedelta(), zone) + int(wall.clock.since_midnight.total_seconds())
            if start >= _seconds(wall.day + _DAY, timedelta(), zone):
                doubt = f"{wall.day} has fewer periods than this in {zone}"
        elif wall.clock.offset is not None:
            start = _seconds(wall.day, wall.clock.since_midnight - wall.clock.offset, UTC)
        else:
            early, late = (_seconds(*moment, zone, fold) for fold in (0, 1))
            start = late if bool(seen[moment]) != newest_first else early
            seen[moment] += 1
            if early > late:
                start, doubt = early, f"this time does not exist in {zone}, where the clocks skip it"
            elif early < late and copies[moment] == 1:
                start = early
        if wall.length is None:
            return Interval(start, None, doubt)
        if wall.length >= _DAY:  # whole days follow the wall clock
            return Interval(start, _seconds(wall.day, wall.clock.since_midnight + wall.length, zone), doubt)
        return Interval(start, start + int(wall.length.total_seconds()), doubt)

    return [place(wall) if wall else None for wall in walls]
