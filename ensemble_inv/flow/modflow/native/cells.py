"""DIS and DISV, as cells and the faces between them."""

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.mesh import Mesh
from ensemble_inv.flow.modflow.native.coverage import Gap
from ensemble_inv.flow.modflow.text import number_at
from ensemble_inv.flow.nonlinear.network import Faces, Layout, layout_of


def read_layout(loaded: Loaded, gaps: list[Gap]) -> Layout:
    """The model's cells and faces. What our solver lacks for them is added to `gaps`."""
    grid = loaded.grid
    package = loaded.package("disv" if isinstance(grid, Mesh) else "dis")
    passes = loaded.array(package, "IDOMAIN") < 0 if package.has("IDOMAIN") else None
    layout = layout_of(grid, passes)
    if (layout.top <= layout.bottom).any():
        raise InputError(f"{package.path}: an active cell has no thickness. Correct BOTM.")
    return _on_mesh(layout, grid, _sides(package, grid, gaps)) if isinstance(grid, Mesh) else layout


def _on_mesh(row: Layout, mesh: Mesh, sides: Faces) -> Layout:
    """From the layout of the mesh as a single row, of which only the vertical faces are right."""
    layer, _, polygon = row.points.T
    area, is_vertical = mesh.areas[polygon], row.faces.axis == 0
    vertical = Faces(*(column[..., is_vertical] for column in row.faces))
    parts = [vertical._replace(width=area[vertical.ends[0]])]
    for nodes in row.node_of.reshape(mesh.shape[0], -1):
        faces = sides._replace(ends=nodes[sides.ends])
        parts.append(Faces(*(column[..., (faces.ends >= 0).all(axis=0)] for column in faces)))
    # Ranks, so that small cells are told apart as well as large ones.
    x, y = (np.argsort(np.argsort(along, kind="stable")) for along in mesh.nodes.T)
    step = max(1, int(np.sqrt(len(x)) / 2))
    points = np.column_stack([layer, y[polygon] // step, x[polygon] // step])
    return row._replace(points=points, area=area, faces=Faces.join(parts), strides=None)


def _sides(disv: GridData, mesh: Mesh, gaps: list[Gap]) -> Faces:
    """One layer's faces. Two polygons are joined where they list the same two vertices in turn."""
    owners, found = dict[tuple[float, ...], int](), dict[tuple[int, int], int]()
    for line in text.lines_of(disv.blocks, "CELL2D"):
        cell, count = int(number_at(line, 0)) - 1, int(number_at(line, 3))
        vertices = [number_at(line, 4 + at) for at in range(count)]
        for corner, edge in enumerate(zip(vertices, vertices[1:] + vertices[:1], strict=True)):
            if edge[0] == edge[1]:
                continue
            other = owners.setdefault(tuple(sorted(edge)), cell)  # the first cell to list it
            if other != cell:
                if (cell, other) in found and not any("edges" in gap.what for gap in gaps):
                    gaps.append(Gap("cells that share several edges", line))
                found[cell, other] = corner
    ends, corners = np.array(list(found), int).reshape(-1, 2).T, np.array(list(found.values()), int)
    start = mesh.polygons[ends[0], corners]
    side = mesh.polygons[ends[0], (corners + 1) % mesh.polygons.shape[1]] - start
    width, offsets = np.hypot(*side.T), mesh.nodes[ends] - start
    lengths = np.abs(offsets[..., 0] * side[:, 1] - offsets[..., 1] * side[:, 0]) / width
    return Faces(ends, np.full(len(width), 2), width, lengths, np.arctan2(side[:, 0], -side[:, 1]))
