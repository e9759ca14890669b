"""The command that makes a training image from sizes."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ensemble_inv.cli.options import exit_codes
from ensemble_inv.core.errors import InputError

ENDINGS = (".gslib", ".sgems")
_PREFIXES = {"channels": "channel", "lenses": "lens", "layers": "layer"}


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def image(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new .gslib file.")],
    cell_size: Annotated[str, _option("DX[,DY[,DZ]]", "10 or 10,5 for a map; 10,10,0.5 for 3-D.")],
    section: Annotated[
        bool, typer.Option("--section", help="An upright section along x. Sizes are then X,Z.")
    ] = False,
    size: Annotated[
        str | None, _option("X,Y[,Z]", "The image's lengths. Default: room for many bodies.")
    ] = None,
    channel_width: Annotated[float | None, _option("M", "Add channels this wide.")] = None,
    channel_share: Annotated[float | None, _option("SHARE", "Of the image. Default: 0.3.")] = None,
    channel_thickness: Annotated[float | None, _option("M", "Default: width / 10.")] = None,
    channel_wavelength: Annotated[float | None, _option("M", "Default: 12 widths.")] = None,
    channel_amplitude: Annotated[
        float | None, _option("M", "The swing to one side. Default: wavelength / 6.")
    ] = None,
    channel_direction: Annotated[
        float | None, _option("DEGREES", "Anticlockwise from x. Default: 0.")
    ] = None,
    channel_code: Annotated[int | None, _option("CODE", "Default: the first free from 1.")] = None,
    lens_length: Annotated[float | None, _option("M", "Add lenses this long.")] = None,
    lens_share: Annotated[float | None, _option("SHARE", "Of the image. Default: 0.15.")] = None,
    lens_width: Annotated[float | None, _option("M", "Default: length / 2.")] = None,
    lens_thickness: Annotated[float | None, _option("M", "Default: length / 20.")] = None,
    lens_direction: Annotated[
        float | None, _option("DEGREES", "Anticlockwise from x. Default: 0.")
    ] = None,
    lens_code: Annotated[int | None, _option("CODE", "Default: the next free one.")] = None,
    layer_thickness: Annotated[
        str | None, _option("M,M,...", "Add layers this thick, from the bottom up.")
    ] = None,
    layer_codes: Annotated[str | None, _option("CODE,...", "Default: 0,1,2 and so on.")] = None,
    layer_undulation: Annotated[
        float | None, _option("M", "Their rise and fall. Default: half the thinnest.")
    ] = None,
    layer_wavelength: Annotated[
        float | None, _option("M", "Default: 50 thicknesses, and at least 40 cells.")
    ] = None,
    ordered: Annotated[
        bool, typer.Option("--ordered", help="The layers come once, and do not repeat.")
    ] = False,
    background: Annotated[int | None, _option("CODE", "Between the bodies. Default: 0.")] = None,
    variation: Annotated[
        float | None, _option("FRACTION", "How much bodies differ in size. Default: 0.25.")
    ] = None,
    seed: Annotated[int | None, _option("N", "Another number gives another image.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the file and its preview if they exist.")
    ] = False,
) -> None:
    """Make a training image of channels, lenses and layers.

    Sizes are in metres, or in whatever unit your model has. A preview is drawn beside FILE.

    \b
    ensemble-inv image map.gslib --cell-size 10 --channel-width 50 --lens-length 120
    ensemble-inv image beds.gslib --cell-size 5,0.25 --section --layer-thickness 2,1
    """
    with exit_codes():
        preview = _preview_path(file, force)
        steps = _cell_size(cell_size, section)
        given = {
            "channels": _given(
                width=channel_width,
                share=channel_share,
                thickness=channel_thickness,
                wavelength=channel_wavelength,
                amplitude=channel_amplitude,
                direction=channel_direction,
                code=channel_code,
            ),
            "lenses": _given(
                length=lens_length,
                share=lens_share,
                width=lens_width,
                thickness=lens_thickness,
                direction=lens_direction,
                code=lens_code,
            ),
            "layers": _given(
                thickness=_numbers("--layer-thickness", layer_thickness),
                codes=_numbers("--layer-codes", layer_codes, int),
                undulation=layer_undulation,
                wavelength=layer_wavelength,
                repeat=False if ordered else None,
            ),
        }
        if not any(given.values()):
            raise InputError(
                "Say what the image holds: --channel-width, --lens-length or --layer-thickness."
            )
        tables = _given(
            **given,
            background=background,
            variation=variation,
            size=_numbers("--size", size),
            seed=seed,
        )
        _make(file, preview, tables or {}, steps)


def _make(file: Path, preview: Path, tables: dict[str, Any], steps: dict[str, float]) -> None:
    from pydantic import ValidationError

    from ensemble_inv.job.text.reading import Origin, explain
    from ensemble_inv.mps import object_image
    from ensemble_inv.mps.objects.sizes import Sizes

    try:
        sizes = Sizes.model_validate(tables)
        values, notes = object_image(sizes, steps)
    except ValidationError as error:
        raise InputError(_with_flags(str(explain(error, tables, Origin())))) from None
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None

    from ensemble_inv.cli.preview import draw_preview, facies_names, print_image
    from ensemble_inv.io.gslib import write_codes

    names = facies_names(sizes)
    write_codes(file, values, [steps.get(axis, 1.0) for axis in "xyz"])
    draw_preview(values, steps, names).savefig(preview, dpi=120)
    print_image(file, preview, values, steps, names, tables, list(map(_with_flags, notes)))


def _preview_path(file: Path, force: bool) -> Path:
    if file.suffix.lower() not in ENDINGS:
        raise InputError(f"{file}: the image is written as GSLIB text. End its name in .gslib.")
    if not file.parent.is_dir():
        raise InputError(f"{file}: there is no folder {file.parent}. Make it first.")
    preview = file.with_name(f"{file.stem}-preview.png")
    for path in (file, preview):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Choose another name.")
        if path.exists() and not force:
            raise InputError(f"{path} already exists. Choose another name, or add --force.")
    return preview


def _cell_size(text: str, section: bool) -> dict[str, float]:
    sizes = _numbers("--cell-size", text) or []
    if len(sizes) == 1:
        sizes = [sizes[0], sizes[0]]  # square cells
    axes = "xz" if section else "xyz"
    if len(sizes) > len(axes) or not all(0 < size < math.inf for size in sizes):
        forms = "DX,DZ for a section" if section else "DX or DX,DY for a map, or DX,DY,DZ"
        raise InputError(f"--cell-size {text}: give {forms}, each above 0.")
    return dict(zip(axes, sizes, strict=False))


def _numbers(flag: str, text: str | None, kind: type = float) -> list[Any] | None:
    if text is None:
        return None
    try:
        return [kind(word) for word in re.split("[,x]", text)]
    except ValueError:
        form = "whole numbers, as in 0,1" if kind is int else "numbers, as in 10,2.5"
        raise InputError(f"{flag} {text}: write {form}.") from None


def _given(**keys: Any) -> dict[str, Any] | None:
    return {key: value for key, value in keys.items() if value is not None} or None


def _with_flags(message: str) -> str:
    """The message, with the job's keys spelt as this command's options."""
    message = re.sub(
        r"\b(channels|lenses|layers)\.([a-z]+)(\.\d+)?",
        lambda key: f"--{_PREFIXES[key[1]]}-{key[2]}",
        message,
    )
    return re.sub(r"(?m)^(size|seed|variation|background)(\.\d+)?:", r"--\1:", message)
