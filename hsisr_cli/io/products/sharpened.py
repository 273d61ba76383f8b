"""A sharp image together with its bands of twice the pixel size, which are sharpened as read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.source import BANDS_LAST, FileSource
from hsisr_cli.io.stores import Shape, Slices
from hsisr_cli.raster import Cutout, PixelWindow
from hsisr_cli.raster.metadata import PER_BAND


@dataclass(frozen=True)
class _Sharpened:
    """The stored numbers of both as (rows, cols, bands), with the bands taken in ``order``."""

    fine: FileSource
    coarse: FileSource
    order: tuple[int, ...]

    @property
    def shape(self) -> Shape:
        return (*self.fine.shape[:2], len(self.order))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.fine.store.dtype

    def read(self, window: Slices) -> NDArray[Any]:
        from hsisr_cli.sensing.sharpening import REACH, sharpen_by_two

        wanted = PixelWindow.sliced(self.fine, *window[:2])
        blocks = (
            wanted.coarsened(2)
            .grown(REACH)
            .intersection(PixelWindow.around(self.fine).coarsened(2))
        )
        fine, coarse = (
            Cutout(self.fine, blocks.refined(2)).read(),
            Cutout(self.coarse, blocks).read(),
        )
        both = np.dstack([fine, sharpen_by_two(coarse, fine)])
        return both[wanted.relative_to(blocks.refined(2)).slices].take(
            self.order[window[2]], axis=2
        )


def with_sharpened_bands(fine: FileSource, coarse: FileSource, order: Sequence[str]) -> FileSource:
    """``order`` has the names of all the bands, and perhaps more."""
    ours, theirs = fine.metadata.grid, coarse.metadata.grid
    if ours and theirs and not np.allclose(ours.window(0, 0, 2).transform, theirs.transform, 1e-9):
        raise HsisrError(
            f"{fine.name}: {coarse.files[0].name} does not cover the same ground as "
            f"{fine.files[0].name}. Give a pattern in quotes that matches only the finest bands."
        )
    neutral = {"scales": 1.0, "offsets": 0.0}
    lists: dict[str, Any] = {}
    for key in PER_BAND:
        listed = [
            getattr(s.metadata, key) or (neutral.get(key),) * s.shape[2] for s in (fine, coarse)
        ]
        lists[key] = None if None in listed[0] + listed[1] else listed[0] + listed[1]
    ranks = tuple(np.argsort([order.index(name) for name in lists["band_names"]]).tolist())
    metadata = replace(fine.metadata, **lists).of_bands(ranks)
    stored = (
        replace(s, metadata=replace(s.metadata, scales=None, offsets=None)) for s in (fine, coarse)
    )
    store = _Sharpened(next(stored), next(stored), ranks)
    return replace(
        fine, store=store, order=BANDS_LAST, metadata=metadata, files=fine.files + coarse.files
    )
