"""How near fields are to a reference, and to each other."""

import numpy as np
from numpy.typing import ArrayLike

from ensemble_inv.core.errors import InputError


def jaccard_index(field: ArrayLike, reference: ArrayLike, code: int = 1) -> float:
    """How well a facies overlaps with that of a reference.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``.
    reference
        The true field, of the same shape.
    code
        The facies that is compared.

    Returns
    -------
    float
        Cells with `code` in both, over cells with it in either; NaN if neither has any.
    """
    ours, theirs = _masks(field, reference, code)
    return _share(ours & theirs, ours | theirs)


def right_and_wrong_shares(
    field: ArrayLike, reference: ArrayLike, code: int = 1
) -> tuple[float, float]:
    """How much of a facies lies where a reference has it.

    Parameters
    ----------
    field
        Facies codes, as ``(y, x)`` or ``(z, y, x)``.
    reference
        The true field, of the same shape.
    code
        The facies that is compared.

    Returns
    -------
    tuple
        Of the field's cells with `code`, the shares with and without it in the reference.
    """
    ours, theirs = _masks(field, reference, code)
    return _share(ours & theirs, ours), _share(ours & ~theirs, ours)


def average_absolute_error(members: ArrayLike, reference: ArrayLike) -> float:
    """AAE of Li et al. (2013): the mean of ``abs(member - reference)`` over members and cells.

    Parameters
    ----------
    members
        Fields along a first axis. With codes 0 and 1, the result is the share of wrong cells.
    reference
        The true field. Cells that are NaN are left out.

    Returns
    -------
    float
        In the fields' unit.
    """
    fields = np.asarray(members)
    truth = _shaped_like(fields[0], np.asarray(reference, dtype=float))
    return float(np.mean([np.nanmean(np.abs(field - truth)) for field in fields]))


def average_ensemble_spread(members: ArrayLike) -> float:
    """AES of Li et al. (2013): the variance between members, averaged over the cells.

    Parameters
    ----------
    members
        Fields along a first axis. Cells that are NaN are left out.

    Returns
    -------
    float
        In the square of the fields' unit.
    """
    return float(np.nanmean(np.asarray(members).var(axis=0)))


def _masks(field: ArrayLike, reference: ArrayLike, code: int) -> tuple[np.ndarray, np.ndarray]:
    ours = np.asarray(field)
    return ours == code, _shaped_like(ours, np.asarray(reference)) == code


def _shaped_like(field: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The reference in the field's shape. They may differ only in axes of one cell."""
    if field.squeeze().shape != reference.squeeze().shape:
        raise InputError(f"A field has shape {field.shape}, and the reference {reference.shape}.")
    return reference.reshape(field.shape)


def _share(part: np.ndarray, whole: np.ndarray) -> float:
    return float(part.sum() / whole.sum()) if whole.any() else float("nan")
