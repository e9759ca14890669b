"""From a job file to its tables, and from pydantic's complaints to plain messages."""

import logging
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ensemble_inv import io
from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.priors import Prior
from ensemble_inv.job.text.keys import Tables, find_line

MAX_BYTES = 10_000_000


@dataclass(frozen=True)
class Origin:
    """Where a job came from, so that paths can be resolved and errors placed."""

    folder: Path = field(default_factory=Path)
    name: str = ""
    text: str = ""
    changed: frozenset[str] = frozenset()
    """Keys that were set after the file was read."""

    def place(self, key: str) -> str:
        """The start of a message about a dotted key."""
        if any(f"{key}.".startswith(f"{changed}.") for changed in self.changed):
            return f"{self.name}, as changed: " if self.name else ""
        line = find_line(self.text, key.split(".")) if key else None
        if line:
            return f"{self.name}, line {line}: "
        return f"{self.name}: " if self.name else ""

    def locate(self, error: InputError) -> InputError:
        """Add the job file, and its line if the message opens with a key."""
        opening = re.match(r"([a-z_]+(?:\.\w+|\[\d+\])*)[: ]", str(error))
        key = re.sub(r"\[(\d+)\]", r".\1", opening[1]) if opening else ""
        return InputError(f"{self.place(key)}{error}")


def read_tables(path: Path) -> tuple[Tables, Origin]:
    """Parse a job file."""
    if not path.is_file():
        hint = f"Did you mean {path / 'job.toml'}?" if (path / "job.toml").is_file() else ""
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"The job file {path} {problem}. {hint or 'Check the path.'}")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is too large for a job file. Give the .toml file.")
    notes: list[str] = []
    text = io.decode_text(path, notes=notes)
    for note in notes:
        logging.getLogger("ensemble_inv").warning(note)
    try:
        return tomllib.loads(text), Origin(path.absolute().parent, str(path), text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        quoted = f"\n    {line[:200]}\n" if line else " "
        raise InputError(f"{path} is not valid TOML: {error}.{quoted}{_advice(line)}") from None


def _advice(line: str) -> str:
    if "\\" in line:
        return "Write Windows paths with / or in 'single quotes'."
    if re.search("[\u2018-\u201e]", line):
        return 'Replace the curly quotes with straight ones (").'
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "Write decimals with a point."
    if re.search(r"=\s*[-+]?(\.\d|\d+\.(?!\d))", line):
        return "A decimal point needs a digit on each side, as in 0.5 or 1.0e-3."
    if "\u00a0" in line:
        return "The line holds a no-break space: retype its spaces."
    return 'Lines are [table] or key = value, once each, with text in "quotes".'


def explain(error: ValidationError, tables: Tables, origin: Origin) -> InputError:
    """One line for each faulty key."""
    faults: dict[str, list[Mapping[str, Any]]] = {}
    for fault in filter(_may_be_meant, error.errors(include_url=False)):
        faults.setdefault(_dotted(fault, tables), []).append(fault)
    problems = {key: _problems_of_key(own) for key, own in faults.items()}
    # Where a key takes several forms, the form that got furthest is the one that was meant.
    deepest = [key for key in problems if not any(k.startswith(f"{key}.") for k in problems)]
    lines = []
    for key in deepest[:10]:
        opening = origin.place(key) + (f"{key}: " if key else "")
        lines.append((opening + "; or ".join(problems[key])).rstrip("."))
    return InputError("\n".join(line if line.endswith("?") else f"{line}." for line in lines))


def _may_be_meant(fault: Mapping[str, Any]) -> bool:
    """A key that takes a map or a prior was not meant as a map, if it has a prior's keys."""
    given = fault["input"]
    is_prior = isinstance(given, dict) and given and given.keys() <= Prior.model_fields.keys()
    is_of_map = any("GridSource" in str(part) for part in fault["loc"])
    return not (is_prior and is_of_map and fault["loc"][0] == "flow")


def _problems_of_key(faults: list[Mapping[str, Any]]) -> list[str]:
    """What is wrong with one key, without the complaints of forms that were plainly not meant."""
    given = faults[0]["input"]
    is_numbers = isinstance(given, list) and all(type(one) in (int, float) for one in given)
    is_pair = is_numbers and len(given) == 2
    if is_pair and any("Prior" in str(fault["loc"][-1]) for fault in faults):
        return [f"is one number or a prior. For a range, write {{ uniform = {given} }}"]
    relevant = [
        fault
        for fault in faults
        if fault["type"] not in ("key", "model_type", "float_type", "list_type")
        or "Did you mean" in fault["msg"]
    ]
    return list(dict.fromkeys(map(_wording, relevant or faults)))


def _dotted(fault: Mapping[str, Any], tables: Any) -> str:
    """pydantic's location without the names of union members."""
    parts = []
    for part in fault["loc"]:
        in_table = isinstance(tables, dict) and part in tables
        if in_table or (isinstance(tables, list) and isinstance(part, int) and part < len(tables)):
            parts.append(part)
            tables = tables[part]
    if fault["type"] == "missing":
        parts.append(fault["loc"][-1])
    elif fault["type"] == "key":
        parts.append(fault["ctx"]["key"])
    elif fault["type"].startswith("union_tag"):
        parts.append("name")
    return ".".join(map(str, parts))


def _wording(fault: Mapping[str, Any]) -> str:
    kind, context, given = fault["type"], fault.get("ctx", {}), fault["input"]
    if kind in ("missing", "union_tag_not_found"):
        return "is missing. Add it"
    if kind == "union_tag_invalid":
        known = re.findall(r"'([^']*)'", context["expected_tags"])
        return f"'{context['tag']}' is not known. {suggest(context['tag'], known)}"
    if kind == "list_type" and isinstance(given, dict):
        return "is a list of tables. Open each with double brackets, [[like.this]]"
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return "should be one table, opened with single brackets"
    if kind in ("value_error", "key"):
        return str(fault["msg"]).removeprefix("Value error, ")
    shown = "" if isinstance(given, dict) else f", not {given!r:.60}"
    return f"{fault['msg'].removeprefix('Input ')}{shown}"
