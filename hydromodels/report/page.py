"""The report: one HTML file that needs nothing else."""

import base64
import io
import os
import warnings
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from hydromodels.errors import HydroError
from hydromodels.report import plots, tables
from hydromodels.report.canvas import Results, labelled
from hydromodels.results.bid import Bid, bid_figures, bid_notes
from hydromodels.results.describe import figures, violation_lines
from hydromodels.results.files import write_file
from hydromodels.results.result import Result


def _svg(figure: Figure) -> str:
    stream = io.BytesIO()
    # Text stays text, so the browser supplies the letters that Matplotlib's own font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return base64.b64encode(stream.getvalue()).decode()


def _totals(table: pd.DataFrame) -> list[list[str]]:
    """A table that is not by period, as text under its header."""

    def text(column: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return "-" if pd.isna(value) else f"{value:.1%}" if column.endswith("_share") else f"{value:,.2f}"

    header = [str(column).replace("_mwh", ", MWh").replace("_", " ") for column in table]
    return [header, *([text(str(c), value) for c, value in row.items()] for row in table.to_dict("records"))]


def _summary(label: str, result: Result) -> dict[str, Any]:
    return {
        "heading": f"{label}: {result.status.replace('_', ' ')}, {result.seconds:.2f} s",
        "figures": figures(result),
        "broken": violation_lines(result.violations),
        "notes": result.notes,
        "totals": [_totals(table) for table in result.components.values() if "period" not in table],
    }


def report_html(results: Results) -> str:
    if isinstance(results, Bid):
        heading = f"bid: {results.status.replace('_', ' ')}, {results.seconds:.2f} s"
        summary = {"heading": heading, "figures": bid_figures(results), "notes": bid_notes(results), "totals": []}
        images = {"Bid curves": _svg(plots.bid_curves(results))} if len(results.bids) else {}
        return _rendered(results.case, None, [summary | {"broken": violation_lines(results.violations)}], images)
    found = labelled(results)
    case = getattr(results, "case", None) or next(iter(found.values())).case
    images = {}
    for heading, plot, subject in (
        ("Generation and pumping", plots.dispatch, found),
        ("Contract", plots.contract_bands, found),
        ("Components", plots.components, found),
        ("Storage", plots.storage, found),
        ("Heads", plots.heads, found),
        ("Power against flow", plots.power_flow, found),
        ("Powerhouse curves", plots.powerhouse, case),
        ("Convergence", plots.convergence, found),
        ("The river", plots.layout, case),
    ):
        with suppress(HydroError):  # a plot refuses a case that has nothing for it
            images[heading] = _svg(plot(subject))
    comparison = tables.cells(results.table) if hasattr(results, "table") else None
    return _rendered(case, comparison, [_summary(label, result) for label, result in found.items()], images)


def _rendered(case: Any, comparison: Any, summaries: list[dict[str, Any]], images: dict[str, str]) -> str:
    text = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return jinja2.Template(text, autoescape=True, trim_blocks=True).render(
        title=case.name or "Hydropower schedule", description=case.description, comparison=comparison,
        summaries=summaries, figures=images,
    )  # fmt: skip


def write_report(results: Results, path: str | os.PathLike[str]) -> None:
    """Write a self-contained HTML report of a Result, of several, or of a Comparison."""
    write_file(Path(path), report_html(results))
