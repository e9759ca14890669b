"""A simulation's input files, found by following its name files, under names of our own.

Each file that is read or written gets a plain name in one flat folder. A copy so made runs on any
system, whatever the separators, letter case and encoding of the original's paths, and MODFLOW
never sees a path that could lead out of it.
"""

import re
import shutil
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.folder import matching_files, named_file, require_inside
from ensemble_inv.flow.modflow.text import Block, Line

NAME_FILE = "mfsim.nam"
_MAY_NAME_A_FILE = re.compile("FILEIN|FILEOUT|OPEN/CLOSE", re.IGNORECASE)
_BINARY_LISTS = ("PERIOD", "EXCHANGEDATA")
_LONGEST_NAME = 60


class Role(Enum):
    NAME_FILE = auto()
    PACKAGE = auto()
    """Any other file of blocks."""
    DATA = auto()
    """An array or a binary file. It names no other file."""
    OUTPUT = auto()


class Deck:
    """Files are read again when asked for: a large model's text is not kept."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        found = matching_files(folder, NAME_FILE) if folder.is_dir() else []
        if not found:
            raise InputError(
                f"flow.model: {folder} holds no {NAME_FILE}. Give the folder of a MODFLOW 6 "
                "simulation; older versions of MODFLOW need flow.function."
            )
        self._names = {(found[0], Role.NAME_FILE): NAME_FILE}
        self._files = {NAME_FILE: (found[0], Role.NAME_FILE)}
        self._included: set[Path] = set()
        self.last_period = float("inf")
        self.timing = self._listed_timing()
        """Our name for the TDIS file."""
        periods = text.required(
            self.blocks(self.timing), "DIMENSIONS", "NPER", self.path(self.timing)
        )
        self.last_period = text.number_at(periods, 1)
        # Reading a file adds those that it names, until no new ones turn up.
        followed: set[str] = set()
        while waiting := [name for name in self.block_files if name not in followed]:
            for name in waiting:
                self.blocks(name)
            followed.update(waiting)

    @property
    def block_files(self) -> list[str]:
        roles = (Role.NAME_FILE, Role.PACKAGE)
        return [name for name, (_, role) in self._files.items() if role in roles]

    @property
    def inputs(self) -> set[Path]:
        """Every one of the user's files that is read."""
        named = {path for path, role in self._files.values() if role is not Role.OUTPUT}
        return named | self._included

    def path(self, name: str) -> Path:
        """The user's file, for one of our names."""
        return self._files[name][0]

    def blocks(self, name: str) -> list[Block]:
        """A file's blocks, with our names for the files in them."""
        path, role = self._files[name]
        blocks = []
        for block in text.read_blocks(path):
            if block.name == "PERIOD" and text.number_at(block.begin, 2) > self.last_period:
                continue  # it is never read, so its files need not exist
            lines = [self._renamed(line, block, role) for line in self._lines(block)]
            blocks.append(Block(self._renamed(block.begin, block, Role.PACKAGE), lines))
        return blocks

    def copy_data(self, target: Path) -> None:
        """Copy the arrays and binary files into `target`, without the user's permissions."""
        for name, (path, role) in self._files.items():
            if role is Role.DATA:
                shutil.copyfile(path, target / name)

    def _listed_timing(self) -> str:
        line = text.required(self.blocks(NAME_FILE), "TIMING", "TDIS6", self.path(NAME_FILE))
        return line.word(1)

    def _lines(self, block: Block) -> list[Line]:
        """A block may keep its lines in a text file of their own."""
        lines, seen = block.lines, set()
        while lines and lines[0].keyword == "OPEN/CLOSE" and not _holds_numbers(block, lines[0]):
            if (path := named_file(self.folder, lines[0], 1)) in seen:
                raise InputError(f"{lines[0].place}: {path.name} includes itself. Correct this.")
            seen.add(path)
            lines = [*text.read_included(path), *lines[1:]]
        self._included |= seen
        return lines

    def _renamed(self, line: Line, block: Block, within: Role) -> Line:
        """The line with our names for its files. A file that is new to the deck gets one."""
        for position, role in _references(line, block.name, within):
            if role is Role.OUTPUT:
                require_inside(line, position)
                path = Path(line.word(position).replace("\\", "/"))
            else:
                path = named_file(self.folder, line, position)
            if (path, role) not in self._names:
                plain = re.sub(r"[^A-Za-z0-9_.-]", "_", path.name)[-_LONGEST_NAME:].rstrip(".")
                self._names[path, role] = name = f"{len(self._names)}_{plain}"
                self._files[name] = (path, role)
            line = line.with_word(position, self._names[path, role])
        return line


def _holds_numbers(block: Block, line: Line) -> bool:
    """Whether a block's first OPEN/CLOSE names an array of a series, or a binary list."""
    return block.name == "TIME" or (block.name in _BINARY_LISTS and line.has("(BINARY)"))


def _references(line: Line, block: str, within: Role) -> Iterator[tuple[int, Role]]:
    """The words of a line that name files."""
    if within is Role.NAME_FILE:
        if block == "OPTIONS" and line.keyword == "LIST":
            yield 1, Role.OUTPUT
            return
        if block != "OPTIONS" and line.keyword != "MXITER":
            yield 1, Role.NAME_FILE if block == "MODELS" else Role.PACKAGE
            return
    if not _MAY_NAME_A_FILE.search(line.text):
        return
    words = [word.upper() for word in line.words_before_comment]
    if words[:1] == ["OPEN/CLOSE"]:
        if block == "OPTIONS":
            raise InputError(f"{line.place}: OPEN/CLOSE must be this block's only line. Move it.")
        yield 1, Role.DATA
    elif "FILEOUT" in words[1 : len(line.words) - 1]:
        yield words.index("FILEOUT", 1) + 1, Role.OUTPUT
    elif "FILEIN" in words[1 : len(line.words) - 1]:
        at = words.index("FILEIN", 1)
        yield at + 1, Role.PACKAGE if words[at - 1].endswith("6") else Role.DATA
