"""Results on disk."""

import io
import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from hydromodels.case.encoding import decode
from hydromodels.case.schema import Case
from hydromodels.errors import HydroError
from hydromodels.loading.cases import load_quietly
from hydromodels.results.files import csv_text
from hydromodels.results.record import RESULT_FORMAT, TABLES, Record
from hydromodels.text import from_spreadsheet_text

SUMMARY, CASE = "summary.json", "solved-case.json"
RESULT_FILES = (*(f"{name}.csv" for name in TABLES), CASE, SUMMARY)
_ALWAYS = ("reservoirs", "plants", "pumps", "market")
_TEXT_COLUMNS = ("reservoir", "plant", "pump", "unit", "tariff_period", "contract_band", "status")
_WHOLE_COLUMNS = ("period", "on", "iteration", "violations", "first_period")


def result_files(result: Record) -> dict[str, str | None]:
    """Each file's text. None marks a file that an earlier result may have left, and that this one lacks."""
    files: dict[str, str | None] = dict.fromkeys(RESULT_FILES)
    for name in TABLES:
        table = getattr(result, name)
        if len(table) or (name in _ALWAYS and result.profit is not None):
            files[f"{name}.csv"] = csv_text(table)
    files[CASE] = json.dumps(result.case.to_dict(), ensure_ascii=False) + "\n"
    files[SUMMARY] = json.dumps(result.summary(), ensure_ascii=False, indent=2, allow_nan=False) + "\n"
    return files


def stored_fields(folder: Path) -> dict[str, Any]:
    """The fields of a saved result."""
    path = folder / SUMMARY
    try:
        summary = json.loads(decode(path.read_bytes()))
        if summary["format"] != RESULT_FORMAT:
            raise ValueError(f"this release reads format {RESULT_FORMAT}, not {summary['format']}")
        case = load_quietly(folder / CASE)
        tables = {}
        for name in TABLES:
            path = folder / f"{name}.csv"
            if path.exists() or (name in _ALWAYS and summary["profit"] is not None):
                tables[name] = _read_table(path, case, name)
        path = folder / SUMMARY
        return {f.name: summary[f.name] for f in fields(Record) if f.name in summary} | tables | {"case": case}
    except HydroError:
        raise
    except OSError as error:
        raise HydroError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise HydroError(f"{path}: is not a saved result: {error}") from None


def _read_table(path: Path, case: Case, name: str) -> pd.DataFrame:
    table = pd.read_csv(io.StringIO(path.read_text("utf-8-sig")), dtype=str, keep_default_na=False)
    if name in _ALWAYS:
        expected = case.horizon.periods * (1 if name == "market" else len(getattr(case, name)))
        if len(table) != expected:
            raise ValueError(f"it has {len(table)} rows, and its case needs {expected}")
    for column in table.columns.drop("time", errors="ignore"):
        # Python's own float() returns every digit that was written; some pandas parsers do not.
        read = (
            from_spreadsheet_text
            if column in _TEXT_COLUMNS
            else int
            if column in _WHOLE_COLUMNS
            else lambda text: float(text or "nan")
        )
        table[column] = table[column].map(read)
    if "time" in table:
        table["time"] = case.grid.times[table["period"].to_numpy(int)]
    return table
