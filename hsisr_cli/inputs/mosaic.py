"""Several tiles as one image. Each pixel comes whole from the tile that shows it best.

First their undeclared fill and their units are judged, from a few small windows of each. A
mission's products state both, and are not read for it.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs.placing import Footprint, lay_out
from hsisr_cli.io.formats.band_files import band_token
from hsisr_cli.io.metadata import merged_tags
from hsisr_cli.io.source import FileSource, StoredPixels, to_values
from hsisr_cli.missions.masks import mask_on
from hsisr_cli.notices import warn
from hsisr_cli.raster import WHOLE, Array, Mask, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Derived, QualityMask
from hsisr_cli.raster.scanning import spans

# Fill, if every band of a pixel holds it. The second kind could also be black or white ground.
_FLAGS, _ENDS_OF_A_RANGE = (-32768, -32767, -9999), (0, 255, 32767, 65535)
_LARGEST_VALUE = 1e30
# With this many bands, no ground has one number in all of them.
_MANY_BANDS = 5
# Tiles with no more values than Sentinel-2 has scene classes are masks.
_MOST_CODES = 12
# In pixels.
_SIDE, _NEARBY, _FEWEST_PIXELS = 32, 4, 8
_MOST_WINDOWS = 6
# As shares of a tile's sides: its corners, and then its inside.
_GLIMPSED = ((0, 0), (0, 1), (1, 0), (1, 1), (0.3, 0.3), (0.5, 0.5), (0.7, 0.7))
# Factors between two tiles' levels, in the band where they are nearest. Light, haze and season stay
# within the first along a seam, and land beside water within the second.
_ALONG_A_SEAM, _APART = 6, 30
# Levels within the first of these are alike, and within the second the same.
_SAME_LEVEL, _SAME_VALUES = 1.25, 1.02
# An overlap that correlates so well shows one measurement twice.
_SAME_MEASUREMENT = 0.995

_Change = tuple[Array | float, Array | float]
"""A gain and a shift, for all bands or for each."""
_UNCHANGED: _Change = 1, 0


# What speaks against a tile's pixel. Zero in every band may be a fill that no corner showed.
_CLOUDY, _ALL_ZERO, _EACH_MISSING_BAND = 1, 2, 4
# Scenes of one instrument state slightly different band centres.
_SAME_BAND_NM = 2
_ADVICE = "Give one image, or a pattern in quotes that matches only the tiles of one image."

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class MosaicTile(Derived):
    """A tile's values with NaN for its fill.

    Attributes:
        source: Its stored numbers.
        scales: With ``offsets``, what turns those into values. ``is_scaled`` if its file says so.
        clouds: Its product's mask, on its own pixels.
    """

    placed: Footprint
    scales: Array
    offsets: Array
    is_scaled: bool
    clouds: Source | None
    fills: tuple[float, ...] = ()

    @classmethod
    def of(cls, image: FileSource, placed: Footprint) -> "MosaicTile":
        stated, bands = Metadata() if image.physical else image.metadata, image.shape[2]
        stored = replace(image, metadata=Metadata(nodata=stated.nodata), physical=False)
        scales, offsets = stated.scales or [1.0] * bands, stated.offsets or [0.0] * bands
        is_scaled = bool(stated.scales or stated.offsets)
        product = image.metadata.product
        clouds = mask_on(product.mask, image) if product and product.mask else None
        return cls(stored, placed, np.array(scales), np.array(offsets), is_scaled, clouds)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        stored = self.source.read(rows, cols)
        first = stored[..., 0]
        filled = np.isin(first, self.fills) | (np.abs(first) > _LARGEST_VALUE)
        filled[filled] = (stored[filled] == stored[filled, :1]).all(axis=1)
        stored[filled] = np.nan
        return to_values(stored, Metadata(scales=tuple(self.scales), offsets=tuple(self.offsets)))

    def cloudy(self, window: PixelWindow) -> Mask:
        if self.clouds is None:
            return np.zeros(window.shape, bool)
        return np.asarray(self.placed.read(self.clouds, window, is_mask=True)[..., 0] > 0)

    def stored_as(self, model: "MosaicTile") -> "MosaicTile":
        """Its values, as numbers with the scale and the offset of another."""
        offsets = (self.offsets - model.offsets) / model.scales
        return replace(self, scales=self.scales / model.scales, offsets=offsets)


def _matched(name: str, tiles: list[MosaicTile]) -> list[MosaicTile]:
    """The tiles in the units of the first that has a scale, or else of the first."""
    glimpses = [_glimpses(tile.source) for tile in tiles]
    values = np.unique(np.concatenate([[], *(w.ravel() for each in glimpses for w in each)]))
    values, is_scaled = values[~np.isnan(values)], any(tile.is_scaled for tile in tiles)
    if len(values) <= _MOST_CODES and np.isin(values, range(256)).all() and not is_scaled:
        return tiles
    declared = [tile.metadata.nodata for tile in tiles if tile.metadata.nodata is not None]
    tiles = [
        replace(tile, fills=(*filter(None, declared), *_fills(tile, windows)))
        for tile, windows in zip(tiles, glimpses, strict=True)
    ]
    return _in_one_unit(name, tiles)


def _glimpses(image: Source) -> list[Array]:
    found = []
    # A damaged tile is refused only where it is used.
    with suppress(HsisrError):
        for shares in _GLIMPSED:
            top, left = (np.subtract(image.shape[:2], 3).clip(0) * shares).astype(int).tolist()
            found.append(image.read(slice(top, top + 3), slice(left, left + 3)))
    return found


def _fills(tile: MosaicTile, glimpses: list[Array]) -> Iterator[float]:
    """In few bands, black or white is fill only if it holds a corner, as a collar does."""
    has_many = tile.shape[2] >= _MANY_BANDS
    yield from _FLAGS + _ENDS_OF_A_RANGE * has_many
    is_varied = any(window.min() != window.max() for window in glimpses)
    for window, (bottom, right) in zip(glimpses[:4], _GLIMPSED, strict=False):
        value = float(window[-int(bottom), -int(right), 0])
        is_odd = is_varied and (has_many or (value < 0 and value.is_integer()))
        if (window == value).all(axis=2).sum() > 2 and (is_odd or value in _ENDS_OF_A_RANGE):
            yield value


def _in_one_unit(name: str, tiles: list[MosaicTile]) -> list[MosaicTile]:
    """Each tile in turn is held against the settled one that it has most in common with."""
    windows = np.array([tile.placed.window for tile in tiles])
    best, partner = np.full(len(tiles), -np.inf), np.zeros(len(tiles), int)
    settled = [index := next((n for n, tile in enumerate(tiles) if tile.is_scaled), 0)]
    while len(settled) < len(tiles):
        sides = np.minimum(windows[index, 2:], windows[:, 2:])
        sides -= np.maximum(windows[index, :2], windows[:, :2])
        nearness = np.where((sides >= 0).all(axis=1), (sides + 1).prod(axis=1), sides.min(axis=1))
        partner[nearness > best], best = index, np.maximum(best, nearness)
        best[settled] = -np.inf
        settled.append(index := int(best.argmax()))
        tiles[index] = _in_units_of(name, tiles[index], tiles[partner[index]])
    return tiles


def _in_units_of(name: str, tile: MosaicTile, other: MosaicTile) -> MosaicTile:
    ours, theirs, reach = _samples(tile, other)
    if not (len(ours) and len(theirs)):
        return tile
    # The files suggest its values as they are, or with the scale that it has lost.
    stated = [_UNCHANGED, *[(other.scales, other.offsets)] * (other.is_scaled > tile.is_scaled)]
    line, power = (_line(ours, theirs), _power_of_ten(ours, theirs)) if reach == 0 else (None, [])
    lacks_offset = tile.is_scaled and other.offsets.any() and not tile.offsets.any()
    changes = [*stated, *[(1, other.offsets)] * bool(lacks_offset and reach is not None), *power]
    spreads = [_spreads(ours * gain + shift, theirs) for gain, shift in changes]
    if line:
        changes.append(line)
        fitting = [np.median(spread) < _SAME_VALUES for spread in spreads] + [True]
    else:
        is_seam = reach in (0, 1) and not (tile.is_scaled and other.is_scaled)
        limit = _ALONG_A_SEAM if is_seam else _APART
        fitting = [np.median(spread) < _SAME_LEVEL for spread in spreads]
        possible = [spread.min() < limit for spread in spreads[: len(stated)]]
        if sum(possible) == 1 and not any(fitting):
            fitting = possible
    if not any(fitting):
        raise HsisrError(
            f"{name} cannot be a mosaic: {tile.name} and {other.name} seem to be in different "
            f"units. Their values are around {np.nanmedian(ours):.3g} and "
            f"{np.nanmedian(theirs):.3g}, and neither the files nor an overlap show how to convert "
            "them. Give each tile its own scale and offset, as with: gdal_edit -scale 0.0001 TILE"
        )
    if fitting[0]:
        return tile
    gain, shift = changes[fitting.index(True)]
    warn(
        "tile-converted",
        f"{name}: {tile.name} is in other units than {other.name}, and is converted to those, as "
        f"{np.median(gain):.4g} × value {np.median(shift):+.4g}.",
        is_doubt=False,
    )
    tile = replace(tile, scales=tile.scales * gain, offsets=tile.offsets * gain + shift)
    return replace(tile, is_scaled=tile.is_scaled or other.is_scaled)


def _samples(tile: MosaicTile, other: MosaicTile) -> tuple[Array, Array, int | None]:
    """Spectra of both, as near each other as can be, and within how many pixels they lie."""
    for reach in (0, 1, _NEARBY, None):
        ours, theirs = (_spectra_near(*both, reach) for both in ((tile, other), (other, tile)))
        present = [~np.isnan(spectra).all(axis=1) for spectra in (ours, theirs)]
        if reach == 0 and len(ours) == len(theirs):
            present = [present[0] & present[1]] * 2
        ours, theirs = ours[present[0]], theirs[present[1]]
        if min(len(ours), len(theirs)) >= _FEWEST_PIXELS:
            break
    return ours, theirs, reach


def _spectra_near(tile: MosaicTile, other: MosaicTile, reach: int | None) -> Array:
    area = tile.placed.window
    area = area if reach is None else area.intersection(other.placed.window.grown(reach))
    parts = spans(*area.shape, _SIDE)
    found: list[Array] = [np.empty((0, tile.shape[2]))]
    with suppress(HsisrError):
        for rows, cols in parts[:: len(parts) // _MOST_WINDOWS + 1]:
            window = PixelWindow(rows.start, cols.start, rows.stop, cols.stop).moved(*area[:2])
            found.append(tile.placed.read(tile, window).reshape(-1, tile.shape[2]))
    return np.concatenate(found)


def _ratios(ours: Array, theirs: Array) -> Array:
    """Of each band's typical size in theirs to that in ours, if it has one in both."""
    present = ~(np.isnan(ours).all(axis=0) | np.isnan(theirs).all(axis=0))
    levels, wanted = (np.nanmedian(np.abs(each[:, present]), axis=0) for each in (ours, theirs))
    live = (levels > 0) & (wanted > 0)
    return np.asarray(wanted[live] / levels[live]) if live.any() else np.ones(1)


