"""The pixels of a TIFF, and what its tags say of them."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ensemble_inv.core.errors import InputError, import_extra
from ensemble_inv.io.georeference import Transform
from ensemble_inv.io.raw import is_marked_missing, require_possible
from ensemble_inv.io.sidecars import Sidecars

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

_RASTER_TYPE_KEY, _PIXEL_IS_POINT = 1025, 2
_UNCOMPRESSED = 1
_UNTURNED = (1, 4)  # orientations: the first row at the top, or at the bottom
_OPAQUE = (255, 32767, 65535)


class TiffImage(NamedTuple):
    pixels: np.ndarray
    """Its axes are (page, row, column, band)."""
    visible: np.ndarray
    """False where a pixel is transparent or masked. Its axes are (page, row, column)."""
    nodata: float | None
    transform: Transform | None
    notes: list[str]


def read_image(path: Path, file: "TiffFile", keep_opacity: bool) -> TiffImage:
    if not _is_whole(file):
        raise InputError(f"{path} is cut short or damaged. Copy or save it again.")
    page, sidecars = file.pages.first, Sidecars(path)
    # In the order in which GDAL looks.
    transform = (
        sidecars.auxiliary_transform()
        or _tagged_transform(path, page)
        or sidecars.world_transform()
    )
    nodata = sidecars.nodata()
    if nodata is None and "GDAL_NODATA" in page.tags:
        nodata = float(page.tags["GDAL_NODATA"].value.replace(",", "."))
    notes = sidecars.notes + _unused_tags(path, page, is_placed=transform is not None)
    pixels = _pixels(path, file, notes)
    visible = np.ones(pixels.shape[:-1], bool)
    if _has_opacity(page, pixels):
        visible &= pixels[..., -1] != 0
        pixels = pixels if keep_opacity else pixels[..., :-1]
    for series in file.series:
        if series.keyframe.is_mask and series.shape == pixels.shape[1:3]:
            visible &= series.asarray() != 0
    return TiffImage(pixels, visible, nodata, transform, notes)


def _unused_tags(path: Path, page: "TiffPage", is_placed: bool) -> list[str]:
    notes = []
    if page.tags.valueof("Orientation", 1) not in _UNTURNED:
        notes.append(
            f"{path.name} has an Orientation tag that turns or mirrors it, which is not applied. "
            "To apply it, save the file with the pixels themselves turned."
        )
    if not is_placed and "ModelTiepointTag" in page.tags:
        notes.append(
            f"{path.name} is placed only by control points, which are not used: its first row is "
            "taken for the south. To use them, warp it to north-up, as gdalwarp does."
        )
    return notes


def _is_whole(file: "TiffFile") -> bool:
    """tifffile passes over the pages that a file has lost, and fills lost tiles with 0."""
    link_at = file.pages.next_page_offset
    if not file.pages or link_at is None:
        return False
    file.filehandle.seek(link_at)
    ends_the_chain = file.filehandle.read(file.tiff.offsetsize) == bytes(file.tiff.offsetsize)
    last = file.pages[-1]
    pieces = min(len(last.dataoffsets), len(last.databytecounts))
    return ends_the_chain and pieces >= math.prod(last.chunked)


def _pixels(path: Path, file: "TiffFile", notes: list[str]) -> np.ndarray:
    """The image as ``(page, row, column, band)``, without its overviews and masks."""
    first = file.pages.first
    if first.compression != _UNCOMPRESSED:
        _require_codec(path, first)
    series = [one for one in file.series if not (one.keyframe.is_reduced or one.keyframe.is_mask)]
    stack = [one for one in series if one.keyframe.shape == series[0].keyframe.shape]
    if len(stack) < len(series):
        notes.append(f"{path.name} has pages of several sizes. Only those of the first are read.")
    if len(stack) == 1:
        require_possible(path, stack[0].shape)
        values, axes = stack[0].asarray(), stack[0].axes
    else:  # pages that were saved one at a time
        key = stack[0].keyframe
        pages = [page.aspage() for page in file.pages]
        pages = [page for page in pages if page.shape == key.shape and not page.is_mask]
        require_possible(path, [len(pages), *key.shape])
        values, axes = np.stack([page.asarray() for page in pages]), "I" + key.axes
    values = np.moveaxis(values, axes.index("S"), -1) if "S" in axes else values[..., None]
    if values.ndim < 3 or sum(size > 1 for size in values.shape[:-3]) > 1:
        raise InputError(f"{path} holds an array of shape {values.shape[:-1]}. Save (z, y, x).")
    return values.reshape(-1, *values.shape[-3:])


def _require_codec(path: Path, page: "TiffPage") -> None:
    from tifffile import TIFF

    name = getattr(page.compression, "name", page.compression)
    # tifffile has Deflate, PackBits, LZMA and the predictor for integers built in.
    is_built_in = name in ("ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA") and page.predictor <= 2
    if not is_built_in:
        import_extra("imagecodecs", "formats", f"Reading {path}, compressed with {name},")
    if page.compression not in TIFF.DECOMPRESSORS:
        raise InputError(
            f"{path} has the compression {name}, which cannot be read. Save it with LZW or Deflate."
        )
    if name == "LERC" and _has_lerc_gaps(page):
        raise InputError(f"{path} has gaps that only its LERC compression marks. Save it with LZW.")


def _has_lerc_gaps(first: "TiffPage") -> bool:
    """LERC keeps missing pixels in a mask of its own, and tifffile reads them as 0."""
    imagecodecs = import_extra("imagecodecs", "formats", "Reading LERC")
    handle = first.parent.filehandle
    for page in first.parent.pages:
        keyframe = page.keyframe or first
        for index, offset in enumerate(page.dataoffsets):
            handle.seek(offset)
            segment = handle.read(page.databytecounts[index])
            mask = imagecodecs.lerc_decode(segment, masks=True)[1] if segment else None
            if mask is None:
                continue
            # The part of a tile that juts out of the image is masked too.
            row, column = keyframe.decode(None, index)[1][2:4]
            if not mask[..., : keyframe.imagelength - row, : keyframe.imagewidth - column].all():
                return True
    return False


def _has_opacity(page: "TiffPage", pixels: np.ndarray) -> bool:
    """Whether the last band says which pixels are transparent."""
    if not page.extrasamples or page.extrasamples[-1] == 0 or pixels.shape[-1] == 1:
        return False
    if not is_marked_rgb(page):
        return True
    # A fourth layer of codes gets the same mark, so the band must also look the part.
    opacity = pixels[..., -1]
    return opacity.max() in _OPAQUE and bool(np.isin(opacity, [0, opacity.max()]).all())


def is_marked_rgb(page: "TiffPage") -> bool:
    return photometric(page) in ("RGB", "YCBCR")


def photometric(page: "TiffPage") -> str:
    return getattr(page.photometric, "name", "MINISBLACK")


def unpacked(page: "TiffPage", image: TiffImage, missing: float | None) -> TiffImage:
    """Apply the scale and offset with which GDAL packs real numbers into integers."""
    if "GDAL_METADATA" not in page.tags:
        return image
    count = image.pixels.shape[-1]
    scale, offset = np.ones(count), np.zeros(count)
    for item in ElementTree.fromstring(page.tags["GDAL_METADATA"].value):
        band = int(item.get("sample", 0))
        if item.get("role") == "scale" and band < count:
            scale[band] = float(item.text or 1)
        elif item.get("role") == "offset" and band < count:
            offset[band] = float(item.text or 0)
    if (scale == 1).all() and (offset == 0).all():
        return image
    is_missing = is_marked_missing(image.pixels, image.nodata if missing is None else missing)
    pixels = np.where(is_missing, np.nan, image.pixels * scale + offset)
    return image._replace(pixels=pixels, nodata=np.nan)


def _tagged_transform(path: Path, page: "TiffPage") -> Transform | None:
    tags = page.tags
    if "ModelTransformationTag" in tags:
        x_per_column, x_per_row, _, x0, y_per_column, y_per_row, _, y0 = np.ravel(
            tags["ModelTransformationTag"].value
        )[:8]
        transform = Transform(x0, x_per_column, x_per_row, y0, y_per_column, y_per_row, path)
    elif "ModelPixelScaleTag" in tags and "ModelTiepointTag" in tags:
        width, height = tags["ModelPixelScaleTag"].value[:2]
        column, row, _, x, y = tags["ModelTiepointTag"].value[:5]
        transform = Transform(x - column * width, width, 0, y + row * height, 0, -height, path)
    else:
        return None
    if transform.checked().is_turned:
        raise InputError(f"{path} is a rotated GeoTIFF. Warp it to north-up, as gdalwarp does.")
    # After a header of four numbers, each key has four: its id, a place, a count and its value.
    keys = tags.valueof("GeoKeyDirectoryTag", ())
    values_by_key = dict(zip(keys[4::4], keys[7::4], strict=False))
    if values_by_key.get(_RASTER_TYPE_KEY) == _PIXEL_IS_POINT:
        return transform.from_centre()
    return transform
