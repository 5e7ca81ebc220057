"""The one result type."""

import os
from dataclasses import dataclass, field, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from hydromodels.case.schema import Case
from hydromodels.results.violations import Violation

RESULT_FORMAT = 1
TABLES = ("reservoirs", "plants", "pumps", "market", "units", "contract", "history")
_PACKAGES = ("hydromodels", "pyomo", "highspy", "cyipopt", "cyipopt-wheels", "numpy")


def installed_versions() -> dict[str, str]:
    found = {}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A schedule as the exact physics replays it. Without a schedule, `profit` is None and `notes` say why."""

    case: Case
    method: str
    status: str
    objective: float | None = None
    """The model's own; compare methods by `profit`."""
    profit: float | None = None
    profit_items: dict[str, float] = field(default_factory=dict)
    bound: float | None = None
    """No schedule that can be run earns more."""
    gap: float | None = None
    violations: list[Violation] = field(default_factory=list)
    iterations: int = 0
    seconds: float = 0.0
    in_transit: dict[str, float] = field(default_factory=dict)
    """hm³ still travelling at the end, by destination."""
    size: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=installed_versions)
    reservoirs: pd.DataFrame = field(default_factory=pd.DataFrame)
    plants: pd.DataFrame = field(default_factory=pd.DataFrame)
    pumps: pd.DataFrame = field(default_factory=pd.DataFrame)
    market: pd.DataFrame = field(default_factory=pd.DataFrame)
    units: pd.DataFrame = field(default_factory=pd.DataFrame)
    contract: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Energy delivered against energy contracted, by tariff period."""
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One row per iteration or generation."""
    model: Any = None
    """The Pyomo model that gave the schedule, holding its solution. It is neither saved nor pickled."""

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        figures = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in (*TABLES, "case", "model")}
        return {"format": RESULT_FORMAT, "name": self.case.name, **figures}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write summary.json, the tables and the case. An earlier set is replaced whole, or not at all."""
        from hydromodels.results.storage import result_files, write_set

        write_set(Path(folder), result_files(self))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "model": None}

    def __repr__(self) -> str:
        return f"<Result {self.method}: {self.status}, profit {self.profit}, {len(self.violations)} violations>"

    def __str__(self) -> str:
        from hydromodels.results.describe import describe

        return describe(self)
