"""`preview`."""

from functools import partial
from pathlib import Path

from hsisr_cli import values
from hsisr_cli.errors import UsageError
from hsisr_cli.io import ReadOptions, check_output
from hsisr_cli.io.guards import PathLike, guarding_files
from hsisr_cli.pipeline.opening import Image, as_source
from hsisr_cli.pipeline.options import BandChoice, find_chosen
from hsisr_cli.plotting.figures import gallery, save_figure
from hsisr_cli.raster import Array, Source
from hsisr_cli.raster.colour import INFRARED_COLOUR, TRUE_COLOUR, colour_bands, stretch, thin

_PANEL_INCHES, _MOST_COLUMNS = 4.5, 4
_LONGEST_SIDE, _GLIMPSE_SIDE = 600, 8


@guarding_files
def preview(
    *images: Image,
    output: PathLike,
    colour: str = "true",
    bands: BandChoice | None = None,
    variable: str | None = None,
    axes: str | None = None,
    nodata: float | None = None,
    overwrite: bool = False,
) -> None:
    """Draw images side by side. Those with the same bands share one scale of colours.

    Args:
        images: Paths, Cubes or arrays, of any size. Large ones are sampled.
        output: A `.png` or `.pdf` file.
        colour: `"true"`, or `"false"` for near infrared, red and green. The other is used if an
            image lacks those wavelengths.
        bands: Three bands to show as red, green and blue, or one as grey, as in `"30,20,10"`.
        variable: With `axes` and `nodata`, as in `read`.

    Examples:
        >>> hsisr.preview("lr.tif", "hr.tif", output="pair.png", colour="false")
    """
    is_true = values.checked("colour", colour, values.one_of("true", "false")) == "true"
    if not images or Path(output).suffix.lower() not in (".png", ".pdf", ""):
        raise UsageError("Give one or more images, and an output that ends in .png or .pdf.")
    check_output(output, overwrite=overwrite)
    reading = ReadOptions(variable, axes, nodata, "--")
    sources = [as_source(image, "previewed", reading) for image in images]
    panels: dict[str, Array] = {}
    scales: dict[object, tuple[list[int], Array]] = {}
    for number, source in enumerate(sources, 1):
        kind = source.shape[2], source.metadata.wavelengths
        shown = scales[kind][0] if kind in scales else _choose(source, bands, is_true)
        channels = thin(source, _LONGEST_SIDE, shown)
        like = scales.setdefault(kind, (shown, channels))[1]
        label = _label(source, shown)
        panels[f"{number}: {label}" if label in panels else label] = stretch(channels, like)
    width = _PANEL_INCHES * min(len(panels), _MOST_COLUMNS)
    draw = partial(gallery, panels, width=width, most_columns=_MOST_COLUMNS, largest=_PANEL_INCHES)
    save_figure(draw, Path(output))


def _choose(source: Source, bands: BandChoice | None, is_true: bool) -> list[int]:
    if bands is not None:
        chosen = list(find_chosen(source, bands) or range(source.shape[2]))
        if len(chosen) not in (1, 3):
            raise UsageError(
                f"--bands chooses {len(chosen)} bands of {source.name}. Give one or three."
            )
        return chosen * (3 // len(chosen))
    glimpse = thin(source, _GLIMPSE_SIDE)
    glimpse[..., list(source.metadata.bad_bands)] = float("nan")
    palettes = (TRUE_COLOUR, INFRARED_COLOUR)
    return colour_bands(glimpse, source.metadata.wavelengths, palettes[:: 1 if is_true else -1])


def _label(source: Source, bands: list[int]) -> str:
    wavelengths, each = source.metadata.wavelengths, dict.fromkeys(bands)
    shown = ", ".join(f"{wavelengths[band]:.0f}" if wavelengths else str(band + 1) for band in each)
    colours = f"{shown} nm" if wavelengths else f"band{'s' * (len(each) > 1)} {shown}"
    return f"{Path(source.name).name}: {'×'.join(map(str, source.shape))}, {colours}"
