"""Bulk conductivity: what a permeameter would measure on a whole field."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError, RunError
from ensemble_inv.metrics.cells import CellSize, cell_sizes, sides, values_and_active

MOST_CONTRAST = 1e12
"""Beyond this, rounding swamps what the tightest cells carry."""
WIDEST_BAND = 300
"""Up to this many cells in a cross-section, a banded factor is quicker than multigrid."""
TOLERANCE, MOST_ITERATIONS = 1e-6, 500


def bulk_conductivity(
    conductivity: ArrayLike,
    axis: str = "x",
    cell_size: CellSize = 1.0,
    active: ArrayLike | None = None,
    vertical: ArrayLike | None = None,
) -> float:
    """The conductivity of a uniform field that would carry the same flow along an axis.

    Heads are fixed on the two faces across `axis`, and no water passes the others. Neighbouring
    cells are joined by harmonic means, as in the flow solver.

    Parameters
    ----------
    conductivity
        Of each cell, as ``(y, x)`` or ``(z, y, x)``. 0 is a tight cell, and NaN an inactive one.
    axis
        "x", "y" or "z".
    cell_size
        One size, or ``(dx, dy[, dz])``, each a number or one for each column, row or layer.
    active
        False in further inactive cells. The faces are those of the box around the active cells,
        and the uniform field has the same inactive cells.
    vertical
        The conductivity along z, if it differs.

    Returns
    -------
    float
        In the units of `conductivity`. NaN if no active cells join the two faces.
    """
    values, is_active = values_and_active(conductivity, active)
    if vertical is not None:
        vertical = np.asarray(vertical, float)
        if vertical.shape != values.shape:
            raise InputError(f"vertical has shape {vertical.shape}. Give it as {values.shape}.")
    return Permeameter(is_active, axis, cell_size).measure(values, vertical)


class Permeameter:
    """Measures `bulk_conductivity` for many fields on the same cells."""

    def __init__(self, active: np.ndarray, axis: str, cell_size: CellSize) -> None:
        from scipy import ndimage

        names = "xyz"[: active.ndim]
        if axis not in tuple(names):
            raise InputError(f"axis = {axis!r}: choose from {', '.join(names)}.")
        if not active.any():
            raise InputError("No cell is active, so there is no conductivity to measure.")
        self._axis = active.ndim - 1 - names.index(axis)
        self._box = ndimage.find_objects(active.view(np.uint8))[0]
        self._active = active[self._box]
        sizes = cell_sizes(cell_size, active.shape)
        volumes = math.prod(sizes, start=np.ones(active.shape))
        # From a cell's centre to a face, for a conductivity of 1: the area over half the length.
        self._halves = [(2 * volumes / size**2)[self._box] for size in sizes]
        if self._active.all():
            length = sizes[self._axis].ravel()[self._box[self._axis]].sum()
            self._uniform_flow = float(volumes[self._box].sum() / length**2)
        else:
            self._uniform_flow = _flow(self._halves, self._active, self._axis)

    def measure(self, conductivity: np.ndarray, vertical: np.ndarray | None = None) -> float:
        """The bulk conductivity. Inactive cells may hold anything."""
        if not self._uniform_flow:
            return math.nan
        along = [np.asarray(conductivity[self._box], float)] * conductivity.ndim
        if vertical is not None and conductivity.ndim == 3:
            along[0] = vertical[self._box]
        used = np.concatenate([along[0][self._active], along[-1][self._active]])
        if not (np.isfinite(used) & (used >= 0)).all():
            raise InputError("A conductivity is negative or not finite. Give no logarithms.")
        if used.max() > MOST_CONTRAST * used[used > 0].min(initial=np.inf):
            raise InputError(
                f"The conductivities differ by over {MOST_CONTRAST:g} times. Give tight cells 0."
            )
        if ((along[0] > 0) != (along[-1] > 0))[self._active].any():
            raise InputError("vertical must be 0 in the tight cells, and only there.")
        halves = [half * own for half, own in zip(self._halves, along, strict=True)]
        return _flow(halves, self._active & (along[0] > 0), self._axis) / self._uniform_flow


def _flow(halves: list[np.ndarray], conducts: np.ndarray, axis: int) -> float:
    """The flow under a head of 1 on the first face across `axis`, and of 0 on the last."""
    wet = conducts if conducts.all() else _joining(conducts, axis)
    if not wet.any():
        return 0.0
    # With the longest axis first, the matrix has its narrowest band.
    order = sorted(range(wet.ndim), key=lambda one: -wet.shape[one])
    wet, axis = wet.transpose(order), order.index(axis)
    resistances = [1 / np.where(wet, halves[one].transpose(order), 1.0) for one in order]
    inlet, outlet = np.zeros((2, *wet.shape))
    for face, end in ((inlet, 0), (outlet, -1)):  # the conductances to the two fixed heads
        np.moveaxis(face, axis, 0)[end] = wet.take(end, axis) / resistances[axis].take(end, axis)
    diagonal = inlet + outlet + ~wet  # a cell that carries nothing gets the equation head = 0
    links = {}
    for one, resistance in enumerate(resistances):
        if wet.shape[one] > 1:
            before, after = sides(one)
            link = np.zeros(wet.shape)
            link[before] = (wet[before] & wet[after]) / (resistance[before] + resistance[after])
            diagonal += link
            diagonal[after] += link[before]
            stride = math.prod(wet.shape[one + 1 :])
            links[stride] = link.ravel()[:-stride]
    solve = _solve_banded if max(links, default=0) <= WIDEST_BAND else _solve_iteratively
    heads = solve(diagonal.ravel(), links, inlet.ravel())
    # Under a drop of 1 the flow equals the power lost, whose error is the square of the heads'.
    power = (inlet.ravel() * (1 - heads) ** 2 + outlet.ravel() * heads**2).sum()
    for stride, link in links.items():
        power += (link * (heads[stride:] - heads[:-stride]) ** 2).sum()
    return float(power)


def _joining(conducts: np.ndarray, axis: int) -> np.ndarray:
    """The cells of the bodies that reach both faces. No other carries water."""
    from scipy import ndimage

    labels = ndimage.label(conducts)[0]
    return conducts & np.isin(labels, np.intersect1d(labels.take(0, axis), labels.take(-1, axis)))


def _solve_banded(
    diagonal: np.ndarray, links: dict[int, np.ndarray], inflow: np.ndarray
) -> np.ndarray:
    """`links` holds the conductances between cells that lie so many places apart."""
    from scipy import linalg

    band = np.zeros((max(links, default=0) + 1, len(diagonal)), order="F")
    band[0] = diagonal
    for stride, link in links.items():
        band[stride, :-stride] = -link
    try:
        return linalg.solveh_banded(band, inflow, overwrite_ab=True, lower=True, check_finite=False)
    except linalg.LinAlgError:
        raise RunError("The permeameter's conductances differ too much to be solved.") from None


def _solve_iteratively(
    diagonal: np.ndarray, links: dict[int, np.ndarray], inflow: np.ndarray
) -> np.ndarray:
    """Conjugate gradients with algebraic multigrid."""
    import pyamg
    from scipy import sparse

    matrix = sparse.diags(diagonal, format="csr")
    for stride, link in links.items():
        matrix -= sparse.diags([link, link], [stride, -stride], format="csr")
    hierarchy = pyamg.ruge_stuben_solver(
        matrix, CF=("RS", {"second_pass": True}), coarse_solver="splu"
    )
    precondition = hierarchy.aspreconditioner().matvec
    # Library solvers stop on the residual, which says nothing of the little that a tight field
    # carries. Each step here lowers the power by a known amount, so stop on that.
    heads, residual = np.zeros(len(inflow)), inflow.copy()
    direction = precondition(residual)
    product = residual @ direction
    for _ in range(MOST_ITERATIONS):
        pushed = matrix @ direction
        step = product / (direction @ pushed)
        heads += step * direction
        residual -= step * pushed
        smoothed = precondition(residual)
        product, previous = residual @ smoothed, product
        if product <= 0 or step * previous <= TOLERANCE * abs(inflow @ (1 - heads)):
            return heads
        direction = smoothed + product / previous * direction
    raise RunError(f"The permeameter's heads did not converge in {MOST_ITERATIONS} steps.")
