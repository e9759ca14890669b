"""The copy of a user's simulation that is run: it reads our K, and saves only what we read."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.deck import NAME_FILE
from ensemble_inv.flow.modflow.griddata import split_arrays
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.packages import Model, Package
from ensemble_inv.flow.modflow.running import CONCENTRATIONS, FLOWS, HEADS, array_file
from ensemble_inv.flow.modflow.text import Block, Line

NPF_FILE = "ensemble_inv.npf"
_GRIDS = ("dis", "disv")
_TIGHT = {
    "OPTIONS": [],
    "NONLINEAR": ["OUTER_DVCLOSE 1e-8", "OUTER_MAXIMUM 1000"],
    "LINEAR": ["INNER_DVCLOSE 1e-9", "INNER_MAXIMUM 500"],
}
_REPLACED = ("K", "K22", "K33")
_UNREAD_OUTPUT = ("PRINT_INPUT", "PRINT_FLOWS", "SAVE_FLOWS", "OBS6")


def write_copy(
    loaded: Loaded,
    folder: Path,
    replaced: Mapping[Package, str],
    saves_transport: bool,
    gauged: Collection[Package] = (),
    is_tight: bool = False,
) -> None:
    """Write the simulation into `folder`, but for the files that each run writes.

    `replaced` has the files of scaled packages, and `gauged` the packages whose flows are read.
    With `is_tight`, the solver gets tight criteria, and the iterations to meet them.
    """
    deck, flow = loaded.deck, loaded.flow_model
    deck.copy_data(folder)
    models = {model.file: model for model in loaded.models}
    grids = {one.file for model in loaded.models for one in model.packages if one.kind in _GRIDS}
    outputs = {"HEAD": HEADS, "BUDGET": FLOWS} if gauged else {"HEAD": HEADS}
    solutions = text.lines_of(deck.blocks(NAME_FILE), "SOLUTIONGROUP")
    tightened = {line.word(1) for line in solutions if is_tight and line.keyword == "IMS6"}
    for name in deck.block_files:
        blocks = deck.blocks(name)
        quieten(blocks)
        if name == NAME_FILE:
            # With CONTINUE, a run that did not converge would end as if it had.
            text.remove(blocks, "OPTIONS", ["CONTINUE"])
        elif name in tightened:
            blocks = _tightened(blocks)
        elif name in grids:
            text.add_option(blocks, "NOGRB")
        elif any(name == one.file for one in gauged):
            text.add_option(blocks, "SAVE_FLOWS")
        elif name == flow.file:
            _write_names(blocks, gauged)
            npf = {one: NPF_FILE for one in flow.packages if one.kind == "npf"}
            redirect(blocks, npf | dict(replaced))
            _save_every_step(folder, blocks, outputs)
        elif saves_transport and models.get(name) in loaded.transport:
            _save_every_step(folder, blocks, {"CONCENTRATION": CONCENTRATIONS})
        if name in models:
            text.remove(blocks, "PACKAGES", ["OBS6"])
        text.write_blocks(folder / name, blocks)


class NpfFile:
    """The user's NPF package, with conductivities read from our files."""

    def __init__(self, blocks: list[Block], models: list[Model], is_quiet: bool = True) -> None:
        arrays = split_arrays(blocks)
        kept = [line for name, lines in arrays.items() if name not in _REPLACED for line in lines]
        options = [Block(Line("BEGIN OPTIONS"), text.lines_of(blocks, "OPTIONS"))]
        if is_quiet:
            quieten(options)
        text.remove(options, "OPTIONS", ["K22OVERK", "K33OVERK"])
        if is_quiet and len(models) == 1:  # transport may need it
            text.remove(options, "OPTIONS", ["SAVE_SPECIFIC_DISCHARGE"])
        start = [text.as_text(options), "BEGIN GRIDDATA", *(line.text for line in kept)]
        self._start = "\n".join(start)

    def reading(self, arrays: Iterable[str]) -> str:
        """The package's text, which reads these arrays and no others.

        A K22 that the model lacks would not be harmless: an exchange would then need angles.
        """
        records = "".join(f"{name.upper()}\n OPEN/CLOSE {array_file(name)}\n" for name in arrays)
        return f"{self._start}\n{records}END GRIDDATA\n"


def quieten(blocks: list[Block]) -> None:
    """Remove the options that ask for output which we do not read."""
    text.remove(blocks, "OPTIONS", _UNREAD_OUTPUT)


def _tightened(solver: list[Block]) -> list[Block]:
    """Where a key comes twice, MODFLOW takes the later."""
    return [
        Block(Line(f"BEGIN {name}"), [*text.lines_of(solver, name), *map(Line, added)])
        for name, added in _TIGHT.items()
    ]


def _listed(name_file: list[Block]) -> list[Line]:
    return next(block.lines for block in name_file if block.name == "PACKAGES")


def redirect(name_file: list[Block], files: Mapping[Package, str]) -> None:
    """Have a model read some of its packages from other files."""
    lines = _listed(name_file)
    for package, file in files.items():
        lines[package.position] = lines[package.position].with_word(1, file)


def _write_names(name_file: list[Block], packages: Iterable[Package]) -> None:
    """The budget is read by name, and versions of MODFLOW differ in the names that they make up."""
    lines = _listed(name_file)
    for package in packages:
        if len(words := lines[package.position].words_before_comment) == 2:
            lines[package.position] = Line(" ".join([*words, package.name]))


def _save_every_step(folder: Path, name_file: list[Block], outputs: Mapping[str, str]) -> None:
    """Give a model our own output control in place of any that it has."""
    files = [Line(f"{what} FILEOUT {file}") for what, file in outputs.items()]
    control = [
        Block(Line("BEGIN OPTIONS"), files),
        Block(Line("BEGIN PERIOD 1"), [Line(f"SAVE {what} ALL") for what in outputs]),
    ]
    target = next(iter(outputs.values()))
    text.write_blocks(folder / f"{target}.oc", control)
    text.remove(name_file, "PACKAGES", ["OC6"])
    _listed(name_file).append(Line(f"OC6 {target}.oc"))
