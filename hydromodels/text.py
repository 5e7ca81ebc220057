"""Small pieces of wording shared by messages, tables and reports."""

import difflib
from collections.abc import Iterable
from itertools import groupby

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def suggestion(word: object, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else the choices."""
    choices = {choice.casefold(): choice for choice in known}
    if near := difflib.get_close_matches(str(word).strip().casefold(), choices, n=1):
        return f"did you mean {choices[near[0]]!r}?"
    shown = list(choices.values())
    return f"choose from {', '.join(shown[:25])}{', ...' * (len(shown) > 25)}" if shown else "there are none"


def period_ranges(periods: Iterable[int]) -> str:
    """[0, 1, 2, 7] as 'periods 0-2, 7'."""
    ordered = sorted({int(period) for period in periods})
    runs = [[p for _, p in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"period{'s' * (len(ordered) > 1)} {', '.join(spans[:8])}{', ...' * (len(spans) > 8)}"


def spreadsheet_text(cell: object) -> object:
    """Quote text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _looks_like_a_formula(cell) else cell


def from_spreadsheet_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _looks_like_a_formula(cell) else cell


def _looks_like_a_formula(cell: str) -> bool:
    return cell.lstrip("' ").startswith(FORMULA_STARTS)


def name_of(function: object) -> str:
    return getattr(getattr(function, "func", function), "__name__", repr(function))
