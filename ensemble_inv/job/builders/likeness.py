"""What the comparison of members with their training image needs to know of a job."""

import numpy as np

from ensemble_inv.core.aquifer import NO_NOISE
from ensemble_inv.core.priors import Prior, typical
from ensemble_inv.flow.properties import ContinuousProperties
from ensemble_inv.job.builders.facies import Facies
from ensemble_inv.job.builders.inputs import Inputs
from ensemble_inv.job.tables.geology import GeologyTable, ImageSizes
from ensemble_inv.methods.likeness.findings import Likeness
from ensemble_inv.methods.likeness.measures import Materials

ASSUMED_CONTRAST = 1000.0
_KEEPING_THE_IMAGE = ("training_image", "simulator", "hard_data")
_APPLIED_TO_THE_IMAGE = ("rotation", "scale")


def build_likeness(table: GeologyTable | None, inputs: Inputs) -> Likeness | None:
    """None if the job has no training image, or nothing to measure on it."""
    geology = inputs.geology
    if table is None or geology is None or not geology.images:
        return None
    if geology.codes is None:
        materials = _continuous(inputs.facies)
    elif len(geology.codes) > 1:
        conductive = _conductive(table, inputs.facies, geology.codes)
        materials = _coded(inputs.facies, geology.codes, conductive)
    else:
        materials = None
    if materials is None:
        return None
    return Likeness(geology, inputs.grid, materials, _is_steered(table), inputs.seed)


def _is_steered(table: GeologyTable) -> bool:
    """Whether the job makes its fields differ from the image on purpose.

    Any key counts that is not known to be harmless, so that a new one raises no false warning.
    """
    for key, field in type(table).model_fields.items():
        value = getattr(table, key)
        is_harmless = (
            key in _KEEPING_THE_IMAGE
            or (key in _APPLIED_TO_THE_IMAGE and isinstance(value, int | float | list))
            or (key == "proportions" and isinstance(value, bool))
            or (key == "trend" and value == "none")
        )
        if not is_harmless and value != field.get_default(call_default_factory=True):
            return True
    return False


def _continuous(facies: Facies) -> Materials | None:
    """The conductivities of a continuous image; None if no flow model says what its values are."""
    if facies.flow is None or facies.flow.function:
        return None
    model = ContinuousProperties(facies.flow.field)

    def conductivities(field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = model.conductivity(field.astype(float), {}, NO_NOISE)
        return values, values

    return Materials(conductivities, f"The values are taken as {facies.flow.field}.", {})


def _conductive(table: GeologyTable, facies: Facies, codes: np.ndarray) -> int:
    """The most conductive facies. With no conductivities, channels made from sizes come first."""
    if not facies.conductivities:
        given = table.training_image
        shared = given if isinstance(given, list) else [given]
        for image in [*shared, *(zone.training_image for zone in table.zone)]:
            if isinstance(image, ImageSizes) and image.channels:
                code = next(iter(image.body_codes().values()))  # channels come first
                if code in codes:
                    return code
    conductive = facies.most_conductive(codes)
    assert conductive is not None
    return conductive


def _coded(facies: Facies, codes: np.ndarray, conductive: int) -> Materials:
    tables = {one.code: one for one in facies.tables}
    names = {
        code: (tables[code].name if code in tables else None) or f"facies {code}"
        for code in codes.tolist()
    }
    if names.keys() <= facies.conductivities.keys():
        own = [tables[code] for code in names]
        horizontal = [typical(one.conductivity) for one in own]
        vertical = [typical(one.vertical_conductivity or one.conductivity) for one in own]
        listed = (
            f"{along:.3g} for {name}" + (f" (vertically {up:.3g})" if up != along else "")
            for name, along, up in zip(names.values(), horizontal, vertical, strict=True)
        )
        description = f"The conductivities are {', '.join(listed)}."
        given = [value for one in own for value in (one.conductivity, one.vertical_conductivity)]
        if any(isinstance(value, Prior) for value in given):
            description += " An unknown one has its prior's median throughout."
        if any(one.variogram for one in own):
            description += " Variation within a facies is left out."
    else:
        horizontal = [1.0 if code == conductive else 1 / ASSUMED_CONTRAST for code in names]
        vertical = horizontal
        description = (
            f"Not every facies has a conductivity, so 1 is assumed for {names[conductive]}, and "
            f"{1 / ASSUMED_CONTRAST:g} elsewhere."
        )

    def conductivities(field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = np.searchsorted(codes, field)
        return np.take(horizontal, index, mode="clip"), np.take(vertical, index, mode="clip")

    return Materials(conductivities, description, names, conductive)
