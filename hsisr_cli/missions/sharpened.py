"""A sharp image together with its bands of twice the pixel size, which are sharpened as read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.metadata import fit_to_bands
from hsisr_cli.io.source import FileSource, StoredPixels
from hsisr_cli.raster import WHOLE, Array, Cutout, PixelWindow, Product
from hsisr_cli.raster.source import PER_BAND
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.sharpening import REACH, Sharpener

_SAMPLE_SIDE = 128


@dataclass(frozen=True)
class _Sharpened(StoredPixels):
    """The stored numbers of both as (rows, cols, bands), with the bands taken in ``order``."""

    fine: FileSource
    coarse: FileSource
    sharpener: Sharpener
    order: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return (*self.fine.shape[:2], len(self.order))

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        wanted = PixelWindow.sliced(self, rows, cols)
        blocks = (
            wanted.coarsened(2)
            .grown(REACH)
            .intersection(PixelWindow.around(self.fine).coarsened(2))
        )
        fine, coarse = (
            Cutout(self.fine, blocks.refined(2)).read(),
            Cutout(self.coarse, blocks).read(),
        )
        both = np.dstack([fine, self.sharpener.apply(coarse, fine)])
        return both[wanted.relative_to(blocks.refined(2)).slices].take(self.order, axis=2)


def with_sharpened_bands(fine: FileSource, coarse: FileSource, order: Sequence[str]) -> FileSource:
    """Both images as one, with the bands sorted by the place of their names in ``order``."""
    ours, theirs = fine.metadata.grid, coarse.metadata.grid
    if ours and theirs and not np.allclose(ours.window(0, 0, 2).transform, theirs.transform, 1e-9):
        raise HsisrError(
            f"{fine.name}: {coarse.file_name} does not cover the same ground as "
            f"{fine.file_name}. Give a pattern in quotes that matches only the finest bands."
        )
    neutral = {"scales": 1.0, "offsets": 0.0, "band_tags": {}}
    lists: dict[str, Any] = {}
    for key in PER_BAND:
        listed = [
            getattr(s.metadata, key) or (neutral.get(key),) * s.shape[2] for s in (fine, coarse)
        ]
        lists[key] = None if None in listed[0] + listed[1] else listed[0] + listed[1]
    ranks = tuple(np.argsort([order.index(name) for name in lists["band_names"]]).tolist())
    metadata = fit_to_bands(fine.name, replace(fine.metadata, **lists).of_bands(ranks), len(ranks))
    sharp, soft = (
        replace(each, metadata=replace(each.metadata, scales=None, offsets=None))
        for each in (fine, coarse)
    )
    sharpener, errors = Sharpener.learn(*_sample(soft, sharp))
    by_name = dict(zip(coarse.metadata.band_names or (), errors.tolist(), strict=True))
    return replace(
        fine,
        stored=_Sharpened(sharp, soft, sharpener, ranks),
        metadata=replace(
            metadata, product=replace(fine.metadata.product or Product(""), errors=by_name)
        ),
        files=fine.files + coarse.files,
    )


def _sample(coarse: FileSource, fine: FileSource) -> tuple[Array, Array]:
    """A window from the middle, or from near a corner if the middle is mostly missing."""
    rows, cols = coarse.shape[:2]
    size = PixelWindow(0, 0, min(rows, _SAMPLE_SIDE), min(cols, _SAMPLE_SIDE))
    for down, across in ((0.5, 0.5), (0.05, 0.05), (0.05, 0.95), (0.95, 0.05), (0.95, 0.95)):
        blocks = size.moved(round(down * (rows - size.bottom)), round(across * (cols - size.right)))
        values = Cutout(coarse, blocks).read()
        if valid_pixels(values).mean() > 0.5:
            break
    return values, Cutout(fine, blocks.refined(2)).read()
