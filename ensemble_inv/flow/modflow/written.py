"""A job's own flow set-up, solved by MODFLOW 6."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ensemble_inv.core.errors import import_extra
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.boundaries import DrainCells, RiverCells
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.flow.modflow import running
from ensemble_inv.flow.modflow.bores import BORES, LEVELS, bores_text
from ensemble_inv.flow.modflow.running import HEADS, flipped
from ensemble_inv.flow.nonlinear.setups import NEARLY_DRY, SetupNetwork
from ensemble_inv.flow.setup import Setup

_SOLVER = {
    "outer_dvclose": 1e-8,
    "outer_maximum": 100,
    "inner_dvclose": 1e-12,
    "inner_maximum": 1000,
    "rcloserecord": 1e20,  # residuals have the user's units; the change of head decides
    "relaxation_factor": 0.97,
}
_NEWTON_SOLVER = {
    "outer_dvclose": 1e-7,
    "outer_maximum": 500,
    "inner_dvclose": 1e-9,
    "linear_acceleration": "bicgstab",
    "relaxation_factor": 0.0,
    "under_relaxation": "dbd",
    "under_relaxation_theta": 0.8,
    "under_relaxation_kappa": 0.01,
    "under_relaxation_gamma": 0.0,
}


class WrittenModel(SetupModel):
    """flopy writes the simulation once; each run rewrites its arrays and lists."""

    def __init__(
        self,
        setup: Setup,
        observations: Observations,
        program: str | None = None,
        timeout: float | None = None,
    ) -> None:
        super().__init__(setup, observations)
        import_extra("flopy", "modflow", "MODFLOW 6")
        self._simulation = Simulation(self._posed(setup))
        self._runner = running.Runner(self._simulation.write, program, timeout)

    def _step_through(
        self, setup: Setup, properties: Properties, series: np.ndarray, cells: np.ndarray | None
    ) -> None:
        """MODFLOW runs once for each test."""
        arrays = self._simulation.array_files(setup, properties)
        for test, rows in zip(setup.tests, series, strict=True):
            files = arrays | self._simulation.list_files(setup, test, properties)
            folder = self._runner.run(files)
            heads = running.read_results(folder / HEADS, setup.grid.shape).values[: len(rows) - 1]
            if (network := self._nonlinear) is not None:
                in_bores = np.empty((len(heads), 0))
                if network.bores:
                    shape = (1, 1, len(network.bores))
                    in_bores = running.read_results(folder / LEVELS, shape).values
                network.require_wet_wells(setup, test, heads, in_bores[: len(heads)])
            rows[1:] = heads[:, slice(None) if cells is None else cells]


class Simulation:
    """MODFLOW's files for a set-up: those that all members share, and each one's own, by name."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._network = None if setup.is_linear else SetupNetwork(setup)

    def array_files(self, setup: Setup, properties: Properties) -> dict[str, str]:
        horizontal, vertical = properties.conductivity, properties.vertical_conductivity
        arrays = {
            "k": horizontal,
            "k33": horizontal if vertical is None else vertical,
            "ss": setup.specific_storage.reshape(horizontal.shape),
            "strt": setup.initial_head.reshape(horizontal.shape),
        }
        if setup.specific_yield is not None:
            arrays["sy"] = setup.specific_yield.reshape(horizontal.shape)
        return {running.array_file(name): running.array_text(one) for name, one in arrays.items()}

    def list_files(self, setup: Setup, test: str, properties: Properties) -> dict[str, str]:
        files = {
            running.array_file(f"{package}_{at}"): _list_text(records)
            for at in range(len(setup.periods))
            for package, records in self._lists(setup, test, at, properties.conductivity).items()
        }
        if self._network is not None and self._network.bores:
            files[BORES] = bores_text(self._network, setup, test, properties)
        return files

    def _lists(
        self, setup: Setup, test: str, period: int, conductivity: np.ndarray
    ) -> dict[str, list[tuple]]:
        """By package, a record for each of its cells."""
        wells = [
            self._records(well.cells, well.terms(period, setup.initial_head, conductivity).supply)
            for well in setup.tests[test]
            if not well.radius
        ]
        if not wells and not all(well.radius for well in setup.wells):  # a list cannot be empty
            wells = [self._records(setup.wells[0].cells[:1], 0.0)]
        beds = [one for one in setup.general if isinstance(one, DrainCells)]
        lists = {
            "chd": [self._records(one.cells, one.heads[period]) for one in setup.fixed],
            "ghb": [
                self._records(one.cells, one.heads[period], one.conductance)
                for one in setup.general
                if not isinstance(one, DrainCells)
            ],
            "riv": [
                self._records(one.cells, *one.during(period))
                for one in beds
                if isinstance(one, RiverCells)
            ],
            "drn": [
                self._records(one.cells, *one.during(period)[:2])
                for one in beds
                if not isinstance(one, RiverCells)
            ],
            "rch": [self._records(one.cells, one.rates[period]) for one in setup.recharge],
            "wel": wells,
        }
        return {package: _joined(parts) for package, parts in lists.items() if any(parts)}

    def _records(self, cells: np.ndarray, *columns: np.ndarray | float) -> list[tuple]:
        nz, ny, _ = self.setup.grid.shape
        z, y, x = np.unravel_index(cells, self.setup.grid.shape)
        places = zip((nz - 1 - z).tolist(), (ny - 1 - y).tolist(), x.tolist(), strict=True)
        values = (np.broadcast_to(column, len(cells)).tolist() for column in columns)
        return list(zip(places, *values, strict=True))

    def write(self, folder: Path) -> None:
        from flopy import mf6

        setup = self.setup
        grid, periods = setup.grid, range(len(setup.periods))
        has_table = setup.specific_yield is not None
        # MODFLOW's checks refuse a level below its cell, which the Newton form solves well.
        simulation = mf6.MFSimulation(
            sim_ws=str(folder), verbosity_level=0, nocheck=has_table or None
        )
        simulation.simulation_data.auto_set_sizes = False  # tests differ in their wells
        simulation.simulation_data.float_precision = 16
        simulation.simulation_data.float_characters = 24
        timing = [(one.length, one.steps, one.multiplier) for one in setup.periods]
        mf6.ModflowTdis(simulation, nper=len(timing), perioddata=timing)
        mf6.ModflowIms(simulation, **_SOLVER | (_NEWTON_SOLVER if has_table else {}))
        model = mf6.ModflowGwf(
            simulation,
            modelname="flow",
            newtonoptions="NEWTON UNDER_RELAXATION" if has_table else None,
        )
        edges, ones = grid.edges("z"), np.ones(grid.shape)
        mf6.ModflowGwfdis(
            model,
            nogrb=True,
            nlay=grid.shape[0],
            nrow=grid.shape[1],
            ncol=grid.shape[2],
            delr=grid.dx,
            delc=grid.dy[::-1],
            top=edges[-1],
            botm=flipped(ones * edges[:-1, None, None]),
            idomain=flipped(grid.active).astype(int),
        )
        mf6.ModflowGwfic(model, strt=running.external("strt", ones))
        mf6.ModflowGwfnpf(
            model,
            k=running.external("k", ones),
            k33=running.external("k33", ones),
            icelltype=int(has_table),
        )
        mf6.ModflowGwfsto(
            model,
            ss=running.external("ss", ones),
            sy=running.external("sy", ones) if has_table else 0.0,
            iconvert=int(has_table),
            steady_state={at: True for at in periods if setup.periods[at].steady},
            transient={at: True for at in periods if not setup.periods[at].steady},
        )
        mf6.ModflowGwfoc(model, head_filerecord=HEADS, saverecord=[("HEAD", "ALL")])
        by_test = [self._lists(setup, test, 0, ones) for test in setup.tests]
        for package, records in by_test[0].items():
            files = {
                at: {"filename": running.array_file(f"{package}_{at}"), "data": records}
                for at in periods
            }
            longest = max(len(lists[package]) for lists in by_test)
            fades = {"auto_flow_reduce": NEARLY_DRY} if has_table and package == "wel" else {}
            getattr(mf6, f"ModflowGwf{package}")(
                model, maxbound=longest, stress_period_data=files, **fades
            )
        if self._network is not None and self._network.bores:  # `list_files` replaces its file
            one_well = {
                "packagedata": [(0, 1, 0, 0, "THIEM", 1)],
                "connectiondata": [(0, 0, (0, 0, 0), 0, 0, 0, 0)],
            }
            mf6.ModflowGwfmaw(model, filename=BORES, nmawwells=1, **one_well)
        simulation.write_simulation(silent=True)


def _joined(lists: Iterable[list[tuple]]) -> list[tuple]:
    return [record for records in lists for record in records]


def _list_text(records: list[tuple]) -> str:
    """As MODFLOW reads a list, counting cells from 1."""
    return "".join(
        f"{layer + 1} {row + 1} {column + 1} {' '.join(map(repr, values))}\n"
        for (layer, row, column), *values in records
    )
