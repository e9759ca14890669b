"""What a number in a job stands for, whatever the order of the tables that hold it."""

import re
from typing import Any

from ensemble_inv.job.text.keys import Tables


def label_of(tables: Tables, key: str) -> str:
    """For people: ``facies.1.conductivity`` may be 'conductivity of sand'."""
    words: list[str] = []
    owners: list[str] = []
    holder: Any = tables
    for part in key.split("."):
        if isinstance(holder, dict):
            words.append(part.replace("_", " "))
            holder = holder[part]
            continue
        entry = holder[int(part)]
        if not _is_table(entry):
            words.append(f"(entry {part})")
        elif words[-1] == "facies":
            words, owners = [], [entry.get("name") or f"facies {entry['code']}"]
        elif words[-1] == "observations":
            words = []
            owners = [f"observations {part}"] if len(holder) > 1 else []
        else:
            words, owners = [], [f"{words[-1]} {_tag(entry, part)}", *owners]
        holder = entry
    what = " ".join(word for word in words if word not in ("flow", "parameters"))
    return f"{what} of {' in '.join(owners)}" if owners else what


def identity_of(tables: Tables, key: str) -> list[str]:
    """The parts of a key, with each table's position replaced by its code, name or place."""
    identity: list[str] = []
    holder: Any = tables
    for part in key.split("."):
        if isinstance(holder, dict):
            holder = holder[part]
            identity.append(part)
        else:
            holder = holder[int(part)]
            identity.append(_tag(holder, part))
    return identity


def find_keys(tables: Tables, identity: list[str]) -> dict[str, Any]:
    """The keys that have this identity here, in order, with their values; None where not set.

    There are several if tables share a name, and none if there is no table to set the key in.
    """
    found: dict[str, Any] = {"": tables}
    for wanted in identity:
        inner = {}
        for key, holder in found.items():
            if isinstance(holder, dict):
                inner[f"{key}.{wanted}"] = holder.get(wanted)
            elif isinstance(holder, list):
                for at, entry in enumerate(holder):
                    if _tag(entry, str(at)) == wanted:
                        inner[f"{key}.{at}"] = entry
        found = inner
    return {key.removeprefix("."): value for key, value in found.items()}


def _is_table(entry: Any) -> bool:
    """An entry of a list may also be a number or a prior, which has one key."""
    return isinstance(entry, dict) and len(entry) > 1


def _tag(entry: Any, position: str) -> str:
    """What tells an entry of a list from the others, wherever in the list it stands."""
    if not _is_table(entry) or "file" in entry:
        return position
    if "package" in entry:  # "RCHA", "rch6" and "rch" are one type
        package = re.sub(r"^(rch|evt)a$|^([a-z]{3})6$", r"\1\2", entry["package"].strip().lower())
        return f"{package} {entry.get('array') or ''}".strip().lower()
    for name in ("code", "name", "side"):
        if name in entry:
            return str(entry[name])
    return f"at x {entry.get('x')}, y {entry.get('y')}"
