"""Readings of a user's MODFLOW model: on its own cells, and at the places that it names."""

from dataclasses import replace

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.observed import ObservedCell, observed_cells
from ensemble_inv.flow.modflow.targets import Targets
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.io import Table
from ensemble_inv.io.columns import exact
from ensemble_inv.job.builders.places import Site, Survey


class ModelPlaces:
    """The places that a model's OBS package names. A name that the job places keeps that place."""

    def __init__(self, loaded: Loaded, survey: Survey) -> None:
        self._loaded, self._jobs_grid = loaded, survey.grid
        self._observed: dict[str, list[ObservedCell]] = {}
        for cell in observed_cells(loaded):
            if exact(cell.name) not in survey.sites:
                self._observed.setdefault(exact(cell.name), []).append(cell)
        sites = {
            key: Site(first.name, first.x, first.y, first.z)
            for key, (first, *_) in self._observed.items()
        }
        self.survey = replace(survey, grid=loaded.grid, sites=survey.sites | sites)
        """The job's survey with those places, on the model's own grid."""

    def flow_names(self) -> list[str]:
        return [exact(name) for name in Targets(self._loaded).names]

    def finish(self, readings: Observations, table: Table) -> Observations:
        """Readings that were placed by `survey`, with their cells on the job's grid."""
        both = readings.with_references()
        self._note_observed(both, table)
        grid = self._jobs_grid
        if not isinstance(grid, GridBeneath) or (readings.cell < 0).any():
            return readings
        cells, seconds = np.split(grid.cells_at(both.x, both.y, both.cell), [len(readings)])
        references = readings.reference.copy()
        for row, cell in enumerate(seconds.tolist()):
            references[row] = references[row]._replace(cell=cell)
        return replace(readings, cell=cells, reference=references)

    def _note_observed(self, readings: Observations, table: Table) -> None:
        """A row with its own x and y may still have taken its layer from the OBS package."""
        has_layers, used = self._loaded.grid.shape[0] > 1, []
        places = zip(readings.name, readings.x, readings.y, readings.z, strict=True)
        for name, (x, y, z) in {name: place for name, *place in places}.items():
            cells = self._observed.get(exact(name))
            if cells and ((cells[0].x, cells[0].y) == (x, y) or (has_layers and cells[0].z == z)):
                used.append(cells)
        for first, *others in used:
            for other in others:
                if (other.x, other.y, other.z) != (first.x, first.y, first.z):
                    raise InputError(
                        f"{table.label}: {first.name} names two cells, in {first.line.place} and "
                        f"{other.line.place}. Rename one, or give this well's own place."
                    )
        if used:
            self.survey.notes.append(
                f"{table.title}: the model's OBS package gives the cells of {len(used)} of its "
                f"wells, such as {used[0][0].name}."
            )
