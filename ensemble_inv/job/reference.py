"""Write the job reference and the JSON Schema from the models: ``make reference``."""

import ast
import functools
import inspect
import json
import re
import sys
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema

from ensemble_inv.core.priors import Prior
from ensemble_inv.core.settings import Settings
from ensemble_inv.flow.settings import Period
from ensemble_inv.job.model import Job
from ensemble_inv.job.tables.sources import GridSource, TableSource

OPENING = """\
# Job reference

Generated from the code by `make reference`. [job.schema.json](job.schema.json) has the same for
editors. Paths are relative to the job file. Every file may be given as a path, or as a table with
further keys: see [a grid file](#a-grid-file) and [a table file](#a-table-file). A number
that is not known may be given as [a prior](#a-prior), where its key says so. In Python, an array
may stand for a grid file, and a data frame for a table file.
[Terms](terms.md) explains the words.

*Length* and *time* are your own units, the same throughout the job: with metres and days,
length/time is m/d. *Mass* is in any unit, which concentrations then share. *Misfit* is a sum of
squared residuals, each divided by its sigma. A key with no unit is a count, a share, a factor or
no number.
"""
_USED_THROUGHOUT: dict[type[Settings], str] = {
    Prior: "A prior",
    GridSource: "A grid file",
    TableSource: "A table file",
}


@functools.cache
def _docstrings(model: type) -> dict[str, str]:
    """The text under each key. Pydantic could collect these, but would slow every start by it."""
    found = {}
    for own in reversed(model.__mro__):
        if not issubclass(own, Settings):
            continue
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(own))).body[0]
        for statement, following in pairwise(definition.body):
            match statement, following:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = inspect.cleandoc(text)
    return found


class _WithDocstrings(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> dict[str, Any]:
        written, model = super().model_schema(schema), schema["cls"]
        for name, field in model.model_fields.items():
            if name in _docstrings(model):
                written["properties"][field.alias or name]["description"] = _docstrings(model)[name]
        return written


def schema_text() -> str:
    schema = Job.model_json_schema(schema_generator=_WithDocstrings)
    for name, definition in schema["$defs"].items():
        if "file" in definition.get("properties", {}):  # a bare path is short for {file = path}
            schema["$defs"][name] = {"anyOf": [{"type": "string"}, definition]}
    return (
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema, indent=1)
        + "\n"
    )


def reference_text() -> str:
    # A table may come in several forms, as an image does, or belong to several methods.
    forms: dict[str, dict[type[Settings], str]] = {}
    for title, model, path in _tables(Job, "", "Top level"):
        forms.setdefault(title, {})[model] = path
    for model, title in _USED_THROUGHOUT.items():
        forms[title] = {model: ""}
    sections = [
        f"## {title}\n\n" + "\n".join(_keys_text(model, path) for model, path in own.items())
        for title, own in forms.items()
    ]
    return "\n".join([OPENING, *sections])


def _tables(
    model: type[Settings], path: str, title: str
) -> Iterator[tuple[str, type[Settings], str]]:
    """The title, model and dotted key of this table, and of each table within it."""
    yield title, model, path
    for name, field in _own_fields(model).items():
        key = _dotted(path, name)
        for inner in dict.fromkeys(_models(field.annotation)):
            if _has_own_section(inner, path):
                yield from _tables(inner, key, _brackets(key, field) + _with_name(inner))


def _dotted(path: str, name: str) -> str:
    return f"{path}.{name}" if path else name


def _brackets(key: str, field: FieldInfo) -> str:
    """The line that opens a table in a job file."""
    return f"`[[{key}]]`" if get_origin(field.annotation) is list else f"`[{key}]`"


def _with_name(model: type[Settings]) -> str:
    """The end of the title of a table that is chosen by its `name`, as a method is."""
    name = model.model_fields.get("name")
    if name is None or not _is_choice(name.annotation):
        return ""
    return f' with name = "{get_args(name.annotation)[0]}"'


def _has_own_section(model: type[Settings], parent: str) -> bool:
    if parent in ("flow.test", "geology.zone"):  # their tables are those of [flow] and [geology]
        return False
    if parent == "scenario" and model is Period:  # as in [flow]
        return False
    is_shared = model in _USED_THROUGHOUT or issubclass(model, Prior)
    return not is_shared and bool(_own_fields(model).keys() - {"file"})


def _own_fields(model: type[Settings]) -> dict[str, FieldInfo]:
    """A table's keys, without those that every file of its kind takes."""
    base = next((kind for kind in (GridSource, TableSource) if kind in model.__mro__[1:]), None)
    return {
        name: field
        for name, field in model.model_fields.items()
        if base is None or name == "file" or name not in base.model_fields
    }


def _keys_text(model: type[Settings], path: str) -> str:
    """What a table is for, and a row for each of its keys."""
    rows = [
        _row(path, name, field, _docstrings(model).get(name))
        for name, field in _own_fields(model).items()
        if not (name == "name" and _is_choice(field.annotation))  # that is in the title
    ]
    about = "" if model is Job else _on_one_line(inspect.getdoc(model)) + "\n\n"
    head = "| Key | Default | Unit | Meaning |\n|---|---|---|---|\n"
    return f"{about}{head}{''.join(rows)}"


def _row(path: str, name: str, field: FieldInfo, docstring: str | None) -> str:
    """A key's docstring may end with its unit, as in 'Unit: length/time.'"""
    meaning, _, unit = _on_one_line(docstring).partition(" Unit: ")
    if not meaning:  # the key holds a table
        key = _dotted(path, name)
        link = f"[{_brackets(key, field)}](#{key.replace('.', '')})"
        meaning = f"{_summary(_models(field.annotation))} Its keys are under {link}.".strip()
    if choices := [f"`{json.dumps(word)}`" for word in _choices(field.annotation)]:
        meaning += f" One of {', '.join(choices)}."
    return f"| `{name}` | {_default(field)} | {unit.removesuffix('.')} | {meaning} |\n"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None or field.default_factory:
        return ""
    return f"`{json.dumps(field.default)}`"


def _summary(models: list[type[Settings]]) -> str:
    """The first sentence about a table, unless it comes in several kinds."""
    if len(set(models)) != 1:
        return ""
    return re.split(r"(?<=\.) ", _on_one_line(inspect.getdoc(models[0])))[0]


def _on_one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _is_choice(annotation: Any) -> bool:
    return get_origin(annotation) is Literal


def _choices(annotation: Any) -> list[str]:
    if _is_choice(annotation):
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in _choices(part)]


def _models(annotation: Any) -> list[type[Settings]]:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models(part)]


if __name__ == "__main__":
    Path(sys.argv[1], "job-reference.md").write_text(reference_text(), encoding="utf-8")
    Path(sys.argv[1], "job.schema.json").write_text(schema_text(), encoding="utf-8")
