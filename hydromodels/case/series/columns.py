"""Finding a sheet's header, the column that a case asks for, and what the publisher's layout implies."""

import re
import unicodedata
from typing import NamedTuple

from hydromodels.case.series.dates import ZONES, parse_stamp
from hydromodels.case.series.numbers import looks_numeric
from hydromodels.case.series.sheet import Row, Sheet
from hydromodels.case.series.timing import TimeColumns, find_time_columns

_COUNTERS = {"", "period", "periods", "hour", "t", "index", "step", "time"}
_HEADER_ZONE = re.compile(
    rf"(?<![A-Za-z])({'|'.join(zone for zone in ZONES if zone != 'Z')})(?![A-Za-z])", re.IGNORECASE
)


class Layout(NamedTuple):
    rows: list[Row]
    values: int
    times: TimeColumns | None
    zone: str | None
    day_first: bool | None


def _plain(text: str) -> str:
    """A header without case, accents, punctuation or extra spaces."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters))


def _is_data(row: Row) -> bool:
    return any(looks_numeric(cell) or parse_stamp(cell.split(" - ")[0]) for cell in row.cells)


def _omie(rows: list[Row]) -> list[Row]:
    """OMIE's marginalpdbc, year;month;day;period;PT;ES, as an ordinary table."""
    body = [Row(line, ["-".join(cells[:3]), *cells[3:6]]) for line, cells in rows if len(cells) > 3 and cells[1]]
    return [Row(0, ["date", "period", "PT", "ES"]), *body]


def _name(header: str) -> str:
    """A header up to its unit: "Belgien [€/MWh] Originalauflösungen" is "Belgien"."""
    return re.split(r"[(\[]", header)[0].strip() or header


def _matches(header: Row, wanted: str) -> list[int]:
    """Columns with that very name, else with that name in plain form, else with it ahead of a unit.

    Any looser match could pick a neighbour: SMARD's only header with "DE/LU" is an average of other zones.
    """
    plain = _plain(wanted).replace(" ", "")
    for test in (
        lambda cell: cell == wanted,
        lambda cell: _plain(cell).replace(" ", "") == plain,
        lambda cell: _plain(_name(cell)).replace(" ", "") == plain,
    ):
        if found := [column for column, cell in enumerate(header.cells) if cell and test(cell)]:
            return found
    return []


