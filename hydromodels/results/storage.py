"""Results on disk."""

import io
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path

import pandas as pd

from hydromodels.case.encoding import decode
from hydromodels.case.loading import load_quietly
from hydromodels.case.schema import Case
from hydromodels.errors import HydroError
from hydromodels.results.result import RESULT_FORMAT, TABLES, Result
from hydromodels.text import from_spreadsheet_text, spreadsheet_text

SUMMARY, CASE = "summary.json", "solved-case.json"
RESULT_FILES = (*(f"{name}.csv" for name in TABLES), CASE, SUMMARY)
_ALWAYS = ("reservoirs", "plants", "pumps", "market")
_TEXT_COLUMNS = ("reservoir", "plant", "pump", "unit", "tariff_period", "contract_band", "status")
_WHOLE_COLUMNS = ("period", "on", "iteration", "violations", "first_period")


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which no name can run as a spreadsheet formula."""
    texts = [column for column in table if table[column].dtype.kind == "O"]
    safe = table.assign(**{column: table[column].map(spreadsheet_text) for column in texts})
    return safe.rename(columns=spreadsheet_text).to_csv(index=False, lineterminator="\n")


def result_files(result: Result) -> dict[str, str | None]:
    """Each file's text. None marks a file that an earlier result may have left, and that this one lacks."""
    files: dict[str, str | None] = dict.fromkeys(RESULT_FILES)
    for name in TABLES:
        table = getattr(result, name)
        if len(table) or (name in _ALWAYS and result.profit is not None):
            files[f"{name}.csv"] = csv_text(table)
    files[CASE] = json.dumps(result.case.to_dict(), ensure_ascii=False) + "\n"
    files[SUMMARY] = json.dumps(result.summary(), ensure_ascii=False, indent=2, allow_nan=False) + "\n"
    return files


def check_destination(folder: Path, names: Iterable[str]) -> None:
    """Refuse a place that cannot take these files, or where they would replace someone else's.

    The last name marks a set that this package wrote.
    """
    *others, marker = names
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise HydroError(f"{nearest}: is a file, but the results need a folder")
    if not os.access(nearest, os.W_OK):
        raise HydroError(f"{nearest}: no permission to write there")
    for name in (*others, marker):
        if (folder / name).is_dir() or ((folder / name).exists() and not (folder / marker).exists()):
            raise HydroError(
                f"{folder / name}: is not from an earlier run, and would be replaced; choose another folder"
            )


def write_set(folder: Path, files: Mapping[str, str | None]) -> None:
    """Replace a set of files together. The last one leaves first and arrives last, so it vouches for the rest."""
    check_destination(folder, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".hydromodels-", dir=folder))
    except OSError as error:
        raise HydroError(f"{folder}: cannot write there: {error.strerror}") from None
    moves = [(folder / name, staging / f"{name}.earlier") for name in reversed(list(files)) if (folder / name).exists()]
    moves += [(staging / name, folder / name) for name, text in files.items() if text is not None]
    done = []
    try:
        for name, text in files.items():
            if text is not None:
                # Excel reads a CSV file as UTF-8 only if it is marked; plain ASCII needs no mark.
                marked = name.endswith(".csv") and not text.isascii()
                (staging / name).write_text(text, encoding="utf-8-sig" if marked else "utf-8")
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException as error:
        for source, target in reversed(done):
            os.rename(target, source)
        shutil.rmtree(staging)
        if isinstance(error, OSError):
            raise HydroError(
                f"{folder}: cannot write the results, and nothing was changed: {error.strerror or error}"
            ) from None
        raise
    shutil.rmtree(staging)


def write_file(path: Path, text: str) -> None:
    """Replace one file whole, or not at all."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".hydromodels-", dir=path.parent) as staging:
            (Path(staging) / "new").write_text(text, encoding="utf-8")
            os.replace(Path(staging) / "new", path)
    except OSError as error:
        raise HydroError(f"{path}: cannot be written: {error.strerror}") from None


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a saved result, with the case that made it."""
    folder = Path(folder)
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
        return Result(case, **{f.name: summary[f.name] for f in fields(Result) if f.name in summary}, **tables)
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
