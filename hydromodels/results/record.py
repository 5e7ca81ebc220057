"""The figures and tables that a result holds."""

from dataclasses import dataclass, field, fields
from importlib import metadata
from typing import Any

import pandas as pd

from hydromodels.case.schema import Case
from hydromodels.judge.violations import Violation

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
class Record:
    """The data of a `Result`."""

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