def _spreads(ours: Array, theirs: Array) -> Array:
    return np.maximum(ratios := _ratios(ours, theirs), 1 / ratios)


def _power_of_ten(ours: Array, theirs: Array) -> list[_Change]:
    return [(10.0 ** round(float(np.log10(np.median(_ratios(ours, theirs))))), 0)]


def _line(ours: Array, theirs: Array) -> _Change | None:
    """Each band's gain and shift, if both hold one measurement in units that clearly differ."""
    gaps = np.isnan(ours) | np.isnan(theirs)
    x, y = np.ma.array(ours, mask=gaps), np.ma.array(theirs, mask=gaps)
    correlations = (x.anom(0) * y.anom(0)).mean(0) / (x.std(0) * y.std(0))
    is_same = np.median(correlations.filled(0)) > _SAME_MEASUREMENT
    if not is_same or np.median(_spreads(ours, theirs)) < _SAME_LEVEL:
        return None
    gains = y.std(0) / x.std(0)
    gains = gains.filled(np.median(gains.compressed()))
    return gains, (y.mean(0) - gains * x.mean(0)).filled(0)


@dataclass(frozen=True, eq=False)
class _Mosaic(StoredPixels):
    """Of two equally good pixels, the earlier tile's is taken."""

    tiles: tuple[MosaicTile, ...]
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.compose(PixelWindow.sliced(self, rows, cols))[0]

    def touching(self, wanted: PixelWindow) -> list[tuple[MosaicTile, PixelWindow]]:
        parts = ((tile, wanted.intersection(tile.placed.window)) for tile in self.tiles)
        return [(tile, part) for tile, part in parts if part.pixels]

    def compose(self, wanted: PixelWindow) -> tuple[Array, Mask]:
        """The best pixels, and which of them are cloudy even so."""
        bands = self.shape[2]
        values = np.full((*wanted.shape, bands), np.nan, np.result_type(self.dtype, np.float32))
        penalties = np.full(wanted.shape, _EACH_MISSING_BAND * bands)
        for tile, part in self.touching(wanted):
            here = part.relative_to(wanted).slices
            if not penalties[here].any():
                continue
            offered = tile.placed.read(tile, part)
            penalty = _EACH_MISSING_BAND * np.isnan(offered).sum(axis=2)
            penalty += _ALL_ZERO * ~offered.any(axis=2) + _CLOUDY * tile.cloudy(part)
            np.copyto(values[here], offered, where=(penalty < penalties[here])[..., None])
            penalties[here] = np.minimum(penalty, penalties[here])
        return values, penalties & _CLOUDY > 0


