"""The grid: the job's own, or that of its MODFLOW model."""

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow.mesh import Mesh
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.grid import Grid
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.grid import GridTable

FINE_SHARE = 0.1
"""By default, this share of a DISV grid's cells is smaller than a cell of the geology."""
MOST_COLUMNS = 250_000


def build_grid(table: GridTable | None, flow: FlowTable | None) -> Grid:
    if flow is not None and flow.model is not None:
        if isinstance(mesh := flow.model.loaded.grid, Mesh):
            return _beneath(mesh, table or _usual_table(mesh))
        if table is not None:
            raise InputError("grid: with flow.model the grid is the model's. Remove [grid].")
        return flow.model.loaded.grid
    if table is None:
        raise InputError("The job has no [grid] table. Add one with nx and ny.")
    layout = table.model_dump(exclude={"active"})
    grid = Grid(**layout)
    if table.active is None:
        return grid
    return Grid(
        **layout, active=grid.fit(table.active.read(), f"grid.active: {table.active.label}")
    )


def _usual_table(mesh: Mesh) -> GridTable:
    """Square cells under a DISV grid, about as small as its finer cells."""
    areas = mesh.areas[mesh.in_use]
    area = max(np.quantile(areas, FINE_SHARE, method="lower"), mesh.extent.prod() / MOST_COLUMNS)
    nx, ny = (mesh.extent / np.sqrt(area)).round().clip(1).astype(int).tolist()
    return GridTable(nx=nx, ny=ny)


def _beneath(mesh: Mesh, table: GridTable) -> GridBeneath:
    """What the table leaves out follows from the box around the mesh."""
    given = table.model_fields_set
    has_other_layers = "nz" in given and table.nz != mesh.shape[0]
    wrong = {
        "nz": has_other_layers,
        "dz": "dz" in given,
        "active": table.active is not None,
        "origin": "origin" in given and len(table.origin) > 2,
    }
    for key, is_wrong in wrong.items():
        if is_wrong:
            raise InputError(
                f"grid.{key}: beneath a DISV grid, the layers and the active cells are the "
                "model's. Give only nx, ny, dx, dy and origin = [x, y]."
            )
    origin = table.origin if "origin" in given else mesh.origin[:2]
    width, height = mesh.extent + mesh.origin[:2] - mesh.to_local(*origin)
    dx = table.dx if "dx" in given else width / table.nx
    dy = table.dy if "dy" in given else height / table.ny
    return GridBeneath(mesh, table.nx, table.ny, dx, dy, origin)