def _with_one_date(header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    """Join separate year, month and day columns into a first column of dates."""
    names = list(map(_plain, header.cells))
    if not {"year", "month", "day"} <= set(names):
        return header, body
    parts = [names.index(name) for name in ("year", "month", "day")]
    kept = [column for column in range(len(names)) if column not in parts]
    rows = [Row(row.line, ["-".join(map(row.cell, parts)), *map(row.cell, kept)]) for row in body]
    return Row(header.line, ["date", *map(header.cell, kept)]), rows


def _header_position(rows: list[Row], wanted: str | None) -> int:
    """The header's row, or -1 if the data start without one. Titles stand above it, units may stand below."""
    top = rows[:100]
    widths = [max(column for column, cell in enumerate(row.cells) if cell) + 1 for row in top]
    data = [i for i, row in enumerate(top) if _is_data(row) and not row.cell(0).startswith("#")]
    usual = sorted(widths[i] for i in data)[len(data) // 2] if data else 0
    # Data begin where rows of the usual width run on; a title such as "Exported;2024-05-01" stands alone.
    first = next(
        (i for i in data if widths[i] >= min(usual, 2) and all(j in data for j in range(i, min(i + 3, len(top) - 1)))),
        data[0] if data else len(top),
    )
    if wanted is not None:
        named = [i for i in range(min(first + 1, len(top))) if _matches(top[i], wanted)]
        named = [i for i in named if i < first or not looks_numeric(top[i].cell(_matches(top[i], wanted)[0])) or i == 0]
        if named := [i for i in named if i < first] or named:
            return max(named, key=lambda i: (min(widths[i], usual), wanted in top[i].cells, i))
    return max(range(first), key=lambda i: (min(widths[i], usual), i), default=-1)


def value_headers(sheet: Sheet) -> list[str]:
    position = _header_position(sheet.rows, None)
    header, body = _with_one_date(sheet.rows[position], sheet.rows[position + 1 :])
    times = find_time_columns(header, body, None)
    taken = (times.date, times.hour, times.end) if times else ()
    named = [(c, name) for c, name in enumerate(header.cells) if c not in taken and _plain(name) not in _COUNTERS]
    return [name for c, name in named if any(looks_numeric(row.cell(c)) for row in body[:2000])]


def find_layout(sheet: Sheet, wanted: str | None) -> Layout:
    omie = any(row.cell(0).upper().startswith("MARGINALPDBC") for row in sheet.rows[:3])
    rows = _omie(sheet.rows) if omie else sheet.rows
    position = _header_position(rows, wanted)
    header = rows[position] if position >= 0 else Row(0, [])
    body = [row for row in rows[position + 1 :] if row.cells != header.cells and not row.cell(0).startswith("#")]
    if len(body) > 1 and not _is_data(body[0]) and all(map(_is_unit, body[0].cells)):
        body = body[1:]
    if not body:
        raise ValueError("has no rows of data")
    for row in body if position >= 0 and sheet.separator == "," else ():
        if any(map(str.isdigit, row.cells[len(header.cells) :])):
            raise ValueError(f"line {row.line}: more cells than the header has; is an unquoted comma a decimal mark?")

    header, body = _with_one_date(header, body)
    entsoe = _plain(header.cell(0)).startswith("mtu")
    values = _value_column(header, body, wanted, entsoe)
    times = find_time_columns(header, body, values)
    stated = times and _HEADER_ZONE.search(f"{header.cell(times.date)} {header.cell(times.hour or times.date)}")
    zone = ZONES[stated[1].upper()][0] if stated else None
    if omie:
        zone = "Europe/Madrid"
    elif _plain(header.cell(0)) in ("datum von", "start date") and any("€/MWh]" in cell for cell in header.cells):
        zone = "Europe/Berlin"  # SMARD
    return Layout(body, values, times, zone, True if entsoe else None)


def _is_unit(cell: str) -> bool:
    return not cell or (bool(re.fullmatch(r"[(\[].*[)\]]|\S*[/³3]\S*|MWh?|m|h", cell)) and cell.upper() != "N/A")


def _value_column(header: Row, body: list[Row], wanted: str | None, entsoe: bool) -> int:
    names = [cell for cell in header.cells if cell]
    if entsoe:  # these exports have one price column, and name the zone elsewhere
        zones = [cell.removeprefix("BZN|") for cell in (*header.cells, *body[0].cells) if cell.startswith("BZN|")]
        if wanted is None or _plain(wanted) in ("price", *map(_plain, zones), *(_plain(f"BZN|{z}") for z in zones)):
            wanted = "Day-ahead Price" if _matches(header, "Day-ahead Price") else wanted
    if wanted is not None:
        found = _matches(header, wanted)
        if not found:
            hint = (
                f"it has {', '.join(map(_name, names[:30]))}" if names else "it has no header, so leave the column out"
            )
            raise ValueError(f"has no column {wanted!r}; {hint}")
        if len(found) > 1:
            raise ValueError(
                f"line {header.line}: several columns match {wanted!r}: {', '.join(map(header.cell, found))}"
            )
        return found[0]
    times = find_time_columns(header, body, None)
    taken = (times.date, times.hour, times.end) if times else ()
    width = max(len(row.cells) for row in body[:200])
    found = [c for c in range(width) if c not in taken and any(looks_numeric(row.cell(c)) for row in body[:2000])]
    if len(found) > 1 and names:
        found = [column for column in found if _plain(header.cell(column)) not in _COUNTERS]
    if len(found) != 1:
        raise ValueError(
            f"say which column to read: {', '.join(names)}" if names else "needs a header row to name its columns"
        )
    return found[0]
