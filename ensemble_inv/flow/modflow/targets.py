"""Which entries of which packages the target of a flow reading stands for."""

import unicodedata
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.flow.modflow.folder import readable
from ensemble_inv.flow.modflow.lists import FEATURES, STRESSES, Entries
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.observed import observed_in_package
from ensemble_inv.flow.modflow.packages import Package, packages_called
from ensemble_inv.flow.modflow.text import Line, as_number


class Part(NamedTuple):
    """One package's part of a target."""

    package: Package
    numbers: list[list[int]] | None
    """For each period, its entries, counted from 1. None for all of them."""


class Target(NamedTuple):
    parts: list[Part]
    description: str
    """What the name was taken for."""


class Targets:
    """A name is a type of package, or else a package's name, an OBS entry's, or a boundname."""

    def __init__(self, loaded: Loaded) -> None:
        self._loaded = loaded
        self._packages = [p for p in loaded.flow_model.packages if p.kind in STRESSES | FEATURES]

    @cached_property
    def _entries(self) -> dict[Package, Entries]:
        return {package: Entries(self._loaded, package) for package in self._packages}

    @cached_property
    def _observed(self) -> dict[str, list[tuple[Package, Line]]]:
        found: dict[str, list[tuple[Package, Line]]] = {}
        for package, entries in self._entries.items():
            for line in observed_in_package(self._loaded, entries.blocks):
                found.setdefault(_folded(line.word(0)), []).append((package, line))
        return found

    @cached_property
    def _boundnames(self) -> dict[Package, list[dict[str, list[int]]]]:
        """For each period, the entries that have each name."""

        def numbers_by_name(entries: Entries) -> list[dict[str, list[int]]]:
            def grouped(lines: dict[int, Line]) -> dict[str, list[int]]:
                groups: dict[str, list[int]] = {}
                for number, line in lines.items():
                    groups.setdefault(_folded(entries.boundname(line)), []).append(number)
                return groups

            return entries.by_period(grouped)

        named = {p: one for p, one in self._entries.items() if one.has_option("BOUNDNAMES")}
        return {package: numbers_by_name(entries) for package, entries in named.items()}

    @property
    def names(self) -> list[str]:
        """Every name that a target may have, in small letters."""
        packages = [name for one in self._packages for name in (one.kind, one.name)]
        bound = [name for own in self._boundnames.values() for names in own for name in names]
        return list(filter(None, dict.fromkeys([*packages, *self._observed, *bound])))

    def find(self, name: str, place: str) -> Target:
        """The target that a name stands for. `place` is the reading's file and line, for errors."""
        if whole := packages_called(name, self._packages):
            return Target([Part(one, None) for one in whole], f"all of {_listed(whole)}")
        if observed := self._observed.get(_key(name)):
            first, *others = (self._of_observation(*one, place) for one in observed)
            if any(other.parts != first.parts for other in others):
                lines = " and ".join(line.place for _, line in observed[:2])
                raise InputError(f"{place}: {name} has two meanings, in {lines}. Rename one.")
            return first
        parts = [self._with_boundname(one, _key(name)) for one in self._boundnames]
        parts = [part for part in parts if any(part.numbers or ())]
        if name and parts:
            packages = _listed([part.package for part in parts])
            return Target(parts, f"the entries with that boundname in {packages}")
        problem = f"the model has no boundary '{name}'" if name else "this flow names no target"
        raise InputError(
            f"{place}: {problem}. Give a package's type or name, a boundname, or a name from a "
            f"package's OBS file. {suggest(name, self.names[:200])}".strip()
        )

    def _with_boundname(self, package: Package, name: str) -> Part:
        return Part(package, [names.get(name, []) for names in self._boundnames.get(package, ())])

    def _of_observation(self, package: Package, line: Line, place: str) -> Target:
        if line.word(1).lower() != package.kind:
            raise InputError(
                f"{place}: {line.word(0)} is of type {line.word(1).upper()} in {line.place}. A "
                f"flow is read between the aquifer and a boundary: type {package.kind.upper()}."
            )
        if as_number(line.word(2)) is None:
            part = self._with_boundname(package, _folded(line.word(2)))
        else:
            part = Part(package, self._entries[package].by_period(self._at(package, line)))
        if not any(part.numbers or ()):
            raise InputError(
                f"{place}: {line.word(0)} ({line.place}) is no cell, reach or boundname that "
                f"{package.name.upper()} lists. Correct it, or name the whole package."
            )
        return Target([part], f"what that OBS entry names in {_listed([package])}")

    def _at(self, package: Package, line: Line) -> Callable[[dict[int, Line]], list[int]]:
        """What picks the entries that an observation gives by numbers."""
        if package.kind == "sfr":
            return lambda entries: [at for at in entries if at == as_number(line.word(2))]
        if package.kind in FEATURES:  # the budget does not number their connections
            return lambda entries: []
        loaded, cell = self._loaded, self._loaded.cell_at(line, 2)
        return lambda entries: [at for at, one in entries.items() if loaded.cell_at(one, 0) == cell]


def _folded(word: str) -> str:
    """A name in the model's files, for comparing."""
    return _key(readable(word))


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _listed(packages: list[Package]) -> str:
    return " and ".join(one.name.upper() for one in packages)