@dataclass(frozen=True, eq=False)
class _Clouds(StoredPixels):
    """The cloud mask of a mosaic: that of the tile which each pixel comes from."""

    mosaic: _Mosaic
    shape: tuple[int, int, int]
    name: str = ""

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols)
        tiles = self.mosaic.touching(wanted)
        # With one tile there is no choice, and its pixels need not be read.
        cloudy = tiles[0][0].cloudy(wanted) if len(tiles) == 1 else self.mosaic.compose(wanted)[1]
        return cloudy[..., None].astype(np.float32)


def join_tiles(name: str, images: Sequence[FileSource]) -> FileSource:
    """The images as one, on the grid that most of their pixels share."""
    for image in images:
        _check_fits(name, image, images[0])
    grid, size, places = lay_out(name, images)
    stated = list(map(MosaicTile.of, images, places))
    has_clouds = any(tile.clouds for tile in stated)
    if len({placed.window for placed in places}) == 1 and not has_clouds:
        raise HsisrError(
            f"{name} holds several scenes or copies of the same ground, such as {images[0].name} "
            f"and {images[1].name}, with no cloud masks to choose between them. {_ADVICE}"
        )
    # Those that need no interpolation come first.
    order = sorted(range(len(images)), key=lambda index: places[index].places is not None)
    are_products = all(image.metadata.product and image.metadata.scales for image in images)
    matched = stated if are_products else _matched(name, stated)
    # The mosaic has the scale of a tile that states one.
    model = max(order, key=lambda index: stated[index].is_scaled)
    first, tiles = images[model], tuple(matched[i].stored_as(stated[model]) for i in order)
    dtype = np.result_type(*{image.dtype for image in images})
    mosaic = _Mosaic(tiles, (*size, first.shape[2]), dtype)
    described = filter(None, (image.metadata.band_tags for image in images))
    metadata = replace(
        first.metadata.on_grid(grid),
        bad_bands=tuple(sorted({band for image in images for band in image.metadata.bad_bands})),
        acquired=_first_time(name, images),
        record={},
        tags=merged_tags([image.metadata.tags for image in images]),
        band_tags=tuple(map(merged_tags, zip(*described, strict=True))) or None,
    )
    if product := next(filter(None, (images[i].metadata.product for i in order)), None):
        mask = QualityMask(_Clouds(mosaic, (*size, 1), f"the cloud masks of {name}"))
        metadata = replace(metadata, product=replace(product, mask=mask if has_clouds else None))
    moved = sum(placed.places is not None for placed in places)
    logger.info(
        "%s: a mosaic of %d tiles%s.",
        *(name, len(tiles), f", {moved} of them interpolated onto its grid" if moved else ""),
    )
    files = tuple(file for image in images for file in image.files)
    kind = f"{first.format}, a mosaic of {len(tiles)} tiles"
    return FileSource(name, kind, files, mosaic, dtype, metadata, physical=first.physical)


