"""Open a user's MODFLOW 6 simulation, and refuse what cannot be inverted safely."""

from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.deck import Deck
from ensemble_inv.flow.modflow.discretisation import regular_grid, vertex_grid
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.packages import Model, Package, models_of
from ensemble_inv.flow.modflow.running import flipped
from ensemble_inv.flow.modflow.text import number_at
from ensemble_inv.flow.settings import Period


class Loaded:
    """A simulation with one flow model on a DIS or DISV grid. Arrays are ours: ``(z, y, x)``."""

    def __init__(self, folder: Path) -> None:
        self.deck = Deck(folder)
        self.models = models_of(self.deck)
        flows = [model for model in self.models if model.kind == "gwf"]
        if len(flows) != 1:
            raise InputError(
                f"flow.model: {folder} has {len(flows)} flow models. It must have one."
            )
        self.flow_model = flows[0]
        self._require_own_files()
        self.transport = [model for model in self.models if model.kind == "gwt"]
        for package in (one for model in self.models for one in model.packages):
            if package.kind == "disu":
                raise InputError(
                    f"flow.model: {folder} has a DISU grid, which is not supported: geology needs "
                    "layers, and cells with a place on the map. Use DIS or DISV, or flow.function."
                )
        is_mesh = self.flow_model.package("disv") is not None
        dis, npf = self.package("disv" if is_mesh else "dis"), self.package("npf")
        if npf.option("TVK6"):
            raise InputError(
                f"flow.model: {folder} uses TVK, which would override our conductivities."
            )
        self.grid = vertex_grid(dis) if is_mesh else regular_grid(dis)
        self.cell_words = 2 if is_mesh else 3
        """How many numbers give a cell in a list."""
        self.periods = self._periods()
        timing = self.deck.blocks(self.deck.timing)
        self.time_units = _word(text.setting(timing, "OPTIONS", "TIME_UNITS"))
        start = text.setting(timing, "OPTIONS", "START_DATE_TIME")
        # MODFLOW only prints it, so a blank may part the date from the hour.
        self.start_date_time = None if start is None else " ".join(start.words_before_comment[1:])
        self.length_units = _word(dis.option("LENGTH_UNITS"))

    def package(self, kind: str, model: Model | None = None) -> GridData:
        """A package of the flow model, or of `model`. Raises `InputError` if there is none."""
        model = model or self.flow_model
        if (package := model.package(kind)) is None:
            raise InputError(
                f"flow.model: {self.deck.path(model.file)} has no {kind.upper()} package. Add one."
            )
        return GridData(self.deck, package.file)

    def array(self, package: GridData, name: str) -> np.ndarray:
        """One of a package's arrays, as ``(z, y, x)``."""
        return flipped(package.read(name, self.grid.shape))

    def cell_at(self, line: text.Line, position: int) -> int:
        """Our flat index of the cell that a line gives, from one of its words on."""
        words = range(position, position + self.cell_words)
        layer, *row, column = (int(number_at(line, at)) for at in words)
        nz, ny, nx = self.grid.shape
        z, y, x = nz - layer, ny - (row[0] if row else 1), column - 1
        if not (0 <= z < nz and 0 <= y < ny and 0 <= x < nx):
            raise InputError(f"{line.place}: this cell is not in the grid. Correct it.")
        return (z * ny + y) * nx + x

    def describe_cell(self, cell: int) -> str:
        """As MODFLOW counts, such as 'layer 1, row 9, column 16'."""
        nz, ny, _ = self.grid.shape
        z, y, x = np.unravel_index(cell, self.grid.shape)
        in_plan = f"row {ny - y}, column {x + 1}" if self.cell_words == 3 else f"cell {x + 1}"
        return f"layer {nz - z}, {in_plan}"

    def _require_own_files(self) -> None:
        """MODFLOW keeps a package's file open, and stops when a second package opens it."""
        by_file: dict[str, Package] = {}
        for package in self.flow_model.packages:
            first = by_file.setdefault(package.file, package)
            if first != package:
                raise InputError(
                    f"{self.deck.path(self.flow_model.file)}: the packages {first.name} and "
                    f"{package.name} both read {self.deck.path(package.file).name}, which MODFLOW "
                    "does not allow. Give each its own file."
                )

    def _periods(self) -> list[Period]:
        """Without STO a model is steady; with it, transient until a period says otherwise."""
        storage, changes = self.flow_model.package("sto"), {}
        blocks = self.deck.blocks(storage.file) if storage else []
        for block in blocks:
            if block.name == "PERIOD" and block.lines:
                changes[number_at(block.begin, 2)] = block.lines[-1].keyword == "STEADY-STATE"
        rows = text.lines_of(self.deck.blocks(self.deck.timing), "PERIODDATA")
        if not 1 <= self.deck.last_period <= len(rows):
            raise InputError(
                f"{self.deck.path(self.deck.timing)}: NPER is {self.deck.last_period:g}, and "
                f"PERIODDATA has {len(rows)} rows. Give a row for each period."
            )
        periods, is_steady = [], storage is None
        for number, row in enumerate(rows[: int(self.deck.last_period)], 1):
            is_steady = changes.get(number, is_steady)
            length, steps, multiplier = (number_at(row, at) for at in range(3))
            if length < 0 or steps < 1 or multiplier <= 0:
                raise InputError(f"{row.place}: give a period's length, steps and multiplier.")
            # Unlike a job's own, a steady period of MODFLOW's may have no length.
            periods.append(
                Period.model_construct(
                    length=length, steps=int(steps), multiplier=multiplier, steady=is_steady
                )
            )
        return periods


def _word(option: text.Line | None) -> str | None:
    return None if option is None else option.word(1).lower()
