"""World files and GDAL's .aux.xml, which lie beside a TIFF or PNG.

As in a GIS, a broken one does not keep the image from being read. It is passed over with a note.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from xml.etree import ElementTree

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.io.georeference import Transform
from ensemble_inv.io.text import decode_text

_WORLD_ENDINGS = {".tif": ".tfw", ".tiff": ".tfw", ".png": ".pgw"}

Content = TypeVar("Content")


class Sidecars:
    """The files beside one image."""

    def __init__(self, image: Path) -> None:
        self._image = image
        self._auxiliary = image.with_name(f"{image.name}.aux.xml")
        self.notes: list[str] = []

    def files(self) -> list[Path]:
        """The files that may bear on how the image is read."""
        found = _world_files(self._image)
        # A GIS also keeps statistics there, and merely viewing a raster must not change a job.
        if self.auxiliary_transform() or self.nodata() is not None:
            found.append(self._auxiliary)
        return found

    def world_transform(self) -> Transform | None:
        read = (self._attempt(_read_world_file, path) for path in _world_files(self._image))
        transforms = [transform for transform in read if transform is not None]
        for other in transforms[1:]:
            if not np.allclose(other[:6], transforms[0][:6], rtol=1e-9, atol=1e-9):
                self.notes.append(
                    f"{transforms[0].source.name} and {other.source.name} put {self._image.name} "
                    "in different places, and the first is used. Remove the wrong one."
                )
        return transforms[0] if transforms else None

    def auxiliary_transform(self) -> Transform | None:
        return self._attempt(_read_auxiliary_transform, self._auxiliary)

    def nodata(self) -> float | None:
        return self._attempt(_read_auxiliary_nodata, self._auxiliary)

    def _attempt(self, read: Callable[[Path], Content], path: Path) -> Content | None:
        try:
            return read(path)
        except InputError as error:
            self.notes.append(f"{error} {self._image.name} is read without it.")
            return None


def _world_files(image: Path) -> list[Path]:
    """An image's world files, in the order in which GDAL looks. As on Windows, any case will do."""
    ending = image.suffix.lower()
    endings = [_WORLD_ENDINGS[ending]] if ending in _WORLD_ENDINGS else [".tfw", ".pgw"]
    endings += [f"{ending}w", ".wld", f"{ending}.wld"]
    names = [f"{image.stem}{one}".lower() for one in endings]
    found = [path for path in image.parent.iterdir() if path.name.lower() in names]
    found = [path for path in found if path.name != image.name and path.is_file()]
    found.sort(key=lambda path: (names.index(path.name.lower()), path.name))
    same_case = [path for path in found if path.name.startswith(image.stem)]
    return same_case or found


def _read_world_file(path: Path) -> Transform:
    lines = enumerate(decode_text(path).split("\n"), 1)
    words = [(line_number, word) for line_number, line in lines for word in line.split()]
    numbers = []
    for line_number, word in words[:6]:  # some programs add remarks or a size
        try:  # no program groups thousands here, so a comma is a decimal mark
            numbers.append(float(word.replace(",", ".").replace("\u2212", "-")))
        except ValueError:
            raise InputError(
                f"{path}, line {line_number}: '{word[:40]}' is not a number. Mend or remove the "
                "file."
            ) from None
    if len(numbers) < 6:
        raise InputError(
            f"{path} holds {len(numbers)} numbers, and a world file has six. Mend or remove it."
        )
    x_per_column, y_per_column, x_per_row, y_per_row, x0, y0 = numbers
    transform = Transform(x0, x_per_column, x_per_row, y0, y_per_column, y_per_row, path)
    return transform.checked().from_centre()


def _read_auxiliary_transform(path: Path) -> Transform | None:
    numbers = _auxiliary_numbers(path, "GeoTransform", 6)
    return Transform._make([*numbers, path]).checked() if numbers else None


def _read_auxiliary_nodata(path: Path) -> float | None:
    numbers = _auxiliary_numbers(path, "*/NoDataValue", 1)
    return numbers[0] if numbers else None


def _auxiliary_numbers(path: Path, element: str, count: int) -> list[float]:
    if not path.is_file() or not path.stat().st_size:
        return []
    try:
        text = ElementTree.fromstring(decode_text(path)).findtext(element)
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not XML ({error}). Mend or remove it.") from None
    if not text:
        return []
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise InputError(
            f"{path}: '{text.strip()[:80]}' is no valid {element.removeprefix('*/')}. Mend or "
            "remove the file."
        )
    return numbers
