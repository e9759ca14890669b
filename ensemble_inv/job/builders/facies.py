"""From the [[facies]] tables to hydraulic properties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.core.priors import typical
from ensemble_inv.core.protocols import PropertyModel
from ensemble_inv.flow.properties import ContinuousProperties, FaciesProperties, LogNormal, Material
from ensemble_inv.flow.resolving import porosity_of
from ensemble_inv.flow.transport.fields import Porosity
from ensemble_inv.grid import mean_by_cell
from ensemble_inv.job.builders.conductivities import read_conductivities
from ensemble_inv.job.builders.places import Survey, locate_rows, usable_points
from ensemble_inv.job.tables.facies import FaciesTable
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.synthetic import SyntheticSource


@dataclass(frozen=True, eq=False)
class Facies:
    """What the values of a field mean for flow."""

    tables: Sequence[FaciesTable]
    flow: FlowTable | None
    survey: Survey
    synthetic: SyntheticSource | None = None

    @property
    def conductivities(self) -> dict[int, float]:
        """The horizontal conductivity of each code that has one. A prior gives its median."""
        return {one.code: typical(one.conductivity) for one in self.tables if one.conductivity}

    def most_conductive(self, codes: np.ndarray | None) -> int | None:
        """The facies whose bodies are measured; without conductivities, the highest code."""
        if codes is None:
            return None
        return int(max(codes.tolist(), key=lambda code: (self.conductivities.get(code, 0), code)))

    def require_positive(self, values: np.ndarray, label: str) -> None:
        """Refuse continuous values of 0 or less, if they are to be conductivities as they stand."""
        flow = self.flow
        if flow and not flow.function and flow.field == "conductivity" and np.nanmin(values) <= 0:
            raise InputError(
                f"{label} has values down to {np.nanmin(values):g}, which cannot be conductivities."
                ' For logarithms set flow.field = "log10_conductivity"; for codes add [[facies]].'
            )

    def properties(self, codes: np.ndarray | None) -> PropertyModel:
        """What turns a field with these codes into conductivities. `codes` is None if
        continuous."""
        flow, tables = self.flow, self._by_code()
        if codes is None and tables:
            raise InputError(
                "facies: the image is continuous, so it has no facies. Remove [[facies]], and say "
                "what its values are with flow.field."
            )
        needs_none = (flow is None or flow.function) and not self.conductivities
        if codes is None or (needs_none and not any(one.variogram for one in self.tables)):
            return ContinuousProperties("conductivity" if flow is None else flow.field)
        if lacking := set(codes.tolist()) - self.conductivities.keys():
            code = min(lacking)
            raise InputError(
                f"facies: code {code} has no conductivity. Add [[facies]] with code = {code} and "
                "its conductivity."
            )
        materials = [self._material(tables[code]) for code in codes.tolist()]
        given = [one.vertical is not None for one in materials]
        if flow is not None and flow.model is not None and any(given) and not all(given):
            raise InputError(
                "facies: with flow.model, give vertical_conductivity for all or for none."
            )
        return FaciesProperties(materials, has_vertical=any(given))

    def porosity(self) -> Porosity:
        by_code = {
            table.code: (f"facies.{number}.porosity", typical(table.porosity))
            for number, table in enumerate(self.tables)
            if table.porosity is not None
        }
        given = self.flow.porosity if self.flow else None
        return replace(porosity_of(self.survey.grid, given), by_code=by_code)

    def require_porosity(self, codes: np.ndarray | None, user: str) -> None:
        """Refuse a job in which any of these codes lacks a porosity. `user` says what needs it."""
        if self.flow is not None and self.flow.porosity is not None:
            if (most := self.porosity().everywhere.max()) > 1:
                raise InputError(f"flow.porosity reaches {most:g}. Give shares, as 0.25 for 25 %.")
            return
        numbers = self._by_code()
        present = [] if codes is None else [numbers[c] for c in codes.tolist() if c in numbers]
        lacking = [number for number in present if self.tables[number].porosity is None]
        if len(lacking) == len(present):
            by_facies = ", or give each [[facies]] its own porosity" if present else ""
            raise InputError(
                f"flow.porosity is missing, and {user} needs it. Add it, as in porosity = 0.25"
                f"{by_facies}."
            )
        if lacking:
            raise InputError(
                f"facies.{lacking[0]}.porosity is missing, and {user} needs it. Add it, or "
                "flow.porosity for the facies that have none."
            )

    def _by_code(self) -> dict[int, int]:
        """The position of each code's table."""
        numbers: dict[int, int] = {}
        for number, table in enumerate(self.tables):
            if numbers.setdefault(table.code, number) != number:
                raise InputError(
                    f"facies.{number}.code: code {table.code} is given twice. Remove one."
                )
        return numbers

    def _material(self, number: int) -> Material:
        table, key = self.tables[number], f"facies.{number}"
        horizontal, vertical = typical(table.conductivity), typical(table.vertical_conductivity)
        return Material(key, table.code, horizontal, vertical, self._log_normal(table, key))

    def _log_normal(self, facies: FaciesTable, key: str) -> LogNormal | None:
        variogram, source, survey = facies.variogram, facies.measurements, self.survey
        lacks_variogram = variogram is None and source is not None
        is_kriged = variogram is not None and variogram.method == "kriging"
        if lacks_variogram or (is_kriged and source is None):
            raise InputError(
                f"facies: code {facies.code} has measurements without a variogram, or kriging "
                "without measurements. Give both."
            )
        if variogram is None:
            return None
        cells, logarithms = np.empty(0, int), np.empty(0)
        if source is not None:
            table, mean = survey.tables.read(source), typical(facies.conductivity)
            values = read_conductivities(table, (mean, mean))
            table, values = usable_points(survey, source, table, values)
            if (values <= 0).any():
                where = table.where(int(np.argmax(values <= 0)))
                raise InputError(
                    f"{where}: a conductivity must be above 0. Give it, not its logarithm."
                )
            cells, logarithms = mean_by_cell(locate_rows(survey, table).cells, np.log10(values))
            if self.synthetic is not None:
                logarithms = self.synthetic.array(f"{key}.measurements", len(cells))
        return LogNormal(f"{key}.variogram", survey.grid, variogram, cells, logarithms)
