"""From a file, an instance's name or a dict to a validated case."""

import json
import os
import tomllib
import warnings
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError, create_model

import hydromodels.components  # noqa: F401  (registers their sections)
from hydromodels.case.component import REGISTRY
from hydromodels.case.encoding import decode
from hydromodels.case.horizon import Horizon
from hydromodels.case.limits import read_bytes
from hydromodels.case.schema import FORMAT, Case, section_type
from hydromodels.errors import CaseError, CaseWarning, Problem
from hydromodels.loading.advice import advise
from hydromodels.loading.changes import with_changes
from hydromodels.loading.checks import check_links, check_numbers, check_size, check_whole, named_sections
from hydromodels.loading.instances import instance_files
from hydromodels.loading.scenarios import written_out
from hydromodels.text import suggestion

Source: TypeAlias = Case | Mapping[str, Any] | str | os.PathLike[str]
Location = tuple[str | int, ...]


def load(source: Source, *, changes: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case from a TOML or JSON file, a bundled instance's name, or a dict.

    `changes` replaces values first, by dotted key: {"reservoirs.upper.inflow": 80}. None removes a key.
    Raises CaseError with every mistake found, and warns of likely slips with CaseWarning.
    """
    if isinstance(source, Case) and not changes:
        return source
    case = load_quietly(source, changes)
    label = os.fspath(source) if isinstance(source, str | os.PathLike) else "case"
    for key, cause in advise(case):
        warnings.warn(f"{label}: {key}: {cause}", CaseWarning, stacklevel=2)
    return case


def load_quietly(source: Source, changes: Mapping[str, Any] | None = None) -> Case:
    """`load` without its warnings."""
    label, original, folder = _read(source)
    raw = with_changes(original, changes or {})
    try:
        return _validate(label, raw, folder)
    except CaseError as error:
        raise CaseError(label, [*_new_assets(original, raw, error.problems), *error.problems]) from None


def load_stored(path: Path) -> Case:
    """The case of a saved result. It was checked when it was solved, and opens without the user's classes."""
    label, raw, folder = _read(path)
    return _validate(label, raw, folder, stored=True)


def _new_assets(original: Mapping[str, Any], raw: Mapping[str, Any], problems: Sequence[Problem]) -> Iterator[Problem]:
    """A change with a mistyped name makes a new asset, whose missing keys alone would be a puzzle."""
    for section in named_sections():
        before, after = original.get(section), raw.get(section)
        for name in after.keys() - before.keys() if isinstance(before, Mapping) and isinstance(after, Mapping) else ():
            if any(key.startswith(f"{section}.{name}.") and cause == "is required" for key, cause in problems):
                yield Problem(f"{section}.{name}", f"the case has no such asset; {suggestion(name, before or ())}")


def _read(source: Source) -> tuple[str, Mapping[str, Any], Path]:
    if isinstance(source, Case):
        return "case", source.to_dict(), Path()
    if isinstance(source, Mapping):
        return "case", source, Path()
    if not isinstance(source, str | os.PathLike):
        raise CaseError("case", [Problem("", f"must be a path, an instance's name or a dict, not {source!r:.40}")])
    label, bundled = os.fspath(source), instance_files()
    is_bundled = label in bundled and not os.path.isfile(label)
    path = bundled[label] if is_bundled else Path(label).expanduser()
    try:
        if not os.path.exists(path) and not path.suffix:
            raise ValueError(f"no such file or instance; {suggestion(label, bundled)}")
        guess = f"{label}: is not UTF-8, so it was read as Windows-1252: check its names, and save it as UTF-8"
        text = decode(read_bytes(path), lambda: warnings.warn(guess, CaseWarning, stacklevel=2))
        return label, _parse(text, path.suffix.lower()), Path() if is_bundled else path.parent
    except ValueError as error:
        raise CaseError(label, [Problem("", str(error))]) from None


def _parse(text: str, suffix: str) -> Mapping[str, Any]:
    is_json = suffix == ".json" or text.lstrip().startswith("{")
    try:
        raw = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise ValueError("is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(raw, dict):
        raise ValueError("must hold a table of keys")
    return raw


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} appears twice")
        table[key] = value
    return table


def _validate(label: str, raw: Mapping[str, Any], folder: Path, stored: bool = False) -> Case:
    raw = {key: value for key, value in raw.items() if key != "$schema"}
    if raw.get("format", FORMAT) != FORMAT:
        cause = (
            f"this release reads format {FORMAT}, not {raw['format']!r:.40}; a later format needs a later hydromodels"
        )
        raise CaseError(label, [Problem("format", cause)])
    try:
        grid = Horizon.model_validate(raw.get("horizon")).grid
    except ValidationError:
        grid = None  # reported below, with the rest
    if too_large := list(check_size(raw, grid.periods if grid else 1)):
        raise CaseError(label, too_large)

    context = {"grid": grid, "folder": folder, "stored": stored}
    raw, unread = written_out(raw, context) if grid and not stored else (raw, [])
    if unread:
        raise CaseError(label, unread)
    case, mistakes = _parse_case(raw, context)
    if case is not None and stored:
        return case
    problems = [Problem(_dotted(location), cause) for location, cause in mistakes]
    problems += check_links(raw)
    sound = case
    remains: Any = raw
    for _ in range(4):  # drop what is at fault, then whatever needed it, and check the numbers of the rest
        if sound is None and grid is not None:
            for location, _cause in mistakes:
                remains = _without(remains, location[: 3 if location and location[0] in named_sections() else 2])
            sound, mistakes = _parse_case(remains, context)
    if sound is not None:
        problems += check_numbers(sound, raw, whole=not problems)
    if case is not None and not problems:
        problems += check_whole(case)
    if case is not None and not problems:
        problems += _check_scenarios(case)
    if problems or case is None:
        raise CaseError(label, problems)
    return case


def scenario_cases(case: Case) -> Iterator[tuple[str, Case]]:
    """Each scenario as a case of its own."""
    base = {key: value for key, value in case.to_dict().items() if key != "scenarios"} if case.scenarios else {}
    for name, scenario in case.scenarios.items():
        try:
            yield name, load_quietly(base, scenario.changes)
        except CaseError as error:
            problems = (Problem(f"scenarios.{name}.changes.{key}".rstrip("."), cause) for key, cause in error.problems)
            raise CaseError(error.source, problems) from None


def _check_scenarios(case: Case) -> Sequence[Problem]:
    try:
        deque(scenario_cases(case), maxlen=0)
    except CaseError as error:
        return error.problems
    return ()


def _parse_case(raw: Any, context: dict[str, Any]) -> tuple[Case | None, list[tuple[Location, str]]]:
    try:
        return Case.model_validate(raw, context=context), []
    except ValidationError as error:
        return None, [(detail["loc"], detail["msg"]) for detail in error.errors()]


def _without(table: Any, location: Location) -> Any:
    """A copy that lacks the key, or that lacks its parent if the key is not there to drop."""
    if not location or not isinstance(table, Mapping) or location[0] not in table:
        return table
    key, inner = location[0], table[location[0]]
    if len(location) > 1 and isinstance(inner, Mapping) and location[1] in inner:
        return {**table, key: _without(inner, location[1:])}
    return {k: v for k, v in table.items() if k != key}


def _dotted(location: Location) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in location if part != "[key]")
    return "".join(part if part.isprintable() else repr(part)[1:-1] for part in parts).removeprefix(".")


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a case file, for editors."""
    sections: dict[str, Any] = {
        section: (section_type(kind), {} if kind.named else None)
        for section, kind in REGISTRY.items()
        if not kind.always
    }
    schema = create_model("Case", __base__=Case, __doc__=Case.__doc__, **sections).model_json_schema()
    schema["additionalProperties"] = False
    schema["properties"]["$schema"] = {"type": "string"}
    schema["$defs"]["Horizon"].pop("required")  # a list of steps implies the number of periods
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
