"""A package's file, with the numbers marked that a factor scales.

A list has each of its rates or conductances marked. An array has only its CONSTANT or FACTOR, and a
time series its SFAC. An auxiliary multiplier is left alone: MODFLOW applies it to our product.
"""

import re
from collections.abc import Collection, Iterator, Mapping

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.copying import quieten
from ensemble_inv.flow.modflow.deck import Deck
from ensemble_inv.flow.modflow.griddata import (
    CONTROLS,
    factor_of,
    factor_position,
    names_array,
    options_position,
)
from ensemble_inv.flow.modflow.lists import Entries
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.packages import Package
from ensemble_inv.flow.modflow.text import Block, Line, as_number, number_at, setting

STRESS = "stress"
"""What is scaled in a package that has only one thing to scale."""
COLUMNS = {"wel": 0, "rch": 0, "evt": 1, "riv": 1, "drn": 1, "ghb": 1}
"""Which value of a list is scaled, counted from the one after the cell."""
_STRESS_ARRAYS = {"rch": "RECHARGE", "evt": "RATE"}
_MARKED = re.compile("\0(.*?)\0")


class Template:
    """A file's text. Each mark stands for a number times the factor of its target."""

    def __init__(self, blocks: list[Block]) -> None:
        self._parts = _MARKED.split(text.as_text(blocks))  # plain text and marks, in turn
        self._numbers = {}
        for mark in set(self._parts[1::2]):
            target, number = mark.split(":")
            self._numbers[mark] = (target, float(number))

    @property
    def targets(self) -> set[str]:
        """Those with a number that a factor changes."""
        return {target for target, number in self._numbers.values() if number}

    def filled(self, factors: Mapping[str, float]) -> str:
        words = {
            mark: repr(number * factors[target]) for mark, (target, number) in self._numbers.items()
        }
        parts = self._parts.copy()
        parts[1::2] = [words[mark] for mark in parts[1::2]]
        return "".join(parts)


def scaled_file(package: Package) -> str:
    """The name of a package's scaled copy."""
    return f"ensemble_inv_{package.position}.{package.kind}"


def templates(
    loaded: Loaded, package: Package, targets: Collection[str], is_quiet: bool = True
) -> dict[str, Template]:
    """By file name: the package, and the time series that it scales."""
    deck = loaded.deck
    blocks, name = deck.blocks(package.file), scaled_file(package)
    if is_quiet:
        quieten(blocks)
    if package.kind == "sto":
        if varying := setting(blocks, "OPTIONS", "TVS6"):
            raise InputError(f"{varying.place}: TVS would override the scaled storage.")
        for block in blocks:
            if block.name == "GRIDDATA":
                _mark_arrays(block, {target.upper(): target for target in targets}, {})
        return {name: Template(blocks)}
    text.add_option(blocks, "SAVE_FLOWS")  # it costs nothing unless a budget is saved
    entries, series = Entries(loaded, package), dict[str, Line]()
    for block in blocks:
        if block.name != "PERIOD":
            continue
        if entries.are_arrays:
            _mark_arrays(block, {_STRESS_ARRAYS[package.kind]: STRESS}, series)
        else:
            rows, column = entries.rows(block), loaded.cell_words + COLUMNS[package.kind]
            block.lines[:] = [_marked_row(row, column, series) for row in rows]
    files = {}
    for number, (option, copy) in enumerate(_scaled_series(deck, blocks, series)):
        files[f"{name}.{number}"] = Template(copy)
        text.add_option(blocks, f"{option} FILEIN {name}.{number}")
    return files | {name: Template(blocks)}


def _mark(target: str, number: float) -> str:
    return f"\0{target}:{number!r}\0"


def _marked_row(row: Line, column: int, series: dict[str, Line]) -> Line:
    if (number := as_number(row.word(column))) is None:
        return _with_scaled_series(row, column, series)
    return row.with_word(column, _mark(STRESS, number))


def _with_scaled_series(line: Line, position: int, series: dict[str, Line]) -> Line:
    """A series may also give stages or concentrations, so a copy of it is what is scaled."""
    name = line.word(position).upper()
    series.setdefault(name, line)
    return line.with_word(position, _copy_name(name, series))


def _copy_name(name: str, series: Mapping[str, Line]) -> str:
    return f"ENSEMBLE_INV_{list(series).index(name)}"


def _mark_arrays(block: Block, targets: Mapping[str, str], series: dict[str, Line]) -> None:
    """`targets` gives the target of each array that is scaled, by its name in capitals."""
    target = None
    for at, line in enumerate(block.lines):
        if line.keyword in CONTROLS:
            if target:
                block.lines[at] = _marked_control(line, target)
        elif names_array(line):
            target = targets.get(line.keyword)
            if target and line.has("TIMEARRAYSERIES"):
                block.lines[at] = _with_scaled_series(line, 2, series)


def _marked_control(line: Line, target: str) -> Line:
    if line.keyword == "CONSTANT":
        return line.with_word(1, _mark(target, number_at(line, 1)))
    if (at := factor_position(line)) is not None:
        return line.with_word(at, _mark(target, factor_of(line)))
    at = options_position(line) - 1
    return line.with_word(at, f"{line.word(at)} FACTOR {_mark(target, 1.0)}")


def _scaled_series(
    deck: Deck, blocks: list[Block], series: Mapping[str, Line]
) -> Iterator[tuple[str, list[Block]]]:
    """For each file that holds some of `series`: its option, and a copy with new names."""
    missing = dict(series)
    for number, option in enumerate(text.lines_of(blocks, "OPTIONS")):
        if option.keyword not in ("TS6", "TAS6"):
            continue
        copy = deck.blocks(option.word(2))
        attributes = {line.keyword.rstrip("S"): line for line in text.lines_of(copy, "ATTRIBUTES")}
        names = [word.upper() for word in attributes.get("NAME", Line("")).words[1:]]
        if missing.keys().isdisjoint(names):
            continue
        missing = {name: line for name, line in missing.items() if name not in names}
        renamed = [
            _copy_name(name, series) if name in series else f"ENSEMBLE_INV_{number}_{at}"
            for at, name in enumerate(names)
        ]
        scales = [_mark(STRESS, one) for one in _scales(attributes.get("SFAC"), len(names))]
        plural = "S" if len(names) > 1 else ""
        copy[0].lines[:] = [
            Line(" ".join([f"NAME{plural}", *renamed])),
            *(line for key, line in attributes.items() if key not in ("NAME", "SFAC")),
            Line(" ".join([f"SFAC{plural}", *scales])),
        ]
        yield option.keyword, copy
    if missing:
        name, line = next(iter(missing.items()))
        raise InputError(f"{line.place}: '{name}' is neither a number nor a time series.")


def _scales(line: Line | None, count: int) -> list[float]:
    """The factor of each of `count` series, from a line SFAC, for all, or SFACS, for each."""
    if line is None:
        return [1.0] * count
    return [number_at(line, 1 + at if line.keyword == "SFACS" else 1) for at in range(count)]
