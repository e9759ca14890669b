"""Dotted keys, such as ``flow.well.0.rate``, on a job's plain tables."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_origin

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.settings import Settings

Tables = dict[str, Any]


def as_tables(value: Any) -> Any:
    """Settings as nested dicts and lists of the keys that were given. Other objects stay."""
    if isinstance(value, Settings):
        fields = type(value).model_fields
        names = [n for n in fields if n in value.model_fields_set or _is_tag(n, fields[n])]
        given = {fields[name].alias or name: getattr(value, name) for name in names}
        return {key: as_tables(item) for key, item in given.items() if item is not None}
    if isinstance(value, Mapping):
        return {str(key): as_tables(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_tables(item) for item in value]
    return value


def _is_tag(name: str, field: Any) -> bool:
    """Whether this is the `name` that says which kind of table it is in, as a method's does."""
    return name == "name" and get_origin(field.annotation) is Literal


def assign(tables: Tables, key: str, value: Any) -> None:
    """Set a dotted key in place, or remove it if `value` is None."""
    *parents, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    holder: Any = tables
    for part in parents:
        holder, place = _step(holder, part, key)
        if isinstance(holder, dict) and place not in holder:
            if value is None:
                return
            holder[place] = {}
        if isinstance(holder[place], int | float):  # a number is becoming a prior
            holder[place] = {}
        elif not isinstance(holder[place], dict | list):  # a bare path is short for {file = path}
            holder[place] = {"file": holder[place]}
        holder = holder[place]
    holder, place = _step(holder, last, key)
    if value is not None:
        holder[place] = as_tables(value)
    elif isinstance(holder, list) or place in holder:
        del holder[place]


def _step(holder: Any, part: str, key: str) -> tuple[Any, Any]:
    """The dict or list that holds one part of a key, and the part's place in it.

    A list of one table needs no index: `flow.well.rate` then means `flow.well.0.rate`.
    """
    if isinstance(holder, dict):
        return holder, part
    if part.isdigit() and int(part) < len(holder):
        return holder, int(part)
    if not part.isdigit() and len(holder) == 1 and isinstance(holder[0], dict):
        return holder[0], part
    raise InputError(
        f"{key}: '{part}' follows a list of {len(holder)}. Say which entry you mean, counting "
        "from 0, as in flow.well.0.rate."
    )


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """``key=value`` as on the command line: a TOML value, a bare word, or nothing to remove it."""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set method.chains=8.")
        try:
            changes[key] = tomllib.loads(f"value = {text}")["value"] if text else None
        except tomllib.TOMLDecodeError:
            if text[0] in "[{\"'":
                raise InputError(
                    f"--set {assignment}: that is not a TOML value. Close the bracket or quote, "
                    "and put words in a list in double quotes."
                ) from None
            changes[key] = text
    return changes


def find_line(text: str, key: Sequence[str]) -> int | None:
    """The line of a TOML text that sets a key, or else opens the nearest table around it."""
    table: list[str] = []
    counts: dict[str, int] = {}  # for each [[list]] of tables, the index of its latest entry
    best, best_depth = None, 0
    for number, line in enumerate(text.splitlines(), 1):
        if header := re.match(r"\s*(\[\[?)([\w.\-\" ]+)\]", line):
            names, table = _parts(header[2]), []
            if header[1] == "[[":
                counts[".".join(names)] = counts.get(".".join(names), -1) + 1
            for depth, name in enumerate(names, 1):
                entry = counts.get(".".join(names[:depth]))
                table += [name] if entry is None else [name, str(entry)]
            path = table
        elif setting := re.match(r"\s*([\w.\-\" ]+)=", line):
            path = table + _parts(setting[1])
        else:
            continue
        depth = min(len(path), len(key))
        if path[:depth] == list(key[:depth]) and depth > best_depth:
            best, best_depth = number, depth
    return best


def _parts(dotted: str) -> list[str]:
    return [part.strip(' "') for part in dotted.split(".")]
