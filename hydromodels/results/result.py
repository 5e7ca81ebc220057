"""The one result type."""

import html
import os
from pathlib import Path
from typing import Any

from hydromodels.results.describe import describe
from hydromodels.results.files import write_set
from hydromodels.results.record import Record
from hydromodels.results.storage import result_files, stored_fields


class Result(Record):
    """A schedule as the exact physics replays it. Without a schedule, `profit` is None and `notes` say why."""

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write summary.json, the tables and the case. An earlier set is replaced whole, or not at all."""
        write_set(Path(folder), result_files(self, Path(folder)))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "model": None}

    def __repr__(self) -> str:
        return f"<Result {self.method}: {self.status}, profit {self.profit}, {len(self.violations)} violations>"

    def __str__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(describe(self))}</pre>"


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a saved result, with the case that made it."""
    return Result(**stored_fields(Path(folder)))