def is_mosaic(source: FileSource) -> bool:
    """Whether `join_tiles` made it of several images."""
    return isinstance(source.stored, _Mosaic)


def _first_time(name: str, images: Sequence[FileSource]) -> str | None:
    times = sorted(filter(None, (image.metadata.acquired for image in images)))
    if len(days := sorted({time.partition("T")[0] for time in times})) > 1:
        warn(
            "several-dates",
            f"The tiles of {name} are from {len(days)} dates, {days[0]} to {days[-1]}. The ground "
            "may differ across their seams.",
            is_doubt=False,
        )
    return next(iter(times), None)


def _check_fits(name: str, image: FileSource, first: FileSource) -> None:
    if not image.metadata.place:
        raise HsisrError(
            f"{name} holds several images, and {image.name} has no georeferencing to place it in a "
            f"mosaic. {_ADVICE}"
        )
    if difference := _difference(image, first):
        raise HsisrError(
            f"{name} cannot be a mosaic: {first.name} and {image.name} differ in their "
            f"{difference}. {_ADVICE}"
        )


def _difference(image: FileSource, first: FileSource) -> str | None:
    """What shows that two images do not hold the same measurement. What one omits does not."""
    if image.shape[2] != first.shape[2]:
        return f"number of bands ({first.shape[2]} and {image.shape[2]})"
    ours, theirs = image.metadata, first.metadata
    if ours.wavelengths and theirs.wavelengths:
        if not np.allclose(ours.wavelengths, theirs.wavelengths, 0, _SAME_BAND_NM):
            return "wavelengths"
    elif ours.band_names and theirs.band_names and ours.band_names != theirs.band_names:
        numbers = [[band_token(Path(name)) for name in m.band_names or ()] for m in (ours, theirs)]
        # Names often hold the name of the tile, so only these two differences count.
        if numbers[0] != numbers[1] or set(ours.band_names) == set(theirs.band_names):
            return "bands"
    if ours.units and theirs.units and ours.units.lower() != theirs.units.lower():
        return "units"
    levels = [re.search(r"\bL\d", m.product.name) if m.product else None for m in (ours, theirs)]
    return "processing level" if len({level[0] for level in levels if level}) > 1 else None
