"""A series from one file or many."""

import glob
import re
import warnings
from datetime import UTC, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from hydromodels.arrays import Array
from hydromodels.case.grid import Grid, Zone
from hydromodels.case.limits import MOST_FILES
from hydromodels.case.series.columns import Layout, find_layout, value_headers
from hydromodels.case.series.matching import Reading, match_by_time
from hydromodels.case.series.numbers import could_be_either, decimal_mark, parse_number
from hydromodels.case.series.sheet import Row, read_sheet
from hydromodels.case.series.timing import intervals
from hydromodels.errors import CaseWarning
from hydromodels.physics.data import Data

_OMIE_ISSUE = re.compile(r"(marginalpdbc\w*_\d{8})\.(\d+)", re.IGNORECASE)
_FOOTER = re.compile(r"(total|sum|mean|average|avg|min|max|source|note|summe|generated|end)", re.IGNORECASE)


class SeriesFile(Data):
    """A column of a CSV or .xlsx file."""

    file: Path
    """A path or a glob, relative to the case file."""
    column: str | None = None
    """May be left out when only one column holds numbers."""
    sheet: str | None = None
    average: bool = False
    """Average data that is finer than the horizon."""
    timezone: Zone | None = None
    """The zone of the file's times. Default: what the file states, else the horizon's."""
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None


def read_series(source: SeriesFile, folder: Path, grid: Grid) -> Array:
    """Match rows by time where both the horizon and the file have times, and otherwise by position."""
    zone = None if grid.times is None else grid.times.tz or UTC
    zoned = grid.times is not None and grid.times.tz is not None
    files = [_read_file(path, _version(path), source, zone, zoned) for path in _paths(source.file, folder)]
    readings = [reading for _, found in files for reading in found]
    if all(timed for timed, _ in files):
        return match_by_time(readings, grid.times, str(source.file), source.average, "add average = true")
    for reading in readings:
        if reading.value is None:
            raise ValueError(f"{reading.place}: expected a number, not {reading.text!r:.40}")
    if len(readings) != grid.periods:
        hint = "; give the horizon a start to match rows by time" if zone is None else "; no dates were found in it"
        raise ValueError(f"{source.file} has {len(readings)} values, but the horizon has {grid.periods} periods{hint}")
    if doubt := _order_doubt(readings, grid):
        warnings.warn(f"{source.file}: rows are taken in order, but {doubt}", CaseWarning, stacklevel=2)
    return np.array([reading.value for reading in readings])


def number_columns(source: SeriesFile, folder: Path) -> list[str]:
    """The headers of those that a series could read."""
    return value_headers(read_sheet(_paths(source.file, folder)[0], source.sheet))


def _order_doubt(readings: list[Reading], grid: Grid) -> str:
    """How the times of day that the rows show contradict the horizon, if they do."""
    if any(reading.start < 0 for reading in readings):
        return ""
    seconds = np.array([reading.start for reading in readings])
    if grid.times is not None and seconds[0] != (grid.times[0] - grid.times[0].normalize()).total_seconds():
        return f"{readings[0].place} is for another time of day than the horizon's start; add dates to match by time"
    # A clock change upsets a row or two, and a wrong step or order nearly all of them.
    if len(seconds) > 1 and np.mean((np.diff(seconds) - 3600 * np.array(grid.steps[:-1])).round() % 86400 != 0) > 0.5:
        return "their times do not step as the horizon does; give dates and a start to match by time"
    return ""


def _time_of_day(row: Row) -> int:
    """Seconds since midnight in the row's first cell that shows a clock, or -1."""
    found = re.search(r"(?<![\d:])(\d\d?):(\d\d)(?::\d\d)?(?![\d:]| ?[AaPp][Mm])", " | ".join(row.cells))
    return 3600 * int(found[1]) + 60 * int(found[2]) if found else -1


def _version(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


def _paths(file: Path, folder: Path) -> list[Path]:
    file = Path(str(file).replace("\\", "/")).expanduser()
    if (folder / file).exists():
        return [(folder / file).resolve()]
    names = glob.glob(str(file), root_dir=folder)
    if not names:
        raise ValueError(f"no file matches {folder / file}")
    if len(names) > MOST_FILES:
        raise ValueError(f"{file} matches {len(names):,} files, and the limit is {MOST_FILES:,}")
    names.sort(key=lambda name: [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)])
    # OMIE reissues a day under a higher suffix, which replaces the lower.
    latest = {(issue[1] if (issue := _OMIE_ISSUE.fullmatch(Path(name).name)) else name): name for name in names}
    return [(folder / name).resolve() for name in latest.values() if (folder / name).exists()]


@lru_cache(maxsize=2048)  # a sweep reads the same files for every variant
def _read_file(
    path: Path, version: tuple[int, ...], source: SeriesFile, horizon_zone: tzinfo | None, zoned: bool
) -> tuple[bool, list[Reading]]:
    try:
        sheet = read_sheet(path, source.sheet)
        layout = find_layout(sheet, source.column)
        mark = source.decimal or _decimal_mark(layout, sheet.separator)
        rows = layout.rows
        readings = [
            Reading(0, None, parse_number(text, mark), text, f"{path.name} line {row.line}")
            for row in rows
            for text in [row.cell(layout.values)]
        ]
        if horizon_zone is None or layout.times is None:
            while len(readings) > 1 and _FOOTER.match(rows[len(readings) - 1].cell(0)):
                readings.pop()
            return False, [r._replace(start=_time_of_day(row)) for r, row in zip(readings, rows, strict=False)]
        stated = source.timezone or layout.zone
        if stated and not zoned:
            raise ValueError(f"its times are in {stated}, so the horizon needs a timezone too")
        day_first = layout.day_first if source.day_first is None else source.day_first
        spans = intervals(rows, layout.times, ZoneInfo(stated) if stated else horizon_zone, day_first, zoned)
    except ValueError as error:
        raise ValueError(f"{path.name} {error}" if str(error).startswith("line") else f"{path.name}: {error}") from None
    timed = zip(readings, spans, strict=True)
    return True, [reading._replace(**span._asdict()) for reading, span in timed if span]


def _decimal_mark(layout: Layout, separator: str | None) -> str:
    """Judge by the column, then by the separator, then by the other columns."""
    column = [row.cell(layout.values) for row in layout.rows]
    if mark := decimal_mark(column):
        return mark
    doubtful = next((row for row in layout.rows if could_be_either(row.cell(layout.values))), None)
    if doubtful is None or ("." in doubtful.cell(layout.values) and separator in (",", None)):
        return "."
    if mark := decimal_mark(cell for row in layout.rows for cell in row.cells):
        return mark
    if "." in doubtful.cell(layout.values) and all(len(row.cells) == 1 for row in layout.rows):
        return "."
    raise ValueError(f'line {doubtful.line}: {doubtful.cell(layout.values)} is ambiguous: add decimal = "." or ","')
