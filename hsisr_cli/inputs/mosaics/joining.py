"""Joining tiles: each pixel comes whole from the tile that shows it best. Nothing is blended."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs.masks import mask_on
from hsisr_cli.inputs.mosaics.matching import MosaicTile, matched_tiles
from hsisr_cli.inputs.mosaics.placing import Footprint, lay_out
from hsisr_cli.io.formats.band_files import band_token
from hsisr_cli.io.source import FileSource, StoredPixels
from hsisr_cli.io.tags import merged_tags
from hsisr_cli.notices import warn
from hsisr_cli.raster import WHOLE, Array, Mask, Metadata, PixelWindow, Source
from hsisr_cli.raster.flags import QualityMask

# What speaks against a tile's pixel. Zero in every band may be a fill that no corner showed.
_CLOUDY, _ALL_ZERO, _EACH_MISSING_BAND = 1, 2, 4
# Scenes of one instrument state slightly different band centres.
_SAME_BAND_NM = 2
_ADVICE = "Give one image, or a pattern in quotes that matches only the tiles of one image."

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Tile:
    """``image`` gives the numbers that the mosaic stores, and ``clouds`` lies on its pixels."""

    image: Source
    clouds: Source | None
    placed: Footprint

    def cloudy(self, window: PixelWindow) -> Mask:
        if self.clouds is None:
            return np.zeros(window.shape, bool)
        return np.asarray(self.placed.read(self.clouds, window, is_mask=True)[..., 0] > 0)


@dataclass(frozen=True, eq=False)
class _Mosaic(StoredPixels):
    """Of two equally good pixels, the earlier tile's is taken."""

    tiles: tuple[_Tile, ...]
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        return self.compose(PixelWindow.sliced(self, rows, cols))[0]

    def touching(self, wanted: PixelWindow) -> list[tuple[_Tile, PixelWindow]]:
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
            offered = tile.placed.read(tile.image, part)
            penalty = _EACH_MISSING_BAND * np.isnan(offered).sum(axis=2)
            penalty += _ALL_ZERO * ~offered.any(axis=2) + _CLOUDY * tile.cloudy(part)
            np.copyto(values[here], offered, where=(penalty < penalties[here])[..., None])
            penalties[here] = np.minimum(penalty, penalties[here])
        return values, penalties & _CLOUDY > 0


@dataclass(frozen=True, eq=False)
class _Clouds:
    """The cloud mask of a mosaic: that of the tile which each pixel comes from."""

    mosaic: _Mosaic
    name: str
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.mosaic.shape[:2], 1

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols)
        tiles = self.mosaic.touching(wanted)
        # With one tile there is no choice, and its pixels need not be read.
        cloudy = tiles[0][0].cloudy(wanted) if len(tiles) == 1 else self.mosaic.compose(wanted)[1]
        return cloudy[..., None].astype(np.float32)


def join_tiles(name: str, images: Sequence[FileSource]) -> FileSource:
    """The images as one, on the grid that most of their pixels share."""
    if len(images) == 1:
        return replace(images[0], name=name)
    for image in images:
        _check_fits(name, image, images[0])
    grid, size, places = lay_out(name, images)
    clouds = [_own_clouds(image) for image in images]
    if len({placed.window for placed in places}) == 1 and not any(clouds):
        raise HsisrError(
            f"{name} holds several scenes or copies of the same ground, such as {images[0].name} "
            f"and {images[1].name}, with no cloud masks to choose between them. {_ADVICE}"
        )
    # Those that need no interpolation come first.
    order = sorted(range(len(images)), key=lambda index: places[index].places is not None)
    matched = matched_tiles(name, images, places)
    # The mosaic has the scale of a tile that states one.
    stated = ((images[i], MosaicTile.of(images[i], places[i])) for i in order)
    first, packing = max(stated, key=lambda pair: pair[1].is_scaled)
    tiles = tuple(_Tile(_stored_as(matched[i], packing), clouds[i], places[i]) for i in order)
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
        mask = QualityMask(_Clouds(mosaic, f"the cloud masks of {name}")) if any(clouds) else None
        metadata = replace(metadata, product=replace(product, mask=mask))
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


def _own_clouds(image: FileSource) -> Source | None:
    product = image.metadata.product
    return mask_on(product.mask, image) if product and product.mask else None


def _stored_as(tile: MosaicTile, model: MosaicTile) -> MosaicTile:
    """The tile's values, as numbers with the scale and the offset of another."""
    offsets = (tile.offsets - model.offsets) / model.scales
    return replace(tile, scales=tile.scales / model.scales, offsets=offsets)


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
