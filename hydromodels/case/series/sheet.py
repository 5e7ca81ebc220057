"""The cells of a CSV or .xlsx file as text, with their line numbers."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from hydromodels.case.encoding import decode
from hydromodels.case.limits import MOST_FILE_BYTES, read_bytes
from hydromodels.text import suggestion

_DECIMAL_COMMA = re.compile(r"[-+−]?[\d.]+(,\d+)?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    rows: list[Row]
    separator: str | None  # None for a workbook


def read_sheet(path: Path, sheet_name: str | None) -> Sheet:
    """All rows that hold anything, trimmed."""
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("is an old .xls workbook or an encrypted one: save it as .xlsx or CSV")
    sheet = _workbook(content, sheet_name) if content.startswith(b"PK\x03\x04") else _delimited(decode(content))
    rows = [Row(line, [" ".join(cell.split()) for cell in cells]) for line, cells in sheet.rows]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise ValueError("is empty")
    return Sheet(rows, sheet.separator)


def _delimited(text: str) -> Sheet:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    separator = declared[1] if declared else _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        rows = [Row(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None
    return Sheet(rows[1:] if declared else rows, separator)


def _separator(text: str) -> str:
    """The first candidate that splits most lines. Commas come last, since they may be decimal."""
    lines = [line for line in text[:50_000].split("\n") if line.strip()][:200]
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines if not line.startswith("#")]
    for candidate in "\t;|":
        if sum(candidate in line for line in lines) > len(lines) / 2:
            return candidate
    numeric = [bool(_DECIMAL_COMMA.fullmatch(line.strip())) for line in lines]
    first = numeric.index(True) if any(numeric) else 0
    if any(numeric) and all(numeric[first:]) and (first == 0 or "," not in lines[first - 1]):
        return ";"  # one column of numbers, whose commas are decimal
    if not any("," in line for line in lines):
        widths = Counter(len(line.split()) for line in lines)
        if len(widths) == 1 and min(widths) > 1:
            return " "
    return ","


def _workbook(content: bytes, sheet_name: str | None) -> Sheet:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 5 * MOST_FILE_BYTES:
            raise OverflowError(f"it unpacks to more than {5 * MOST_FILE_BYTES / 1e6:.0f} MB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet_name is None or sheet.title.casefold() == sheet_name.casefold():
                    sheet.reset_dimensions()  # some writers record a wrong size
                    values = enumerate(sheet.iter_rows(values_only=True), 1)
                    rows = [Row(line, [_cell_text(value) for value in cells]) for line, cells in values]
                    if sheet_name or any(any(row.cells) for row in rows):
                        return Sheet(rows, None)
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise ValueError(f"cannot be read as an .xlsx workbook: {error}") from None
    raise ValueError(
        f"has no sheet {sheet_name!r}; {suggestion(sheet_name, book.sheetnames)}" if sheet_name else "is empty"
    )


def _cell_text(value: object) -> str:
    if isinstance(value, datetime):  # spreadsheets store times as fractions of a day, a little off
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        return value.isoformat("seconds")
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)
